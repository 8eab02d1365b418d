//! Where the header, the columns and the first row are, among the titles and notes at the top of a file.

use super::records::{Record, is_value};
use super::{ArgumentColumn, Column, Request, TextCell, numbers};
use crate::base::error::{Result, bad_input};
use crate::base::text::{excerpt, nearest};

/// A station's own figures, such as its position or a year for each month, take no more rows than this above the header.
const STATION_ROWS: usize = 40;

pub struct HeaderLayout {
    /// The argument's columns, of which even spacing has none, and their headings.
    pub argument: Vec<usize>,
    pub headings: Vec<String>,
    pub value: usize,
    /// The place of the first row of data among the records.
    pub first: usize,
    /// How many cells a row may have.
    pub width: usize,
}

impl HeaderLayout {
    pub fn find(top: &[&Record], request: &Request) -> Result<HeaderLayout> {
        let wanted: Vec<&Column> = match &request.argument {
            ArgumentColumn::Columns(columns) => columns.iter().chain([&request.value]).collect(),
            ArgumentColumn::Spacing(_) => vec![&request.value],
        };
        let (named, mut argument) = find_columns(top, &wanted)?;
        let last = argument.iter().copied().max().unwrap_or(0);
        let value = argument.pop().expect("the value's column");
        let header = named.or_else(|| end_of_epw_header(top)).or_else(|| header_below_figures(top));
        let first = match argument.first() {
            Some(&argument) => first_row(top, header, [argument, value])?,
            None => first_spaced_row(top, header, value, request)?,
        };
        let above = header.or(first.checked_sub(1)).map(|row| top[row]);
        let above = above.filter(|record| named.is_some() || !record.is_data());
        let heading = |&column: &usize| above.map_or(String::new(), |record| folded(record.cell(column)));
        let width = above.unwrap_or(top[first]).cells.len().max(last + 1);
        Ok(HeaderLayout { headings: argument.iter().map(heading).collect(), argument, value, first, width })
    }

    pub fn is_blank(&self, record: &Record) -> bool {
        let is_empty = |&column: &usize| record.cell(column).is_empty();
        !self.argument.is_empty() && self.argument.iter().all(is_empty) && is_empty(&self.value)
    }
}

fn folded(name: &str) -> String {
    name.trim_start_matches('#').split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// The header's place among the records if columns are named, and the columns' numbers.
fn find_columns(top: &[&Record], columns: &[&Column]) -> Result<(Option<usize>, Vec<usize>)> {
    let names = || columns.iter().filter_map(|column| if let Column::Named(name) = column { Some(name) } else { None });
    let matches = |record: &Record, name: &str| -> Vec<usize> {
        let exact = |cell: &str| cell == name;
        let alike = |cell: &str| folded(cell) == folded(name);
        // Loggers add units and serial numbers, as in `Temp, °C (LGR S/N: 1234)`.
        let without_unit = |cell: &str| cell.split_once([',', '(', '[']).is_some_and(|(start, _)| alike(start));
        let rules: [&dyn Fn(&str) -> bool; 3] = [&exact, &alike, &without_unit];
        let mut by_rule = rules.iter().map(|rule| (0..record.cells.len()).filter(|&c| rule(record.cell(c))).collect());
        by_rule.find(|found: &Vec<usize>| !found.is_empty()).unwrap_or_default()
    };
    // A name that is no number cannot be in a row of numbers, and most rows are such.
    let may_hold = |record: &Record, name: &str| !record.is_numeric || numbers::is_number(name.trim_start_matches('#'));
    let found =
        |record: &Record| names().filter(|name| may_hold(record, name) && !matches(record, name).is_empty()).count();
    let above_data = top.iter().position(|record| record.is_data()).unwrap_or(top.len()).saturating_sub(1);
    let header = (0..top.len()).max_by_key(|&row| (found(top[row]), row <= above_data, row));
    let header = header.ok_or_else(|| bad_input!("the file is empty; it needs rows of an argument and a value"))?;
    let record @ Record { line, cells, .. } = top[header];
    let named = |name: &str| match (&matches(record, name)[..], excerpt(name)) {
        (&[number], _) => Ok(number),
        ([], shown) => {
            let cure = match nearest(name, cells.iter().map(String::as_str).filter(|cell| !cell.is_empty())) {
                Some(near) => format!("did you mean `{}`?", excerpt(near)),
                None => format!("it has `{}`; use one of these, or a column's number", excerpt(&cells.join("`, `"))),
            };
            Err(bad_input!("line {line}: no column is named `{shown}`; {cure}"))
        }
        (_, shown) => Err(bad_input!("line {line}: several columns are named `{shown}`; give the column's number")),
    };
    let number = |column: &Column| match column {
        Column::At(number) => Ok(*number),
        Column::Named(name) => named(name),
    };
    Ok((names().next().map(|_| header), columns.iter().copied().map(number).collect::<Result<_>>()?))
}

/// EnergyPlus weather files have no headings, and figures in all their first rows.
fn end_of_epw_header(top: &[&Record]) -> Option<usize> {
    top.iter().take(STATION_ROWS).position(|record| record.cell(0).eq_ignore_ascii_case("DATA PERIODS"))
}

/// A header that has rows of figures above it, which are no data since they have another number of cells.
fn header_below_figures(top: &[&Record]) -> Option<usize> {
    let figures = top.iter().position(|record| record.is_data())?;
    (figures + 1..top.len().min(STATION_ROWS)).find(|&row| {
        let is_as_wide = |record: &Record| record.cells.len() == top[row].cells.len();
        let has_a_table = top[row..].iter().find(|record| record.is_data()).is_some_and(|record| is_as_wide(record));
        let is_repeated = top[..row].iter().any(|record| record.cells == top[row].cells);
        let continues = top[..row].iter().any(|record| record.is_data() && is_as_wide(record));
        !top[row].has_a_value() && has_a_table && !is_repeated && !continues
    })
}

/// Where evenly spaced rows begin. Each one counts, so a first row without its value must not pass for a title.
fn first_spaced_row(top: &[&Record], header: Option<usize>, value: usize, request: &Request) -> Result<usize> {
    let below = header.map_or(0, |header| header + 1)..top.len();
    let Some(model) = top[below.clone()].iter().rfind(|record| numbers::is_number(record.cell(value))) else {
        return Err(bad_input!("no row has a number in column {}; check `column`", value + 1));
    };
    let is_row = |record: &Record| {
        if value > 0 && is_value(model.cell(0)) {
            is_value(record.cell(0))
        } else {
            record.has_a_value() || request.is_gap(record.cell(value))
        }
    };
    let is_title = |row: usize| {
        let is_header = |next: &Record| !is_row(next) && (row == 0 || next.cells.len() > 1);
        header.is_none() && top[row].cells.len() == 1 && top.get(row + 1).is_some_and(|record| is_header(record))
    };
    let mut rows = below.filter(|&row| !top[row].is_comment());
    rows.find(|&row| is_row(top[row]) && !is_title(row))
        .ok_or_else(|| bad_input!("there are no rows of data; check `column`"))
}

/// Where the data begin, below titles, the header and units. A damaged first row must not pass for one of those.
fn first_row(top: &[&Record], header: Option<usize>, [argument, value]: [usize; 2]) -> Result<usize> {
    let is_words = |record: &Record| !record.cell(value).is_empty() && !record.has_a_value();
    let is_title = |row: usize| top[row].cells.len() == 1 && top.get(row + 1).is_some_and(|record| is_words(record));
    let start = header.map_or(0, |header| header + 1);
    let first = (start..top.len()).find(|&row| is_value(top[row].cell(argument)) && !is_title(row)).ok_or_else(|| {
        let last = top[top.len() - 1];
        bad_input!(
            "line {}: no row has a number, a date or a time in column {}, which here holds `{}`; check `columns`, and write dates as 2024-01-31 13:00",
            last.line,
            argument + 1,
            excerpt(last.cell(argument))
        )
    })?;
    let is_damaged = |&row: &usize| {
        let record = top[row];
        let below_header = header.is_some() || row > 0 && is_words(top[row - 1]);
        let starts_as_number = record.cell(argument).starts_with(|c: char| c.is_ascii_digit());
        !record.is_comment() && numbers::is_number(record.cell(value)) && (below_header || starts_as_number)
    };
    let damaged = (start..first).rev().take_while(|&row| !is_words(top[row])).filter(is_damaged).last();
    match damaged.map(|row| TextCell { line: top[row].line, text: top[row].cell(argument).to_owned() }) {
        Some(cell) => Err(cell.error("is no number, date or time; correct it, or remove the row")),
        None => Ok(first),
    }
}
