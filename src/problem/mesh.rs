//! The section `[mesh]`, with its `[boundary]` and `[[region]]`. Groups stay words here, since only rank 0 reads the file.

use super::body::{Equation, Formulas, MeasuredPlaces, regions};
use super::grid::read_ends;
use super::reader::{Entry, Reader, Section, position_of};
use super::{Geometry, Region, Surface, Wall};
use crate::base::error::{Result, bad_input};
use crate::base::limits::{MESH_REFINEMENT, MESH_WALLS};
use crate::formula::{Coefficient, Field};
use crate::mesh::{MeshSource, Part};
use std::cell::RefCell;
use std::rc::Rc;

/// A physical group by its name or number, and the key that it stands under.
#[derive(Clone)]
pub struct GroupName {
    pub key: String,
    pub word: String,
}

/// What a region takes of a mesh.
#[derive(Clone)]
pub enum Selection {
    /// Of cells or of facets.
    Groups(Vec<GroupName>),
    /// The cells whose corners' mean lies between these ends along each axis, or makes this other than 0.
    Box(Vec<[f64; 2]>),
    Where(Coefficient),
}

#[derive(Clone)]
pub struct MeshProblem {
    pub source: MeshSource,
    pub geometry: Geometry,
    pub is_lumped: bool,
    /// Its first wall is `default`. After the file's own regions comes one for each group that a measure names.
    pub equation: Equation<Selection>,
    /// The group of each of the other walls.
    pub boundary: Vec<GroupName>,
    /// The walls that are contacts. Each is a Robin wall whose ambient is the other side.
    pub contacts: Vec<Surface>,
    /// Those of the regions, or "".
    names: Vec<String>,
    /// They are placed once the mesh is read.
    pub fields: Vec<Rc<Field>>,
    /// This rank's part of the mesh, once it is read. The copies for the stages share it.
    pub part: Rc<RefCell<Option<Rc<Part>>>>,
}

impl GroupName {
    fn read(entry: &Entry) -> Result<GroupName> {
        Ok(GroupName { key: entry.key.clone(), word: entry.text()? })
    }
}

impl MeshProblem {
    pub(super) fn read(top: &mut Section, reader: &Reader, begin: f64) -> Result<MeshProblem> {
        let mut section = top.section("mesh", &["file", "scale", "degree", "refine", "geometry", "mass"])?;
        let refine = section.or("refine", 1);
        let name = section.required("file", "\"part.msh\"")?.text()?;
        let source = MeshSource {
            path: if MeshSource::built_in(&name).is_some() { name.into() } else { reader.locate(&name) },
            scale: reader.positive(&section.or("scale", 1))?,
            degree: section.optional("degree", |entry| reader.count(entry, 1, 2))?,
            refine: reader.count(&refine, 1, MESH_REFINEMENT)?,
        };
        if !source.refine.is_power_of_two() {
            return Err(refine.expected("a power of 2, such as 1, 2 or 4"));
        }
        let geometry = section.or("geometry", "cartesian").choice(&Geometry::WORDS[..2])?;
        let is_lumped = section.or("mass", "consistent").choice(&[("consistent", false), ("lumped", true)])?;
        let with_radius = reader.with_radius();
        let formulas =
            Formulas { reader: if geometry == Geometry::Cartesian { reader } else { &with_radius }, axes: None };

        let (boundary, walls) = read_boundary(top)?;
        let contacts = (0..)
            .zip(&walls)
            .filter(|(_, entry)| Wall::is_contact(entry))
            .map(|(index, _)| Surface::Wall(index))
            .collect();
        let walls = walls.into_iter().map(|entry| Wall::read_or_contact(entry, &formulas)).collect::<Result<_>>()?;
        let entries = regions::entries(top, &["all", "default"])?;
        let names =
            entries.iter().map(|entry| Ok(regions::name_of(entry)?.unwrap_or_default())).collect::<Result<_>>()?;
        let regions = entries.into_iter().map(|entry| read_region(entry, &formulas)).collect::<Result<_>>()?;
        let equation = Equation::read(top, &formulas, begin, walls, regions)?;
        let fields = reader.fields().cloned().collect();
        Ok(MeshProblem {
            fields,
            source,
            geometry,
            is_lumped,
            equation,
            boundary,
            contacts,
            names,
            part: Rc::default(),
        })
    }

    /// The wall of `[boundary]` whose group a measure names by this `surface`.
    pub fn wall_named_by(&self, surface: Surface) -> Option<Surface> {
        let Surface::Region(region) = surface else { return None };
        let Selection::Groups(groups) = &self.equation.regions[usize::from(region)].shape else { return None };
        let wall = position_of(&groups[0].word, self.boundary.iter().map(|group| group.word.as_str()));
        wall.filter(|_| usize::from(region) >= self.names.len()).map(|wall| Surface::Wall(wall as u16 + 1))
    }

    fn region_named(&self, entry: &Entry) -> Result<Option<usize>> {
        let name = entry.text()?;
        Ok(position_of(&name, self.names.iter().map(String::as_str)).filter(|_| !name.is_empty()))
    }

    /// A region that sets nothing, for a measure over a group.
    fn add_region_of(&mut self, entry: &Entry) -> Result<usize> {
        self.equation.regions.push(Region::bare(entry.key.clone(), Selection::Groups(vec![GroupName::read(entry)?])));
        Ok(self.equation.regions.len() - 1)
    }
}

impl MeasuredPlaces for MeshProblem {
    fn region(&mut self, entry: &Entry) -> Result<usize> {
        self.region_named(entry)?.map_or_else(|| self.add_region_of(entry), Ok)
    }

    fn surface(&mut self, entry: &Entry) -> Result<Surface> {
        if entry.text()?.eq_ignore_ascii_case("default") {
            return Ok(Surface::Wall(0));
        }
        Ok(Surface::Region(self.region(entry)? as u16))
    }
}

/// The groups, and the entries of the walls with `default` first.
fn read_boundary(top: &mut Section) -> Result<(Vec<GroupName>, Vec<Entry>)> {
    let section = top.or("boundary", toml::Table::new());
    let named = section.members().filter(|walls| walls.len() <= MESH_WALLS);
    let named =
        named.ok_or_else(|| section.expected(&format!("a section [boundary] of at most {MESH_WALLS} walls")))?;
    let keys: Vec<&str> = named.iter().map(|(word, _)| word.as_str()).collect();
    let insulated = toml::Table::from_iter([("neumann".to_owned(), 0.into())]);
    let default = top.section("boundary", &keys)?.or("default", insulated);
    if Wall::is_contact(&default) {
        return Err(default.error("the outer facets have no other side for a contact; name a group of inner facets"));
    }
    let named = named.iter().filter(|(word, _)| word != "default");
    let groups = named.clone().map(|(word, entry)| GroupName { key: entry.key.clone(), word: word.clone() });
    Ok((groups.collect(), [default].into_iter().chain(named.map(|(_, entry)| entry.clone())).collect()))
}

fn read_region(mut entry: Entry, formulas: &Formulas) -> Result<Region<Selection>> {
    let key = entry.key.clone();
    let table = regions::table_of(&mut entry, &["group", "box", "where"])?;
    let shape = match ["group", "box", "where"].map(|name| table.take(name)) {
        [Some(groups), None, None] if groups.items().is_empty() => return Err(groups.expected("a group or more")),
        [Some(groups), None, None] => {
            Selection::Groups(groups.items().iter().map(GroupName::read).collect::<Result<_>>()?)
        }
        [None, Some(intervals), None] => Selection::Box(
            intervals.items().iter().map(|ends| read_ends(ends, formulas.reader)).collect::<Result<_>>()?,
        ),
        [None, None, Some(condition)] => Selection::Where(formulas.in_space(&condition)?),
        _ => return Err(bad_input!("{key}: give exactly one of `group`, `box` and `where`, as in group = \"die\"")),
    };
    if let Some(wall) = table.take("wall").filter(Wall::is_contact) {
        return Err(wall.error("a mesh has its contacts in [boundary]; write GROUP = { contact = 2e4 } there"));
    }
    Region::read(key, shape, &table, formulas)
}
