//! The names that a grid's measures may use: its walls' and its regions'.

use super::{WALL_NAMES, regions};
use crate::base::error::Result;
use crate::base::text::excerpt;
use crate::problem::body::regions::name_of;
use crate::problem::body::{MeasuredPlaces, OutputKind, Surface, Wall};
use crate::problem::reader::{Entry, Section, position_of, suggestion};

pub struct GridPlaces {
    walls: usize,
    /// Per region, its name or "", and whether it has a `wall` by which heat leaves the body.
    regions: Vec<(String, bool)>,
}

impl GridPlaces {
    /// For a grid with so many `axes`, and the regions of `top`.
    pub fn of(top: &Section, axes: usize) -> Result<GridPlaces> {
        let region = |entry: &Entry| {
            Ok((name_of(entry)?.unwrap_or_default(), entry.member("wall").is_some_and(|wall| !Wall::is_contact(&wall))))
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
        match self.flux(entry)? {
            OutputKind::Flux(surface) => Ok(surface),
            _ => {
                Err(entry.error(format!("region `{}` has no `wall` to leave by; give it one", excerpt(&entry.text()?))))
            }
        }
    }

    fn flux(&mut self, entry: &Entry) -> Result<OutputKind> {
        let walls = &WALL_NAMES[..self.walls];
        let name = entry.text()?;
        if let Some(wall) = walls.iter().position(|wall| wall.eq_ignore_ascii_case(&name)) {
            return Ok(OutputKind::Flux(Surface::Wall(wall as u16)));
        }
        match self.find(entry, walls)? {
            region if self.regions[region].1 => Ok(OutputKind::Flux(Surface::Region(region as u16))),
            region => Ok(OutputKind::Crossing(region)),
        }
    }
}
