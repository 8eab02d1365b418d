//! Cell-centred finite volumes: the two-point flux approximation (Eymard, Gallouët and Herbin, Handbook of Numerical
//! Analysis 7, 2000).
//!
//! With `R` half a cell's width over its diffusion, a face conducts `A G`, with `G = 1 / (R_i + R_j)`. At a wall `R_j` is
//! 0, and the wall's own law stands in series, as `1 / h` does at a contact.
//! The wind `w` of cell `i` towards the face adds `A w (u_face - u_i)`.

use super::accounts::members_of;
use super::network::{HalfCell, LINKED, Network, cell_peclet, outwards, sample_fixed, valid_diffusion, with_wind};
use crate::base::error::Result;
use crate::formula::Coefficient;
use crate::problem::{Convection, GridProblem, HeatTerm, Output, OutputKind, Shape, Wall};
use crate::space::Layout;
use crate::space::geometry::body::Body;
use crate::space::geometry::cells::Material;
use crate::space::geometry::grid::{line_starts, place_in, position_in};
use crate::space::geometry::sample::{FINITE, NOT_NEGATIVE, ValidRange};
use rustc_hash::FxHashMap;

/// What stands for half of `w` times the distance, in [`with_wind`], at a face this `fraction` of the way to the neighbour.
#[inline]
pub fn drift_of(scheme: Convection, wind: f64, fraction: f64) -> f64 {
    wind * if scheme == Convection::Centred { fraction } else { 0.5 }
}

/// Per area and degree between a centre and a wall's face: the heat conducted through the face, and the cell's share of that.
pub fn to_a_wall(scheme: Convection, conductance: f64, wind: f64) -> [f64; 2] {
    let at_face = (with_wind(scheme, conductance, drift_of(scheme, wind, 1.0)) + wind).max(0.0);
    let at_face = if scheme == Convection::Centred { conductance } else { at_face };
    // Where the wind blows in and nothing diffuses, a trace of conduction lets it take the wall's value along.
    let at_face = at_face.max(f64::EPSILON * wind.abs());
    [at_face, if at_face > 0.0 { 1.0 - wind / at_face } else { 1.0 }]
}

impl Network {
    /// The conductances, and the facets' half cells in series with their `transfers`. An error may be this rank's alone.
    pub(super) fn add_faces(&mut self, body: &Body, wanted: &[bool]) -> Result<()> {
        let scheme = body.problem.equation.convection;
        self.half_cells = vec![HalfCell::default(); body.facets.len()];
        for a in body.subdomain.present() {
            let diffusions =
                at_centres(body, LINKED, valid_diffusion(scheme), |material, problem| &material.diffusion(problem)[a])?;
            let winds = at_centres(body, 0.0, FINITE, |material, problem| &material.wind(problem)[a])?;
            for side in [2 * a, 2 * a + 1] {
                self.add_inner_faces(body, wanted, side, [&diffusions, &winds])?;
            }
            for (index, facet) in body.facets.iter().enumerate().filter(|(_, facet)| usize::from(facet.side) / 2 == a) {
                self.conductances[usize::from(facet.side)][facet.node] = 0.0;
                let width = body.subdomain.lines[a].widths[body.subdomain.position(facet.node)[a]];
                let wind = winds[facet.node] * outwards(facet.side.into());
                let [conductance, share] = to_a_wall(scheme, 2.0 * diffusions[facet.node] / width, wind);
                let half = facet.area * conductance;
                let transfer = &mut self.transfers[index];
                *transfer = match body.wall(facet.part) {
                    Wall::Dirichlet(_) => half,
                    _ if *transfer == 0.0 => 0.0,
                    _ => *transfer * half / (*transfer + half),
                };
                self.half_cells[index] = HalfCell { resistance: if half > 0.0 { half.recip() } else { 0.0 }, share };
            }
        }
        Ok(())
    }

    /// Those on one `side` of the own cells that are `wanted`.
    fn add_inner_faces(
        &mut self,
        body: &Body,
        wanted: &[bool],
        side: usize,
        [diffusions, winds]: [&[f64]; 2],
    ) -> Result<()> {
        let subdomain = &body.subdomain;
        let (a, scheme) = (side / 2, body.problem.equation.convection);
        let widths = &subdomain.lines[a].widths;
        let own = subdomain.own_nodes();
        for [_, y, z] in line_starts(&own) {
            for position in own[0].clone().map(|x| [x, y, z]) {
                let node = subdomain.node(position);
                let Some(next) = subdomain.beside(position, side).filter(|_| wanted[node]) else { continue };
                let neighbour = subdomain.node(next);
                if body.volumes[neighbour] == 0.0 {
                    continue;
                }
                let [here, there] = [widths[position[a]], widths[next[a]]];
                let mut conductance = 2.0 / (here / diffusions[node] + there / diffusions[neighbour]);
                if let Some((region, point)) = body.contact_on(position, side) {
                    let face = point.each_ref().map(std::slice::from_ref);
                    let contact = sample_fixed(body.problem.contact(region), LINKED, face, NOT_NEGATIVE, |_| true)?[0];
                    conductance = (conductance.recip() + contact.recip()).recip();
                }
                if winds[node] != 0.0 {
                    let drift = drift_of(scheme, outwards(side) * winds[node], here / (here + there));
                    conductance = with_wind(scheme, conductance, drift);
                    self.peclet.0[a] = self.peclet.0[a].max(cell_peclet(conductance, drift));
                }
                self.conductances[side][node] = subdomain.face_area(position, side) * conductance;
            }
        }
        Ok(())
    }
}

/// A coefficient of the materials at each solid cell of the subdomain.
fn at_centres(
    body: &Body,
    stand_in: f64,
    rule: ValidRange,
    pick: impl Fn(Material, &GridProblem) -> &Coefficient,
) -> Result<Vec<f64>> {
    let Body { subdomain, cells, problem, .. } = body;
    let mut all = vec![0.0; body.volumes.len()];
    for (kind, material, block) in cells.solids() {
        let coefficient = pick(material, problem);
        if coefficient.formula.is_zero() && rule == FINITE {
            continue;
        }
        let is_used = |place: usize| cells.kinds[subdomain.cell(position_in(block, place))] == kind;
        let values = sample_fixed(coefficient, stand_in, subdomain.coordinates(block), rule, is_used)?;
        for (start, values) in line_starts(block).zip(values.chunks(block[0].len())) {
            let line = all[subdomain.node(start)..].iter_mut().zip(&cells.kinds[subdomain.cell(start)..]);
            line.zip(values).filter(|((_, own), _)| **own == kind).for_each(|((entry, _), value)| *entry = *value);
        }
    }
    Ok(all)
}

#[derive(Clone, Copy)]
pub enum FaceQuantity {
    /// What leaves through a facet, in the subdomain's units.
    Heat,
    /// The face's value less the centre's.
    Rise,
}

/// The part of an output that is read at faces: a quantity at some of the body's facets, each with its weight.
pub struct FaceReading {
    pub output: usize,
    pub quantity: FaceQuantity,
    pub facets: Vec<(usize, f64)>,
}

/// The fluxes, and what takes a probe or a flat box's measure from the last centres on to a wall. Collective.
pub fn face_readings(body: &Body, output: &Output) -> Result<Vec<FaceReading>> {
    let Body { subdomain, problem, comm, .. } = body;
    let facets = || body.facets.iter().enumerate();
    let mut readings = probes_at_walls(body, &output.probes);
    for (output, quantity) in output.quantities.iter().enumerate() {
        match quantity.reading {
            OutputKind::Flux(surface) => {
                let facets =
                    facets().filter(|(_, facet)| facet.is_in(surface)).map(|(index, _)| (index, subdomain.unit()));
                readings.push(FaceReading { output, quantity: FaceQuantity::Heat, facets: facets.collect() });
            }
            OutputKind::Crossing(region) => {
                let members = members_of(body, &problem.equation.regions[region])?;
                let within = facets().filter(|(_, facet)| members[facet.cell as usize]);
                let facets = within.map(|(index, _)| (index, subdomain.unit())).collect();
                readings.push(FaceReading { output, quantity: FaceQuantity::Heat, facets });
            }
            // The wind's part at a wall is what the cell's balance sees there, less what is conducted.
            OutputKind::Total(HeatTerm::Wind, _) => {
                let facets = facets().map(|(index, _)| (index, -subdomain.unit())).collect();
                readings.push(FaceReading { output, quantity: FaceQuantity::Heat, facets });
            }
            OutputKind::Mean(Some(region)) | OutputKind::Integral(Some(region)) if quantity.of.is_none() => {
                let region = &problem.equation.regions[region];
                let (Shape::Box(ends), &[a]) = (&region.shape, &region.flat[..]) else { continue };
                let share = comm.agree(body.share_of(region))?;
                let size = comm.total(share.values.iter().sum());
                let factor =
                    if matches!(quantity.reading, OutputKind::Mean(_)) { size.recip() } else { subdomain.unit() };
                let within = facets().filter_map(|(index, facet)| {
                    let (position, side) = (subdomain.position(facet.node), usize::from(facet.side));
                    let is_within = side / 2 == a && body.lies_in(position, side, ends);
                    is_within.then(|| (index, factor * share.values[place_in(&share.block, position)]))
                });
                readings.push(FaceReading { output, quantity: FaceQuantity::Rise, facets: within.collect() });
            }
            _ => (),
        }
    }
    Ok(readings)
}

/// Collective.
fn probes_at_walls(body: &Body, probes: &[Vec<f64>]) -> Vec<FaceReading> {
    let Body { subdomain, problem, comm, .. } = body;
    let layout = Layout::of_problem(problem, 0..0);
    let outer = body.facets.iter().zip(0..).filter(|(facet, _)| facet.is_outer && !probes.is_empty());
    let outer: FxHashMap<(usize, usize), usize> =
        outer.map(|(facet, index)| ((facet.node, facet.side.into()), index)).collect();
    let own_index = |a: usize, node: usize| {
        let line = &subdomain.lines[a];
        line.own.clone().find(|&index| line.nodes[index] == node)
    };
    let reading = |(output, point): (usize, &Vec<f64>)| {
        let walls = Some(layout.walls_beside(point)).filter(|walls| !walls.is_empty())?;
        let around = layout.neighbours(point);
        let corner = |bits: usize| {
            let [x, y, z] = [0, 1, 2].map(|a| around[a][bits >> a & 1]);
            let node = subdomain.node([own_index(0, x.0)?, own_index(1, y.0)?, own_index(2, z.0)?]);
            (body.cells.is_solid(subdomain.cell(subdomain.position(node))) || !body.is_void(node))
                .then_some((node, x.1 * y.1 * z.1))
        };
        let corners: Vec<(usize, f64)> = (0..8).filter_map(corner).collect();
        let total = comm.total(corners.iter().map(|corner| corner.1).sum());
        let on_wall = |&(wall, fraction): &(usize, f64)| {
            let outer = &outer;
            corners
                .iter()
                .filter_map(move |&(node, weight)| Some((*outer.get(&(node, wall))?, fraction * weight / total)))
        };
        Some(FaceReading { output, quantity: FaceQuantity::Rise, facets: walls.iter().flat_map(on_wall).collect() })
    };
    probes.iter().enumerate().filter_map(reading).collect()
}
