//! The heat that leaves nodes along a run of edges, and its derivatives.

use super::EdgeTerms;
use crate::base::dense::vectorised;
use crate::problem::Convection;
use crate::space::finite_volume::network::{cell_peclet, with_wind};
use crate::space::nonlinear::sites::RUN;
use std::ops::Range;

/// Below this ratio of drift to diffusion the fitted scheme has the centred one's derivatives, and its own lose digits.
const NEARLY_STILL: f64 = 1e-5;

/// A coefficient along a run of edges, and its derivatives by the field at their lower ends and at their upper ones.
pub struct OnEdges {
    pub values: [f64; RUN],
    pub slopes: [[f64; RUN]; 2],
}

impl OnEdges {
    pub const ZERO: OnEdges = OnEdges { values: [0.0; RUN], slopes: [[0.0; RUN]; 2] };
}

/// A run of edges as seen from one of their ends.
pub struct EdgeRun<'a> {
    /// 0 for the lower end, 1 for the upper.
    pub end: usize,
    /// Each one's area over its length.
    pub shapes: &'a [f64],
    /// The field at this end, and at the other.
    pub here: &'a [f64; RUN],
    pub there: &'a [f64; RUN],
    pub diffusion: &'a OnEdges,
}

pub struct Terms {
    pub losses: [f64; RUN],
    pub conductances: [f64; RUN],
    pub excesses: [f64; RUN],
}

impl Terms {
    pub(super) fn of(&self, edges: Range<usize>) -> EdgeTerms<'_> {
        let [losses, conductances, excesses] =
            [&self.losses, &self.conductances, &self.excesses].map(|all| &all[edges.clone()]);
        EdgeTerms { losses, conductances, excesses }
    }

    pub fn in_still_air(&mut self, view: &EdgeRun) {
        vectorised(
            #[inline(always)]
            || {
                for (index, &shape) in (0..RUN).zip(view.shapes) {
                    self.set(view, index, shape, [view.diffusion.values[index], 1.0], [0.0; 2]);
                }
            },
        );
    }

    /// A node whose reach is 0 is not wanted, and gets no terms. Returns the largest cell Peclet number, or 0 if that is below 2.
    pub fn in_wind(&mut self, view: &EdgeRun, scheme: Convection, drifts: &OnEdges, reaches: &[f64]) -> f64 {
        // Naming the scheme gives each a loop of its own, which vectorises.
        let is_steep = match scheme {
            Convection::Centred => self.by_scheme(view, drifts, reaches, || Convection::Centred),
            Convection::Upwind => self.by_scheme(view, drifts, reaches, || Convection::Upwind),
            Convection::Fitted => self.by_scheme(view, drifts, reaches, || Convection::Fitted),
        };
        let peclet = |(&diffusion, &drift): (&f64, &f64)| {
            let conductivity = with_wind(scheme, diffusion, drift);
            if drift.abs() > conductivity + drift { cell_peclet(conductivity, drift) } else { 0.0 }
        };
        let edges = view.diffusion.values.iter().zip(&drifts.values).take(if is_steep { reaches.len() } else { 0 });
        edges.map(peclet).fold(0.0, f64::max)
    }

    /// Returns whether any cell Peclet number is above 2.
    fn by_scheme(
        &mut self,
        view: &EdgeRun,
        drifts: &OnEdges,
        reaches: &[f64],
        scheme: impl Fn() -> Convection,
    ) -> bool {
        vectorised(
            #[inline(always)]
            || {
                let mut is_steep = false;
                for (index, (&shape, &reach)) in (0..RUN).zip(view.shapes.iter().zip(reaches)) {
                    let diffusion = view.diffusion.values[index];
                    let drift = drifts.values[index];
                    let conductivity = with_wind(scheme(), diffusion, drift);
                    is_steep |= drift.abs() > conductivity + drift;
                    let [by_diffusion, by_drift] = slopes(scheme(), diffusion, drift, conductivity);
                    let shape = if reach == 0.0 { 0.0 } else { shape };
                    let by_wind = [view.end, 1 - view.end].map(|end| by_drift * drifts.slopes[end][index]);
                    self.set(view, index, shape, [conductivity, by_diffusion], by_wind);
                }
                is_steep
            },
        )
    }

    /// From an edge's conductivity, its derivative by the diffusion, and those through the wind by this end and the other.
    #[inline(always)]
    fn set(
        &mut self,
        view: &EdgeRun,
        index: usize,
        shape: f64,
        [conductivity, by_diffusion]: [f64; 2],
        by_wind: [f64; 2],
    ) {
        let fall = shape * (view.here[index] - view.there[index]);
        let by_here = by_diffusion * view.diffusion.slopes[view.end][index] + by_wind[0];
        let by_there = by_diffusion * view.diffusion.slopes[1 - view.end][index] + by_wind[1];
        self.losses[index] = conductivity * fall;
        self.conductances[index] = shape * conductivity - by_there * fall;
        self.excesses[index] = (by_here + by_there) * fall;
    }
}

/// The derivatives of [`with_wind`], which is `conductivity`, by the diffusion and by the drift.
#[inline(always)]
pub fn slopes(scheme: Convection, diffusion: f64, drift: f64, conductivity: f64) -> [f64; 2] {
    match scheme {
        Convection::Upwind => [1.0, drift.signum() - 1.0],
        Convection::Fitted if drift.abs() > NEARLY_STILL * diffusion => {
            let product = conductivity * (conductivity + 2.0 * drift);
            let by_diffusion = if product > 0.0 { product / (diffusion * diffusion) } else { 0.0 };
            [by_diffusion, (conductivity - diffusion * by_diffusion) / drift]
        }
        Convection::Centred | Convection::Fitted => [1.0, -1.0],
    }
}
