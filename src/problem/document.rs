//! TOML as people type it, and `--set`, to one table with lower-case keys.

use crate::error::{Error, Result, bad_input};
use crate::text::{excerpt, nearest};
use toml::{Table, Value};

/// No key has so many parts. The limit bounds the nesting that an override can make.
const MOST_KEY_PARTS: usize = 8;

pub fn parse(text: &str, overrides: &[String]) -> Result<Table> {
    let text = straightened(text);
    let table = text.parse::<Table>().map_err(|error| syntax_error(&text, &error))?;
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
    let cure = if has_decimal_comma(value) && !value.starts_with('[') {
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

fn has_decimal_comma(text: &str) -> bool {
    text.as_bytes().windows(3).any(|three| matches!(three, [b'0'..=b'9', b',', b'0'..=b'9']))
}

/// The tables whose keys the user chooses. These keep their case: `k` and `K` are often two quantities.
const NAMED_BY_USER: [&str; 4] = ["parameters.", "tables.", "output.probes.", "output.measures."];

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

fn assign(table: &mut Table, assignment: &str, overrides: &[String]) -> Result<()> {
    let form = || bad_input!("write KEY=VALUE, as in time.steps=4096");
    let (key, text) = assignment.split_once('=').ok_or_else(form)?;
    let mut names: Vec<String> = key.split('.').map(|name| name.trim().to_owned()).collect();
    if names.iter().any(String::is_empty) || names.len() > MOST_KEY_PARTS {
        return Err(form());
    }
    let section = names[0].to_lowercase();
    if section == "parameters" && names.len() == 2 {
        names[1] = parameter_name(table, &names[1], overrides)?;
    }
    let mut place = table;
    let mut path = String::new();
    if section == "region" && names.len() > 1 {
        if names.len() == 2 {
            return Err(bad_input!("write region.NAME.KEY=VALUE, as in region.die.diffusion=150"));
        }
        place = region_named(place, &names[1])?;
        path = "region.".to_owned();
        names.drain(..2);
    }
    let last = names.pop().ok_or_else(form)?;
    for name in names {
        let name = key_meant(place, &path, &name);
        path = format!("{path}{name}.");
        let entry = place.entry(name).or_insert_with(|| Table::new().into());
        if !entry.is_table() {
            *entry = Table::new().into();
        }
        place = entry.as_table_mut().expect("just made a table");
    }
    let last = key_meant(place, &path, &last);
    let value = match straightened(text.trim()).parse::<Value>() {
        Ok(Value::Datetime(_)) | Err(_) => Value::String(text.trim().to_owned()),
        Ok(value) => lower_case_within(value, &format!("{path}{last}."))?,
    };
    place.insert(last, value);
    Ok(())
}

/// The key of `table`, which stands at `place`, that a name in `--set` means.
fn key_meant(table: &Table, place: &str, name: &str) -> String {
    if !NAMED_BY_USER.contains(&place) {
        return name.to_lowercase();
    }
    let alike = table.keys().find(|key| key.eq_ignore_ascii_case(name));
    alike.filter(|_| !table.contains_key(name)).map_or(name, String::as_str).to_owned()
}

fn region_named<'a>(table: &'a mut Table, name: &str) -> Result<&'a mut Table> {
    let regions = table.get_mut("region").and_then(Value::as_array_mut).into_iter().flatten();
    let mut regions: Vec<&mut Table> = regions.filter_map(Value::as_table_mut).collect();
    let names: Vec<&str> =
        regions.iter().map(|region| region.get("name").and_then(Value::as_str).unwrap_or("")).collect();
    let exact = names.iter().position(|known| *known == name);
    match exact.or_else(|| names.iter().position(|known| known.eq_ignore_ascii_case(name))) {
        Some(index) => Ok(regions.swap_remove(index)),
        None => {
            let cure = nearest(name, names.into_iter().filter(|known| !known.is_empty()))
                .map_or("give a [[region]] that `name`".into(), |near| format!("did you mean `{near}`?"));
            Err(bad_input!("the problem has no region `{}`; {cure}", excerpt(name)))
        }
    }
}

/// The parameter that `--set parameters.NAME` means. A slip must not run the unchanged problem in silence.
fn parameter_name(table: &Table, name: &str, overrides: &[String]) -> Result<String> {
    let known: Vec<&str> = table
        .get("parameters")
        .and_then(Value::as_table)
        .into_iter()
        .flat_map(Table::keys)
        .map(String::as_str)
        .collect();
    let mentions = |text: &str| text.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == name);
    let used = mentions(&table.to_string())
        || overrides.iter().any(|other| other.split_once('=').is_some_and(|(_, value)| mentions(value)));
    match known.iter().find(|known| known.eq_ignore_ascii_case(name)) {
        Some(alike) if !known.contains(&name) => Ok((*alike).to_owned()),
        None if !used => {
            let cure = nearest(name, known.iter().copied())
                .map_or("use it in a formula".into(), |near| format!("did you mean `{near}`?"));
            Err(bad_input!("the problem has no parameter `{}`; {cure}", excerpt(name)))
        }
        _ => Ok(name.to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chosen_names_keep_their_case_and_regions_are_set_by_name() {
        let text = "[[Region]]\nName = 'a'\n[[Region]]\nNAME = 'Die'\n[Output.Measures]\nLoss = { Flux = 'x_min' }";
        let overrides = ["region.die.Wall.Neumann=3", "output.measures.loss.flux=a", "output.probes.Tip=[1]"];
        let table = parse(text, &overrides.map(String::from)).unwrap();
        let expected = "region = [{ name = 'a' }, { name = 'Die', wall.neumann = 3 }]\n\
                        output = { measures.Loss.flux = 'a', probes.Tip = [1] }";
        assert_eq!(table, expected.parse().unwrap());
        let slip = parse(text, &["region.dei.power=1".to_owned()]).unwrap_err();
        assert!(slip.to_string().contains("no region `dei`"), "{slip}");
    }
}
