//! The faces of cell-centred volumes whose coefficients vary. Each half cell has the diffusion of its own centre.
//!
//! A wall's formulas take the `u` of the face, which solves `G (u_face - u_i) = q(u_face)`, for the half cell's
//! conductance `G` and the wall's inflow `q`. A contact's conductance takes the mean `u` of its two faces.

use super::flows::slopes;
use super::{Accumulator, Checked, EdgeTerms};
use crate::formula::{Coefficient, Formula, TIME, UNKNOWN};
use crate::problem::{Region, Wall};
use crate::space::Peclet;
use crate::space::finite_volume::centred::{drift_of, to_a_wall};
use crate::space::finite_volume::network::outwards;
use crate::space::finite_volume::network::{cell_peclet, with_wind};
use crate::space::geometry::body::{Body, Facet};
use crate::space::geometry::cells::Material;
use crate::space::geometry::grid::{line_starts, nodes_in};
use crate::space::nonlinear::sites::{RUN, Sites, Sloped};
use std::cell::RefCell;

/// Bisection alone brings a face's value to its rounding in fewer.
const MOST_ITERATIONS: usize = 200;

pub struct Faces {
    kinds: Vec<MaterialCells>,
    /// Per node of the subdomain, a bit for each side on which a balance that is wanted has a solid neighbour.
    open_sides: Vec<u8>,
    /// The body's facets whose balances are wanted.
    facets: Vec<usize>,
    /// For each part of the body's surfaces, the inflow per area. `None` for a Dirichlet wall.
    inflows: Vec<Option<Sloped>>,
    /// For each region that is a contact, its conductance.
    contacts: Vec<Option<Sloped>>,
    /// Along the axis in hand, per node: the diffusion and the wind, each with its derivative by `u`.
    sampled: RefCell<[[Vec<f64>; 2]; 2]>,
}

/// The cells of one material, with its diffusion and its wind along each axis.
struct MaterialCells {
    material: Material,
    nodes: Vec<u32>,
    transport: Vec<[Sloped; 2]>,
}

/// What passes a facet.
pub struct WallFlow {
    /// The heat that is conducted out, and the face's value less the centre's, each with its derivative by the centre's.
    pub heat: [f64; 2],
    pub rise: [f64; 2],
    /// The part of the heat that the cell's balance sees.
    share: f64,
    /// The size of the terms that the heat is the difference of.
    pub terms: f64,
}

/// Those on the two sides of a face.
struct HalfCells {
    /// At their centres.
    values: [f64; 2],
    resistances: [f64; 2],
    /// The derivatives of their conductances by those values.
    steepenings: [f64; 2],
}

impl HalfCells {
    /// Their conductance with a further resistance between them, and its derivatives by the two values.
    #[inline]
    fn in_series(&self, between: f64) -> (f64, [f64; 2]) {
        let series = (self.resistances[0] + self.resistances[1] + between).recip();
        (series, [0, 1].map(|end| (series * self.resistances[end]).powi(2) * self.steepenings[end]))
    }

    /// The same for a contact, whose conductance `h` and its slope `law` gives. The mean `m` of its faces solves
    /// `m = (u_0 + u_1) / 2 + G(m) (u_0 - u_1) (R_1 - R_0) / 2`. An error has the `m` at which `h` is not valid.
    fn across_contact(&self, law: impl Fn(f64) -> [f64; 2]) -> Result<(f64, [f64; 2]), f64> {
        let HalfCells { values: [here, there], resistances, steepenings } = *self;
        let resistance = resistances[0] + resistances[1];
        if !resistance.is_finite() {
            return Ok((0.0, [0.0; 2]));
        }
        let (middle, fall, bias) = (here.midpoint(there), here - there, (resistances[1] - resistances[0]) / 2.0);
        let in_all = |mean: f64| {
            let [h, slope] = law(mean);
            let part = (1.0 + h * resistance).recip();
            [h * part, slope * part * part]
        };
        let mean = middle + rise_to_face(1.0, middle, |rise| in_all(middle + rise).map(|value| value * fall * bias));
        let [h, _] = law(mean);
        if !(mean.is_finite() && (0.0..=f64::MAX).contains(&h)) {
            return Err(if mean.is_finite() { mean } else { middle });
        }
        let ((series, by_halves), [_, by_mean]) = (self.in_series(h.recip()), in_all(mean));
        let slope = |end: usize| {
            let of_bias = fall * resistances[end].powi(2) * steepenings[end] / 2.0;
            let of_mean = 0.5 + [1.0, -1.0][end] * series * (bias + of_bias);
            (by_halves[end] + by_mean * of_mean) / (1.0 - by_mean * bias * fall)
        };
        Ok((series, [0, 1].map(slope)))
    }
}

impl Faces {
    /// Those of the own cells that are `wanted`.
    pub fn new(body: &Body, wanted: &[bool]) -> Faces {
        let Body { subdomain, cells, problem, .. } = body;
        let kind = |(kind, material, block): (u32, Material, _)| {
            let members = nodes_in(block).filter(|&position| cells.kinds[subdomain.cell(position)] == kind);
            let nodes: Vec<u32> = members
                .map(|position| subdomain.node(position))
                .filter(|&node| body.is_free(node))
                .map(|node| node as u32)
                .collect();
            let sloped = |field: &Coefficient| {
                Sloped::new(&field.formula, nodes.iter().map(|&node| subdomain.point(node as usize)))
            };
            let transport = subdomain.present().map(|a| transport_of(material, body, a).map(sloped)).collect();
            MaterialCells { material, transport, nodes }
        };
        let open_sides = |position: [usize; 3]| {
            let is_open =
                |&side: &usize| subdomain.beside(position, side).is_some_and(|next| body.is_free(subdomain.node(next)));
            let sides = (0..2 * problem.axes.len()).filter(|_| wanted[subdomain.node(position)]).filter(is_open);
            sides.fold(0, |bits, side| bits | 1 << side)
        };
        let mut open_sides: Vec<u8> = nodes_in(&subdomain.all_nodes()).map(open_sides).collect();
        body.facets.iter().for_each(|facet| open_sides[facet.node] &= !(1 << facet.side));
        let inflow = |&part| Some(Sloped::new(&body.wall(part).inflow()?, std::iter::empty()));
        let contact = |region: &Region| Some(Sloped::new(&region.contact.as_ref()?.formula, std::iter::empty()));
        Faces {
            contacts: problem.equation.regions.iter().map(contact).collect(),
            kinds: cells.solids().map(kind).collect(),
            facets: (0..body.facets.len()).filter(|&index| wanted[body.facets[index].node]).collect(),
            inflows: body.parts.iter().map(inflow).collect(),
            sampled: RefCell::new([0; 2].map(|_| [0; 2].map(|_| vec![0.0; wanted.len()]))),
            open_sides,
        }
    }

    fn all_formulas(&self) -> impl Iterator<Item = &Sloped> {
        let on_faces = self.inflows.iter().chain(&self.contacts).flatten();
        self.kinds.iter().flat_map(|kind| kind.transport.as_flattened()).chain(on_faces)
    }

    pub fn has_roots(&self) -> bool {
        self.all_formulas().any(Sloped::has_roots)
    }

    pub fn is_rough(&self) -> bool {
        self.all_formulas().any(|one| !one.formula.is_polynomial_in_unknown())
    }

    /// Whether the conductances between cells are the same at all times, and for every field.
    pub fn are_fixed(&self) -> bool {
        let transport = self.kinds.iter().flat_map(|kind| kind.transport.as_flattened());
        transport.chain(self.contacts.iter().flatten()).all(|one| !one.formula.uses(TIME) && !one.formula.uses(UNKNOWN))
    }

    /// The faces between cells.
    pub(super) fn accumulate(&self, body: &Body, time: f64, u: &[f64], sums: &mut impl Accumulator) -> Checked<Peclet> {
        let mut peclet = Peclet::default();
        for a in body.subdomain.present() {
            self.sample(body, a, time, u)?;
            for side in [2 * a, 2 * a + 1] {
                peclet.0[a] = peclet.0[a].max(self.accumulate_side(body, side, time, u, sums)?);
            }
        }
        Ok(peclet)
    }

    pub(super) fn accumulate_walls(
        &self,
        body: &Body,
        time: f64,
        u: &[f64],
        sums: &mut impl Accumulator,
    ) -> Checked<()> {
        for facet in self.facets.iter().map(|&index| &body.facets[index]) {
            let WallFlow { heat: [heat, slope], share, .. } = self.through(body, facet, time, u[facet.node])?;
            sums.at_node(facet.node, share * heat, share * slope);
        }
        Ok(())
    }

    /// The diffusion and the wind along an axis.
    fn sample(&self, body: &Body, a: usize, time: f64, u: &[f64]) -> Checked<()> {
        let sampled = &mut *self.sampled.borrow_mut();
        for MaterialCells { material, nodes, transport } in &self.kinds {
            for (which, (formula, [all_values, all_slopes])) in transport[a].iter().zip(&mut *sampled).enumerate() {
                let [mut here, mut values, mut slopes] = [[0.0; RUN]; 3];
                let (least, rule) = [(0.0, "finite and not negative"), (f64::MIN, "finite")][which];
                for (number, nodes) in nodes.chunks(RUN).enumerate() {
                    here.iter_mut().zip(nodes).for_each(|(value, &node)| *value = u[node as usize]);
                    formula.values(number * RUN, time, &here[..nodes.len()], &mut values);
                    formula.slopes(number * RUN, time, &here[..nodes.len()], &mut slopes);
                    for ((&node, value), slope) in nodes.iter().zip(values).zip(slopes) {
                        let node = node as usize;
                        if !(least..=f64::MAX).contains(&value) {
                            let field = transport_of(*material, body, a)[which];
                            return Err(body.subdomain.complaint(
                                field,
                                body.subdomain.point(node),
                                time,
                                u[node],
                                rule,
                            ));
                        }
                        all_values[node] = value;
                        all_slopes[node] = slope;
                    }
                }
            }
        }
        Ok(())
    }

    /// The faces to solid cells on one side. Returns the largest cell Peclet number.
    fn accumulate_side(
        &self,
        body: &Body,
        side: usize,
        time: f64,
        u: &[f64],
        sums: &mut impl Accumulator,
    ) -> Checked<f64> {
        let subdomain = &body.subdomain;
        let (a, scheme) = (side / 2, body.problem.equation.convection);
        let [[diffusions, diffusion_slopes], [winds, wind_slopes]] = &*self.sampled.borrow();
        let own = subdomain.own_nodes();
        let mut terms = [0; 3].map(|_| vec![0.0; own[0].len()]);
        let mut peclet: f64 = 0.0;
        for start @ [_, y, z] in line_starts(&own) {
            for (index, position) in own[0].clone().map(|x| [x, y, z]).enumerate() {
                let node = subdomain.node(position);
                let Some(next) = subdomain.beside(position, side).filter(|_| self.open_sides[node] >> side & 1 == 1)
                else {
                    terms.iter_mut().for_each(|terms| terms[index] = 0.0);
                    continue;
                };
                let ends = [node, subdomain.node(next)];
                let widths = [position[a], next[a]].map(|cell| subdomain.lines[a].widths[cell]);
                let resistances = [0, 1].map(|end| widths[end] / (2.0 * diffusions[ends[end]]));
                let steepenings = [0, 1].map(|end| 2.0 / widths[end] * diffusion_slopes[ends[end]]);
                let halves = HalfCells { values: ends.map(|node| u[node]), resistances, steepenings };
                let (series, series_slopes) = match body.contact_on(position, side) {
                    None => halves.in_series(0.0),
                    Some((region, [x, y, z])) => {
                        let contact = self.contacts[region].as_ref().expect("a contact");
                        let law =
                            |u: f64| [&contact.formula, &contact.derivative].map(|one| one.at([x, y, z, time, u]));
                        halves.across_contact(law).map_err(|u| {
                            subdomain.complaint(
                                body.problem.contact(region),
                                [x, y, z],
                                time,
                                u,
                                "finite and not negative",
                            )
                        })?
                    }
                };
                let to_drift = drift_of(scheme, outwards(side), widths[0] / (widths[0] + widths[1]));
                let drift = to_drift * winds[node];
                let conductance = with_wind(scheme, series, drift);
                let [by_series, by_drift] = slopes(scheme, series, drift, conductance);
                let [by_here, by_there] =
                    series_slopes.map(|slope| if slope.is_finite() { by_series * slope } else { 0.0 });
                let by_here = by_here + by_drift * to_drift * wind_slopes[node];
                let area = subdomain.face_area(position, side);
                let fall = area * (u[node] - u[ends[1]]);
                terms[0][index] = conductance * fall;
                terms[1][index] = area * conductance - by_there * fall;
                terms[2][index] = (by_here + by_there) * fall;
                if drift != 0.0 {
                    peclet = peclet.max(cell_peclet(conductance, drift));
                }
            }
            let [losses, conductances, excesses] = &terms;
            sums.on_edges(subdomain.node(start), side, EdgeTerms { losses, conductances, excesses });
        }
        Ok(peclet)
    }

    /// Where the facet's cell has the value `u`.
    pub fn through(&self, body: &Body, facet: &Facet, time: f64, u: f64) -> Checked<WallFlow> {
        let subdomain = &body.subdomain;
        let (position, side) = (subdomain.position(facet.node), usize::from(facet.side));
        let material = body.cells.material(subdomain.cell(position));
        let kind = self.kinds.iter().find(|kind| kind.material == material).expect("a solid cell");
        let [diffusion, wind] = &kind.transport[side / 2];
        let centre = subdomain.variables(facet.node, time, u);
        let per_diffusion = 2.0 / subdomain.lines[side / 2].widths[position[side / 2]];
        let scheme = body.problem.equation.convection;
        let [conductance, share] =
            to_a_wall(scheme, per_diffusion * diffusion.formula.at(centre), outwards(side) * wind.formula.at(centre));
        let steepening =
            Some(per_diffusion * diffusion.derivative.at(centre)).filter(|slope| slope.is_finite()).unwrap_or(0.0);

        let [x, y, z] = body.point_of(facet);
        let wall = body.wall(facet.part);
        let at = |formula: &Formula, face: f64| formula.at([x, y, z, time, face]);
        let (rise, inflow) = match &self.inflows[body.parts.binary_search(&facet.part).expect("a part of the surfaces")]
        {
            None => (at(&wall.value().formula, u) - u, None),
            Some(inflow) => {
                let law = |rise: f64| [&inflow.formula, &inflow.derivative].map(|formula| at(formula, u + rise));
                let rise = if conductance > 0.0 { rise_to_face(conductance, u, law) } else { 0.0 };
                (rise, Some(law(rise)))
            }
        };
        let heat = if conductance > 0.0 { -conductance * rise } else { -inflow.map_or(0.0, |[inflow, _]| inflow) };
        if !heat.is_finite() {
            let field = wall.coefficient().filter(|field| !at(&field.formula, u).is_finite()).unwrap_or(wall.value());
            return Err(subdomain.complaint(
                field,
                [x, y, z],
                time,
                u,
                "finite, and balanced by the conduction to its face",
            ));
        }
        // In series with the wall's own conductance, which is infinite for a value that is given.
        let inner = conductance - steepening * rise;
        let outer = inflow.map_or(f64::INFINITY, |[_, slope]| -slope);
        let passed = Some(1.0 / (1.0 + conductance / outer)).filter(|share| share.is_finite()).unwrap_or(0.0);
        let follows = if conductance > 0.0 { inner / conductance * (1.0 - passed) } else { 1.0 };
        Ok(WallFlow {
            heat: [heat, inner * passed].map(|value| facet.area * value),
            rise: [rise, follows - 1.0],
            terms: facet.area * (heat.abs() + (inner * passed * u).abs()),
            share,
        })
    }

    /// Complains if the field `u` is farther than `slack` outside the domain of a root in the diffusion or the wind.
    pub fn check_domain(&self, body: &Body, time: f64, u: &[f64], slack: f64) -> Checked<()> {
        let subdomain = &body.subdomain;
        for MaterialCells { material, nodes, transport } in &self.kinds {
            let fields = subdomain.present().flat_map(|a| transport_of(*material, body, a));
            for (field, formula) in fields.zip(transport.as_flattened()).filter(|(_, formula)| formula.has_roots()) {
                let is_outside =
                    |&node: &usize| formula.is_outside_domain(subdomain.variables(node, time, u[node]), slack);
                if let Some(node) = nodes.iter().map(|&node| node as usize).find(is_outside) {
                    return Err(subdomain.complaint(field, subdomain.point(node), time, u[node], "finite"));
                }
            }
        }
        Ok(())
    }
}

/// The diffusion and the wind along an axis.
fn transport_of<'a>(material: Material, body: &Body<'a>, a: usize) -> [&'a Coefficient; 2] {
    [&material.diffusion(body.problem)[a], &material.wind(body.problem)[a]]
}

/// The root of `conductance * rise = q(rise)`, where `law` gives `q` and its slope: by Newton's method, with bisection
/// once the root is bracketed. Not a number if there is none.
fn rise_to_face(conductance: f64, u: f64, law: impl Fn(f64) -> [f64; 2]) -> f64 {
    let [mut low, mut high] = [f64::NEG_INFINITY, f64::INFINITY];
    let mut rise = 0.0;
    for _ in 0..MOST_ITERATIONS {
        let [inflow, slope] = law(rise);
        let excess = conductance * rise - inflow;
        *(if excess > 0.0 { &mut high } else { &mut low }) = rise;
        let steepness = Some(conductance - slope).filter(|&steepness| steepness > 0.0 && steepness.is_finite());
        let step = -excess / steepness.unwrap_or(conductance);
        let rounding = 4.0 * f64::EPSILON * (rise.abs() + u.abs());
        if step.abs() <= rounding || step.is_nan() {
            return rise + step;
        }
        if high - low <= rounding {
            return rise;
        }
        rise = if low < rise + step && rise + step < high { rise + step } else { low.midpoint(high) };
    }
    f64::NAN
}

impl Wall {
    /// The heat that enters through a unit of area, as a formula in the wall's own `u`. `None` where that is given.
    pub(super) fn inflow(&self) -> Option<Formula> {
        match self {
            Wall::Dirichlet(_) => None,
            Wall::Neumann(flux) => Some(flux.formula.clone()),
            Wall::Robin { coefficient, ambient } => {
                Some(coefficient.formula.times(&ambient.formula.minus(&Formula::unknown())))
            }
        }
    }
}
