//! A body's measures: linear functions of the field, and what they need besides.

use crate::base::error::{Result, bad_input};
use crate::base::text::excerpt;
use crate::problem::{Output, OutputKind, Surface};
use crate::space::geometry::body::Body;
use crate::space::geometry::grid::{place_in, position_in};
use crate::space::geometry::weighted_blocks::{WeightedBlocks, volumes_along};
use crate::space::{ExtremeNodes, Functionals, Layout, Outputs, Pointwise};
use std::ops::Range;
use std::rc::Rc;

/// Each flux's place among the outputs, with its surface.
pub fn fluxes_in(output: &Output) -> Vec<(usize, Surface)> {
    let flux = |(index, reading): (usize, OutputKind)| match reading {
        OutputKind::Flux(surface) => Some((index, surface)),
        _ => None,
    };
    output.quantities.iter().map(|quantity| quantity.reading).enumerate().filter_map(flux).collect()
}

/// All but those that depend on the coefficients. Collective.
pub(super) fn outputs_of(body: &Body, layout: &Layout, output: &Output) -> Result<Outputs> {
    let Body { subdomain, problem, comm, .. } = body;
    let mut probes = Functionals { count: output.quantities.len(), ..Functionals::of_probes(&output.probes, layout) };
    keep_probes_out_of_holes(body, &mut probes, output, layout)?;
    let mut outputs = Outputs::linear(output.names(), probes);
    let shown = body.shown(layout);
    let volumes = volumes_along(subdomain, &shown);
    for (index, quantity) in output.quantities.iter().enumerate() {
        let refusal = |why: &str| bad_input!("output.measures.{}: {why}", excerpt(&quantity.name));
        let region = match quantity.reading {
            OutputKind::Flux(Surface::Wall(wall)) | OutputKind::Carried(Surface::Wall(wall))
                if problem.periodic[usize::from(wall / 2)] =>
            {
                return Err(refusal("a periodic axis has no walls; name another"));
            }
            OutputKind::Mean(region)
            | OutputKind::Integral(region)
            | OutputKind::Min(region)
            | OutputKind::Max(region) => region,
            _ => continue,
        };
        let share = match region {
            Some(region) => comm.agree(body.share_of(&problem.equation.regions[region]))?,
            None => body.solid_share(),
        };
        let size = comm.total(share.values.iter().sum());
        if size == 0.0 {
            return Err(refusal("its region covers no solid cell; name another, or ask for the `flux` of a hole"));
        }
        let factor = if matches!(quantity.reading, OutputKind::Mean(_)) { size.recip() } else { subdomain.unit() };
        if let Some(field) = &quantity.of {
            let weights = share
                .entries(subdomain)
                .map(|(node, volume)| (place_in(&shown, subdomain.position(node)), factor * volume));
            outputs.pointwise.push(Rc::new(Pointwise::new((index, quantity.reading), field, weights, layout)));
        } else if let OutputKind::Min(_) | OutputKind::Max(_) = quantity.reading {
            let greatest = matches!(quantity.reading, OutputKind::Max(_));
            let nodes =
                in_runs(share.entries(subdomain).map(|(node, _)| place_in(&shown, subdomain.position(node)) as u32));
            outputs.extremes.push(ExtremeNodes { output: index, greatest, nodes });
        } else {
            outputs.linear.regions.push((index, Rc::new(WeightedBlocks::of(&share, factor, &shown, &volumes))));
        }
    }
    Ok(outputs)
}

/// Keeps the probes among `outputs` to the nodes that have a value, and refuses one that is near none. Collective.
fn keep_probes_out_of_holes(body: &Body, outputs: &mut Functionals, output: &Output, layout: &Layout) -> Result<()> {
    if layout.solid.is_none() {
        return Ok(());
    }
    let shown = body.shown(layout);
    let is_void = |place: usize| body.is_void(body.subdomain.node(position_in(&shown, place)));
    outputs.leave_out_voids(output.probes.len(), is_void, &body.comm).map_err(|probe| {
        bad_input!(
            "output.probes: the probe `{}` at {:?} lies inside a hole, where u has no value; \
                 move it onto the body, or refine the grid if the body is thinner than a cell there",
            excerpt(&output.quantities[probe].name),
            output.probes[probe]
        )
    })
}

/// Rising numbers as ranges.
fn in_runs(numbers: impl Iterator<Item = u32>) -> Rc<[Range<u32>]> {
    let mut runs: Vec<Range<u32>> = Vec::new();
    for number in numbers {
        match runs.last_mut() {
            Some(run) if run.end == number => run.end += 1,
            _ => runs.push(number..number + 1),
        }
    }
    runs.into()
}
