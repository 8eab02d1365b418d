//! The section `[tables]`: functions of one argument, from listed points or from a CSV file.

mod csv;

use super::reader::{Entry, Reader, Section};
use crate::base::error::Result;
use crate::base::limits::{TABLE_FILE_BYTES, TABLE_ROWS};
use crate::base::text::{self, excerpt};
use crate::formula::{Between, Outside, Table};
pub use csv::CsvFile;
use csv::{ArgumentColumn, Column, DateOrder, Dates, Decimal, Request, TableRows};
use std::collections::BTreeMap;
use std::path::PathBuf;

/// The keys that say how to read a file.
const FILE_KEYS: [&str; 6] = ["columns", "column", "spacing", "missing", "decimal", "dates"];
/// Far more than a spreadsheet can have.
const MOST_COLUMNS: usize = 1 << 20;
/// From the year to the second.
const MOST_DATE_PARTS: usize = 6;
/// Each row is compared with each of them.
const MOST_MISSING: usize = 100;

/// Notes in `reader` the table's file, and what may have been misread in it. `files` are those that have been read.
pub fn read(name: &str, entry: &Entry, reader: &mut Reader, files: &mut BTreeMap<PathBuf, CsvFile>) -> Result<Table> {
    let mut content = entry.clone();
    let mut section = content.table(&[&["points", "file", "between", "outside"], &FILE_KEYS[..]].concat())?;
    let between = section.or("between", "linear").choice(&[("linear", Between::Linear), ("steps", Between::Steps)])?;
    let outside = [("error", Outside::Error), ("hold", Outside::Hold), ("repeat", Outside::Repeat)];
    let outside = section.or("outside", "error").choice(&outside)?;
    let mut origin = String::new();
    let TableRows { rows, suspect_value, suspect_arguments } = match (section.take("points"), section.take("file")) {
        (Some(points), None) => match FILE_KEYS.into_iter().find_map(|key| section.take(key)) {
            Some(unused) => return Err(unused.error("applies to a `file` only; remove it")),
            None => TableRows { rows: listed_rows(&points, reader)?, ..TableRows::default() },
        },
        (None, Some(file)) => {
            let path = reader.locate(&file.text()?);
            let request = request(&mut section, reader)?;
            origin = format!(" ({})", path.display());
            let in_file = |error: crate::Error| error.within(format!("{}{origin}", entry.key));
            if !files.contains_key(&path) {
                files.insert(path.clone(), CsvFile::of(text::read(&path, TABLE_FILE_BYTES).map_err(in_file)?));
                reader.data_files.push(path.clone());
            }
            files.get_mut(&path).expect("just read").table(&request).map_err(in_file)?
        }
        _ => return Err(entry.error("give either `points` or `file`, as in { points = [[0, 1], [10, 2]] }")),
    };
    let label = format!("`{}`{origin}", excerpt(name));
    if rows.len() < 2 {
        return Err(entry.error(format!("table {label} has fewer than two rows; add rows, or use a parameter")));
    }
    if !(rows[rows.len() - 1][0] - rows[0][0]).is_finite() {
        return Err(entry.error("double precision cannot hold the range of its arguments; rescale them"));
    }
    // Misread arguments put the run outside the rows. Where that is an error, its message is the place for the doubt.
    let (label, suspect_arguments) = match suspect_arguments {
        Some(doubt) if outside == Outside::Error => (format!("{label} ({doubt})"), None),
        doubt => (label, doubt),
    };
    let doubts = suspect_value.into_iter().chain(suspect_arguments);
    reader.warnings.extend(doubts.map(|doubt| format!("{}{origin}: {doubt}", entry.key)));
    Ok(Table::new(label, &rows, between, outside))
}

fn listed_rows(points: &Entry, reader: &Reader) -> Result<Vec<[f64; 2]>> {
    let list = points.list().filter(|list| list.len() <= TABLE_ROWS);
    let list = list.ok_or_else(|| points.expected(&format!("at most {TABLE_ROWS} pairs, as in [[0, 1], [10, 2]]")))?;
    let mut rows: Vec<[f64; 2]> = Vec::new();
    for point in list {
        let [argument, value] = &point.items()[..] else {
            return Err(point.expected("an argument and a value, as in [10, 2] (is there a decimal comma?)"));
        };
        let row = [reader.number(argument)?, reader.number(value)?];
        if let Some([before, _]) = rows.last().filter(|before| before[0] >= row[0]) {
            let cure = "sort the points in rising order, and for jumps use between = \"steps\"";
            return Err(point.error(format!("{} does not come after {before}; {cure}", row[0])));
        }
        rows.push(row);
    }
    Ok(rows)
}

fn request(section: &mut Section, reader: &Reader) -> Result<Request> {
    let (argument, value) = columns(section, reader)?;
    let marks = [(".", Decimal::Point), (",", Decimal::Comma)];
    let notations = [
        ("day-first", Dates::Written(DateOrder::Day)),
        ("month-first", Dates::Written(DateOrder::Month)),
        ("year-first", Dates::Written(DateOrder::Year)),
        ("serial", Dates::Serial),
    ];
    Ok(Request {
        argument,
        value,
        missing: section.optional("missing", missing)?,
        decimal: section.optional("decimal", |entry| entry.choice(&marks))?,
        dates: section.optional("dates", |entry| entry.choice(&notations))?,
    })
}

fn columns(section: &mut Section, reader: &Reader) -> Result<(ArgumentColumn, Column)> {
    let column = |entry: &Entry| match entry.value.as_str() {
        Some(name) => Ok(Column::Named(name.trim().to_owned())),
        None => reader.count(entry, 1, MOST_COLUMNS).map(|number| Column::At(number - 1)),
    };
    if section.has("column") || section.has("spacing") {
        if let Some(unused) = section.take("columns").or(section.take("dates")) {
            let cure = "keep either this, or `column` and `spacing`";
            return Err(unused.error(format!("evenly spaced rows have no argument to read; {cure}")));
        }
        let spacing = reader.positive(&section.required("spacing", "3600")?)?;
        return Ok((ArgumentColumn::Spacing(spacing), column(&section.required("column", "7")?)?));
    }
    let columns = section.or("columns", vec![1, 2]);
    let [argument, value] = &columns.items()[..] else {
        return Err(columns.expected("the argument's column and the value's, as in [\"hour\", \"air\"], [1, 2] or, for a date in parts, [[1, 2, 3, 4], 7]"));
    };
    let parts = argument.items();
    if !(1..=MOST_DATE_PARTS).contains(&parts.len()) {
        return Err(argument.expected(&format!("at most {MOST_DATE_PARTS} parts of a date, the largest first")));
    }
    Ok((ArgumentColumn::Columns(parts.iter().map(column).collect::<Result<_>>()?), column(value)?))
}

fn missing(entry: &Entry) -> Result<Vec<String>> {
    let codes = entry.items();
    if codes.len() > MOST_MISSING {
        return Err(entry.error(format!("{} codes are above the limit of {MOST_MISSING}; list fewer", codes.len())));
    }
    codes.iter().map(|code| Ok(code.text()?.trim().to_owned())).collect()
}
