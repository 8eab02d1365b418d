//! The keys whose values are text, and stay as they were typed: the title `1.10` is not the number 1.1.

use serde::Deserialize;
use toml::de::{DeTable, DeValue, Deserializer, Error, ValueDeserializer};
use toml::{Spanned, Table, Value};

/// Whether the value under these nested keys is a title, or the name of a file, a region or a wall.
pub fn is_text(keys: &[String]) -> bool {
    let keys: Vec<String> = keys.iter().map(|key| key.to_lowercase()).collect();
    matches!(
        keys.iter().map(String::as_str).collect::<Vec<_>>()[..],
        ["title"]
            | ["output", "file"]
            | ["output", "measures", _, "flux" | "mean" | "integral" | "min" | "max"]
            | ["region", "name"]
            | ["tables", _, "file"]
            | ["fields", _, "file" | "dataset"]
            | ["matrices", "stiffness" | "mass" | "input" | "output" | "points" | "cells"]
            | ["equation" | "matrices", "initial", "result"]
    )
}

pub fn table(source: &str) -> Result<Table, Error> {
    let mut table = DeTable::parse(source)?;
    keep_within(table.get_mut(), &mut Vec::new(), source);
    Table::deserialize(Deserializer::from(table))
}

/// A value that is to stand under these nested `keys`.
pub fn value(source: &str, keys: &[String]) -> Result<Value, Error> {
    let mut value = DeValue::parse(source)?;
    keep(&mut value, &mut keys.to_vec(), source);
    Value::deserialize(ValueDeserializer::from(value))
}

fn keep_within<'a>(table: &mut DeTable<'a>, keys: &mut Vec<String>, source: &'a str) {
    for (key, value) in table.iter_mut() {
        keys.push(key.get_ref().to_string());
        keep(value, keys, source);
        keys.pop();
    }
}

fn keep<'a>(value: &mut Spanned<DeValue<'a>>, keys: &mut Vec<String>, source: &'a str) {
    let span = value.span();
    match value.get_mut() {
        DeValue::Table(table) => keep_within(table, keys, source),
        DeValue::Array(items) => items.iter_mut().for_each(|item| keep(item, keys, source)),
        DeValue::String(_) => (),
        other if is_text(keys) => *other = DeValue::String(source[span].into()),
        _ => (),
    }
}
