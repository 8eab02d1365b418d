//! The shape of a body around one rank's nodes: its cells, its surfaces, and its Dirichlet nodes.
//!
//! None of this depends on the coefficients' values, so a network can be built on it again and again.

mod centres;
pub mod colours;
mod corners;
mod pinches;
pub mod rows;
mod slant;

use super::cells::{Cells, covered};
use super::grid::{Block, Grid, count_in, product};
use super::numbering::RowNumbering;
use super::subdomain::{Share, Subdomain};
use crate::base::error::{Error, Result, bad_input};
use crate::base::parallel::Comm;
use crate::formula::{Formula, SPACE};
use crate::problem::{GridProblem, Region, Shape, Surface, Wall};
use crate::space::Layout;
use colours::{Colour, colour_of, coloured_problems};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ops::Range;

/// A face of a solid cell that is open to a wall; or, where the nodes are corners, one's part of a Neumann or Robin face.
#[derive(Clone)]
pub struct Facet {
    pub node: usize,
    /// The solid cell behind it.
    pub cell: u32,
    /// On a smooth hole, as much of the true surface as it stands for.
    pub area: f64,
    pub part: SurfacePart,
    /// The way that it faces, numbered as the walls are.
    pub side: u8,
    /// Whether it lies in the outer wall on that side, be it in a patch.
    pub is_outer: bool,
}

/// The facets of a surface whose formulas are taken alike.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct SurfacePart {
    pub surface: Surface,
    /// That of their cells, if the formulas read a field there.
    colour: Option<Colour>,
    /// The side of their nodes on which the formulas are taken, if not at those.
    side: Option<u8>,
}

impl SurfacePart {
    /// At the nodes, whatever their cells.
    pub fn plain(surface: Surface) -> SurfacePart {
        SurfacePart { surface, colour: None, side: None }
    }

    pub fn side(self) -> Option<usize> {
        self.side.map(usize::from)
    }
}

impl Facet {
    pub fn is_in(&self, surface: Surface) -> bool {
        self.part.surface == surface || self.is_outer && surface == Surface::Wall(self.side.into())
    }
}

pub struct Body<'a> {
    pub problem: &'a GridProblem,
    pub grid: &'a Grid,
    pub comm: Comm,
    pub subdomain: Subdomain,
    pub cells: Cells,
    /// Per node of the subdomain: its solid volume, and the surface whose Dirichlet value it has.
    pub volumes: Vec<f64>,
    pub dirichlet_surfaces: Vec<Option<Surface>>,
    /// Those of the own nodes, part by part, and the parts that any rank has. An insulated hole has none.
    pub facets: Vec<Facet>,
    pub parts: Vec<SurfacePart>,
    /// Empty unless the body is one's part of the unknowns.
    pub numbering: RowNumbering,
    coloured: BTreeMap<Colour, GridProblem>,
    /// Where the nodes are centres: by node and side, the region of each face that is a contact.
    contacts: FxHashMap<(usize, usize), usize>,
}

/// A region with a `wall`, and its box, which is flat along one axis.
struct WallPatch<'a> {
    surface: Surface,
    region: &'a Region,
    nodes: &'a Block,
}

impl WallPatch<'_> {
    fn is_inside(&self) -> Error {
        bad_input!(
            "{}: a flat Neumann or Robin box must lie on a wall, but this one is inside the body; \
             move it, give it a thickness to make a hole, or use `power`",
            self.region.key
        )
    }
}

impl<'a> Body<'a> {
    /// Around the nodes `own`. Collective.
    pub fn of(problem: &'a GridProblem, grid: &'a Grid, own: &Block, comm: &Comm) -> Result<Body<'a>> {
        let subdomain = Subdomain::around(grid, own);
        let cells = comm.agree(Cells::of(problem, grid, &subdomain))?;
        let mut volumes = vec![0.0; count_in(&subdomain.all_nodes())];
        let solid = cells.volumes(&subdomain, &subdomain.all_nodes(), |material| material.hole.is_none());
        solid.entries(&subdomain).for_each(|(node, volume)| volumes[node] = volume);
        drop(solid);
        let mut body = Body {
            dirichlet_surfaces: vec![None; volumes.len()],
            facets: Vec::new(),
            parts: Vec::new(),
            numbering: RowNumbering::default(),
            coloured: coloured_problems(problem, grid),
            contacts: FxHashMap::default(),
            comm: comm.clone(),
            problem,
            grid,
            subdomain,
            cells,
            volumes,
        };

        let mut overruled = HashSet::new();
        for (a, _) in grid.present() {
            if grid.is_centred() {
                comm.agree(body.add_whole_facets(a))?;
                body.add_contacts(a);
            } else {
                comm.agree(body.check_patches_are_outside(a))?;
                body.add_corner_facets(a, &mut overruled);
            }
        }
        body.facets.sort_by_key(|facet| facet.part);
        body.parts = body.parts_of_all_ranks();
        body.fix_regions(&overruled);
        body.check_regions_cover_something()?;
        Ok(body)
    }

    /// The same with only the cells that are members, and their facets. `problem` may have other formulas than its own.
    pub fn part_of<'b>(&self, problem: &'b GridProblem, is_member: impl Fn(usize) -> bool) -> Body<'b>
    where
        'a: 'b,
    {
        let (subdomain, cells) = (self.subdomain.clone(), self.cells.only(&is_member));
        let mut volumes = vec![0.0; self.volumes.len()];
        let solid = cells.volumes(&subdomain, &subdomain.all_nodes(), |material| material.hole.is_none());
        solid.entries(&subdomain).for_each(|(node, volume)| volumes[node] = volume);
        Body {
            problem,
            grid: self.grid,
            comm: self.comm.clone(),
            dirichlet_surfaces: self.dirichlet_surfaces.clone(),
            facets: self.facets.iter().filter(|facet| is_member(facet.cell as usize)).cloned().collect(),
            parts: self.parts.clone(),
            numbering: RowNumbering::default(),
            coloured: coloured_problems(problem, self.grid),
            contacts: self.contacts.clone(),
            subdomain,
            cells,
            volumes,
        }
    }

    /// With its fields as the cells of a `colour` read them.
    pub fn seen_from(&self, colour: Option<Colour>) -> &GridProblem {
        colour.map_or(self.problem, |colour| &self.coloured[&colour])
    }

    /// Those that the cells are told apart by.
    pub fn colours(&self) -> Vec<Option<Colour>> {
        let is_plain = self.coloured.is_empty() || self.grid.is_centred();
        if is_plain { vec![None] } else { self.coloured.keys().copied().map(Some).collect() }
    }

    pub fn wall(&self, part: SurfacePart) -> &Wall {
        self.seen_from(part.colour).equation.wall_of(part.surface)
    }

    /// Where a facet's formulas are taken.
    pub fn point_of(&self, facet: &Facet) -> [f64; 3] {
        let node = self.subdomain.in_grid(self.subdomain.position(facet.node));
        let side = self.grid.is_centred().then_some(facet.side.into());
        [0, 1, 2].map(|a| self.grid.coordinate_on(side, a, node[a]))
    }

    /// The solid volume that a region gives each own node; for a flat box, the area or length that touches solid cells.
    /// An error may be this rank's alone.
    pub fn share_of(&self, region: &Region) -> Result<Share> {
        match &region.shape {
            Shape::Box(ends) if self.grid.is_centred() && !region.flat.is_empty() => {
                Ok(self.share_beside(region, ends))
            }
            _ => self.cells.share_of(region, &self.subdomain),
        }
    }

    /// On a `side` of the solid `cell`.
    fn add_facet(
        &mut self,
        node: usize,
        area: f64,
        surface: Surface,
        (cell, side): ([usize; 3], usize),
        is_outer: bool,
    ) {
        let wall = self.problem.equation.wall_of(surface);
        if area > 0.0 && (is_outer || !wall.is_insulated()) {
            let colour =
                wall.formulas().any(Formula::uses_cell_fields).then(|| colour_of(self.grid, &self.subdomain, cell));
            let is_off_nodes =
                self.grid.is_centred() && wall.formulas().any(|formula| formula.variables() & SPACE != 0);
            let part = SurfacePart { surface, colour, side: is_off_nodes.then_some(side as u8) };
            self.facets.push(Facet {
                node,
                cell: self.subdomain.cell(cell) as u32,
                area,
                part,
                side: side as u8,
                is_outer,
            });
        }
    }

    /// With the plain part of each surface. Collective.
    fn parts_of_all_ranks(&self) -> Vec<SurfacePart> {
        let surfaces: Vec<Surface> = self.problem.equation.surfaces().collect();
        let own = self.facets.chunk_by(|a, b| a.part == b.part).flat_map(|facets| {
            let SurfacePart { surface, colour, side } = facets[0].part;
            let [colour, side] = [colour, side].map(|code| code.map_or(usize::MAX, usize::from));
            [surfaces.binary_search(&surface).expect("a surface of the problem"), colour, side]
        });
        let all = self.comm.all_gather(&own.collect::<Vec<_>>());
        let decoded = |&[surface, colour, side]: &[usize; 3]| SurfacePart {
            surface: surfaces[surface],
            colour: colour.try_into().ok(),
            side: side.try_into().ok(),
        };
        let plain = surfaces.iter().copied().map(SurfacePart::plain);
        all.as_chunks().0.iter().map(decoded).chain(plain).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Whether a node's value is to be solved for.
    pub fn is_free(&self, node: usize) -> bool {
        self.dirichlet_surfaces[node].is_none() && self.volumes[node] > 0.0
    }

    /// Whether a node has no value, deep in a Neumann or Robin hole.
    pub fn is_void(&self, node: usize) -> bool {
        self.dirichlet_surfaces[node].is_none() && self.volumes[node] == 0.0
    }

    /// The solid volume of each own node.
    pub fn solid_share(&self) -> Share {
        let block = self.subdomain.own_nodes();
        Share { values: self.subdomain.numbers(&block).map(|node| self.volumes[node]).collect(), block }
    }

    /// The nodes of the subdomain that a layout holds on this rank: the own ones, and the copies at seams.
    pub fn shown(&self, layout: &Layout) -> Block {
        let own = layout.own_region();
        [0, 1, 2].map(|a| self.subdomain.lines[a].own.start..self.subdomain.lines[a].own.start + own[a].len())
    }

    /// Whether a node has the Dirichlet value of a surface, or of a patch of it.
    pub fn is_fixed_by(&self, node: usize, surface: Surface) -> bool {
        match (self.dirichlet_surfaces[node], surface) {
            (Some(Surface::Region(patch)), Surface::Wall(wall)) => {
                self.problem.lies_on(&self.problem.equation.regions[usize::from(patch)], wall.into())
            }
            (dirichlet, _) => dirichlet == Some(surface),
        }
    }

    /// The own nodes through which heat crosses a surface.
    pub fn nodes_on(&self, surface: Surface) -> BTreeSet<usize> {
        let own = self.subdomain.numbers(&self.subdomain.own_nodes());
        let dirichlet = own.filter(|&node| self.volumes[node] > 0.0 && self.is_fixed_by(node, surface));
        dirichlet.chain(self.facets.iter().filter(|facet| facet.is_in(surface)).map(|facet| facet.node)).collect()
    }

    /// Where `facets` has those of a part.
    pub fn facets_of(&self, part: SurfacePart) -> Range<usize> {
        self.facets.partition_point(|facet| facet.part < part)..self.facets.partition_point(|facet| facet.part <= part)
    }

    fn fix(&mut self, node: usize, surface: Surface) {
        if self.dirichlet_surfaces[node].is_none_or(|earlier| surface.outranks(earlier)) {
            self.dirichlet_surfaces[node] = Some(surface);
        }
    }

    /// Those across axis `a`, the latest first.
    fn patches(&self, a: usize) -> Vec<WallPatch<'a>> {
        let patch = |(index, region): (usize, &'a Region)| match &region.shape {
            Shape::Box(nodes) if region.wall.is_some() && region.flat == [a] => {
                Some(WallPatch { surface: Surface::Region(index as u16), region, nodes })
            }
            _ => None,
        };
        self.problem.equation.regions.iter().enumerate().rev().filter_map(patch).collect()
    }

    /// Fixes all the nodes of Dirichlet holes, sheets, lines and points.
    fn fix_regions(&mut self, overruled: &HashSet<(Surface, usize)>) {
        for (index, region) in self.problem.equation.regions.iter().enumerate() {
            if !region.wall.as_ref().is_some_and(|wall| wall.is_dirichlet()) {
                continue;
            }
            let subdomain = &self.subdomain;
            let surface = Surface::Region(index as u16);
            let nodes: Vec<usize> = match &region.shape {
                _ if !region.flat.is_empty() && self.grid.is_centred() => continue,
                Shape::Box(nodes) if !region.flat.is_empty() => {
                    let within = [0, 1, 2].map(|a| subdomain.lines[a].nodes_within(&nodes[a]));
                    product(&within).map(|node| subdomain.node(node)).collect()
                }
                _ => {
                    let hole =
                        self.cells.volumes(subdomain, &subdomain.all_nodes(), |material| material.hole == Some(index));
                    hole.entries(subdomain).map(|(node, _)| node).collect()
                }
            };
            for node in nodes.into_iter().filter(|&node| !overruled.contains(&(surface, node))) {
                self.fix(node, surface);
            }
        }
    }

    /// Collective.
    fn check_regions_cover_something(&self) -> Result<()> {
        let Body { subdomain, comm, .. } = self;
        for (index, region) in self.problem.equation.regions.iter().enumerate() {
            if matches!(region.shape, Shape::Where(_)) {
                let why = "`where` holds at no cell's centre; correct it, or refine the grid";
                if !comm.any(!comm.agree(covered(&region.shape, subdomain))?.is_empty()) {
                    return Err(region.covers_nothing(why));
                }
            } else if !region.flat.is_empty() && (region.wall.is_some() || region.contact.is_some()) {
                let touches_solid = comm.agree(self.share_of(region))?.entries(subdomain).next().is_some();
                let has_no_area = region.flat == [0]
                    && self.problem.lies_on(region, 0)
                    && self.grid.geometry.area(self.problem.axes[0].start) == 0.0
                    && (self.grid.is_centred()
                        || !self.problem.equation.wall_of(Surface::Region(index as u16)).is_dirichlet());
                if has_no_area {
                    return Err(region.covers_nothing("the axis r = 0 has no area; use `power` for a source on it"));
                }
                if !comm.any(touches_solid) {
                    return Err(region.covers_nothing("it lies in a hole; move it onto the body"));
                }
            }
        }
        if !comm.any(subdomain.numbers(&subdomain.own_nodes()).any(|node| self.is_free(node))) {
            return Err(bad_input!(
                "region: holes and Dirichlet values leave no unknown; shrink them, or refine the grid"
            ));
        }
        Ok(())
    }
}
