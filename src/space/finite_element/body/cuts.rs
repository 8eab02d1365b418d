//! The measures that add up the terms of some elements in the equations of some nodes.
//!
//! With `R_i` what only the cells on one side of a surface give node `i`, the heat that leaves those cells through the
//! surface is `-sum_i R_i` (Hughes, Engel, Mazzei and Larson, J. Comput. Phys. 163, 2000).

use super::{MeshBody, Patch, Role};
use crate::base::error::{Result, bad_input};
use crate::base::text::excerpt;
use crate::mesh::{Neighbour, Point};
use crate::problem::{HeatTerm, Output, OutputKind, Surface};
use crate::space::finite_element::integration::Integrator;
use rustc_hash::{FxHashMap, FxHashSet};

/// A facet whose normal has less than this cosine with a direction has no side that faces it.
const GRAZING: f64 = 1e-6;
/// Facets whose mean unit normal at a node is shorter than this meet at more than a right angle: the group folds back.
const FOLDED: f64 = 0.69;
/// A node has an area if it has this part of its facet's. The corners of a quadratic triangle have none.
const LEAST_AREA: f64 = 0.02;

pub struct InnerSurface<'a> {
    pub output: usize,
    /// The elements that count.
    pub part: MeshBody<'a>,
    /// Per own node.
    pub weights: Vec<f64>,
    /// The one term that counts, as heat lost. `None` for all that a node's equation has.
    pub term: Option<HeatTerm>,
}

/// A facet as the side of a solid cell.
pub struct Facing<'b> {
    pub facets: &'b Patch,
    pub nodes: &'b [u32],
    pub cells: &'b Patch,
    pub cell: &'b [u32],
}

fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn sorted(nodes: impl Iterator<Item = u32>) -> Vec<u32> {
    let mut nodes: Vec<u32> = nodes.collect();
    nodes.sort_unstable();
    nodes
}

/// A cell's sides, each by its sorted nodes.
fn sides_of<'b>(patch: &'b Patch, cell: &'b [u32]) -> impl Iterator<Item = Vec<u32>> + 'b {
    patch.element.sides.iter().map(|side| sorted(side.iter().map(|&i| cell[i])))
}

impl Facing<'_> {
    fn own_nodes(&self) -> &[u32] {
        &self.nodes[..self.facets.element.nodes.len()]
    }

    /// At each quadrature point: its place, and the normal out of the cell, as long as the area that the point stands for.
    pub fn normals(&self, body: &MeshBody) -> Vec<[Point; 2]> {
        let mut integrator = Integrator::new(body, self.facets);
        integrator.move_to(self.nodes);
        let places = |nodes: &[u32]| nodes.iter().map(|&node| body.part.points[node as usize]).collect::<Vec<_>>();
        let (corners, inside) = (places(self.own_nodes()), places(self.cell));
        let mean = |all: &[Point]| [0, 1, 2].map(|a| all.iter().map(|place| place[a]).sum::<f64>() / all.len() as f64);
        let (middle, centre) = (mean(&corners), mean(&inside));
        let normal = |(q, at): (usize, &crate::mesh::QuadraturePoint)| {
            let tangent = |d: usize| {
                [0, 1, 2]
                    .map(|a| corners.iter().zip(&at.gradients).map(|(x, of)| of[d] * (x[a] - middle[a])).sum::<f64>())
            };
            let (s, t) = (tangent(0), if body.dimension() == 2 { [0.0, 0.0, 1.0] } else { tangent(1) });
            let cross = [0, 1, 2].map(|a| s[(a + 1) % 3] * t[(a + 2) % 3] - s[(a + 2) % 3] * t[(a + 1) % 3]);
            let sign = dot(cross, [0, 1, 2].map(|a| middle[a] - centre[a])).signum();
            let scale = sign * integrator.weights[q] / self.facets.share() / dot(cross, cross).sqrt();
            [integrator.point(q), cross.map(|along| scale * along)]
        };
        self.facets.element.quadrature.iter().enumerate().map(normal).collect()
    }
}

/// A facet of an inner group, from one of its sides.
struct FacetSide<'b> {
    facing: Facing<'b>,
    centre: Point,
    /// Of unit length; 0 on the axis of a cylinder.
    normal: Point,
    /// `∫ phi_i` for each of its nodes.
    areas: Vec<f64>,
}

impl<'b> FacetSide<'b> {
    fn of(facing: Facing<'b>, body: &MeshBody) -> FacetSide<'b> {
        let (mut centre, mut normal, mut areas) = ([0.0; 3], [0.0; 3], vec![0.0; facing.own_nodes().len()]);
        let rule = &facing.facets.element.quadrature;
        for ([place, part], at) in facing.normals(body).into_iter().zip(rule) {
            (0..3).for_each(|a| centre[a] += place[a] / rule.len() as f64);
            (0..3).for_each(|a| normal[a] += part[a]);
            areas.iter_mut().zip(&at.values).for_each(|(area, value)| *area += value * dot(part, part).sqrt());
        }
        let length = dot(normal, normal).sqrt().max(f64::MIN_POSITIVE);
        FacetSide { facing, centre, normal: normal.map(|along| along / length), areas }
    }

    fn nodes(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.facing.own_nodes().iter().map(|&node| node as usize).zip(self.areas.iter().copied())
    }
}

impl<'a> MeshBody<'a> {
    fn cell_patches(&self) -> impl Iterator<Item = &Patch> {
        self.patches.iter().filter(|patch| patch.role == Role::Cells)
    }

    /// The facets of the patches that are `wanted`, once for each solid cell that they are a side of.
    pub fn facings(&self, wanted: impl Fn(&Patch) -> bool) -> Vec<Facing<'_>> {
        let mut listed = FxHashMap::default();
        for patch in self.patches.iter().filter(|patch| matches!(patch.role, Role::Facets(..)) && wanted(patch)) {
            let key = |nodes: &[u32]| sorted(nodes[..patch.element.nodes.len()].iter().copied());
            listed.extend(patch.elements().map(|nodes| (key(nodes), (patch, nodes))));
        }
        let touched: FxHashSet<u32> = listed.keys().flatten().copied().collect();
        let mut facings = Vec::new();
        for cells in self.cell_patches() {
            for cell in cells.elements().filter(|cell| cell.iter().any(|node| touched.contains(node))) {
                let found = sides_of(cells, cell).filter_map(|side| listed.get(&side).copied());
                facings.extend(found.map(|(facets, nodes)| Facing { facets, nodes, cells, cell }));
            }
        }
        facings
    }

    /// Those that the outputs are made of. Collective.
    pub(super) fn cuts_of(&self, output: &Output) -> Result<Vec<InnerSurface<'a>>> {
        let mut cuts = Vec::new();
        for (index, quantity) in output.quantities.iter().enumerate() {
            let refusal = |why: &str| bad_input!("output.measures.{}: {why}", excerpt(&quantity.name));
            let has = |wanted: &dyn Fn(&Patch) -> bool| self.comm().any(self.patches.iter().any(wanted));
            let (part, weights, term) = match quantity.reading {
                OutputKind::Total(term, region) => {
                    // A power may stand on facets.
                    let counts = |patch: &Patch| match patch.role {
                        Role::Cells => patch.is_in(region),
                        role => term == HeatTerm::Source && matches!(role, Role::Facets(..)),
                    };
                    if !has(&counts) {
                        return Err(refusal("heat needs a region with solid cells; name another"));
                    }
                    let sign = if term == HeatTerm::Source { -1.0 } else { 1.0 };
                    (self.part_of(|patch, _| counts(patch), false), vec![sign; self.part.own], Some(term))
                }
                OutputKind::Flux(Surface::Region(region)) if index < output.shown => {
                    let is_in = |patch: &Patch| patch.is_in(Some(region.into()));
                    let is_inner =
                        |patch: &Patch| patch.is_contact() || patch.role == Role::Facets(Neighbour::Cell, None);
                    let (part, weights) = if has(&|patch| is_in(patch) && patch.role == Role::Cells) {
                        self.out_of_cells(&is_in)
                    } else if !has(&|patch| is_in(patch) && is_inner(patch)) {
                        continue;
                    } else if has(&|patch| is_in(patch) && !is_inner(patch)) {
                        return Err(refusal("has facets inside the body, and others on its walls; make two groups"));
                    } else {
                        self.across_facets(&is_in).map_err(refusal)?
                    };
                    (part, weights, None)
                }
                _ => continue,
            };
            cuts.push(InnerSurface { output: index, part, weights, term });
        }
        Ok(cuts)
    }

    /// The cells that are `members`, with the facets that touch no other cell round the `weights`' nodes.
    fn side_of(
        &self,
        is_member: &dyn Fn(&Patch, &[u32]) -> bool,
        weights: &[f64],
        left_out: &dyn Fn(&Patch) -> bool,
        has_walls: bool,
    ) -> MeshBody<'a> {
        let is_near = |nodes: &[u32]| nodes.iter().any(|&node| weights.get(node as usize).is_some_and(|&w| w != 0.0));
        let mut sides: FxHashMap<Vec<u32>, bool> = FxHashMap::default();
        for patch in self.cell_patches() {
            for cell in patch.elements().filter(|cell| is_near(cell)) {
                sides_of(patch, cell).for_each(|side| *sides.entry(side).or_insert(true) &= is_member(patch, cell));
            }
        }
        let counts = |patch: &Patch, nodes: &[u32]| match patch.role {
            Role::Cells => is_near(nodes) && is_member(patch, nodes),
            Role::Facets(..) if !left_out(patch) => {
                sides.get(&sorted(nodes[..patch.element.nodes.len()].iter().copied())) == Some(&true)
            }
            _ => false,
        };
        self.part_of(counts, has_walls)
    }

    /// By the nodes on the surface of a region's cells, and the Dirichlet nodes within it.
    fn out_of_cells(&self, is_in: &dyn Fn(&Patch) -> bool) -> (MeshBody<'a>, Vec<f64>) {
        let mut is_exposed: Vec<bool> = self.fixed.iter().map(Option::is_some).collect();
        let is_beside = |patch: &&Patch| !is_in(patch) && patch.role != Role::Facets(Neighbour::Cell, None);
        self.patches.iter().filter(is_beside).flat_map(Patch::nodes).for_each(|node| is_exposed[node] = true);
        let mut weights = vec![0.0; self.part.own];
        let nodes = self.cell_patches().filter(|patch| is_in(patch)).flat_map(Patch::nodes);
        nodes.filter(|&node| node < self.part.own && is_exposed[node]).for_each(|node| weights[node] = -1.0);
        (self.side_of(&|patch, _| is_in(patch), &weights, &|_| false, false), weights)
    }

    /// Whether each piece's cell is the one that the heat leaves: the lower along the axis that the group faces most, or
    /// else the inner one. `None` if neither tells all facets' sides alike. Collective.
    fn lower_sides(&self, pieces: &[FacetSide]) -> Option<Vec<bool>> {
        let mut sums = [0.0; 7];
        for piece in pieces {
            let area: f64 = piece.nodes().filter(|node| node.0 < self.part.own).map(|node| node.1).sum();
            let terms = piece.normal.map(f64::abs).into_iter().chain(piece.centre).chain([1.0]);
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += area * term);
        }
        self.comm().sum(&mut sums);
        let axis = (1..3).fold(0, |best, a| if sums[a] > (1.0 + GRAZING) * sums[best] { a } else { best });
        let rising = |_: &FacetSide| [0, 1, 2].map(|a| f64::from(a == axis));
        let outwards = |piece: &FacetSide| [0, 1, 2].map(|a| piece.centre[a] - sums[3 + a] / sums[6]);
        [&rising as &dyn Fn(&FacetSide) -> Point, &outwards].into_iter().find_map(|way| {
            let cosine = |piece: &FacetSide| dot(piece.normal, way(piece)) / dot(way(piece), way(piece)).sqrt();
            let mut at_nodes: FxHashMap<usize, (Point, f64)> = FxHashMap::default();
            for (piece, (node, _)) in pieces.iter().flat_map(|piece| piece.nodes().map(move |node| (piece, node))) {
                let (sum, count) = at_nodes.entry(node).or_default();
                (0..3).for_each(|a| sum[a] += cosine(piece).signum() * piece.normal[a]);
                *count += 1.0;
            }
            // Three faces of a box meet at its corner, with a shorter mean than two at an edge.
            let least = if self.dimension() == 3 { FOLDED.powi(2) } else { FOLDED };
            let folds = at_nodes.values().any(|&(sum, count)| dot(sum, sum).sqrt() < least * count);
            let grazes = pieces.iter().any(|piece| cosine(piece).is_nan() || cosine(piece).abs() < GRAZING);
            (!self.comm().any(folds || grazes)).then(|| pieces.iter().map(|piece| cosine(piece) > 0.0).collect())
        })
    }

    /// By the cells on the lower side of some inner facets. Collective.
    ///
    /// A Dirichlet node, and one on a rim where the two sides meet, has more in its equation than the facets' flux. Its area
    /// goes to the other nodes of its facets.
    fn across_facets(
        &self,
        is_in: &dyn Fn(&Patch) -> bool,
    ) -> std::result::Result<(MeshBody<'a>, Vec<f64>), &'static str> {
        let own = self.part.own;
        let pieces: Vec<FacetSide> =
            self.facings(is_in).into_iter().map(|facing| FacetSide::of(facing, self)).collect();
        let is_lower = self.lower_sides(&pieces).ok_or(
            "its facets face neither one way nor outwards; split the group, or ask for the flux of a solid region",
        )?;
        let on_side = |side: bool| pieces.iter().zip(&is_lower).filter(move |each| *each.1 == side).map(|each| each.0);
        let barrier: FxHashSet<Vec<u32>> =
            pieces.iter().map(|piece| sorted(piece.facing.own_nodes().iter().copied())).collect();
        let upper: FxHashSet<*const u32> = on_side(false).map(|piece| piece.facing.cell.as_ptr()).collect();

        let mut areas: FxHashMap<usize, f64> = FxHashMap::default();
        let mut seeds: FxHashMap<usize, Vec<(&Patch, &[u32])>> = FxHashMap::default();
        for piece in on_side(true) {
            for (node, area) in piece.nodes().filter(|node| node.0 < own) {
                *areas.entry(node).or_default() += area;
                seeds.entry(node).or_default().push((piece.facing.cells, piece.facing.cell));
            }
        }
        let mut around: FxHashMap<usize, Vec<(&Patch, &[u32])>> = FxHashMap::default();
        for (patch, cell) in self.cell_patches().flat_map(|patch| patch.elements().map(move |cell| (patch, cell))) {
            let nodes = cell.iter().map(|&node| node as usize).filter(|node| seeds.contains_key(node));
            nodes.for_each(|node| around.entry(node).or_default().push((patch, cell)));
        }
        let mut is_sound = vec![0.0; self.part.points.len()];
        let mut lower: FxHashSet<*const u32> = FxHashSet::default();
        for (node, mut waiting) in seeds {
            let mut reached: Vec<*const u32> = Vec::new();
            while let Some((patch, cell)) = waiting.pop() {
                if !reached.contains(&cell.as_ptr()) {
                    reached.push(cell.as_ptr());
                    for side in sides_of(patch, cell).filter(|side| !barrier.contains(side)) {
                        waiting
                            .extend(around[&node].iter().filter(|next| side.iter().all(|node| next.1.contains(node))));
                    }
                }
            }
            if self.fixed[node].is_none() && !reached.iter().any(|cell| upper.contains(cell)) {
                is_sound[node] = 1.0;
                lower.extend(reached);
            }
        }
        self.part.update_ghosts(&mut is_sound);

        let mut weights: Vec<f64> = is_sound[..own].to_vec();
        for piece in on_side(true) {
            let whole: f64 = piece.areas.iter().sum();
            let takers = || piece.nodes().filter(|&(node, area)| is_sound[node] > 0.0 && area > LEAST_AREA * whole);
            let spare: f64 = piece.nodes().filter(|node| is_sound[node.0] == 0.0).map(|node| node.1).sum();
            let taking: f64 = takers().map(|node| node.1).sum();
            takers()
                .filter(|node| node.0 < own)
                .for_each(|(node, area)| weights[node] += spare * area / taking / areas[&node]);
        }
        // A facet may have no sound node at all.
        let (mut whole, mut covered) = (0.0, 0.0);
        for (&node, area) in &areas {
            (whole, covered) = (whole + area, covered + area * weights[node]);
        }
        let scale = self.comm().total(whole) / self.comm().total(covered);
        if !scale.is_finite() {
            return Err("its facets have no node off their rim and the Dirichlet walls; raise mesh.refine");
        }
        weights.iter_mut().for_each(|weight| *weight *= -scale);
        Ok((self.side_of(&|_, cell| lower.contains(&cell.as_ptr()), &weights, is_in, true), weights))
    }
}
