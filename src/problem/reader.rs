//! Typed values out of TOML tables. Every error names its key.

use crate::base::error::{Error, Result, bad_input};
use crate::base::text::{excerpt, nearest};
use crate::formula::{Coefficient, Formula, Scope, Variables, parse_in};
use std::path::PathBuf;
use toml::{Table, Value};

/// A count that a formula gives may miss a whole number by this part of itself.
const COUNT_ROUNDING: f64 = 1e-13;

/// A value and the dotted key it stands under.
#[derive(Clone)]
pub struct Entry {
    pub key: String,
    pub value: Value,
}

impl Entry {
    pub fn error(&self, message: impl std::fmt::Display) -> Error {
        bad_input!("{}: {message}", self.key)
    }

    pub fn expected(&self, what: &str) -> Error {
        self.error(format!("expected {what}, found {}", excerpt(&self.value.to_string())))
    }

    pub fn text(&self) -> Result<String> {
        match &self.value {
            Value::String(text) => Ok(text.clone()),
            Value::Array(_) | Value::Table(_) => Err(self.expected("text in quotes")),
            other => Ok(other.to_string()),
        }
    }

    pub fn flag(&self) -> Result<bool> {
        self.choice(&[("true", true), ("false", false)])
    }

    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let word = self.text()?.trim().to_lowercase().replace('_', "-");
        let names: Vec<&str> = choices.iter().map(|choice| choice.0).collect();
        let found = choices.iter().find(|choice| choice.0 == word).map(|choice| choice.1);
        found.ok_or_else(|| self.error(unknown("value", &word, &names)))
    }

    pub fn list(&self) -> Option<Vec<Entry>> {
        let item =
            |(index, value): (usize, &Value)| Entry { key: format!("{}[{index}]", self.key), value: value.clone() };
        Some(self.value.as_array()?.iter().enumerate().map(item).collect())
    }

    /// The value under `name`, if this is a table that has one.
    pub fn member(&self, name: &str) -> Option<Entry> {
        Some(Entry { key: format!("{}.{}", self.key, excerpt(name)), value: self.value.get(name)?.clone() })
    }

    /// The entries of a table whose keys the user chooses, with those keys.
    pub fn members(&self) -> Option<Vec<(String, Entry)>> {
        self.value.as_table()?.keys().map(|name| Some((name.clone(), self.member(name)?))).collect()
    }

    /// A list's items, or a lone value as the only item.
    pub fn items(&self) -> Vec<Entry> {
        self.list().unwrap_or_else(|| vec![self.clone()])
    }

    /// A list with one item per axis, or one value for all.
    pub fn per_axis(&self, axes: usize) -> Result<Vec<Entry>> {
        let items = self.list().unwrap_or_else(|| vec![self.clone(); axes]);
        let fault = format!("has {} entries, but the grid has {axes} axes; give one per axis", items.len());
        if items.len() == axes { Ok(items) } else { Err(self.error(fault)) }
    }

    /// An inline table with these keys.
    pub fn table(&mut self, known: &[&str]) -> Result<Section<'_>> {
        let error = self.expected(&format!("a table with {}", known.join(", ")));
        Section::new(&format!("{}.", self.key), self.value.as_table_mut().ok_or(error)?, known)
    }
}

fn unknown(kind: &str, word: &str, known: &[&str]) -> String {
    let cure = suggestion(word, known.iter().copied(), &format!("use one of {}", known.join(", ")));
    format!("unknown {kind} `{}`; {cure}", excerpt(word))
}

/// The candidate that `word` is likely a slip for, or else the advice `otherwise`.
pub fn suggestion<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>, otherwise: &str) -> String {
    nearest(word, candidates).map_or(otherwise.to_owned(), |near| format!("did you mean `{near}`?"))
}

/// The place of `name` among `names`: as it is written, or else in any letter case.
pub fn position_of<'a>(name: &str, mut names: impl Iterator<Item = &'a str> + Clone) -> Option<usize> {
    names.clone().position(|known| known == name).or_else(|| names.position(|known| known.eq_ignore_ascii_case(name)))
}

/// The names and numbers in a formula.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_')
}

/// A table whose keys are all known. Defaults are written back, so that it ends as the effective settings.
pub struct Section<'a> {
    prefix: String,
    table: &'a mut Table,
}

impl<'a> Section<'a> {
    pub fn new(prefix: &str, table: &'a mut Table, known: &[&str]) -> Result<Section<'a>> {
        match table.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => Err(bad_input!("{prefix}{}: {}", excerpt(key), unknown("key", key, known))),
            None => Ok(Section { prefix: prefix.to_owned(), table }),
        }
    }

    pub fn section(&mut self, name: &str, known: &[&str]) -> Result<Section<'_>> {
        let error = self.or(name, Table::new()).expected(&format!("a section [{name}]"));
        Section::new(&format!("{name}."), self.table[name].as_table_mut().ok_or(error)?, known)
    }

    pub fn has(&self, name: &str) -> bool {
        self.table.contains_key(name)
    }

    pub fn take(&self, name: &str) -> Option<Entry> {
        Some(Entry { key: format!("{}{name}", self.prefix), value: self.table.get(name)?.clone() })
    }

    /// What `read` makes of a key that may be absent.
    pub fn optional<T>(&self, name: &str, read: impl FnOnce(&Entry) -> Result<T>) -> Result<Option<T>> {
        self.take(name).as_ref().map(read).transpose()
    }

    pub fn or(&mut self, name: &str, default: impl Into<Value>) -> Entry {
        self.table.entry(name).or_insert_with(|| default.into());
        self.take(name).expect("just inserted")
    }

    pub fn required(&self, name: &str, example: &str) -> Result<Entry> {
        self.take(name).ok_or_else(|| bad_input!("{}{name} is missing; add it, as in {name} = {example}", self.prefix))
    }
}

/// Reads numbers and formulas, with the problem's parameters, tables and fields in scope.
#[derive(Clone, Default)]
pub struct Reader {
    pub(super) scope: Scope,
    /// That of the problem file.
    pub(super) folder: PathBuf,
    /// The files of the tables and the fields.
    pub data_files: Vec<PathBuf>,
    /// What may have been misread in them.
    pub warnings: Vec<String>,
}

impl Reader {
    /// A reader for which `r` is another name for `x`, unless it is a parameter.
    pub fn with_radius(&self) -> Reader {
        Reader { scope: Scope { radius: true, ..self.scope.clone() }, ..self.clone() }
    }

    /// A path relative to the problem file, which may have been written with Windows separators.
    pub fn locate(&self, name: &str) -> PathBuf {
        let as_written = self.folder.join(name);
        let with_slashes = self.folder.join(name.replace('\\', "/"));
        if !as_written.exists() && with_slashes.exists() { with_slashes } else { as_written }
    }

    pub fn coefficient(&self, entry: &Entry, allowed: Variables) -> Result<Coefficient> {
        let formula = match &entry.value {
            Value::Integer(value) => Formula::constant(*value as f64),
            Value::Float(value) => Formula::constant(*value),
            Value::String(text) => parse_in(text, allowed, &self.scope).map_err(|error| error.within(&entry.key))?,
            _ => return Err(entry.expected("a number, or a formula in quotes")),
        };
        match (formula.variables() == 0).then(|| formula.at([0.0; 4])) {
            Some(value) if !value.is_finite() => {
                let complaint = formula.table_complaint([0.0; 4]);
                Err(entry.error(complaint.unwrap_or(format!("is {value}, which is not finite; give a finite value"))))
            }
            _ => Ok(Coefficient { key: entry.key.clone(), formula }),
        }
    }

    pub fn number(&self, entry: &Entry) -> Result<f64> {
        Ok(self.coefficient(entry, 0)?.formula.at([0.0; 4]))
    }

    pub fn positive(&self, entry: &Entry) -> Result<f64> {
        let value = self.number(entry)?;
        if value > 0.0 { Ok(value) } else { Err(entry.expected("a positive number")) }
    }

    /// A whole number, however it is written.
    pub fn count(&self, entry: &Entry, least: usize, most: usize) -> Result<usize> {
        let value = self.number(entry)?;
        if value > most as f64 {
            return Err(entry.error(format!("{value:e} is above the limit of {most}")));
        }
        if (value - value.round()).abs() > COUNT_ROUNDING * value || value.round() < least as f64 {
            return Err(entry.expected(&format!("a whole number from {least} to {most}")));
        }
        Ok(value.round() as usize)
    }
}
