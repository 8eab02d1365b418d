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
        let mut format = csv::ReaderBuilder::new();
        format.has_headers(false).flexible(true).trim(csv::Trim::All);
        // NumPy's `savetxt` writes the heading as a comment.
        let mut reader = format.from_reader(text.strip_prefix('#').unwrap_or(text).as_bytes());
        let mut samples = Samples { keys: Vec::new(), rows: Vec::new() };
        for record in reader.records() {
            let record = record.map_err(|error| bad_input!("{error}; save it as CSV"))?;
            let cells: Vec<String> = record.iter().map(str::to_owned).collect();
            let line = record.position().map_or(1, csv::Position::line);
            samples.add(cells).map_err(|error| error.within(format!("line {line}")))?;
        }
        if samples.rows.is_empty() {
            return Err(bad_input!("there is no sample; write a line of keys, and below it a line of values per run"));
        }
        Ok(samples)
    }

    fn add(&mut self, cells: Vec<String>) -> Result<()> {
        if cells == [""] {
            return Ok(());
        }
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
