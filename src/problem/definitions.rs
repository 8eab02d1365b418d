//! The sections `[parameters]`, `[tables]` and `[fields]`, read in the order in which they use one another.

use super::reader::{Entry, Reader, Section, words};
use super::time::control;
use super::{fields, tables};
use crate::base::error::Result;
use crate::base::limits::NAMES;
use crate::formula;
use std::path::Path;
use std::rc::Rc;
use toml::Value;

/// The parameters, the tables or the fields, by name.
fn definitions(section: Option<Entry>) -> Result<Vec<(String, Entry)>> {
    let Some(section) = section else { return Ok(Vec::new()) };
    let members = section.members().filter(|members| members.len() <= NAMES);
    let members = members.ok_or_else(|| section.expected(&format!("a section of at most {NAMES} names")))?;
    for (name, entry) in &members {
        let well_formed = name.starts_with(|c: char| !c.is_numeric()) && words(name).eq([name]);
        if formula::is_reserved(name) || !well_formed {
            let cure = "choose one of letters, digits and _ that is no variable or function";
            return Err(entry.error(format!("formulas cannot use this name; {cure}")));
        }
    }
    Ok(members)
}

/// Whether a formula in `value`, or in its points, spacing, box or start, has a word that `accept` takes.
fn mentions(value: &Value, accept: &impl Fn(&str) -> bool) -> bool {
    match value {
        Value::String(text) => words(text).any(accept),
        Value::Array(items) => items.iter().any(|item| mentions(item, accept)),
        other => ["points", "spacing", "box", "start"]
            .iter()
            .filter_map(|key| other.get(key))
            .any(|numbers| mentions(numbers, accept)),
    }
}

impl Reader {
    /// Parameters and tables may use one another, in any order. Files are looked for in `folder`.
    pub fn new(top: &Section, folder: &Path) -> Result<Reader> {
        let mut waiting = definitions(top.take("parameters"))?;
        waiting.extend(definitions(top.take("tables"))?);
        waiting.extend(definitions(top.take("fields"))?);
        waiting.extend(definitions(top.take("switches"))?);
        let mut unread = std::collections::BTreeSet::new();
        if let Some((_, twice)) = waiting.iter().find(|(name, _)| !unread.insert(name.clone())) {
            return Err(twice.error("a parameter or a table has this name too; rename one of them"));
        }
        let mut reader = Reader { folder: folder.to_owned(), ..Reader::default() };
        let mut sections = ["equation", "boundary", "region"].into_iter().filter_map(|name| top.take(name));
        reader.scope.writes_capital_u = sections.any(|entry| words(&entry.value.to_string()).any(|word| word == "U"));
        let mut files = std::collections::BTreeMap::new();
        while !waiting.is_empty() {
            let ready = waiting.iter().position(|(_, next)| !mentions(&next.value, &|word| unread.contains(word)));
            let circular = || waiting[0].1.error("its definition goes round in a circle; give it a number");
            let (name, entry) = waiting.remove(ready.ok_or_else(circular)?);
            unread.remove(&name);
            if entry.key.starts_with("tables.") {
                let table = tables::read(&name, &entry, &mut reader, &mut files)?;
                reader.scope.tables.insert(name, Rc::new(table));
            } else if entry.key.starts_with("fields.") {
                let field = fields::read(&entry, &mut reader)?;
                reader.scope.fields.insert(name, Rc::new(field));
            } else if entry.key.starts_with("switches.") {
                reader.scope.switches.insert(name, Rc::new(control::read_switch(entry, &reader)?));
            } else {
                reader.scope.parameters.insert(name, reader.number(&entry)?);
            }
        }
        Ok(reader)
    }
}
