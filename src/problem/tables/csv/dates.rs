//! A column of dates or times, as seconds from the first of them.

use super::TextCell;
use super::calendar::{DAY_SECONDS, Date, DateOrder, Moment};
use crate::base::error::Result;

/// They stand for the years of a typical year.
pub const COMMON_YEAR: i64 = 2001;
pub const LEAP_YEAR: i64 = 2004;
/// A spreadsheet's numbers for the days from 1970 to 2100.
const SERIAL_DAYS: std::ops::Range<f64> = 25569.0..73051.0;
/// Serial dates are saved with few digits. Rows at least so many seconds apart are taken to lie on whole seconds.
const ROUNDED_SPACING: f64 = 10.0;

fn under(cells: &[TextCell], order: DateOrder) -> std::result::Result<Vec<f64>, &TextCell> {
    let first = Moment::parse(&cells[0].text, order).ok_or(&cells[0])?;
    let is_alike = |moment: &Moment| moment.date.is_some() == first.date.is_some();
    let moments = cells.iter().map(|cell| Moment::parse(&cell.text, order).filter(is_alike).ok_or(cell));
    Ok(seconds_from_first(moments.collect::<std::result::Result<_, _>>()?))
}

fn rises(seconds: &[f64]) -> bool {
    seconds.windows(2).all(|pair| pair[0] < pair[1])
}

/// The order that a heading such as `date (mm/dd/yyyy)` spells out.
pub fn order_in(heading: &str) -> Option<DateOrder> {
    let pattern = heading.replace(['-', '.'], "/");
    let orders = [("yy/mm/dd", DateOrder::Year), ("mm/dd/yy", DateOrder::Month), ("dd/mm/yy", DateOrder::Day)];
    orders.into_iter().find(|(spelt, _)| pattern.contains(spelt)).map(|(_, order)| order)
}

/// Seconds from the first cell, under the one order of day, month and year that suits them all.
pub fn read(cells: &[TextCell], given: Option<DateOrder>) -> Result<Vec<f64>> {
    let refuse = |cell: &TextCell| {
        cell.error("is no date or time like the first row's; write them as 2024-01-31 13:00, or for evenly spaced rows give `column` and `spacing`")
    };
    if let Some(order) = given {
        return under(cells, order).map_err(refuse);
    }
    let ambiguous = |a: &[f64], b: &[f64], parts: &str| {
        let row = (0..cells.len()).find(|&row| a[row] != b[row])?;
        Some(cells[row].error(format!(
            "is ambiguous: {parts} may come first; give the table dates = \"day-first\", \"month-first\" or \"year-first\""
        )))
    };
    let year_last = match (under(cells, DateOrder::Day), under(cells, DateOrder::Month)) {
        (Ok(seconds), Err(_)) | (Err(_), Ok(seconds)) => Ok(seconds),
        (Err(a), Err(b)) => Err(a.or_later(b)),
        (Ok(seconds), Ok(others)) => Ok(ambiguous(&seconds, &others, "the day or the month").map_or(Ok(seconds), Err)?),
    };
    // A month's name, as in 15-Jan-24, goes with the year last.
    let has_a_name =
        cells[0].text.split(['-', '/', '.', ' ']).nth(1).is_some_and(|part| part.starts_with(char::is_alphabetic));
    match (year_last, under(cells, DateOrder::Year).ok().filter(|seconds| !has_a_name && rises(seconds))) {
        (Ok(seconds), Some(others)) if !rises(&seconds) || !is_plainly_year_last(&cells[0].text, &seconds, &others) => {
            ambiguous(&seconds, &others, "a short year").map_or(Ok(seconds), Err)
        }
        (Err(cell), Some(_)) if cell.line > cells[0].line => {
            Err(cell
                .error("is a date only if the year comes first; correct it, or give the table dates = \"year-first\""))
        }
        (Ok(seconds), _) | (Err(_), Some(seconds)) => Ok(seconds),
        (Err(cell), None) => Err(refuse(cell)),
    }
}

/// Whether dates such as 15/01/24 are read with the year last, although they also rise with it first.
fn is_plainly_year_last(first: &str, year_last: &[f64], year_first: &[f64]) -> bool {
    /// The wrong reading takes days for years, and lasts hundreds of times as long.
    const FAR_LONGER: f64 = 10.0;
    /// Readings that differ only in their leap days agree better than this.
    const ALIKE: f64 = 1.05;
    let stretch = year_first[year_first.len() - 1] / year_last[year_last.len() - 1];
    // Custom puts the year last after slashes and points. Hyphens go either way, and dates alone may be a year apart.
    match first.get(2..3) {
        Some("-") => first.contains(':') && stretch > FAR_LONGER,
        _ => ALIKE * stretch > 1.0,
    }
}

/// The months of a typical meteorological year follow one another, although each comes from another year.
pub fn seconds_from_first(moments: Vec<Moment>) -> Vec<f64> {
    let moments = as_typical_year(&moments).unwrap_or(moments);
    moments.iter().map(|moment| moment.seconds_since(moments[0])).collect()
}

/// The moments in one year, if the year jumps between two months whose rows are otherwise the usual step apart.
/// So too if 29 February alone is left out, as weather services do to give every year 8760 hours.
fn as_typical_year(moments: &[Moment]) -> Option<Vec<Moment>> {
    let dates: Vec<Date> = moments.iter().map(|moment| moment.date).collect::<Option<_>>()?;
    let rows = || 1..moments.len();
    let gap = |moments: &[Moment], row: usize| moments[row].seconds_since(moments[row - 1]);
    let usual = gap(moments, rows().find(|&row| dates[row].year == dates[row - 1].year)?);
    let has_leap_day = dates.iter().any(|date| (date.month, date.day) == (2, 29));
    let mut years = 0;
    let mut typical = Vec::with_capacity(moments.len());
    for (row, date) in dates.iter().enumerate() {
        years += i64::from(row > 0 && is_new_year(dates[row - 1], *date));
        let (year, days) = if has_leap_day { (LEAP_YEAR + years, 0) } else { (COMMON_YEAR, 365 * years) };
        let seconds = moments[row].seconds + days as f64 * DAY_SECONDS;
        typical.push(Moment { date: Some(Date { year, ..*date }), seconds });
    }
    let is_seam = |row: usize| {
        let follows_on = dates[row - 1].year + i64::from(is_new_year(dates[row - 1], dates[row])) == dates[row].year;
        let skips_leap_day = dates[row].month == 3 && usual < DAY_SECONDS && gap(moments, row) == usual + DAY_SECONDS;
        (!follows_on || skips_leap_day) && dates[row].month != dates[row - 1].month && gap(&typical, row) == usual
    };
    (usual > 0.0 && rows().any(is_seam)).then_some(typical)
}

fn is_new_year(before: Date, after: Date) -> bool {
    (before.month, after.month) == (12, 1)
}

/// A spreadsheet's serial dates, which count days.
pub fn from_serial(days: &[f64]) -> Vec<f64> {
    let is_coarse = days.windows(2).all(|pair| (pair[1] - pair[0]) * DAY_SECONDS >= ROUNDED_SPACING);
    let seconds = days.iter().map(|day| (day - days[0]) * DAY_SECONDS);
    seconds.map(|seconds| if is_coarse { seconds.round() } else { seconds }).collect()
}

/// A doubt about plain numbers that may be serial dates, by their size and by their heading or their fractions.
pub fn suspect_serial(numbers: &[f64], heading: &str) -> Option<String> {
    let is_dated = heading.contains("dat") || numbers.iter().any(|number| number.fract() != 0.0);
    (is_dated && numbers.iter().all(|number| SERIAL_DAYS.contains(number))).then(|| {
        "its arguments look like a spreadsheet's dates; dates = \"serial\" makes them seconds from the first row".into()
    })
}
