//! Dates and times of day, as seconds from the first of them.

use super::Cell;
use crate::error::Result;

/// How to read 01/02/2024.
#[derive(Clone, Copy)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[rustfmt::skip]
const MONTHS: [&str; 12] = [
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november", "december",
];
const DAY_SECONDS: f64 = 86400.0;

/// The day and the seconds are kept apart, so that fractions of a second keep their digits.
#[derive(Clone, Copy)]
struct Moment {
    day: Option<i64>,
    seconds: f64,
}

pub fn is_moment(text: &str) -> bool {
    moment(text, DateOrder::DayFirst).or_else(|| moment(text, DateOrder::MonthFirst)).is_some()
}

/// Seconds from the first cell, under the one order of day and month that suits them all.
pub fn read(cells: &[Cell], given: Option<DateOrder>) -> Result<Vec<f64>> {
    let under = |order: DateOrder| -> std::result::Result<Vec<f64>, &Cell> {
        let first = moment(&cells[0].text, order).ok_or(&cells[0])?;
        let since = |cell: &Cell| {
            let now = moment(&cell.text, order).filter(|now| now.day.is_some() == first.day.is_some())?;
            Some((now.day.unwrap_or(0) - first.day.unwrap_or(0)) as f64 * DAY_SECONDS + (now.seconds - first.seconds))
        };
        cells.iter().map(|cell| since(cell).ok_or(cell)).collect()
    };
    let refuse = |cell: &Cell| cell.error("is no date or time like the first row's; write them as 2024-01-31 13:00");
    if let Some(order) = given {
        return under(order).map_err(refuse);
    }
    match (under(DateOrder::DayFirst), under(DateOrder::MonthFirst)) {
        (Ok(seconds), Err(_)) | (Err(_), Ok(seconds)) => Ok(seconds),
        (Err(a), Err(b)) => Err(refuse(if a.line > b.line { a } else { b })),
        (Ok(seconds), Ok(others)) => match (0..cells.len()).find(|&row| seconds[row] != others[row]) {
            Some(row) => Err(cells[row].error(
                "is ambiguous: the day or the month may come first; give the table dates = \"day-first\" or \"month-first\"",
            )),
            None => Ok(seconds),
        },
    }
}

fn moment(text: &str, order: DateOrder) -> Option<Moment> {
    let text = text.to_lowercase();
    let Some(colon) = text.find(':') else { return Some(Moment { day: Some(day(&text, order)?), seconds: 0.0 }) };
    let (date, time) = text.split_at(text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
    let date = date.strip_suffix('t').unwrap_or(date);
    Some(Moment { day: if date.is_empty() { None } else { Some(day(date, order)?) }, seconds: seconds(time)? })
}

fn whole(text: &str) -> Option<i64> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse::<u32>().ok().map(i64::from))?
}

/// Days since a fixed day of the Gregorian calendar.
fn day(text: &str, order: DateOrder) -> Option<i64> {
    let parts: Vec<&str> =
        text.split(|c: char| c.is_whitespace() || "-/.,".contains(c)).filter(|part| !part.is_empty()).collect();
    let named =
        |part: &str| (1..).zip(MONTHS).find(|(_, name)| part.len() >= 3 && name.starts_with(part)).map(|month| month.0);
    let [year, month, day] = match (&parts[..], order) {
        (&[year, month, day], _) if year.len() == 4 && whole(year).is_some() => [year, month, day],
        (&[month, day, year], _) if named(month).is_some() => [year, month, day],
        // With points between its parts, a date has its day first everywhere.
        (&[day, month, year], _) if named(month).is_some() || text.contains('.') => [year, month, day],
        (&[day, month, year], DateOrder::DayFirst) | (&[month, day, year], DateOrder::MonthFirst) => [year, month, day],
        _ => return None,
    };
    // Two digits are read as POSIX reads them.
    let year = match (year.len(), whole(year)?) {
        (2, year @ 69..) => 1900 + year,
        (2, year) => 2000 + year,
        (4, year) => year,
        _ => return None,
    };
    let month = named(month).or_else(|| whole(month)).filter(|month| (1..=12).contains(month))?;
    let day = first_day(year, month) + whole(day).filter(|&day| day >= 1)? - 1;
    (day < first_day(year, month + 1)).then_some(day)
}

/// Years are counted from March, which puts the leap day last.
fn first_day(year: i64, month: i64) -> i64 {
    let (year, month) = if month < 3 { (year - 1, month + 9) } else { (year, month - 3) };
    365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5
}

/// Seconds since midnight, less the offset of the time zone. Hours may run past 24.
fn seconds(text: &str) -> Option<f64> {
    let (clock, rest) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len()));
    let (hours, minutes, seconds) = match clock.split(':').collect::<Vec<_>>()[..] {
        [hours, minutes] => (whole(hours)?, whole(minutes)?, 0.0),
        [hours, minutes, seconds] => (whole(hours)?, whole(minutes)?, seconds.replace(',', ".").parse().ok()?),
        _ => return None,
    };
    let rest = rest.replace(|c: char| c.is_whitespace() || c == '.', "");
    let (hours, zone) = match rest.split_at_checked(2) {
        Some(("am", zone)) if hours <= 12 => (hours % 12, zone),
        Some(("pm", zone)) if hours <= 12 => (hours % 12 + 12, zone),
        _ => (hours, &rest[..]),
    };
    let offset = zone_minutes(zone)?;
    (minutes < 60 && seconds < 61.0).then_some(((60 * hours + minutes - offset) * 60) as f64 + seconds)
}

fn zone_minutes(zone: &str) -> Option<i64> {
    let zone = ["z", "utc", "gmt"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    if zone.is_empty() {
        return Some(0);
    }
    let digits = zone.strip_prefix(['+', '-'])?.replace(':', "");
    let number = whole(&digits)?;
    let minutes = if digits.len() <= 2 { 60 * number } else { 60 * (number / 100) + number % 100 };
    Some(if zone.starts_with('-') { -minutes } else { minutes })
}
