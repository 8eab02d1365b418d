//! The section `[fields]`: arrays from NumPy, TIFF and HDF5 files. Only their headers are read here.

mod hdf;
mod images;

use super::grid::read_ends;
use super::reader::{Entry, Reader, position_of, suggestion};
use crate::base::error::{Result, bad_input};
use crate::base::text::excerpt;
use crate::formula::array::{Array, ArrayFile};
use crate::formula::{Centring, Field};
use images::unreadable;
use std::fs::File;
use std::path::Path;
use std::rc::Rc;

/// Notes the field's file in `reader`.
pub fn read(entry: &Entry, reader: &mut Reader) -> Result<Field> {
    let mut content = entry.clone();
    let mut section = content.table(&["file", "dataset", "at", "box"])?;
    let path = reader.locate(&section.required("file", "\"scan.tiff\"")?.text()?);
    let centring = section.or("at", "cells").choice(&[("cells", Centring::Cells), ("nodes", Centring::Nodes)])?;
    let stated = section.optional("box", |intervals| {
        let is_lone = intervals.list().is_some_and(|items| items.iter().all(|item| item.list().is_none()));
        let intervals = if is_lone { vec![intervals.clone()] } else { intervals.items() };
        intervals.iter().map(|ends| read_ends(ends, reader)).collect()
    })?;
    let label = format!("{} ({})", entry.key, path.display());
    let file = open(&path, section.optional("dataset", Entry::text)?).map_err(|error| error.within(&label))?;
    if !reader.data_files.contains(&path) {
        reader.data_files.push(path);
    }
    Field::new(label, Array::new(file), centring, stated)
}

/// The format goes by the content, whatever the name.
fn open(path: &Path, dataset: Option<String>) -> Result<Box<dyn ArrayFile>> {
    if !std::fs::metadata(path).map_err(|error| bad_input!("cannot be read ({error}); check the path"))?.is_file() {
        return Err(bad_input!("is not a regular file; save the array as one TIFF stack, .npy or HDF5 file"));
    }
    match images::open(File::open(path).map_err(unreadable)?)? {
        Some(_) if dataset.is_some() => Err(bad_input!("`dataset` applies to an HDF5 file only; remove it")),
        Some(file) => Ok(file),
        None => Ok(Box::new(hdf::Dataset::open(path, dataset)?)),
    }
}

impl Reader {
    pub(super) fn fields(&self) -> impl Iterator<Item = &Rc<Field>> {
        self.scope.fields.values()
    }

    /// The entries along each axis, x first, of the field that `entry` names.
    pub fn field_counts(&self, entry: &Entry) -> Result<Vec<usize>> {
        let (name, names) = (entry.text()?, self.scope.fields.keys().map(String::as_str));
        match position_of(name.trim(), names.clone()).and_then(|index| self.fields().nth(index)) {
            Some(field) => Ok(field.counts().to_vec()),
            None => {
                let cure = suggestion(&name, names, "define it under [fields]");
                Err(entry.error(format!("there is no field `{}`; {cure}", excerpt(&name))))
            }
        }
    }

    /// Lays the fields that have no `box` over a domain with these ends along each axis, and checks that all fit it.
    pub fn place_fields(&self, domain: &[[f64; 2]]) -> Result<()> {
        self.fields().try_for_each(|field| field.place(domain))
    }
}
