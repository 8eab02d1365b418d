//! The outputs of a run on tensor bases.

use crate::base::error::Result;
use crate::methods::Context;
use crate::problem::{GridProblem, Output, OutputKind};
use crate::solution::{Extreme, Nodes, OutputOperator, OutputWeights, SeparableWeights};
use crate::space::{Kronecker, Layout, SeparableOutputs};
use ndarray::Array2;

/// Or the reason why they cannot come from the factors. Collective.
pub fn output_operator_of(
    problem: &GridProblem,
    output: &Output,
    kronecker: &Kronecker,
    layout: &Layout,
    context: &Context,
) -> Result<std::result::Result<OutputOperator, String>> {
    let time_grid = &context.time_grid;
    let count = output.quantities.len();
    let mut linear = OutputWeights::of_points(&output.probes, layout);
    let mut stored = Vec::new();
    let mut data = None;
    let mut extremes = Vec::new();
    for (output, quantity) in output.quantities.iter().enumerate() {
        if matches!(quantity.reading, OutputKind::Flux(_)) && kronecker.has_penalties() {
            return Ok(Err("a Robin wall is so strong that its flux has to be found node by node".into()));
        }
        if let Some(field) = &quantity.of {
            return Ok(Err(format!("{} has to be taken node by node", field.key)));
        }
        let readings = match SeparableOutputs::of(problem, quantity.reading, time_grid)? {
            Ok(readings) => readings,
            Err(why) => return Ok(Err(why)),
        };
        let product =
            |weights: [Vec<f64>; 3]| SeparableWeights { output, along: weights.map(without_zeros_at_the_ends) };
        linear.extend(readings.linear.into_iter().map(product));
        stored.extend(readings.stored.into_iter().map(product));
        if let Some(history) = readings.data {
            let data = data.get_or_insert_with(|| Array2::zeros((time_grid.own_steps().len(), count)));
            data.column_mut(output)
                .iter_mut()
                .zip(time_grid.own_steps())
                .for_each(|(entry, step)| *entry = history[time_grid.column(step)]);
        }
        let greatest = matches!(quantity.reading, OutputKind::Max(_));
        extremes.extend(readings.nodes.map(|nodes| Extreme { output, greatest, nodes: Nodes::Boxes(vec![nodes]) }));
    }
    let stored = (!stored.is_empty()).then_some(OutputWeights::Products(stored));
    Ok(Ok(OutputOperator {
        names: output.names(),
        linear: OutputWeights::Products(linear),
        stored,
        data,
        extremes,
        pointwise: Vec::new(),
    }))
}

/// The first node that is kept, and the weights from there on.
fn without_zeros_at_the_ends(weights: Vec<f64>) -> (usize, Vec<f64>) {
    let first = weights.iter().position(|&weight| weight != 0.0).unwrap_or(0);
    let last = weights.iter().rposition(|&weight| weight != 0.0).unwrap_or(0);
    (first, weights[first..=last].to_vec())
}
