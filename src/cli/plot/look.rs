//! How a result is to be shown: its units, the scale of its values, and the steps in view.

use super::PlotOptions;
use super::units::{ShownUnit, Units};
use crate::base::error::{Result, bad_input};
use crate::base::text::excerpt;
use crate::cli::extract::number;
use crate::io::ResultFile;
use crate::io::plot::Scale;
use crate::problem::Schedule;

/// A logarithmic scale reaches down to this part of the peak. At the default tolerance, what is less is the solver's error.
const LOG_FLOOR: f64 = 1e-6;

pub struct Look {
    pub units: Units,
    pub scale: Scale,
    /// Of the field's values, in the unit shown.
    pub range: Option<[f64; 2]>,
    /// The first step in view, and the last.
    pub window: [usize; 2],
    pub stretch: bool,
    pub outlines_regions: bool,
}

impl Look {
    pub fn new(options: &PlotOptions, result: &ResultFile) -> Result<Look> {
        let units = Units::parse(&options.units, &result.output_names()?)?;
        let range = options.range.as_deref().map(|text| interval("--range", text)).transpose()?;
        if options.log && range.is_some_and(|[low, _]| low <= 0.0) {
            return Err(bad_input!("--range: a logarithmic scale has only positive values; start above 0"));
        }
        let whole = Ok([0, result.time.steps()]);
        Ok(Look {
            window: options.window.as_deref().map_or(whole, |text| window(text, &result.time, &units.of("t")))?,
            units,
            scale: if options.log { Scale::Logarithmic } else { Scale::Linear },
            range,
            stretch: options.stretch,
            outlines_regions: !options.no_outlines,
        })
    }

    /// That of `--time`, or else the last in view.
    pub fn step_at(&self, text: Option<&str>, schedule: &Schedule) -> Result<usize> {
        let Some(text) = text else { return Ok(self.window[1]) };
        let (time, unit) = (number("--time", text)?, self.units.of("t"));
        let [begin, end] = [schedule.begin(), schedule.end()].map(|time| unit.shown(time));
        let outside = || bad_input!("--time: {time} is outside the run; choose a time from {begin} to {end}");
        schedule.nearest_step(unit.stored(time)).ok_or_else(outside)
    }
}

/// The ends of a logarithmic scale for these values, if any is positive.
pub fn log_limits(values: impl Iterator<Item = f64>) -> Option<[f64; 2]> {
    let positive = values.filter(|&value| value > 0.0);
    let [least, peak] = positive.fold([f64::NAN; 2], |[least, peak], value| [least.min(value), peak.max(value)]);
    (peak > 0.0).then(|| [least.max(LOG_FLOOR * peak), peak])
}

fn interval(flag: &str, text: &str) -> Result<[f64; 2]> {
    let wrong = || bad_input!("{flag} {}: write two numbers that rise, as in {flag} 20,80", excerpt(text.trim()));
    let (low, high) = text.split_once(',').ok_or_else(wrong)?;
    let ends = [number(flag, low)?, number(flag, high)?];
    if ends[0] < ends[1] { Ok(ends) } else { Err(wrong()) }
}

/// The steps nearest to its ends, as far as the run reaches.
fn window(text: &str, schedule: &Schedule, unit: &ShownUnit) -> Result<[usize; 2]> {
    if schedule.steady {
        return Err(bad_input!("--window: a steady run has no time; leave it out"));
    }
    let [begin, end] = [schedule.begin(), schedule.end()];
    match interval("--window", text)?.map(|time| schedule.nearest_step(unit.stored(time).max(begin).min(end))) {
        [Some(first), Some(last)] if first < last => Ok([first, last]),
        _ => {
            let [begin, end] = [begin, end].map(|time| unit.shown(time));
            Err(bad_input!("--window: it holds no whole step; widen it, within the run from {begin} to {end}"))
        }
    }
}
