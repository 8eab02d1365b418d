//! The memory that each path takes, and the size of its factors, for `auto`, `check` and the refusal of what cannot fit.
//!
//! The figures are what is expected, fitted to measured peaks. [`with_margin`] makes of one an estimate to size a job by.

use super::Costs;
use crate::numerics::linear::{BackEnd, KEPT_HIERARCHIES, Workload};
use crate::problem::Schedule;
use crate::solution::OutputOperator;

/// The program, its libraries and MPI take 35 MB, and small arrays and the buffers of the result file the rest.
pub const BASE_BYTES: f64 = 55e6;
/// An estimate should lie between the peak and twice the peak, so it aims at the geometric mean of the two.
const MARGIN: f64 = 1.4;
/// A stepped run's factors have up to a hundred columns, and about so many on the examples. Fixed steps are kept more
/// finely, and have so many for each doubling of their number.
const STEPPED_COLUMNS: f64 = 50.0;
const COLUMNS_PER_DOUBLING: f64 = 5.0;
/// A run of more unknowns times steps lasts until a checkpoint, which copies the factors.
const CHECKPOINTED_WORK: f64 = 1e8;

pub fn with_margin(expected_bytes: f64) -> f64 {
    BASE_BYTES + MARGIN * expected_bytes
}

/// What a path is expected to take.
#[derive(Clone, Copy, Default)]
pub struct Footprint {
    /// On the busiest rank, besides the program itself.
    pub bytes: f64,
    /// The columns of the time factor, and the numbers in the factors in space.
    pub columns: f64,
    pub in_space: f64,
}

/// How an operator on a grid varies from row to row, which decides what multigrid holds and how far a basis grows.
#[derive(Clone, Copy, PartialEq)]
pub enum Medium {
    Even,
    /// A wind, or rows of very different rates: GMRES takes more vectors.
    Uneven,
    /// An image, strong grading, slits or a periodic seam, which leave only algebraic multigrid.
    Unstructured,
}

impl Footprint {
    pub fn without_factors(bytes: f64) -> Footprint {
        Footprint { bytes, ..Footprint::default() }
    }

    /// The factors of a whole run whose stages are like this one, on so many `nodes`. Its bytes are those of all ranks.
    pub fn over_stages(&self, schedule: &Schedule, nodes: f64) -> Footprint {
        /// Stages share more and more of their directions, until the later ones add none.
        const SHARING: f64 = 0.7;
        const MOST_GROWTH: f64 = 4.5;
        let steps = (schedule.steps() + 1) as f64;
        let stages = schedule.stages.len();
        if self.columns == 0.0 || stages == 1 {
            return Footprint { bytes: 8.0 * (self.in_space + self.columns * steps), ..*self };
        }
        let columns = (self.columns * (stages as f64).powf(SHARING).min(MOST_GROWTH)).min(nodes).min(steps);
        let in_space = self.in_space * columns / self.columns;
        Footprint { bytes: 8.0 * (in_space + columns * steps), columns, in_space }
    }
}

/// What a rank holds whatever the path: the outputs' weights and histories, and what the stages so far have left.
pub fn bytes_besides(
    footprint: &Footprint,
    output_operator: &OutputOperator,
    schedule: &Schedule,
    stores_solution: bool,
    nodes: f64,
    ranks: usize,
) -> f64 {
    /// A history is held by the method, by the result, and as the sum over the ranks.
    const HISTORY_COPIES: f64 = 3.0;
    /// The previews that an output's error is judged by.
    const BYTES_PER_OUTPUT: f64 = 2e4;
    /// A stage's entries in the problem and in the report.
    const BYTES_PER_STAGE: f64 = 1e3;
    let steps = (schedule.steps() + 1) as f64;
    let stages = schedule.stages.len() as f64;
    // Every rank records all the steps of a stage, unless they come from factors.
    let recorded = if footprint.columns > 0.0 { steps / ranks as f64 } else { steps };
    let histories = 8.0 * recorded * (1.0 + (HISTORY_COPIES - 1.0) / stages);
    let is_joined = stages > 1.0 && stores_solution;
    let earlier = if is_joined { footprint.over_stages(schedule, nodes).bytes / ranks as f64 } else { 0.0 };
    output_operator.bytes()
        + output_operator.count() as f64 * (BYTES_PER_OUTPUT + histories)
        + earlier
        + BYTES_PER_STAGE * stages
}

impl Costs {
    /// With the signals of data of this rank.
    fn time_factor_bytes(&self, columns: f64, rank: usize) -> f64 {
        8.0 * self.own_steps() * (columns + 2.0 * rank as f64)
    }

    /// For data with these ranks along the axes, and this many signals and given steps.
    pub fn tensor_footprint(&self, ranks: [usize; 3], rank: usize) -> Footprint {
        let sizes = self.axis_sizes(ranks);
        self.tensor_footprint_at(sizes, (0.7 * self.basis_size(rank)).min(sizes.iter().product()), rank)
    }

    /// With bases of these `sizes`, on rank 0, which holds the most.
    pub fn tensor_footprint_at(&self, sizes: [f64; 3], columns: f64, rank: usize) -> Footprint {
        /// Per node of an axis, the numbers for each vector of its basis, and those for its operator and its data.
        const PER_VECTOR: f64 = 3.0;
        const PER_NODE: f64 = 40.0;
        /// The core's basis is held with its images and its residuals.
        const CORE_COPIES: f64 = 8.0;
        let core = sizes.iter().product::<f64>() * columns;
        let along = |per_node: &dyn Fn(f64) -> f64| {
            (0..3).map(|a| per_node(sizes[a]) * self.workload.counts[a] as f64).sum::<f64>()
        };
        let bytes = 8.0 * (along(&|size| PER_VECTOR * size + PER_NODE) + CORE_COPIES * core);
        Footprint {
            bytes: bytes + self.time_factor_bytes(columns, rank),
            columns,
            in_space: along(&|size| size) + core,
        }
    }

    /// The operator, its solver with the inverses of so many shifts, and a method's own few vectors.
    pub(super) fn solver_bytes(&self, workload: Workload, shifts: f64) -> f64 {
        /// Per unknown, with a structured cycle on an even medium and on an uneven one.
        const STRUCTURED: [f64; 2] = [370.0, 450.0];
        /// With aggregation, under conjugate gradients and under GMRES. One hierarchy serves all shifts.
        const AGGREGATED: [f64; 2] = [320.0, 620.0];
        /// With BoomerAMG on a grid and on a mesh, and for each of the hierarchies that are kept.
        const ALGEBRAIC: [f64; 2] = [200.0, 700.0];
        const HIERARCHY: f64 = 520.0;
        /// Per unknown, without a solver.
        const OPERATOR: f64 = 280.0;
        if self.linear(&workload) == BackEnd::Direct {
            return OPERATOR * self.own_unknowns() + workload.direct_bytes(shifts, self.budget);
        }
        let hierarchies = HIERARCHY * shifts.min(KEPT_HIERARCHIES as f64);
        self.own_unknowns()
            * match (workload.axes, self.medium) {
                (None, _) => ALGEBRAIC[1] + hierarchies,
                (Some(3), Medium::Unstructured) => AGGREGATED[usize::from(!workload.symmetric)],
                (_, Medium::Unstructured) => ALGEBRAIC[0] + hierarchies,
                (_, Medium::Uneven) => STRUCTURED[1],
                (_, Medium::Even) => STRUCTURED[0],
            }
    }

    /// The different poles of a Krylov space. One stands in for those around it as far as a new one is dear.
    fn poles(&self, workload: Workload, rank: usize) -> f64 {
        let (factorisation, solve) = workload.direct_seconds();
        let reach = (1.0 + factorisation / solve / rank.max(1) as f64).ln().min(3.0);
        let range = (2.0 * self.time.order as f64 * self.time.steps as f64).ln();
        match self.linear(&workload) {
            _ if !self.rational => 1.0,
            BackEnd::Direct => 1.0 + range / (2.0 * reach),
            _ => workload.shifts,
        }
    }

    fn on_full_basis(&self, bytes: f64, columns: f64) -> Footprint {
        Footprint { bytes, columns, in_space: columns * self.workload.unknowns }
    }

    pub fn steady_footprint(&self, workload: Workload) -> Footprint {
        self.on_full_basis(self.solver_bytes(workload, 1.0), 2.0)
    }

    pub fn full_footprint(&self, rank: usize) -> Footprint {
        /// The vectors of an iteration, for each of its right sides.
        const BLOCK_VECTORS: f64 = 4.0;
        /// On an uneven medium, GMRES comes to its restart in solving for the first of them.
        const GMRES_VECTORS: f64 = 22.0;
        let workload = self.for_krylov(rank);
        let richness = if self.medium == Medium::Even { 0.8 } else { 1.15 };
        let size = (richness * self.basis_size(rank)).min(workload.unknowns);
        let in_gmres = if self.medium == Medium::Uneven { GMRES_VECTORS } else { 0.0 };
        let vectors = 8.0 * self.own_unknowns() * (size + BLOCK_VECTORS * rank as f64 + in_gmres);
        let solver = self.solver_bytes(workload, self.poles(workload, rank));
        self.on_full_basis(solver + vectors + self.time_factor_bytes(size, rank), size)
    }

    /// The preconditioner's basis and the Krylov vectors' factors come to a few hundred columns.
    pub fn low_rank_fgmres_footprint(&self, workload: Workload, rank: usize) -> Footprint {
        let columns = (200.0 * (rank.max(1) as f64).sqrt()).min(4.0 * workload.unknowns);
        let vectors = 8.0 * columns * (self.own_unknowns() + self.own_steps());
        self.on_full_basis(self.solver_bytes(workload, 1.0) + vectors, self.basis_size(rank))
    }

    /// With the `bytes` of its own vectors.
    pub fn fgmres_footprint(&self, workload: Workload, bytes: f64) -> Footprint {
        Footprint::without_factors(self.solver_bytes(workload, 1.0) + bytes)
    }

    pub fn stepping_footprint(&self) -> Footprint {
        let workload = self.for_stepping();
        /// About the pasts that GMRES holds where it shoots for a periodic state.
        const PASTS: usize = 20;
        let vectors = self.time.order - 1 + usize::from(self.time.periodic) * PASTS * self.time.order;
        let history = 8.0 * (self.own_unknowns() * vectors as f64 + self.own_steps());
        Footprint::without_factors(self.solver_bytes(workload, workload.shifts) + history)
    }

    /// Newton's method or adaptive steps, which compress their states if they are to `keep_factors`.
    pub fn varying_footprint(
        &self,
        workload: Workload,
        [is_newton, is_adaptive]: [bool; 2],
        keep_factors: bool,
    ) -> Footprint {
        /// The vectors of the Jacobian and its terms, and those of an adaptive step's history and error.
        const NEWTON_VECTORS: f64 = 40.0;
        const ADAPTIVE_VECTORS: f64 = 15.0;
        /// A new Jacobian frees the inverses of the last. A constant one keeps those of the steps that it has taken.
        const KEPT_SHIFTS: [f64; 2] = [5.0, 1.5];
        /// The states that wait to be compressed, and their copies.
        const WAITING_VECTORS: f64 = 32.0;
        let solver = self.solver_bytes(workload, KEPT_SHIFTS[usize::from(is_newton)]);
        let bytes = solver + 8.0 * self.own_unknowns() * if is_newton { NEWTON_VECTORS } else { ADAPTIVE_VECTORS };
        if !keep_factors {
            return Footprint::without_factors(bytes + 8.0 * self.own_steps());
        }
        let steps = self.time.steps as f64;
        let (columns, copies) = match is_adaptive {
            true => (STEPPED_COLUMNS, 1.0),
            false => {
                let columns = STEPPED_COLUMNS.max(COLUMNS_PER_DOUBLING * steps.log2()).min(steps + 1.0);
                (columns, if workload.unknowns * steps > CHECKPOINTED_WORK { 2.0 } else { 1.0 })
            }
        };
        let columns = columns.min(workload.unknowns);
        // Every rank has the coordinates of every state.
        let numbers = self.own_unknowns() * (WAITING_VECTORS + copies * columns) + columns * (steps + self.own_steps());
        self.on_full_basis(bytes + 8.0 * numbers, columns)
    }
}
