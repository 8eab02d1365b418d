//! Two columns of a CSV file, as spreadsheets and loggers save it. Errors leave naming the file to the caller.

mod dates;
mod numbers;
mod records;

pub use dates::DateOrder;
pub use numbers::Decimal;

use crate::error::{Error, Result, bad_input};
use crate::limits::TABLE_ROWS;
use crate::text::{excerpt, nearest};
use records::{Record, is_value};

/// The header and the first row are looked for among this many rows, which is more than any logger's preamble.
const PREAMBLE_ROWS: usize = 1000;

#[derive(Clone)]
pub enum Column {
    Named(String),
    /// Counted from 0.
    At(usize),
}

/// What to read, and what the user says of the notation.
pub struct Request {
    /// The argument's and the value's.
    pub columns: [Column; 2],
    pub decimal: Option<Decimal>,
    pub dates: Option<DateOrder>,
}

struct Cell {
    line: usize,
    text: String,
}

impl Cell {
    fn error(&self, message: impl std::fmt::Display) -> Error {
        bad_input!("line {}: `{}` {message}", self.line, excerpt(&self.text))
    }
}

/// Rows of an argument and a value, with rising arguments. Dates and times become seconds from the first row.
pub fn parse(text: &str, request: &Request) -> Result<Vec<[f64; 2]>> {
    let separator = records::separator(text, PREAMBLE_ROWS);
    let mut records = records::split(text, separator);
    let top: Vec<Record> = records.by_ref().take(PREAMBLE_ROWS).collect();
    let (header, columns) = find_columns(&top, &request.columns)?;
    let first = first_row(&top, header, columns)?;
    let width = top[header.unwrap_or(first.saturating_sub(1))].cells.len().max(columns[0].max(columns[1]) + 1);

    let mut arguments = Vec::new();
    let mut values = Vec::new();
    for record in top.into_iter().skip(first).chain(records) {
        record.check(separator, width)?;
        if columns.iter().all(|&column| record.cell(column).is_empty()) {
            continue;
        }
        if let Some(column) = columns.iter().find(|&&column| record.cell(column).is_empty()) {
            return Err(bad_input!(
                "line {}: column {} is empty; fill it in, or remove the row",
                record.line,
                column + 1
            ));
        }
        if values.len() == TABLE_ROWS {
            return Err(bad_input!("there are more rows than the limit of {TABLE_ROWS}; keep fewer"));
        }
        arguments.push(Cell { line: record.line, text: record.argument(columns[0]) });
        values.push(Cell { line: record.line, text: record.cell(columns[1]).to_owned() });
    }

    let dated = !numbers::is_number(&arguments[0].text);
    let numeric = values.iter().chain(if dated { &[] } else { &arguments[..] });
    let mut numbers = numbers::read(numeric, separator, request.decimal)?;
    let places = if dated { dates::read(&arguments, request.dates)? } else { numbers.split_off(values.len()) };
    if let Some(row) = (1..places.len()).find(|&row| places[row] <= places[row - 1]) {
        let cure = if dated { "; past midnight or a change of the clocks, add the date or the time zone" } else { "" };
        return Err(arguments[row].error(format!(
            "does not come after `{}`; sort the rows in rising order, and keep one row for each argument{cure}",
            excerpt(&arguments[row - 1].text)
        )));
    }
    Ok(places.into_iter().zip(numbers).map(<[f64; 2]>::from).collect())
}

fn folded(name: &str) -> String {
    name.trim_start_matches('#').split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// The header's place among the records if columns are named, and the columns' numbers.
fn find_columns(top: &[Record], columns: &[Column; 2]) -> Result<(Option<usize>, [usize; 2])> {
    let names = || columns.iter().filter_map(|column| if let Column::Named(name) = column { Some(name) } else { None });
    let matches = |record: &Record, name: &str| -> Vec<usize> {
        let exact: Vec<usize> = (0..record.cells.len()).filter(|&column| record.cell(column) == name).collect();
        let alike = (0..record.cells.len()).filter(|&column| folded(record.cell(column)) == folded(name));
        if exact.is_empty() { alike.collect() } else { exact }
    };
    let found = |record: &Record| names().filter(|name| !matches(record, name).is_empty()).count();
    let above_data = top.iter().position(Record::is_data).unwrap_or(top.len()).saturating_sub(1);
    let header = (0..top.len()).max_by_key(|&row| (found(&top[row]), row <= above_data, row));
    let header = header.ok_or_else(|| bad_input!("the file is empty; it needs rows of an argument and a value"))?;
    let record = &top[header];
    let number = |column: &Column| match column {
        Column::At(number) => Ok(*number),
        Column::Named(name) => match matches(record, name)[..] {
            [number] => Ok(number),
            [] => {
                let cure = nearest(name, record.cells.iter().map(String::as_str)).map_or_else(
                    || {
                        format!(
                            "it has `{}`; use one of these, or a column's number",
                            excerpt(&record.cells.join("`, `"))
                        )
                    },
                    |near| format!("did you mean `{}`?", excerpt(near)),
                );
                Err(bad_input!("line {}: no column is named `{}`; {cure}", record.line, excerpt(name)))
            }
            _ => Err(bad_input!(
                "line {}: several columns are named `{}`; give the column's number",
                record.line,
                excerpt(name)
            )),
        },
    };
    Ok((names().next().map(|_| header), [number(&columns[0])?, number(&columns[1])?]))
}

/// Where the data begin, below titles, the header and units. A damaged first row must not pass for one of those.
fn first_row(top: &[Record], header: Option<usize>, [argument, value]: [usize; 2]) -> Result<usize> {
    let is_words = |record: &Record| !record.cell(value).is_empty() && !record.cells.iter().any(|cell| is_value(cell));
    let is_title = |row: usize| top[row].cells.len() == 1 && top.get(row + 1).is_some_and(is_words);
    let start = header.map_or(0, |header| header + 1);
    let first = (start..top.len()).find(|&row| is_value(top[row].cell(argument)) && !is_title(row)).ok_or_else(|| {
        let last = &top[top.len() - 1];
        bad_input!(
            "line {}: no row has a number, a date or a time in column {}, which here holds `{}`; check `columns`, and write dates as 2024-01-31 13:00",
            last.line,
            argument + 1,
            excerpt(last.cell(argument))
        )
    })?;
    let is_damaged = |&row: &usize| {
        let record = &top[row];
        let below_header = header.is_some() || row > 0 && is_words(&top[row - 1]);
        let starts_as_number = record.cell(argument).starts_with(|c: char| c.is_ascii_digit());
        !record.is_comment() && numbers::is_number(record.cell(value)) && (below_header || starts_as_number)
    };
    let damaged = (start..first).rev().take_while(|&row| !is_words(&top[row])).filter(is_damaged).last();
    match damaged.map(|row| Cell { line: top[row].line, text: top[row].cell(argument).to_owned() }) {
        Some(cell) => Err(cell.error("is no number, date or time; correct it, or remove the row")),
        None => Ok(first),
    }
}
