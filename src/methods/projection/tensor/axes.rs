//! The bases `V_a`, orthonormal in the masses `M_a`, with `H_a = V_a^T K_a V_a`. Each starts from the data's factors.
//!
//! Equal axes have one basis between them.

use super::TensorProblem;
use crate::base::dense::{norm, product, row, row_mut, stack};
use crate::base::error::{Result, failed};
use crate::base::parallel::Comm;
use crate::base::rounding::PROJECTION_ROUNDING;
use crate::numerics::krylov::{Krylov, PoleRange, PoleRule};
use crate::numerics::linear::{Counts, FINEST_SOLVE, KroneckerSum, Operator, Pencil, Shift, Solver, Traits};
use crate::numerics::time::TimeGrid;
use ndarray::{Array1, Array2, s};

pub struct Axes {
    comm: Comm,
    /// The distinct bases. Basis `i` grows on rank `i mod ranks`, and rank 0 keeps up with them all.
    bases: Vec<AxisBasis>,
    /// Which of them x, y and z use.
    pub index: [usize; 3],
}

pub struct AxisBasis {
    pub krylov: Krylov<Solver>,
    /// The diagonal of `M_a`.
    pub mass: Array1<f64>,
    /// On rank 0: the directions of the residual that the next Krylov iterations start from.
    pub directions: Array2<f64>,
}

fn same_operator(a: &Operator, b: &Operator) -> bool {
    let entries = |operator: &Operator| {
        let mut entries = Vec::new();
        operator.for_each(Shift::of(1.0), |row, column, value| entries.push((row, column, value)));
        entries
    };
    a.traits.size == b.traits.size && entries(a) == entries(b)
}

impl AxisBasis {
    pub fn traits(&self) -> &Traits {
        self.krylov.pencil.traits()
    }

    pub fn least_mass(&self) -> f64 {
        self.mass.fold(f64::INFINITY, |least, &mass| least.min(mass))
    }

    pub fn has_uniform_mass(&self) -> bool {
        self.mass.iter().all(|&mass| mass == self.mass[0])
    }

    /// `V^T M x` for each row `x`.
    pub fn coordinates(&self, vectors: &Array2<f64>) -> Array2<f64> {
        self.krylov.basis.coordinates(&self.krylov.pencil, vectors)
    }

    fn spans(&self, vectors: &Array2<f64>) -> bool {
        let outside = vectors - product(&self.coordinates(vectors), &self.krylov.basis.vectors);
        (0..vectors.nrows()).all(|i| norm(&outside.row(i)) <= PROJECTION_ROUNDING * norm(&vectors.row(i)))
    }

    /// `Z̃ = M^-1 K V - V H`, one row per vector: what the operator takes out of the space, and what rounding took from `H`.
    pub fn remainder(&self, vectors: &Array2<f64>, reduced: &Array2<f64>) -> Array2<f64> {
        let mut images = Array2::zeros(vectors.dim());
        for index in 0..vectors.nrows() {
            self.krylov.pencil.stiffness(row(vectors, index), row_mut(&mut images, index));
        }
        images / &self.mass - product(&reduced.t(), vectors)
    }
}

impl Axes {
    pub fn new(problem: &TensorProblem, rule: PoleRule, time_grid: &TimeGrid) -> Result<Axes> {
        let operators = [0, 1, 2].map(|a| &problem.kronecker.axes[a].operator);
        let mut axes = Axes { comm: time_grid.comm.clone(), bases: Vec::new(), index: [0; 3] };
        let mut range = PoleRange::of_steps(time_grid, problem.data.load.core.dim().0 > 0);
        if problem.kronecker.grid.present().count() > 1 || problem.data.steady {
            // The other axes' eigenvalues shift this one, too.
            range = PoleRange { highest: f64::INFINITY, ..range };
        }
        for (axis, operator) in operators.into_iter().enumerate() {
            let start = stack(operator.traits.size, problem.data.inputs().map(|input| input.factors[axis].view()));
            let is_twin =
                |basis: &AxisBasis| same_operator(&basis.krylov.pencil.operator, operator) && basis.spans(&start);
            let twin = axes.bases.iter().position(is_twin).filter(|_| problem.kronecker.coupling.is_none());
            axes.index[axis] = twin.unwrap_or(axes.bases.len());
            if twin.is_none() {
                let krylov = Krylov::new(Solver::for_axis(operator.clone()), rule, range, start)?;
                let mass = (0..operator.traits.size).map(|row| krylov.pencil.mass().diagonal(row)).collect();
                axes.bases.push(AxisBasis { krylov, mass, directions: Array2::default((0, 0)) });
            }
        }
        // A decision from rounding could differ between unlike processors.
        let differs = time_grid.comm.root_value(axes.bases.len()) != axes.bases.len();
        if time_grid.comm.any(differs) {
            return Err(failed!("the ranks disagree on which axes are equal; run on processors of one kind"));
        }
        Ok(axes)
    }

    pub fn each(&self) -> [&AxisBasis; 3] {
        self.index.map(|index| &self.bases[index])
    }

    pub fn along(&self, axis: usize) -> &AxisBasis {
        &self.bases[self.index[axis]]
    }

    pub fn along_mut(&mut self, axis: usize) -> &mut AxisBasis {
        &mut self.bases[self.index[axis]]
    }

    /// The most that a field's norm over the nodes can be, over its mass norm.
    pub fn norm_ratio(&self) -> f64 {
        self.each().iter().map(|axis| axis.least_mass().sqrt().recip()).product()
    }

    /// The Kronecker sum of the `H_a`. For coupled axes it only gives coordinates, and their symmetric parts do.
    pub fn projected_sum(&self, is_coupled: bool) -> Result<KroneckerSum> {
        let [x, y, z] = self.each().map(|axis| {
            let (matrix, _) = axis.krylov.basis.reduced()?;
            Result::Ok(if is_coupled {
                ((&matrix + &matrix.t()) / 2.0, true)
            } else {
                (matrix, axis.traits().symmetric)
            })
        });
        KroneckerSum::new([x?, y?, z?])
    }

    /// The bases in the coordinates of that sum, which are the core's.
    pub fn rotated(&self, sum: &KroneckerSum) -> [Array2<f64>; 3] {
        [0, 1, 2].map(|a| product(&sum.rotations[a], &self.along(a).krylov.basis.vectors))
    }

    /// RKSM or EKSM on each basis that has directions. Returns the most iterations that added to any. Collective.
    pub fn grow(&mut self, iterations: usize) -> Result<usize> {
        let comm = &self.comm;
        let mut most = 0;
        let sizes: Vec<usize> = self.bases.iter().map(|basis| basis.krylov.basis.len()).collect();
        for basis in &mut self.bases {
            basis.directions = comm.broadcast_matrix(0, std::mem::take(&mut basis.directions));
        }
        let own = self.bases.iter_mut().skip(comm.rank()).step_by(comm.size());
        comm.agree(own.filter(|basis| basis.directions.nrows() > 0).try_for_each(|basis| {
            basis.krylov.aim(std::mem::take(&mut basis.directions));
            most = most.max(basis.krylov.grow(iterations, FINEST_SOLVE)?);
            Ok(())
        }))?;
        for (index, axis) in self.bases.iter_mut().enumerate().filter(|(index, _)| index % comm.size() != 0) {
            axis.directions = Array2::default((0, 0));
            let Krylov { basis, pencil, .. } = &mut axis.krylov;
            let new =
                comm.broadcast_matrix(index % comm.size(), basis.vectors.slice(s![sizes[index].., ..]).to_owned());
            if comm.is_root() && !new.is_empty() {
                basis.extend(pencil, new);
            }
        }
        Ok(comm.max(most as f64) as usize)
    }

    /// Summed over the ranks. Collective.
    pub fn counts(&self) -> Counts {
        let factorisations = self.bases.iter().map(|basis| basis.krylov.pencil.counts.factorisations).sum();
        let solves = self.bases.iter().map(|basis| basis.krylov.pencil.counts.solves).sum();
        Counts { factorisations, solves, cycles: 0, sweeps: 0 }.total(&self.comm)
    }
}
