//! The section `[tables]`: functions of one argument, from listed points or from a CSV file.

use super::csv::{self, Column, DateOrder, Decimal, Request};
use super::paths::locate;
use super::reader::{Entry, Reader, Section};
use crate::error::Result;
use crate::formula::{Between, Outside, Table};
use crate::limits::{TABLE_FILE_BYTES, TABLE_ROWS};
use crate::text::excerpt;
use std::path::{Path, PathBuf};

/// The keys that say how to read a file.
const FILE_KEYS: [&str; 3] = ["columns", "decimal", "dates"];
/// Far more than a spreadsheet can have.
const MOST_COLUMNS: usize = 1 << 20;

/// The table, and the file that it came from.
pub fn read(name: &str, entry: &Entry, reader: &Reader, folder: &Path) -> Result<(Table, Option<PathBuf>)> {
    let mut content = entry.clone();
    let mut section = content.table(&[&["points", "file", "between", "outside"], &FILE_KEYS[..]].concat())?;
    let between = section.or("between", "linear").choice(&[("linear", Between::Linear), ("steps", Between::Steps)])?;
    let outside = [("error", Outside::Error), ("hold", Outside::Hold), ("repeat", Outside::Repeat)];
    let outside = section.or("outside", "error").choice(&outside)?;
    let (rows, path) = match (section.take("points"), section.take("file")) {
        (Some(points), None) => match FILE_KEYS.into_iter().find_map(|key| section.take(key)) {
            Some(idle) => return Err(idle.error("applies to a `file` only; remove it")),
            None => (listed_rows(&points, reader)?, None),
        },
        (None, Some(file)) => {
            let path = locate(folder, &file.text()?);
            let request = request(&mut section, reader)?;
            let rows = crate::text::read(&path, TABLE_FILE_BYTES).and_then(|text| csv::parse(&text, &request));
            (rows.map_err(|error| error.within(format!("{} ({})", entry.key, path.display())))?, Some(path))
        }
        _ => return Err(entry.error("give either `points` or `file`, as in { points = [[0, 1], [10, 2]] }")),
    };
    let origin = path.as_ref().map_or(String::new(), |path| format!(" ({})", path.display()));
    let label = format!("`{}`{origin}", excerpt(name));
    if rows.len() < 2 {
        return Err(entry.error(format!("table {label} has fewer than two rows; add rows, or use a parameter")));
    }
    if !(rows[rows.len() - 1][0] - rows[0][0]).is_finite() {
        return Err(entry.error("double precision cannot hold the range of its arguments; rescale them"));
    }
    Ok((Table::new(label, &rows, between, outside), path))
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
        if let Some(before) = rows.last().filter(|before| before[0] >= row[0]) {
            return Err(point.error(format!(
                "{} does not come after {}; sort the points in rising order, and for jumps use between = \"steps\"",
                row[0], before[0]
            )));
        }
        rows.push(row);
    }
    Ok(rows)
}

fn request(section: &mut Section, reader: &Reader) -> Result<Request> {
    let columns = section.or("columns", vec![1, 2]);
    let [argument, value] = &columns.items()[..] else {
        return Err(columns.expected("the argument's column and the value's, as in [\"hour\", \"air\"] or [1, 2]"));
    };
    let column = |entry: &Entry| match entry.value.as_str() {
        Some(name) => Ok(Column::Named(name.trim().to_owned())),
        None => reader.count(entry, 1, MOST_COLUMNS).map(|number| Column::At(number - 1)),
    };
    let marks = [(".", Decimal::Point), (",", Decimal::Comma)];
    let orders = [("day-first", DateOrder::DayFirst), ("month-first", DateOrder::MonthFirst)];
    Ok(Request {
        columns: [column(argument)?, column(value)?],
        decimal: section.take("decimal").map(|entry| entry.choice(&marks)).transpose()?,
        dates: section.take("dates").map(|entry| entry.choice(&orders)).transpose()?,
    })
}
