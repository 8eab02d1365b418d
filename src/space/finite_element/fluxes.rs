//! The heat that leaves through some facets `S`, by the consistent boundary flux method
//! (Gresho, Lee, Sani, Maslanik and Eaton, Int. J. Numer. Methods Fluids 7, 1987):
//!
//! `flux = sum_i Q_i - sum_i theta_i R_i`.
//!
//! `Q_i` is what node `i` loses by the Neumann and Robin walls on `S`, and `R_i` is the residual of its equation.
//! `theta_i` is 0 but at a node that a wall on `S` fixes, where it is the share of `S` in that wall's area round the node.

use super::assembly::ElementTerms;
use super::body::{FacetSet, InnerSurface, MeshBody, Patch, Role};
use super::carried::Carried;
use super::inputs::{InputFormulas, InputKind, LoadBuilder};
use crate::base::error::{Result, bad_input};
use crate::problem::{HeatTerm, Output, Surface};
use crate::space::finite_volume::measures::fluxes_in;
use crate::space::{Functionals, Load, StateSpace};

/// A Robin wall this many times stronger than the conduction behind it has lost half the digits of `u - ambient`. It
/// fixes its nodes, as a Dirichlet wall does.
const PENALTY: f64 = 1e8;

#[derive(Clone)]
pub struct FluxSurface {
    /// Its place among the outputs.
    pub output: usize,
    pub facets: FacetSet,
    /// `theta`, per own node.
    pub shares: Vec<f64>,
}

impl FluxSurface {
    /// One for each flux through walls among the outputs. Collective.
    pub fn all(body: &MeshBody, output: &Output) -> Vec<FluxSurface> {
        let one = |(index, surface): (usize, Surface)| {
            let facets = FacetSet::of(body, surface, index < output.shown);
            let is_dirichlet = |patch: &Patch| {
                patch.surface().is_some_and(|surface| body.problem.equation.wall_of(surface).is_dirichlet())
            };
            let [mut on_surface, mut in_all] = [0; 2].map(|_| vec![0.0; body.part.own]);
            for patch in
                body.patches.iter().filter(|patch| matches!(patch.role, Role::Facets(..)) && is_dirichlet(patch))
            {
                for (node, area) in
                    areas_round_nodes(body, patch).filter(|&(node, _)| body.fixed[node] == patch.surface())
                {
                    in_all[node] += area;
                    on_surface[node] += area * f64::from(facets.has(patch));
                }
            }
            let shares =
                on_surface.iter().zip(in_all).map(|(&on, all)| if on > 0.0 { on / all } else { 0.0 }).collect();
            FluxSurface { output: index, facets, shares }
        };
        fluxes_in(output).into_iter().filter(|flux| body.cuts.iter().all(|cut| cut.output != flux.0)).map(one).collect()
    }

    /// Lets its Robin walls fix the free nodes at which they are penalties. The diagonals of `K` are those of its own
    /// walls, and of all else.
    pub fn fix_penalties(&mut self, body: &MeshBody, own: &[f64], others: impl Fn(usize) -> f64) {
        for node in body.free.iter().map(|&node| node as usize).filter(|&node| own[node] > 0.0) {
            self.shares[node] = f64::from(own[node] > PENALTY * others(node));
        }
    }
}

/// For each own node of each facet, that facet's area. On the axis of a cylinder that is as good as none.
fn areas_round_nodes<'a>(body: &'a MeshBody, patch: &'a Patch) -> impl Iterator<Item = (usize, f64)> {
    let mut integrator = super::integration::Integrator::new(body, patch);
    patch.elements().flat_map(move |nodes| {
        integrator.move_to(nodes);
        let area = integrator.weights.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        nodes.iter().filter(|&&node| body.part.is_own(node)).map(move |&node| (node as usize, area))
    })
}

/// Calls `visit` for each element that has an own node which is `wanted` on its patch.
fn each_element(
    body: &MeshBody,
    inputs: &InputFormulas,
    wanted: impl Fn(&Patch, usize) -> bool,
    mut visit: impl FnMut(&ElementTerms) -> Result<()>,
) -> Result<()> {
    for mut terms in body.patches.iter().filter_map(|patch| ElementTerms::of(body, inputs, patch)) {
        let patch = terms.integrator.patch;
        let is_wanted = |&node: &u32| body.part.is_own(node) && wanted(patch, node as usize);
        for nodes in patch.elements().filter(|nodes| nodes[..patch.element.nodes.len()].iter().any(is_wanted)) {
            terms.integrate(nodes)?;
            visit(&terms)?;
        }
    }
    Ok(())
}

/// Completes the outputs that depend on the coefficients. Collective.
pub fn add_fluxes(body: &MeshBody, inputs: &InputFormulas, output: &Output, states: &mut StateSpace) -> Result<()> {
    let (part, comm) = (&body.part, body.comm());
    let [mut on_field, mut on_rate] = [Vec::new(), Vec::new()];
    let mut enter = |output: usize, sums: [Vec<f64>; 2]| {
        for (entries, sums) in [&mut on_field, &mut on_rate].into_iter().zip(sums) {
            let weights = part.numbers.iter().zip(sums).filter(|entry| entry.1 != 0.0);
            entries.extend(weights.map(|(&number, weight)| (output as u32, number, weight)));
        }
    };
    let mut data = LoadBuilder::default();
    for mut flux in FluxSurface::all(body, output) {
        comm.agree(find_penalties(body, inputs, &mut flux))?;
        let factor =
            |is_on_it: bool, node: usize| flux.shares.get(node).map_or(0.0, |theta| f64::from(is_on_it) - theta);
        let [mut of_field, mut of_rate] = [0; 2].map(|_| vec![0.0; part.points.len()]);
        let outcome = each_element(
            body,
            inputs,
            |patch, node| flux.facets.has(patch) || flux.shares[node] != 0.0,
            |terms| {
                let (nodes, is_on_it) = (terms.integrator.nodes, flux.facets.has(terms.integrator.patch));
                for (sums, matrix) in [(&mut of_field, &terms.stiffness), (&mut of_rate, &terms.mass)] {
                    for (i, factor) in
                        nodes[..matrix.sums.len()].iter().map(|&node| factor(is_on_it, node as usize)).enumerate()
                    {
                        nodes
                            .iter()
                            .zip(matrix.row(i))
                            .for_each(|(&node, entry)| sums[node as usize] += factor * entry);
                    }
                }
                // A power on the facets is a source, and no flux through them.
                let target =
                    |kind, node| Some((flux.output, -factor(is_on_it && matches!(kind, InputKind::Wall(_)), node)));
                terms.add_inputs(&mut data, |kind, node| target(kind, node).filter(|target| target.1 != 0.0))
            },
        );
        comm.agree(outcome)?;
        enter(flux.output, [of_field, of_rate]);
    }
    for cut in &body.cuts {
        enter(cut.output, comm.agree(weights_of(cut, inputs, &mut data))?);
    }
    for carried in Carried::all(body, output)? {
        let mut of_field = vec![0.0; part.points.len()];
        let outcome = carried.each_weight(body, 0.0, |_| 0.0, |node, weight| of_field[node] += weight);
        comm.agree(outcome.map_err(|complaint| bad_input!("{complaint}")))?;
        enter(carried.output, [of_field, Vec::new()]);
    }
    let StateSpace { outputs, layout, .. } = states;
    let count = outputs.names.len();
    outputs.linear.entries.extend(Functionals::distributed(count, on_field.into_iter(), layout, comm).entries);
    outputs.stored = Functionals::distributed(count, on_rate.into_iter(), layout, comm);
    outputs.data = Load::new(count, data.finish(inputs, true, |_| 0.0, comm));
    Ok(())
}

/// Those of a cut on `u` and on its rate, at the part's nodes. Its loads go to the `data`.
fn weights_of(cut: &InnerSurface, inputs: &InputFormulas, data: &mut LoadBuilder) -> Result<[Vec<f64>; 2]> {
    let InnerSurface { output, part, weights, term } = cut;
    let weight = |node: usize| weights.get(node).copied().unwrap_or(0.0);
    let mut sums = [0; 2].map(|_| vec![0.0; part.part.points.len()]);
    let add = |terms: &ElementTerms| {
        let nodes = terms.integrator.nodes;
        let mut add = |on: usize, sign: f64, matrix: &super::matrix::ElementMatrix| {
            for (i, &row) in nodes[..matrix.sums.len()].iter().enumerate() {
                let entries = nodes.iter().zip(matrix.row(i));
                entries.for_each(|(&node, entry)| sums[on][node as usize] += sign * weight(row as usize) * entry);
            }
        };
        match term {
            None => [(0, &terms.stiffness), (1, &terms.mass)].into_iter().for_each(|(on, matrix)| add(on, 1.0, matrix)),
            Some(HeatTerm::Heat) => add(0, 1.0, &terms.mass),
            Some(HeatTerm::Storing) => add(1, 1.0, &terms.mass),
            Some(HeatTerm::Reaction) => add(0, 1.0, &terms.reaction()),
            // Conduction cancels between the nodes.
            Some(HeatTerm::Wind) => {
                add(0, 1.0, &terms.stiffness);
                add(0, -1.0, &terms.reaction());
            }
            Some(HeatTerm::Source) => (),
        }
        match term {
            None | Some(HeatTerm::Source) => {
                terms.add_inputs(data, |_, node| Some((*output, -weight(node))).filter(|target| target.1 != 0.0))
            }
            _ => Ok(()),
        }
    };
    each_element(part, inputs, |_, node| weights[node] != 0.0, add)?;
    Ok(sums)
}

fn find_penalties(body: &MeshBody, inputs: &InputFormulas, flux: &mut FluxSurface) -> Result<()> {
    let diagonal = |wanted: &dyn Fn(&Patch, usize) -> bool| {
        let mut sums = vec![0.0; body.part.points.len()];
        let add = |terms: &ElementTerms| {
            (0..terms.integrator.size())
                .for_each(|i| sums[terms.integrator.nodes[i] as usize] += terms.stiffness.row(i)[i]);
            Ok(())
        };
        each_element(body, inputs, wanted, add).map(|()| sums)
    };
    let own = diagonal(&|patch, _| flux.facets.has(patch))?;
    let others = diagonal(&|patch, node| !flux.facets.has(patch) && own[node] > 0.0)?;
    flux.fix_penalties(body, &own, |node| others[node].abs());
    Ok(())
}
