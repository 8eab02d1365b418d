//! What each cell is made of, and what each region covers.

use super::axis_metric::AxisMetric;
use super::body::colours::{Colour, colour_of, needs_colours};
use super::grid::{Block, Grid, hull, line_starts, nodes_in, product};
use super::sample::{FINITE, sample};
use super::subdomain::{Share, Subdomain};
use crate::base::dense::axpy;
use crate::base::error::Result;
use crate::base::parallel::overlap;
use crate::formula::Coefficient;
use crate::problem::{GridProblem, Region, Shape};
use std::collections::HashMap;
use std::ops::Range;

/// For each key, the region that sets it; `None` leaves it to `[equation]`.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Material {
    capacity: Option<usize>,
    diffusion: Option<usize>,
    wind: Option<usize>,
    reaction: Option<usize>,
    initial: Option<usize>,
    /// Only a gap has one.
    pub contact: Option<usize>,
    pub source: Option<usize>,
    pub hole: Option<usize>,
    /// Where a node's cells must be told apart, as when each reads a field for itself.
    pub colour: Option<Colour>,
}

impl Material {
    /// This material under a later region.
    fn under(self, index: usize, region: &Region) -> Material {
        let winner = |is_set: bool, earlier: Option<usize>| if is_set { Some(index) } else { earlier };
        Material {
            capacity: winner(region.capacity.is_some(), self.capacity),
            diffusion: winner(region.diffusion.is_some(), self.diffusion),
            wind: winner(region.wind.is_some(), self.wind),
            reaction: winner(region.reaction.is_some(), self.reaction),
            source: winner(region.source.is_some(), self.source),
            initial: winner(region.initial.is_some(), self.initial),
            contact: winner(region.contact.is_some(), self.contact),
            hole: winner(region.wall.is_some(), self.hole),
            ..self
        }
    }

    pub fn capacity(self, problem: &GridProblem) -> &Coefficient {
        self.capacity
            .and_then(|index| problem.equation.regions[index].capacity.as_ref())
            .unwrap_or(&problem.equation.capacity)
    }

    pub fn diffusion(self, problem: &GridProblem) -> &[Coefficient] {
        self.diffusion
            .and_then(|index| problem.equation.regions[index].diffusion.as_ref())
            .unwrap_or(&problem.equation.diffusion)
    }

    /// What conducts along the edges of an axis: the diffusion, or a contact's conductance.
    pub fn conduction(self, problem: &GridProblem, axis: usize) -> &Coefficient {
        self.contact
            .and_then(|index| problem.equation.regions[index].contact.as_ref())
            .unwrap_or(&self.diffusion(problem)[axis])
    }

    /// The length of a cell's edges along a `line`. A contact conducts as a layer of unit thickness does.
    pub fn length(self, line: &AxisMetric, cell: usize) -> f64 {
        if self.contact.is_some() { 1.0 } else { line.length(cell) }
    }

    /// `None` for a steady start.
    pub fn initial(self, problem: &GridProblem) -> Option<&Coefficient> {
        self.initial
            .and_then(|index| problem.equation.regions[index].initial.as_ref())
            .or(problem.equation.given_step(0))
    }

    pub fn wind(self, problem: &GridProblem) -> &[Coefficient] {
        self.wind.and_then(|index| problem.equation.regions[index].wind.as_ref()).unwrap_or(&problem.equation.wind)
    }

    pub fn reaction(self, problem: &GridProblem) -> &Coefficient {
        self.reaction
            .and_then(|index| problem.equation.regions[index].reaction.as_ref())
            .unwrap_or(&problem.equation.reaction)
    }
}

/// The kind of the cells beyond the walls, and that of the cells that no region sets.
const OUTSIDE: u32 = 0;
const PLAIN: u32 = 1;

/// The cells of a subdomain, sorted into kinds of one material each.
pub struct Cells {
    pub kinds: Vec<u32>,
    /// Per kind: its material, whether that is solid, and the least block that holds its cells.
    materials: Vec<Material>,
    solid: Vec<bool>,
    blocks: Vec<Block>,
}

impl Cells {
    /// An error may be this rank's alone.
    pub fn of(problem: &GridProblem, grid: &Grid, subdomain: &Subdomain) -> Result<Cells> {
        let mut kinds = vec![OUTSIDE; subdomain.lines.iter().map(|line| line.cells.len()).product()];
        let inside = inside(subdomain);
        for [_, y, z] in line_starts(&inside) {
            kinds[subdomain.cell([0, y, z])..][inside[0].clone()].fill(PLAIN);
        }
        let mut materials = vec![Material::default(); 2];
        for (index, region) in problem.equation.regions.iter().enumerate() {
            let mut new_kinds = HashMap::new();
            let mut last_change = (OUTSIDE, OUTSIDE);
            for cell in set_by(region, subdomain)? {
                if kinds[cell] != last_change.0 {
                    let material = materials[kinds[cell] as usize].under(index, region);
                    let new = *new_kinds.entry(material).or_insert_with(|| {
                        materials.push(material);
                        materials.len() as u32 - 1
                    });
                    last_change = (kinds[cell], new);
                }
                kinds[cell] = last_change.1;
            }
        }
        if needs_colours(problem) && !grid.is_centred() {
            let mut new_kinds = rustc_hash::FxHashMap::default();
            for position in nodes_in(&inside) {
                let (kind, colour) = (&mut kinds[subdomain.cell(position)], colour_of(grid, subdomain, position));
                *kind = *new_kinds.entry((*kind, colour)).or_insert_with(|| {
                    materials.push(Material { colour: Some(colour), ..materials[*kind as usize] });
                    materials.len() as u32 - 1
                });
            }
        }
        let mut blocks = vec![Block::default(); materials.len()];
        for ([_, y, z], row) in line_starts(&subdomain.all_cells()).zip(kinds.chunks(subdomain.cell_strides[1])) {
            let mut x = 0;
            for run in row.chunk_by(|a, b| a == b) {
                let block = &mut blocks[run[0] as usize];
                *block = hull(block, &[x..x + run.len(), y..y + 1, z..z + 1]);
                x += run.len();
            }
        }
        let solid = (0..).zip(&materials).map(|(kind, material)| kind != OUTSIDE && material.hole.is_none()).collect();
        Ok(Cells { kinds, materials, solid, blocks })
    }

    /// With all but the `members` taken for the space beyond the walls.
    pub fn only(&self, is_member: impl Fn(usize) -> bool) -> Cells {
        let kinds = self.kinds.iter().enumerate().map(|(cell, &kind)| if is_member(cell) { kind } else { OUTSIDE });
        Cells {
            kinds: kinds.collect(),
            materials: self.materials.clone(),
            solid: self.solid.clone(),
            blocks: self.blocks.clone(),
        }
    }

    pub fn is_solid(&self, cell: usize) -> bool {
        self.solid[self.kinds[cell] as usize]
    }

    pub fn material(&self, cell: usize) -> Material {
        self.materials[self.kinds[cell] as usize]
    }

    /// The region whose hole a cell lies in.
    pub fn hole(&self, cell: usize) -> Option<usize> {
        self.material(cell).hole
    }

    /// Each solid kind that has cells here, with its material and its block.
    pub fn solids(&self) -> impl Iterator<Item = (u32, Material, &Block)> {
        let present = (0..self.solid.len()).filter(|&kind| self.solid[kind] && !self.blocks[kind][0].is_empty());
        present.map(|kind| (kind as u32, self.materials[kind], &self.blocks[kind]))
    }

    /// The volume that the cells of some materials give each node of `within`. The space beyond the walls has none.
    pub fn volumes(&self, subdomain: &Subdomain, within: &Block, is_wanted: impl Fn(Material) -> bool) -> Share {
        let wanted: Vec<bool> =
            (0..).zip(&self.materials).map(|(kind, &material)| kind != OUTSIDE && is_wanted(material)).collect();
        let blocks = self.blocks.iter().zip(&wanted).filter(|(_, wanted)| **wanted);
        let corners = subdomain.corners(&blocks.fold(Block::default(), |all, (block, _)| hull(&all, block)));
        let block = [0, 1, 2].map(|a| overlap(&corners[a], &within[a]));
        subdomain.gather(block, subdomain.halves(), |cell| wanted[self.kinds[cell] as usize])
    }

    /// The solid volume that a region gives each own node; for a flat box, the area or length that touches solid cells.
    /// An error may be this rank's alone.
    pub fn share_of(&self, region: &Region, subdomain: &Subdomain) -> Result<Share> {
        let Shape::Box(nodes) = &region.shape else {
            let mut is_member = vec![false; self.kinds.len()];
            covered(&region.shape, subdomain)?.into_iter().for_each(|cell| is_member[cell] = self.is_solid(cell));
            return Ok(subdomain.gather(subdomain.own_nodes(), subdomain.halves(), |cell| is_member[cell]));
        };
        let halves = [0, 1, 2].map(|a| subdomain.lines[a].halves_within(&nodes[a]));
        let block = [0, 1, 2].map(|a| {
            let mut weighted = subdomain.lines[a].own.clone().filter(|&node| halves[a][node] != [0.0; 2]);
            weighted.next().map_or(0..0, |first| first..weighted.next_back().unwrap_or(first) + 1)
        });
        let mut across = vec![0];
        for &a in &region.flat {
            across = across.iter().flat_map(|&offset| [offset, offset + subdomain.cell_strides[a]]).collect();
        }
        let touches_solid = |cell: usize| across.iter().any(|offset| self.is_solid(cell + offset));
        let halves = halves.each_ref().map(Vec::as_slice);
        let mut share = subdomain.gather(block.clone(), halves, touches_solid);
        if let [a] = region.flat[..]
            && block[a].clone().any(|node| subdomain.lines[a].is_gap(node) || subdomain.lines[a].is_gap(node + 1))
        {
            // On the face of a hole, one twin has the other's half too.
            let is_alone = |cell: usize| self.is_solid(cell) != self.is_solid(cell + subdomain.cell_strides[a]);
            axpy(&mut share.values, 1.0, &subdomain.gather(block, halves, is_alone).values);
        }
        Ok(share)
    }
}

/// The cells of a subdomain that are not beyond a wall.
fn inside(subdomain: &Subdomain) -> Block {
    subdomain.lines.each_ref().map(|line| {
        let first = usize::from(line.cells[0].is_none());
        first..first + line.cells.iter().flatten().count()
    })
}

/// The cells whose material a region sets. A gap is a hole if the cell on either side is. An error may be this rank's alone.
fn set_by(region: &Region, subdomain: &Subdomain) -> Result<Vec<usize>> {
    let lines = &subdomain.lines;
    if let (Some(_), Shape::Box(nodes)) = (&region.contact, &region.shape) {
        let mut within = [0, 1, 2].map(|a| lines[a].cells_within(&nodes[a]));
        let a = region.flat[0];
        within[a] = lines[a].cells_within(&(nodes[a].start..nodes[a].start + 2));
        within[a].retain(|&cell| lines[a].is_gap(cell));
        return Ok(product(&within).map(|cell| subdomain.cell(cell)).collect());
    }
    let mut cells = if region.sets_cells() { covered_from(0, &region.shape, subdomain)? } else { Vec::new() };
    if region.is_hole() && has_gaps(subdomain) {
        cells.extend(covered_from(1, &region.shape, subdomain)?);
    }
    Ok(cells)
}

/// The cells of a subdomain that a shape covers: a gap only with the cells on both its sides. An error may be this rank's alone.
pub fn covered(shape: &Shape, subdomain: &Subdomain) -> Result<Vec<usize>> {
    let mut cells = covered_from(0, shape, subdomain)?;
    if has_gaps(subdomain) {
        let from_above = covered_from(1, shape, subdomain)?;
        cells.retain(|cell| from_above.binary_search(cell).is_ok());
    }
    Ok(cells)
}

fn has_gaps(subdomain: &Subdomain) -> bool {
    subdomain.lines.iter().any(|line| (0..line.cells.len()).any(|cell| line.is_gap(cell)))
}

/// Each gap goes with the cell on one `side` of it: 0 for below, 1 for above.
fn covered_from(side: usize, shape: &Shape, subdomain: &Subdomain) -> Result<Vec<usize>> {
    let lines = &subdomain.lines;
    match shape {
        Shape::Box(nodes) => {
            let within = [0, 1, 2].map(|a| {
                let (line, Range { start, end }) = (&lines[a], nodes[a].clone());
                let with_gap = start.saturating_sub(side)..end + 1 - side;
                let is_within =
                    |&cell: &usize| line.is_within(cell, if line.is_gap(cell) { &with_gap } else { &nodes[a] });
                (0..line.cells.len()).filter(is_within).collect()
            });
            Ok(product(&within).map(|cell| subdomain.cell(cell)).collect())
        }
        Shape::Where(condition) => {
            let inside = inside(subdomain);
            let centre =
                |a: usize, cell: usize| lines[a].centres[cell] + [-0.5, 0.5][side] * lines[a].beside_gaps[cell][side];
            let centres: [Vec<f64>; 3] = [0, 1, 2].map(|a| inside[a].clone().map(|cell| centre(a, cell)).collect());
            let values = sample(condition, centres.each_ref().map(Vec::as_slice), 0.0, FINITE, |_| true)?;
            let cells = nodes_in(&inside).zip(values).filter(|&(_, value)| value != 0.0);
            Ok(cells.map(|(cell, _)| subdomain.cell(cell)).collect())
        }
    }
}
