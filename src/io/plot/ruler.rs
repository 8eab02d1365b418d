//! An axis of a picture: its range, its ticks and their labels.

use std::ops::Range;

/// Beyond this, differences overflow; below its inverse, they vanish.
const LARGEST: f64 = 1e290;
/// Values that differ by less than this part of themselves are drawn as equal.
const RESOLUTION: f64 = 1e-9;
/// Labels in this range are shorter without an exponent.
const PLAIN: Range<f64> = 1e-3..1e6;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Scale {
    #[default]
    Linear,
    Logarithmic,
    /// Logarithmic with ticks at powers of two, for counts.
    Doubling,
}

pub struct Ruler {
    scale: Scale,
    /// Of the values, or of their logarithms.
    pub range: Range<f64>,
}

pub struct Tick {
    /// From 0 at the start of the axis to 1 at its end.
    pub fraction: f64,
    pub label: String,
}

impl Scale {
    fn place(self, value: f64) -> f64 {
        match self {
            Scale::Linear => value,
            Scale::Logarithmic => value.log10(),
            Scale::Doubling => value.log2(),
        }
    }
}

impl Ruler {
    /// Covers the `values` that can be drawn, and `margin` of their range on each side.
    pub fn over(values: impl Iterator<Item = f64>, scale: Scale, margin: f64) -> Ruler {
        let places = values.map(|value| scale.place(value)).filter(|place| place.abs() < LARGEST);
        let [low, high] =
            places.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], place| [low.min(place), high.max(place)]);
        let range = match high - low {
            width if width > (RESOLUTION * high.abs()).max(1.0 / LARGEST) => {
                low - margin * width..high + margin * width
            }
            _ if low > high || high.abs() < 1.0 / LARGEST => -1.0..1.0,
            _ => low - 0.1 * low.abs()..high + 0.1 * high.abs(),
        };
        // A logarithmic axis has ticks at whole powers only, and needs two.
        let has_two_powers = range.end.floor() > range.start.ceil();
        let range =
            if scale == Scale::Linear || has_two_powers { range } else { range.start.floor()..range.end.ceil() };
        Ruler { scale, range }
    }

    /// From one of the `limits` to the other, and `margin` of their range beyond.
    pub fn between(limits: [f64; 2], scale: Scale, margin: f64) -> Ruler {
        let places = limits.into_iter().map(|value| scale.place(value));
        Ruler { scale, ..Ruler::over(places, Scale::Linear, margin) }
    }

    /// A linear one, in a unit of which the present one holds `factor`.
    pub fn times(&self, factor: f64) -> Ruler {
        Ruler { scale: self.scale, range: factor * self.range.start..factor * self.range.end }
    }

    pub fn length(&self) -> f64 {
        self.range.end - self.range.start
    }

    /// Not a number for a value that cannot be drawn.
    pub fn fraction(&self, value: f64) -> f64 {
        let place = self.scale.place(value);
        if place.abs() < LARGEST { (place - self.range.start) / self.length() } else { f64::NAN }
    }

    /// For a colour: as [`Ruler::fraction`], but what has no logarithm lies below the axis.
    pub fn level(&self, value: f64) -> f64 {
        if self.scale != Scale::Linear && value <= 0.0 { 0.0 } else { self.fraction(value) }
    }

    /// At round values, about `most` at most.
    pub fn ticks(&self, most: usize) -> Vec<Tick> {
        // Without two whole powers to mark, a linear axis's round values serve.
        if self.scale == Scale::Logarithmic && self.range.end.floor() <= self.range.start.ceil() {
            let ends = [self.range.start, self.range.end].map(|place| 10_f64.powf(place));
            let plain = Ruler::between(ends, Scale::Linear, 0.0);
            let moved = |tick: Tick| Tick {
                fraction: self.fraction(plain.range.start + tick.fraction * plain.length()),
                ..tick
            };
            return plain
                .ticks(most)
                .into_iter()
                .map(moved)
                .filter(|tick| (-RESOLUTION..=1.0 + RESOLUTION).contains(&tick.fraction))
                .collect();
        }
        let least_gap = self.length() / most as f64;
        let decade = 10_f64.powf(least_gap.log10().floor());
        let round_gap = [1.0, 2.0, 5.0].map(|factor| factor * decade).into_iter().find(|&gap| gap >= least_gap);
        let gap = if self.scale == Scale::Linear { round_gap.unwrap_or(10.0 * decade) } else { least_gap.ceil() };
        let first = (self.range.start / gap - RESOLUTION).ceil() as i64;
        let last = (self.range.end / gap + RESOLUTION).floor() as i64;
        let tick =
            |place: f64| Tick { fraction: (place - self.range.start) / self.length(), label: self.label(place, gap) };
        (first..=last).map(|index| tick(index as f64 * gap)).collect()
    }

    /// With just enough digits to tell ticks that are `gap` apart.
    fn label(&self, place: f64, gap: f64) -> String {
        let last_digit = (gap.log10() + RESOLUTION).floor();
        match self.scale {
            Scale::Logarithmic if place.abs() <= 2.0 => 10_f64.powi(place as i32).to_string(),
            Scale::Logarithmic => format!("1e{place}"),
            Scale::Doubling if place < -5.0 => format!("{:.1e}", place.exp2()),
            Scale::Doubling => place.exp2().to_string(),
            Scale::Linear if place == 0.0 => "0".into(),
            Scale::Linear if PLAIN.contains(&self.range.start.abs().max(self.range.end.abs())) => {
                format!("{place:.*}", -last_digit as usize)
            }
            Scale::Linear => format!("{place:.*e}", ((place.abs().log10() + RESOLUTION).floor() - last_digit) as usize),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_differ_and_name_their_places() {
        for [low, high] in [[0.0, 1.0], [-3e-7, 2e-9], [293.15, 293.1500123], [0.0, 3.15e7], [1e200, 1.00001e200]] {
            let ticks = Ruler::over([low, high].into_iter(), Scale::Linear, 0.0).ticks(6);
            let is_right =
                |tick: &Tick| ((tick.label.parse::<f64>().unwrap() - low) / (high - low) - tick.fraction).abs() < 1e-6;
            assert!((2..=7).contains(&ticks.len()) && ticks.iter().all(is_right), "{low} {high}");
        }
    }
}
