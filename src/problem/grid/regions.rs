//! The shapes of a grid's regions, and the fitting of the grid to them.

use super::WALL_NAMES;
use super::axes::{Draft, read_ends};
use crate::base::error::{Result, bad_input};
use crate::base::rounding::VALUE_ROUNDING;
use crate::formula::{Coefficient, Formula, VARIABLE_NAMES};
use crate::problem::body::regions::{self, MATERIAL_KEYS, covers_nothing};
use crate::problem::body::{Formulas, Region, Wall};
use crate::problem::reader::{Entry, Section};
use std::ops::Range;

#[derive(Clone)]
pub enum Shape {
    /// The ends of its cells along x, y and z, by their indices. It is flat along an axis of the grid where it has one.
    /// In the plane of a contact, a flat box has the lower twin, and any other ends at the twin on its own side.
    Box([Range<usize>; 3]),
    /// The cells at whose centre this is not 0.
    Where(Coefficient),
}

impl Region {
    /// Whether it gives its cells a material, or makes them a hole.
    pub fn sets_cells(&self) -> bool {
        self.flat.is_empty() && (self.has_material() || self.wall.is_some())
    }

    pub fn is_hole(&self) -> bool {
        self.wall.is_some() && self.flat.is_empty()
    }

    /// The condition of a hole whose faces are weighted to the area of its true surface. `None` also where no area counts.
    pub fn smooth_outline(&self) -> Option<&Formula> {
        match (&self.shape, self.wall.as_ref()?) {
            (_, Wall::Dirichlet(_)) | (Shape::Box(_), _) => None,
            (_, wall) if wall.is_insulated() => None,
            (Shape::Where(condition), _) => self.is_smooth.then_some(&condition.formula),
        }
    }

    fn on_grid(mut entry: Entry, corners: Option<Vec<[f64; 2]>>, formulas: &Formulas, grid: &Draft) -> Result<Region> {
        let key = entry.key.clone();
        let table = table_of(&mut entry)?;
        let shape = match corners {
            Some(corners) => Shape::Box(nodes_of(&corners, &key, grid)?),
            None => Shape::Where(formulas.in_space(&table.required("where", "\"x < 1\"")?)?),
        };
        let is_flat = |&a: &usize| matches!(&shape, Shape::Box(nodes) if nodes[a].len() == 1);
        let flat: Vec<usize> = (0..grid.axes.len()).filter(is_flat).collect();
        if let Some(entry) = MATERIAL_KEYS.iter().find_map(|name| table.take(name)).filter(|_| !flat.is_empty()) {
            return Err(entry.error("a flat box has no cells; give it a thickness, or use `power` for a flat source"));
        }
        let surfaces = [("smooth", true), ("cells", false)];
        let is_an_image = matches!(&shape, Shape::Where(condition) if condition.formula.uses_fields());
        let region = Region {
            is_smooth: table.optional("surface", |entry| entry.choice(&surfaces))?.unwrap_or(!is_an_image),
            flat,
            ..Region::read(key, shape, &table, formulas)?
        };
        if region.flat.len() > 1 && region.wall.as_ref().is_some_and(|wall| !wall.is_dirichlet()) {
            let fault = "a line or point has no area for a Neumann or Robin wall; widen the box, or use `power`";
            return Err(bad_input!("{}.wall: {fault}", region.key));
        }
        if region.flat.len() > 1 && region.wall.is_some() && grid.is_centred {
            let fault = "a line or point has no face to hold a value; widen the box, or use grid.scheme = \"nodes\"";
            return Err(bad_input!("{}.wall: {fault}", region.key));
        }
        Ok(region)
    }
}

fn table_of(entry: &mut Entry) -> Result<Section<'_>> {
    regions::table_of(entry, &["box", "where", "surface"])
}

pub(super) fn entries(top: &Section) -> Result<Vec<Entry>> {
    regions::entries(top, &[&WALL_NAMES[..], &["all"]].concat())
}

/// Reads the regions, and fits the grid to their boxes.
pub(super) fn read_all(top: &Section, formulas: &Formulas, grid: &mut Draft) -> Result<Vec<Region>> {
    let mut entries = entries(top)?;
    let boxes: Vec<_> = entries.iter_mut().map(|entry| read_box(entry, formulas, grid)).collect::<Result<_>>()?;
    for axis in 0..grid.axes.len() {
        grid.fit(axis, boxes.iter().flatten().flat_map(|corners| corners[axis]).collect());
    }
    for (entry, corners) in entries.iter().zip(&boxes) {
        if let Some(wall) = entry.member("wall").filter(Wall::is_contact) {
            let (axis, face) = plane_of_contact(&wall, corners.as_deref().unwrap_or_default(), grid)?;
            grid.double(axis, face);
        }
    }
    entries.into_iter().zip(boxes).map(|(entry, corners)| Region::on_grid(entry, corners, formulas, grid)).collect()
}

/// The axis that a contact lies across, and its place on that.
fn plane_of_contact(wall: &Entry, corners: &[[f64; 2]], grid: &Draft) -> Result<(usize, f64)> {
    let flat: Vec<usize> = (0..corners.len()).filter(|&a| is_flat(corners[a])).collect();
    let &[a] = &flat[..] else {
        return Err(
            wall.error("a contact needs a `box` that is flat along exactly one axis; give that axis equal ends")
        );
    };
    let (axis, face) = (&grid.axes[a], corners[a][0]);
    match (1..axis.nodes - 1).contains(&axis.nearest(face)) {
        true => Ok((a, face)),
        false if grid.periodic[a] => Err(wall.error("a contact cannot lie on a periodic seam; shift the domain")),
        false => Err(wall.error("an outer wall has no other side for a contact; move it inside, or use `robin`")),
    }
}

/// The ends of a region's box along each axis, cut off at the domain. `None` if it has `where` instead.
fn read_box(region: &mut Entry, formulas: &Formulas, grid: &Draft) -> Result<Option<Vec<[f64; 2]>>> {
    let key = region.key.clone();
    let table = table_of(region)?;
    if table.has("box") == table.has("where") {
        return Err(bad_input!("{key}: give exactly one of `box` and `where`, as in box = [[0, 1], [0, 0.5]]"));
    }
    let Some(entry) = table.take("box") else { return Ok(None) };
    let intervals = entry.list().filter(|list| list.len() == grid.axes.len());
    let intervals =
        intervals.ok_or_else(|| entry.expected(&format!("a list of {} interval(s), one per axis", grid.axes.len())))?;
    let ends = |(a, interval): (usize, &Entry)| {
        let [low, high] = read_ends(interval, formulas.reader)?;
        let axis = &grid.axes[a];
        let slack = grid.slack(a);
        if high < low - slack {
            return Err(interval.expected("the lower end first"));
        }
        // A box with a thickness must reach into the domain, where a flat one may lie on its wall.
        let margin = if is_flat([low, high]) { -slack } else { slack };
        if high < axis.start + margin || low > axis.end - margin {
            let (name, start, end) = (VARIABLE_NAMES[a], axis.start, axis.end);
            let why = format!("its box lies outside the domain; move it to {name} from {start} to {end}");
            return Err(covers_nothing(&key, &why));
        }
        Ok([low, high].map(|end| end.clamp(axis.start, axis.end)))
    };
    intervals.iter().enumerate().map(ends).collect::<Result<_>>().map(Some)
}

/// Whether an interval's ends are the same but for the rounding of formulas.
fn is_flat([low, high]: [f64; 2]) -> bool {
    high - low <= VALUE_ROUNDING * low.abs()
}

fn nodes_of(corners: &[[f64; 2]], key: &str, grid: &Draft) -> Result<[Range<usize>; 3]> {
    let mut nodes = [0..1, 0..1, 0..1];
    for (a, &ends) in corners.iter().enumerate() {
        let [low, high] = ends.map(|end| grid.nodes_at(a, end));
        let [first, last] = if is_flat(ends) { [low[0]; 2] } else { [low[1], high[0]] };
        if low == high && !is_flat(ends) {
            let why =
                format!("its box is thinner than 1e-9 of the {} axis; make it thicker, or flat", VARIABLE_NAMES[a]);
            return Err(covers_nothing(key, &why));
        }
        let on_seam = grid.periodic[a] && first == grid.nodes_at(a, grid.axes[a].end)[0];
        nodes[a] = if on_seam { 0..1 } else { first..last + 1 };
    }
    Ok(nodes)
}
