//! The names that a grid's measures may use: its walls' and its regions'.

use super::{WALL_NAMES, regions};
use crate::base::error::Result;
use crate::base::text::excerpt;
use crate::problem::body::regions::name_of;
use crate::problem::body::{MeasuredPlaces, Surface};
use crate::problem::reader::{Entry, Section, position_of, suggestion};

pub struct GridPlaces {
    walls: usize,
    /// Per region, its name or "", and whether it has a `wall`.
    regions: Vec<(String, bool)>,
}

impl GridPlaces {
    /// For a grid with so many `axes`, and the regions of `top`.
    pub fn of(top: &Section, axes: usize) -> Result<GridPlaces> {
        let region = |entry: &Entry| {
            Ok((
                name_of(entry)?.unwrap_or_default(),
                entry.value.get("wall").is_some_and(|wall| wall.get("contact").is_none()),
            ))
        };
        Ok(GridPlaces { walls: 2 * axes, regions: regions::entries(top)?.iter().map(region).collect::<Result<_>>()? })
    }

    /// `others` are the names that could stand there too.
    fn find(&self, entry: &Entry, others: &[&str]) -> Result<usize> {
        let name = entry.text()?;
        let names = || self.regions.iter().map(|(name, _)| name.as_str());
        position_of(&name, names()).filter(|_| !name.is_empty()).ok_or_else(|| {
            let known = names().filter(|name| !name.is_empty()).chain(others.iter().copied());
            let cure = suggestion(&name, known, &format!("use a region's name, or {}", others.join(", ")));
            entry.error(format!("unknown name `{}`; {cure}", excerpt(&name)))
        })
    }
}

impl MeasuredPlaces for GridPlaces {
    fn region(&mut self, entry: &Entry) -> Result<usize> {
        self.find(entry, &["all"])
    }

    fn surface(&mut self, entry: &Entry) -> Result<Surface> {
        let walls = &WALL_NAMES[..self.walls];
        let name = entry.text()?;
        if let Some(wall) = walls.iter().position(|wall| wall.eq_ignore_ascii_case(&name)) {
            return Ok(Surface::Wall(wall as u16));
        }
        match self.find(entry, walls)? {
            region if self.regions[region].1 => Ok(Surface::Region(region as u16)),
            _ => Err(entry.error(format!("region `{}` has no `wall` for heat to cross; give it one", excerpt(&name)))),
        }
    }
}
