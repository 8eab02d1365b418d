//! The cost of superposition, and the way to do it that costs least.

use super::footprint::{BASE_BYTES, Footprint};
use super::{Costs, RATE, TRIFLE_SECONDS, core_seconds};
use crate::numerics::krylov::INPUTS_AT_ONCE;
use crate::numerics::linear::{BackEnd, KEPT_HIERARCHIES, MULTIGRID, Workload};

/// Making a vector orthogonal, projecting it and sketching it take about these seconds per unknown.
const SECONDS_PER_ENTRY: f64 = 4e-8;
/// The modes of a Kronecker sum are interpolated from about so many rates.
const RATES: f64 = 32.0;

/// The factors of so many inputs are large, and are given up before they take more than this part of the memory, or
/// than these bytes for a core, which every rank holds whole.
const FACTORS_SHARE: f64 = 0.4;
const LARGEST_CORE_BYTES: f64 = 1e9;

/// A run by superposition, on a full basis for each input.
#[derive(Clone, Copy)]
pub struct Superposed {
    pub poles: usize,
    pub ranks_take_inputs: bool,
    pub linear: BackEnd,
    /// Of one team.
    pub workload: Workload,
    pub keeps_factors: bool,
    pub seconds: f64,
    pub footprint: Footprint,
}

impl Costs {
    /// What one basis would take for so many inputs on tensor bases, whose core is built anew at each of about so many previews.
    pub fn one_core_seconds(&self, ranks: [usize; 3], inputs: usize) -> f64 {
        const PREVIEWS: f64 = 4.0;
        /// A symmetric operator's steps are solved mode by mode, for about so many operations per vector.
        const OPERATIONS_PER_STEP: f64 = 200.0;
        let size = self.basis_size(inputs);
        let of_modes = core_seconds(0.0, size, 0.0);
        let of_core = core_seconds(self.axis_sizes(ranks).iter().product(), size, 0.0) - of_modes;
        PREVIEWS * of_core + of_modes + OPERATIONS_PER_STEP * size * self.own_steps() / RATE
    }

    /// The vectors of one input with so many `poles`. Each pole answers for its part of the frequencies, whose ratio `q`
    /// lets a round of them gain `((q^(1/4) + 1) / (q^(1/4) - 1))^2`.
    fn vectors_per_input(&self, poles: usize) -> f64 {
        let root = (2.0 * self.time.steps as f64 + 2.0).powf(0.25 / poles as f64);
        let rounds = -self.tolerance.ln() / (2.0 * ((root + 1.0) / (root - 1.0)).ln());
        (rounds.max(2.0) * poles as f64 * self.wind_factor()).min(self.workload.unknowns)
    }

    /// The quickest way for so many `inputs` and `outputs` that fits. Fields are `wanted` for the result, or `needed` for
    /// outputs that are not linear in them.
    pub fn superposed(&self, [inputs, outputs]: [usize; 2], [wanted, needed]: [bool; 2]) -> Option<Superposed> {
        let (ranks, steps) = (self.workload.ranks, self.time.steps as f64);
        let way = |(poles, linear): (usize, BackEnd)| {
            let ranks_take_inputs = linear == BackEnd::Direct;
            let teams = if ranks_take_inputs { ranks } else { 1 };
            let (own_inputs, size) = (inputs.div_ceil(teams) as f64, self.vectors_per_input(poles));
            let (solves, shifts) = (own_inputs * size, poles as f64);
            let workload = Workload { solves, shifts, ranks: ranks / teams, ..self.workload };
            let (rows, columns) = (workload.unknowns / workload.ranks as f64, inputs as f64 * size);
            let (solver_seconds, solver_bytes) = match linear {
                BackEnd::Direct => (workload.block_seconds(), (shifts + 0.3) * workload.factor_bytes() + 500.0 * rows),
                _ => (
                    solves * workload.multigrid_seconds() * self.multigrid_slowness(),
                    self.solver_bytes(workload, shifts),
                ),
            };
            let readings = outputs as f64 + 100.0;
            let seconds = solver_seconds
                + solves * (SECONDS_PER_ENTRY * rows + 1e-4 + 20.0 * steps * size / RATE)
                + 4.0 * columns * self.own_steps() * readings / RATE;
            let bytes = solver_bytes
                + 8.0 * own_inputs.min(INPUTS_AT_ONCE as f64) * (2.0 * (size + 4.0) * rows + size * steps)
                + 8.0 * (inputs as f64 * (2.0 * self.own_unknowns() + steps) + 3.0 * self.own_steps() * readings);
            let factor_bytes = 8.0 * columns * (self.own_unknowns() + self.own_steps() + columns);
            let keeps_factors = needed || wanted && bytes + factor_bytes < FACTORS_SHARE * self.budget.bytes;
            let footprint = match keeps_factors {
                true => Footprint {
                    bytes: bytes + factor_bytes,
                    columns,
                    in_space: columns * (workload.unknowns + columns),
                },
                false => Footprint::without_factors(bytes),
            };
            let factors_fit = linear != BackEnd::Direct || {
                let own = crate::base::parallel::memory::Budget { on_root: self.budget.bytes, ..self.budget };
                workload.fitting_factors(own) >= poles
            };
            (factors_fit && BASE_BYTES + footprint.bytes < self.budget.bytes).then_some(Superposed {
                poles,
                ranks_take_inputs,
                linear,
                workload,
                keeps_factors,
                seconds,
                footprint,
            })
        };
        let is_allowed = |&(_, linear): &(usize, BackEnd)| match self.linear {
            BackEnd::Auto => linear == BackEnd::Direct || MULTIGRID && self.workload.axes != Some(1),
            forced => linear == forced,
        };
        let ways = (3..=6).map(|poles| (poles, BackEnd::Direct)).chain([(KEPT_HIERARCHIES, BackEnd::Multigrid)]);
        ways.filter(is_allowed).filter_map(way).min_by(|a, b| a.seconds.total_cmp(&b.seconds))
    }

    /// The seconds and the footprint in the modes of a Kronecker sum, for a load with these `ranks` along the axes. The
    /// footprint has no columns where the factors are not kept.
    pub fn modal(
        &self,
        ranks: [usize; 3],
        [inputs, outputs]: [usize; 2],
        [wanted, needed]: [bool; 2],
    ) -> (f64, Footprint) {
        let sizes = [0, 1, 2].map(|a| (RATES * (ranks[a].max(1) as f64).powf(0.6)).min(self.workload.counts[a] as f64));
        let (modes, readings) = (sizes.iter().product::<f64>(), outputs as f64 + 12.0);
        let fewest =
            ranks.into_iter().zip(sizes).filter(|axis| axis.1 > 1.0).map(|axis| axis.0).fold(inputs, usize::min) as f64;
        let columns = inputs as f64 * RATES.min(self.time.steps as f64 / 3.0 + 1.0);
        let core_bytes = 8.0 * columns * modes;
        let keeps_factors =
            needed || wanted && core_bytes < LARGEST_CORE_BYTES.min(FACTORS_SHARE * self.budget.bytes / 3.0);
        let of_axes: f64 = (0..3)
            .map(|a| {
                self.workload.counts[a] as f64 * (RATES * ranks[a] as f64).min(self.workload.counts[a] as f64).powi(2)
            })
            .sum();
        let contractions = readings * RATES * modes * (fewest + 2.0) / self.workload.ranks as f64;
        let responses = inputs as f64 * RATES * self.own_steps();
        let histories = responses * (readings + 3.0 * RATES);
        // The responses are compressed by a QR factorisation.
        let of_factors = if keeps_factors { 100.0 * columns * modes + 14.0 * RATES * responses } else { 0.0 };
        let seconds = TRIFLE_SECONDS + (30.0 * of_axes + 4.0 * (contractions + histories) + of_factors) / RATE;
        let bytes =
            8.0 * (RATES * (2.0 * modes + inputs as f64 * self.own_steps()) + 4.0 * self.own_steps() * readings);
        let footprint = Footprint { bytes: bytes + 3.0 * core_bytes, columns, in_space: columns * modes };
        (seconds, if keeps_factors { footprint } else { Footprint::without_factors(bytes) })
    }
}
