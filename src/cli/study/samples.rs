//! A table of samples: a dotted key per column, and a run per row.

use crate::base::error::{Result, bad_input};
use crate::base::limits::{CONFIGURATIONS, SAMPLES_FILE_BYTES};
use crate::base::text::{self, excerpt};
use std::path::Path;

pub struct Samples {
    pub keys: Vec<String>,
    /// A value per key, as `--set` would take it.
    pub rows: Vec<Vec<String>>,
}

impl Samples {
    pub fn read(path: &Path) -> Result<Samples> {
        let samples = text::read(path, SAMPLES_FILE_BYTES).and_then(|text| Samples::parse(&text));
        samples.map_err(|error| error.within(format!("--samples {}", path.display())))
    }

    fn parse(text: &str) -> Result<Samples> {
        // NumPy's `savetxt` writes the heading as a comment.
        let text = text.strip_prefix('#').unwrap_or(text);
        let separator = separator(text);
        let mut format = csv::ReaderBuilder::new();
        format.delimiter(separator).has_headers(false).flexible(true).trim(csv::Trim::All);
        let mut reader = format.from_reader(text.as_bytes());
        let mut samples = Samples { keys: Vec::new(), rows: Vec::new() };
        for record in reader.records() {
            let record = record.map_err(|error| bad_input!("{error}; save it as CSV"))?;
            let cells = record.iter().filter(|cell| separator != b' ' || !cell.is_empty()).map(str::to_owned).collect();
            let line = record.position().map_or(1, csv::Position::line);
            samples.add(cells).map_err(|error| error.within(format!("line {line}")))?;
        }
        if samples.rows.is_empty() {
            return Err(bad_input!("there is no sample; write a line of keys, and below it a line of values per run"));
        }
        if separator == b';' {
            samples.read_decimal_commas()?;
        }
        Ok(samples)
    }

    /// Spreadsheets put semicolons between the cells where the comma is the decimal mark.
    fn read_decimal_commas(&mut self) -> Result<()> {
        let with_point = |cell: &str| cell.replace(',', ".");
        let has_mark = |cell: &str, mark: char| cell.contains(mark) && with_point(cell).parse::<f64>().is_ok();
        let [comma, point] = [',', '.'].map(|mark| self.rows.iter().flatten().find(|cell| has_mark(cell, mark)));
        if let (Some(comma), Some(point)) = (comma, point) {
            let [comma, point] = [comma, point].map(|cell| excerpt(cell));
            return Err(bad_input!(
                "`{comma}` and `{point}` differ in their decimal mark; use one, and none for thousands"
            ));
        }
        self.rows.iter_mut().flatten().filter(|cell| has_mark(cell, ',')).for_each(|cell| *cell = with_point(cell));
        Ok(())
    }

    fn add(&mut self, mut cells: Vec<String>) -> Result<()> {
        // Spreadsheets pad their rows with empty cells.
        let filled = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        if filled == 0 {
            return Ok(());
        }
        cells.truncate(filled.max(self.keys.len()));
        if self.keys.is_empty() {
            check_keys(&cells)?;
            self.keys = cells;
            return Ok(());
        }
        if cells.len() != self.keys.len() {
            let (values, keys) = (cells.len(), self.keys.len());
            return Err(bad_input!("{values} value(s) for {keys} key(s); put a value that holds commas in quotes"));
        }
        if let Some(column) = cells.iter().position(String::is_empty) {
            return Err(bad_input!("`{}` has no value; give one, or remove the line", excerpt(&self.keys[column])));
        }
        if self.rows.len() == CONFIGURATIONS {
            return Err(bad_input!("more samples than the limit of {CONFIGURATIONS}; split the file"));
        }
        self.rows.push(cells);
        Ok(())
    }
}

/// What stands between the keys of the heading. A key may hold spaces, so they count only above a row of several numbers.
fn separator(text: &str) -> u8 {
    let mut lines = text.lines().filter(|line| !line.trim().is_empty());
    let heading = lines.next().unwrap_or_default();
    let words = Vec::from_iter(lines.next().unwrap_or_default().split_whitespace());
    let is_spaced = words.len() > 1 && words.iter().all(|word| word.parse::<f64>().is_ok());
    let found = b",;\t".iter().copied().find(|separator| heading.trim().as_bytes().contains(separator));
    found.unwrap_or(if is_spaced { b' ' } else { b',' })
}

fn check_keys(keys: &[String]) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    for (column, key) in (1..).zip(keys) {
        if key.is_empty() {
            return Err(bad_input!("column {column} has no key; remove it, as `index=False` does in pandas"));
        }
        if key.contains([';', '\t', '=']) || key.parse::<f64>().is_ok() {
            let cure = "begin with dotted keys between commas, as in parameters.k,time.end";
            return Err(bad_input!("`{}` is no key; {cure}", excerpt(key)));
        }
        if !seen.insert(key) {
            return Err(bad_input!("`{}` heads two columns; give each key once", excerpt(key)));
        }
    }
    Ok(())
}
