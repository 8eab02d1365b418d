//! TOML as people type it, and `--set`, to one table with lower-case keys.

mod assignment;
mod verbatim;

use crate::base::error::{Error, Result, bad_input};
use crate::base::text::excerpt;
use assignment::assign;
use toml::{Table, Value};

pub fn parse(text: &str, overrides: &[String]) -> Result<Table> {
    let text = straightened(text);
    let table = verbatim::table(&text).map_err(|error| syntax_error(&text, &error))?;
    let mut table = lower_case_keys(table, "")?;
    for assignment in overrides {
        assign(&mut table, assignment, overrides)
            .map_err(|error| error.within(format!("--set {}", excerpt(assignment))))?;
    }
    Ok(table)
}

/// Replaces typographic minus signs, spaces and quotes where they are syntax, and leaves strings as they are.
fn straightened(text: &str) -> String {
    let mut result = String::with_capacity(text.len());
    // The characters that can end the string or comment we are in.
    let mut closers: &[char] = &[];
    let mut escaped: bool = false;
    for character in text.chars() {
        let straight = match character {
            '\u{2212}' | '\u{2010}'..='\u{2014}' => '-',
            '\u{a0}' | '\u{2000}'..='\u{200b}' | '\u{202f}' | '\u{feff}' => ' ',
            '“' | '”' | '„' => '"',
            '‘' | '’' => '\'',
            other => other,
        };
        let inside = !closers.is_empty();
        let closes = inside && !escaped && closers.contains(&character);
        escaped = !escaped && character == '\\' && closers.contains(&'"');
        result.push(if inside && !closes { character } else { straight });
        closers = match character {
            _ if closes => &[],
            _ if inside => closers,
            '#' => &['\n'],
            '"' => &['"'],
            '\'' => &['\''],
            '“' | '”' | '„' => &['“', '”', '"'],
            '‘' | '’' => &['’', '\''],
            _ => &[],
        };
    }
    result
}

fn syntax_error(text: &str, error: &toml::de::Error) -> Error {
    let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or("");
    let number = before.matches('\n').count();
    let line = text.split('\n').nth(number).unwrap_or("");
    let value = line.split_once('=').map_or("", |(_, value)| value.split('#').next().unwrap_or("").trim());
    let has_decimal_comma = value.as_bytes().windows(3).any(|three| matches!(three, [b'0'..=b'9', b',', b'0'..=b'9']));
    let cure = if has_decimal_comma && !value.starts_with('[') {
        "; this looks like a decimal comma, write a decimal point"
    } else if value.starts_with(|first: char| first.is_alphanumeric() || "(-.".contains(first))
        && value.parse::<Value>().is_err()
    {
        "; put formulas and words in quotes, and digits on both sides of a decimal point"
    } else if !line.is_ascii() {
        "; if the characters below look wrong, save the file as UTF-8"
    } else if value.contains('\\') {
        "; write / in paths, or put text with a backslash in single quotes"
    } else {
        ""
    };
    bad_input!("line {}: {}{cure}\n    {}", number + 1, error.message().trim(), excerpt(line))
}

/// The tables whose keys the user chooses. These keep their case: `k` and `K` are often two quantities.
const NAMED_BY_USER: [&str; 5] = ["parameters.", "tables.", "fields.", "output.probes.", "output.measures."];

fn lower_case_keys(table: Table, place: &str) -> Result<Table> {
    let mut lowered = Table::new();
    for (key, value) in table {
        let key = if NAMED_BY_USER.contains(&place) { key } else { key.to_lowercase() };
        let value = lower_case_within(value, &format!("{place}{key}."))?;
        if lowered.insert(key.clone(), value).is_some() {
            return Err(bad_input!("{place}{} is given twice, in different letter case; keep one", excerpt(&key)));
        }
    }
    Ok(lowered)
}

fn lower_case_within(value: Value, place: &str) -> Result<Value> {
    match value {
        Value::Table(inner) => lower_case_keys(inner, place).map(Value::Table),
        Value::Array(items) => {
            items.into_iter().map(|item| lower_case_within(item, place)).collect::<Result<_>>().map(Value::Array)
        }
        other => Ok(other),
    }
}
