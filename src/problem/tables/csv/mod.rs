//! A table from a CSV file, as spreadsheets, loggers and weather services save it. Errors leave naming the file to the caller.

mod calendar;
mod dates;
mod layout;
mod missing;
mod numbers;
mod parts;
mod records;

pub use calendar::DateOrder;
pub use numbers::Decimal;

use crate::base::error::{Error, Result, bad_input};
use crate::base::limits::TABLE_ROWS;
use crate::base::text::excerpt;
use calendar::Moment;
use layout::HeaderLayout;
use records::{Record, is_value};
use std::borrow::Borrow;
use std::cell::OnceCell;

/// The header and the first row are looked for among this many rows, which is more than any logger's preamble.
const PREAMBLE_ROWS: usize = 1000;

#[derive(Clone)]
pub enum Column {
    Named(String),
    /// Counted from 0.
    At(usize),
}

pub enum ArgumentColumn {
    /// One column, or the parts of a date with the largest first.
    Columns(Vec<Column>),
    /// The rows lie this far apart, from 0.
    Spacing(f64),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Dates {
    /// With this part first.
    Written(DateOrder),
    /// A spreadsheet's count of days.
    Serial,
}

/// What to read, and what the user says of the notation.
pub struct Request {
    pub argument: ArgumentColumn,
    pub value: Column,
    /// Rows with one of these values are passed over.
    pub missing: Option<Vec<String>>,
    pub decimal: Option<Decimal>,
    pub dates: Option<Dates>,
}

#[derive(Default)]
pub struct TableRows {
    /// An argument and a value each, with rising arguments. Dates and times are seconds from the first row.
    pub rows: Vec<[f64; 2]>,
    /// What may have been misread, with the cure.
    pub suspect_value: Option<String>,
    pub suspect_arguments: Option<String>,
}

struct TextCell {
    line: usize,
    text: String,
}

impl TextCell {
    fn or_later<'a>(&'a self, other: &'a TextCell) -> &'a TextCell {
        if self.line > other.line { self } else { other }
    }

    fn error(&self, message: impl std::fmt::Display) -> Error {
        bad_input!("line {}: `{}` {message}", self.line, excerpt(&self.text))
    }
}

/// The cells of the rows that have a value.
struct ValueCells<'a> {
    request: &'a Request,
    layout: HeaderLayout,
    separator: u8,
    arguments: Vec<TextCell>,
    values: Vec<TextCell>,
    /// Each row's number among all the rows, with those that were passed over.
    numbers: Vec<usize>,
    /// The argument of a first row that was passed over. Time still counts from it, as in the file's other columns.
    origin: Option<TextCell>,
}

/// A file's text, with what all the tables that are read from it share.
pub struct CsvFile {
    text: String,
    separator: u8,
    /// Once a second table asks for them. For one alone they would only take memory.
    records: OnceCell<Vec<Record>>,
    has_been_read: bool,
}

impl CsvFile {
    pub fn of(text: String) -> CsvFile {
        CsvFile {
            separator: records::separator(&text, PREAMBLE_ROWS),
            text,
            records: OnceCell::new(),
            has_been_read: false,
        }
    }

    pub fn table(&mut self, request: &Request) -> Result<TableRows> {
        let is_shared = std::mem::replace(&mut self.has_been_read, true);
        let CsvFile { text, separator, records, .. } = self;
        let is_one_column = || records::split(text, b',').take(PREAMBLE_ROWS).all(|record| record.cells.len() <= 2);
        let may_be_one_column = matches!(request.argument, ArgumentColumn::Spacing(_)) && !text.contains('"');
        if *separator == b',' && request.decimal == Some(Decimal::Comma) && may_be_one_column && is_one_column() {
            return read(records::split(text, b';'), b';', request);
        }
        match is_shared {
            true => {
                read(records.get_or_init(|| records::split(text, *separator).collect()).iter(), *separator, request)
            }
            false => read(records::split(text, *separator), *separator, request),
        }
    }
}

fn read<R: Borrow<Record>>(
    mut records: impl Iterator<Item = R>,
    separator: u8,
    request: &Request,
) -> Result<TableRows> {
    let top: Vec<R> = records.by_ref().take(PREAMBLE_ROWS).collect();
    let layout = HeaderLayout::find(&top.iter().map(R::borrow).collect::<Vec<_>>(), request)?;
    let first = layout.first;
    let (arguments, values, numbers) = Default::default();
    let mut cells = ValueCells { request, layout, separator, arguments, values, numbers, origin: None };
    cells.gather(top.into_iter().skip(first).chain(records))?;
    cells.read()
}

impl ValueCells<'_> {
    fn gather(&mut self, records: impl Iterator<Item = impl Borrow<Record>>) -> Result<()> {
        let mut count = 0;
        // Rows of text are a legend or notes, unless more data follow.
        let mut notes = Vec::new();
        for held in records {
            let record = held.borrow();
            let is_blank = self.layout.is_blank(record);
            if is_blank || record.is_comment() || self.is_note(record) {
                record.check(self.separator, usize::MAX)?;
                notes.extend((!is_blank && !record.is_comment()).then_some(held));
                continue;
            }
            for record in notes.drain(..).chain([held]) {
                let record = record.borrow();
                record.check(self.separator, self.layout.width)?;
                // In a file of one column, an empty row is an empty cell.
                if self.layout.width == 1 && count > 0 && record.empty_rows_above > 0 {
                    if !self.request.is_missing("") {
                        return Err(empty_cell(record.line - 1, self.layout.value));
                    }
                    count += record.empty_rows_above;
                }
                self.add(record, count)?;
                count += 1;
            }
        }
        Ok(())
    }

    /// Whether a row is text, and not a row of data with a damaged cell.
    fn is_note(&self, record: &Record) -> bool {
        let lead = record.cell(self.layout.argument.first().copied().unwrap_or(0));
        let value = record.cell(self.layout.value);
        let is_gap = self.request.is_gap(value);
        !(lead.starts_with(|c: char| c.is_ascii_digit()) || is_value(lead) || is_gap || numbers::is_number(value))
    }

    fn add(&mut self, record: &Record, number: usize) -> Result<()> {
        let ValueCells { layout, request, .. } = &*self;
        let text = match layout.argument[..] {
            [column] => record.argument(column),
            _ => layout.argument.iter().map(|&column| record.cell(column)).collect::<Vec<_>>().join(parts::JOINT),
        };
        let argument = TextCell { line: record.line, text };
        let value = record.cell(layout.value);
        if request.is_missing(value) {
            if number == 0 && layout.argument.iter().all(|&column| is_value(record.cell(column))) {
                self.origin = Some(argument);
            }
            return Ok(());
        }
        if value.is_empty() {
            return Err(empty_cell(record.line, layout.value));
        }
        if let Some(column) = layout.argument.iter().find(|&&column| record.cell(column).is_empty()) {
            let cure = "fill it in, or remove the row";
            return Err(bad_input!("line {}: column {} is empty; {cure}", record.line, column + 1));
        }
        if self.values.len() == TABLE_ROWS {
            return Err(bad_input!("there are more rows than the limit of {TABLE_ROWS}; keep fewer"));
        }
        self.arguments.push(argument);
        self.values.push(TextCell { line: record.line, text: value.to_owned() });
        self.numbers.push(number);
        Ok(())
    }

    fn read(self) -> Result<TableRows> {
        let ValueCells { request, layout, separator, arguments, values, numbers: row_numbers, origin } = self;
        if values.is_empty() {
            let cure = "choose another, or check `missing`";
            return Err(bad_input!("no row has a value in column {}; {cure}", layout.value + 1));
        }
        let passed_over = usize::from(origin.is_some());
        let arguments: Vec<TextCell> = origin.into_iter().chain(arguments).collect();
        let is_serial = request.dates == Some(Dates::Serial);
        let are_stamps = || arguments.iter().all(|cell| Moment::compact(&cell.text).is_some());
        let are_numbers =
            layout.argument.len() == 1 && (is_serial || numbers::is_number(&arguments[0].text) && !are_stamps());

        let numeric = values.iter().chain(if are_numbers { &arguments[..] } else { &[] });
        let mut numbers = numbers::read(numeric, separator, request.decimal)?;
        let plain = numbers.split_off(values.len());
        let order = if let Some(Dates::Written(order)) = request.dates { Some(order) } else { None };
        let suspect_arguments =
            (are_numbers && !is_serial).then(|| dates::suspect_serial(&plain, &layout.headings[0])).flatten();
        let first_part = arguments[0].text.split(parts::JOINT).next().unwrap_or_default();
        let places = match request.argument {
            ArgumentColumn::Spacing(spacing) => {
                let numbers = (0..passed_over).chain(row_numbers);
                numbers.map(|number| number as f64 * spacing).collect()
            }
            _ if are_numbers && is_serial => dates::from_serial(&plain),
            _ if are_numbers => plain,
            _ if layout.argument.len() > 1 && !calendar::is_moment(first_part) => {
                parts::read(&arguments, &layout.headings, order == Some(DateOrder::Year))?
            }
            _ => dates::read(&arguments, order.or_else(|| dates::order_in(&layout.headings[0])))?,
        };
        check_order(&arguments[passed_over..], &places[passed_over..], !are_numbers)?;
        let trusts_all = request.missing.as_ref().is_some_and(Vec::is_empty);
        Ok(TableRows {
            suspect_value: missing::suspect(&values, &numbers).filter(|_| !trusts_all),
            suspect_arguments,
            rows: places.into_iter().skip(passed_over).zip(numbers).map(<[f64; 2]>::from).collect(),
        })
    }
}

fn empty_cell(line: usize, column: usize) -> Error {
    bad_input!("line {line}: column {} is empty; fill it in, or {}", column + 1, missing::cure(""))
}

fn check_order(cells: &[TextCell], places: &[f64], are_dates: bool) -> Result<()> {
    /// A step back by more seconds than this is one of years, between rows that may well be in their order.
    const MONTHS_BACK: f64 = 300.0 * calendar::DAY_SECONDS;
    if let Some(row) = places.iter().position(|place| !place.is_finite()) {
        return Err(bad_input!("line {}: double precision cannot hold the argument; rescale it", cells[row].line));
    }
    let Some(row) = (1..places.len()).find(|&row| places[row] <= places[row - 1]) else { return Ok(()) };
    let spaced = "if the rows are evenly spaced, give `column` and `spacing` in place of `columns`";
    let cure = match places[row - 1] - places[row] {
        _ if places.windows(2).all(|pair| pair[0] > pair[1]) => "sort the rows in rising order".to_owned(),
        0.0 => format!(
            "keep one row for each argument; or, {spaced}; or list the parts of a date, as in columns = [[1, 2, 3, 4], 7]"
        ),
        back if are_dates && back > MONTHS_BACK => format!("correct the year; or, {spaced}"),
        _ if are_dates => format!(
            "past midnight or a change of the clocks, add the date or the time zone; or, {spaced}; or sort the rows"
        ),
        _ => format!("{spaced}; or else sort the rows in rising order"),
    };
    Err(cells[row].error(format!("does not come after `{}`; {cure}", excerpt(&cells[row - 1].text))))
}
