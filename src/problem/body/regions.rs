//! The sections `[[region]]`: materials, powers, holes and patches, whatever their shapes.

use super::{Formulas, Wall};
use crate::base::error::{Error, Result, bad_input};
use crate::base::text::excerpt;
use crate::formula::{Coefficient, TIME};
use crate::problem::reader::{Entry, Section};
use std::collections::HashSet;

/// A floorplan has a few hundred blocks. Each region costs up to a pass over the cells.
const MOST_REGIONS: usize = 10_000;
/// The keys that only cells can have.
pub const MATERIAL_KEYS: [&str; 6] = ["capacity", "diffusion", "wind", "reaction", "source", "initial"];

/// What a region does not set is `None`.
#[derive(Clone)]
pub struct Region<S = crate::problem::Shape> {
    /// For messages.
    pub key: String,
    pub shape: S,
    pub capacity: Option<Coefficient>,
    pub diffusion: Option<Vec<Coefficient>>,
    pub wind: Option<Vec<Coefficient>>,
    pub reaction: Option<Coefficient>,
    pub source: Option<Coefficient>,
    pub initial: Option<Coefficient>,
    pub power: Option<Coefficient>,
    pub wall: Option<Wall>,
    /// In place of a wall: the flux across it, per degree of the jump in `u`.
    pub contact: Option<Coefficient>,
    /// On a grid: the axes along which it is flat, and whether `surface` is "smooth".
    pub flat: Vec<usize>,
    pub is_smooth: bool,
}

impl<S> Region<S> {
    /// One that sets nothing.
    pub fn bare(key: String, shape: S) -> Region<S> {
        let (capacity, diffusion, wind, reaction, source, initial, power, wall, contact, flat, is_smooth) =
            Default::default();
        Region {
            key,
            shape,
            capacity,
            diffusion,
            wind,
            reaction,
            source,
            initial,
            power,
            wall,
            contact,
            flat,
            is_smooth,
        }
    }

    pub(in crate::problem) fn read(key: String, shape: S, table: &Section, formulas: &Formulas) -> Result<Region<S>> {
        let wall = table.optional("wall", |entry| Wall::read_or_contact(entry.clone(), formulas))?;
        let (wall, contact) = match table.take("wall").is_some_and(|entry| Wall::is_contact(&entry)) {
            true => (None, wall.and_then(|wall| wall.coefficient().cloned())),
            false => (wall, None),
        };
        Ok(Region {
            capacity: table.optional("capacity", |entry| formulas.varying(entry))?,
            diffusion: table.optional("diffusion", |entry| formulas.diffusion(entry))?,
            wind: table.optional("wind", |entry| formulas.wind(entry))?,
            reaction: table.optional("reaction", |entry| formulas.varying(entry))?,
            source: table.optional("source", |entry| formulas.varying(entry))?,
            power: table.optional("power", |entry| formulas.reader.coefficient(entry, 1 << TIME))?,
            initial: table.optional("initial", |entry| formulas.in_space_and_time(entry))?,
            wall,
            contact,
            ..Region::bare(key, shape)
        })
    }

    /// Whether it has any of the keys that only cells can have.
    pub fn has_material(&self) -> bool {
        let sets_a_scalar = self.capacity.is_some() || self.reaction.is_some() || self.source.is_some();
        sets_a_scalar || self.diffusion.is_some() || self.wind.is_some() || self.initial.is_some()
    }

    pub fn covers_nothing(&self, why: &str) -> Error {
        covers_nothing(&self.key, why)
    }
}

pub fn covers_nothing(key: &str, why: &str) -> Error {
    bad_input!("{key}: covers nothing, because {why}")
}

/// A region's table, which may have these keys for its shape.
pub fn table_of<'a>(entry: &'a mut Entry, of_the_shape: &[&str]) -> Result<Section<'a>> {
    entry.table(&[&["name"], of_the_shape, &["power", "wall"], &MATERIAL_KEYS].concat())
}

/// The name of a region's entry, if it has one.
pub fn name_of(entry: &Entry) -> Result<Option<String>> {
    entry.member("name").map(|name| name.text()).transpose()
}

/// Each region's entry, under its name if it has one. No name may be one of the `reserved` words.
pub fn entries(top: &Section, reserved: &[&str]) -> Result<Vec<Entry>> {
    let Some(all) = top.take("region") else { return Ok(Vec::new()) };
    let mut entries = all.list().ok_or_else(|| all.error("write each region as [[region]], with double brackets"))?;
    if entries.len() > MOST_REGIONS {
        return Err(all.error(format!("{} regions are above the limit of {MOST_REGIONS}; use fewer", entries.len())));
    }
    let mut taken = HashSet::new();
    for entry in &mut entries {
        let Some(name) = name_of(entry)? else { continue };
        let is_reserved = reserved.iter().any(|word| word.eq_ignore_ascii_case(&name));
        if is_reserved || !taken.insert(name.clone()) {
            return Err(entry.error(format!("the name `{}` is taken already; choose another", excerpt(&name))));
        }
        entry.key = format!("region.{}", excerpt(&name));
    }
    Ok(entries)
}
