//! The cells and facets of a rank's part, sorted into patches: elements of one kind on which the same formulas hold.

use super::groups::{Labels, ResolvedGroups};
use super::traps::ON_THE_AXIS;
use crate::base::error::{Result, bad_input};
use crate::base::rounding::VALUE_ROUNDING;
use crate::formula::{Argument, Coefficient, Interval};
use crate::mesh::{CellType, Element, Neighbour, Part, Point, Side};
use crate::numerics::lowrank::wrong_value;
use crate::problem::{Equation, Geometry, MeshProblem, Region, Selection, Surface};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Cells,
    /// The cells of a region with a wall, which are no part of the body.
    Hole(Surface),
    /// With the wall that acts on them, if any.
    Facets(Neighbour, Option<Surface>),
}

pub struct Patch {
    pub element: &'static Element,
    pub role: Role,
    pub label: u32,
    /// Those that cover it, in the file's order.
    pub regions: Vec<usize>,
    /// One element after another. On a contact, each element's nodes are followed by their twins.
    nodes: Vec<u32>,
    /// Per element, where it reads the fields at cells. Empty if the problem has no fields.
    centres: Vec<Point>,
}

/// The formulas that hold in some cells.
pub struct MaterialFormulas<'a> {
    pub capacity: &'a Coefficient,
    pub diffusion: &'a [Coefficient],
    pub wind: &'a [Coefficient],
    pub reaction: &'a Coefficient,
}

impl Patch {
    pub fn is_contact(&self) -> bool {
        matches!(self.role, Role::Facets(Neighbour::Contact, _))
    }

    /// The nodes that each element's equations involve.
    pub fn elements(&self) -> std::slice::Chunks<'_, u32> {
        self.nodes.chunks(self.element.nodes.len() << usize::from(self.is_contact()))
    }

    /// The centre of the cell that one of its `elements` is, or is a side of, if the problem has fields.
    pub fn centre_of(&self, element: &[u32]) -> Option<Point> {
        self.centres.get((element.as_ptr().addr() - self.nodes.as_ptr().addr()) / size_of_val(element)).copied()
    }

    /// With only the elements that are `wanted`, if there are any.
    pub(super) fn only(&self, wanted: impl Fn(&[u32]) -> bool, has_walls: bool) -> Option<Patch> {
        let kept: Vec<&[u32]> = self.elements().filter(|nodes| wanted(nodes)).collect();
        let role = match self.role {
            Role::Facets(neighbour, _) if !has_walls => Role::Facets(neighbour, None),
            role => role,
        };
        let centres = kept.iter().filter_map(|nodes| self.centre_of(nodes)).collect();
        (!kept.is_empty()).then(|| Patch {
            role,
            regions: self.regions.clone(),
            nodes: kept.concat(),
            centres,
            ..*self
        })
    }

    pub fn nodes(&self) -> impl Iterator<Item = usize> {
        self.elements().flat_map(|nodes| &nodes[..self.element.nodes.len()]).map(|&node| node as usize)
    }

    /// The part of an area that falls to it. An inner facet is listed from both its sides.
    pub fn share(&self) -> f64 {
        if matches!(self.role, Role::Facets(Neighbour::Cell | Neighbour::Contact, _)) { 0.5 } else { 1.0 }
    }

    pub fn surface(&self) -> Option<Surface> {
        match self.role {
            Role::Cells => None,
            Role::Hole(surface) => Some(surface),
            Role::Facets(_, surface) => surface,
        }
    }

    /// Whether it is part of a region, or of the body for `None`.
    pub fn is_in(&self, region: Option<usize>) -> bool {
        match (self.role, region) {
            (Role::Hole(_), _) => false,
            (role, None) => role == Role::Cells,
            (_, Some(region)) => self.regions.contains(&region),
        }
    }

    /// For each key, the last region that sets it wins.
    pub fn material<'a>(&self, equation: &'a Equation<Selection>) -> MaterialFormulas<'a> {
        let regions = || self.regions.iter().rev().map(|&region| &equation.regions[region]);
        MaterialFormulas {
            capacity: regions().find_map(|region| region.capacity.as_ref()).unwrap_or(&equation.capacity),
            diffusion: regions().find_map(|region| region.diffusion.as_ref()).unwrap_or(&equation.diffusion),
            wind: regions().find_map(|region| region.wind.as_ref()).unwrap_or(&equation.wind),
            reaction: regions().find_map(|region| region.reaction.as_ref()).unwrap_or(&equation.reaction),
        }
    }
}

/// The regions that cover each cell, as a class per cell and the regions of each class.
struct Cover {
    classes: Vec<usize>,
    regions: Vec<Vec<usize>>,
}

impl Cover {
    fn of(problem: &MeshProblem, groups: &ResolvedGroups, part: &Part) -> Result<Cover> {
        let mut cover = Cover { classes: vec![0; part.cells.len()], regions: vec![Vec::new()] };
        let mut centres = None;
        for (index, (region, labels)) in problem.equation.regions.iter().zip(&groups.regions).enumerate() {
            let is_covered = match labels {
                Some(Labels::OfFacets(_)) => continue,
                Some(Labels::OfCells(labels)) => part.cells.iter().map(|cell| labels[cell.label as usize]).collect(),
                None => taken_by(region, centres.get_or_insert_with(|| centres_of(part)))?,
            };
            let mut split = FxHashMap::default();
            for (class, _) in cover.classes.iter_mut().zip(is_covered).filter(|(_, is_covered)| *is_covered) {
                *class = *split.entry(*class).or_insert_with(|| {
                    cover.regions.push([&cover.regions[*class][..], &[index]].concat());
                    cover.regions.len() - 1
                });
            }
        }
        Ok(cover)
    }
}

/// The mean of each cell's corners, along each axis.
fn centres_of(part: &Part) -> [Vec<f64>; 3] {
    let mean = |cell: usize, axis: usize| {
        let corners = part.cells[cell].element.cell_type.corners().len();
        part.points_of(cell).take(corners).map(|point| point[axis]).sum::<f64>() / corners as f64
    };
    [0, 1, 2].map(|axis| (0..part.cells.len()).map(|cell| mean(cell, axis)).collect())
}

/// Whether a `box` or a `where` takes each cell.
fn taken_by(region: &Region<Selection>, centres: &[Vec<f64>; 3]) -> Result<Vec<bool>> {
    let cells = 0..centres[0].len();
    match &region.shape {
        Selection::Where(condition) => {
            let mut values = vec![0.0; cells.len()];
            condition.formula.fill(centres.each_ref().map(|along| Argument::Each(along)), &mut values);
            match values.iter().position(|value| !value.is_finite()) {
                Some(cell) => {
                    Err(wrong_value(condition, [centres[0][cell], centres[1][cell], centres[2][cell], 0.0], "finite"))
                }
                None => Ok(values.iter().map(|&value| value != 0.0).collect()),
            }
        }
        Selection::Box(ends) => {
            let is_between = |x: f64, [low, high]: [f64; 2]| (low - x).max(x - high) <= VALUE_ROUNDING * x.abs();
            Ok(cells.map(|cell| ends.iter().zip(centres).all(|(&ends, along)| is_between(along[cell], ends))).collect())
        }
        Selection::Groups(_) => unreachable!("groups have labels"),
    }
}

/// The middle of the box round a side, which has the same digits from both its cells.
fn middle_of(part: &Part, cell: usize, side: usize) -> Point {
    let along = |a: usize| part.nodes_of_side(cell, side).map(|node| part.points[node as usize][a]).collect::<Vec<_>>();
    [0, 1, 2].map(|a| Interval::hull(&along(a)).middle())
}

/// What a patch's elements share: their role, type, label and class of regions.
type PatchKey = (Role, CellType, u32, usize);

/// An error may be this rank's alone.
pub fn patches_of(problem: &MeshProblem, groups: &ResolvedGroups, part: &Part) -> Result<Vec<Patch>> {
    let cover = Cover::of(problem, groups, part)?;
    let wall_of = |regions: &Vec<usize>| {
        regions.iter().rfind(|&&region| problem.equation.regions[region].wall.is_some()).copied()
    };
    let holes: Vec<Option<Surface>> =
        cover.regions.iter().map(|regions| Some(Surface::Region(wall_of(regions)? as u16))).collect();
    let hole_of = |cell: usize| holes[cover.classes[cell]];
    let centres = (!problem.fields.is_empty()).then(|| centres_of(part));
    let centre_of = |cell: usize| centres.as_ref().map(|all| all.each_ref().map(|along| along[cell]));
    let mut sorted: BTreeMap<PatchKey, (Vec<u32>, Vec<Point>)> = BTreeMap::new();
    for (index, cell) in part.cells.iter().enumerate() {
        let key =
            (hole_of(index).map_or(Role::Cells, Role::Hole), cell.element.cell_type, cell.label, cover.classes[index]);
        let (nodes, centres) = sorted.entry(key).or_default();
        nodes.extend(part.nodes_of(index));
        centres.extend(centre_of(index));
    }

    let mut add = |cell: usize, side: usize, label: u32, role: Role, twins: &[u32]| {
        let key = (role, part.cells[cell].element.cell_type.type_of_side(side), label, 0);
        let (nodes, centres) = sorted.entry(key).or_default();
        nodes.extend(part.nodes_of_side(cell, side).chain(twins.iter().copied()));
        // Both sides of a contact must have the same coefficient, or it would not conserve heat.
        centres
            .extend(centre_of(cell).map(|behind| if twins.is_empty() { behind } else { middle_of(part, cell, side) }));
    };
    let mut at_holes = sides_at_holes(part, hole_of);
    let [low, high] = part.extent();
    // The axis of a cylinder lies inside the body, and is no wall unless a group makes it one.
    let default_of = |side: &Side| {
        let is_on_axis = |node: u32| part.points[node as usize][0].abs() <= ON_THE_AXIS * (high[0] - low[0]);
        let is_axis =
            problem.geometry == Geometry::Cylindrical && part.nodes_of_side(side.cell, side.side).all(is_on_axis);
        (!is_axis).then_some(Surface::Wall(0))
    };
    for side in &part.sides {
        let named = groups.surfaces[side.label as usize];
        let role = match (side.neighbour, hole_of(side.cell), at_holes.remove(&(side.cell, side.side))) {
            (Neighbour::Contact, Some(Surface::Region(hole)), _) => {
                let key = &problem.equation.regions[usize::from(hole)].key;
                return Err(bad_input!(
                    "{key}: a hole cannot border on a contact; give it a Robin wall instead of the contact"
                ));
            }
            (_, Some(_), _) => continue,
            (.., Some(hole)) => Role::Facets(Neighbour::Outside, Some(hole)),
            (Neighbour::Outside, ..) => Role::Facets(Neighbour::Outside, named.or(default_of(side))),
            (inner, ..) => Role::Facets(inner, named),
        };
        add(side.cell, side.side, side.label, role, &side.twins);
    }
    at_holes
        .into_iter()
        .for_each(|((cell, side), hole)| add(cell, side, 0, Role::Facets(Neighbour::Outside, Some(hole)), &[]));

    let patch = |((role, cell_type, label, class), (nodes, centres)): (PatchKey, _)| {
        let has_label = |region: &usize| matches!(&groups.regions[*region], Some(Labels::OfFacets(labels)) if labels[label as usize]);
        let regions = match role {
            Role::Facets(..) => (0..groups.regions.len()).filter(has_label).collect(),
            _ => cover.regions[class].clone(),
        };
        Patch { element: Element::of(cell_type, part.outline.degree), role, label, regions, nodes, centres }
    };
    Ok(sorted.into_iter().map(patch).collect())
}

/// The sides of solid cells that have a hole beyond them.
fn sides_at_holes(part: &Part, hole_of: impl Fn(usize) -> Option<Surface>) -> BTreeMap<(usize, usize), Surface> {
    let sides = |cell: usize| (0..part.cells[cell].element.sides.len()).map(move |side| (cell, side));
    let key = |(cell, side): (usize, usize)| {
        let mut nodes: Vec<u32> = part.nodes_of_side(cell, side).collect();
        nodes.sort_unstable();
        nodes
    };
    let cells = 0..part.cells.len();
    let of_holes = cells.clone().filter_map(|cell| Some((cell, hole_of(cell)?)));
    let of_holes: FxHashMap<_, _> =
        of_holes.flat_map(|(cell, hole)| sides(cell).map(move |side| (key(side), hole))).collect();
    let solid = cells.filter(|&cell| !of_holes.is_empty() && hole_of(cell).is_none());
    solid.flat_map(sides).filter_map(|side| Some((side, *of_holes.get(&key(side))?))).collect()
}
