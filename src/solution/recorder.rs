//! What is kept of a solution that has no factors, as its steps pass by.

use super::Field;
use crate::dense::{dot, row_mut};
use crate::error::Result;
use crate::lowrank::Lattice;
use crate::parallel::{Phase, timed};
use crate::problem::{self, Problem};
use crate::space::{Functionals, Grid, Layout};
use crate::time::Mesh;
use ndarray::{Array2, s};

/// Stores a field as the snapshot with this index. Collective.
pub type SnapshotSink<'a> = &'a mut dyn FnMut(usize, &Field) -> Result<()>;

pub struct Recorder<'a> {
    mesh: &'a Mesh,
    snapshots: &'a [usize],
    sink: SnapshotSink<'a>,
    functionals: Functionals,
    outputs: Array2<f64>,
    exact: Option<(&'a problem::Field, Lattice)>,
    /// The squared norms of the error and of the exact solution.
    squares: [f64; 2],
    nodes: usize,
    next_step: usize,
    snapshot_squares: Vec<f64>,
}

pub struct Recorded {
    /// One row per own step.
    pub outputs: Array2<f64>,
    pub error: Option<f64>,
    pub snapshot_sizes: Vec<f64>,
}

impl<'a> Recorder<'a> {
    pub fn new(
        problem: &'a Problem,
        snapshots: &'a [usize],
        mesh: &'a Mesh,
        layout: &Layout,
        functionals: Functionals,
        sink: SnapshotSink<'a>,
    ) -> Recorder<'a> {
        let exact =
            problem.grid().and_then(|grid| Some((grid.exact.as_ref()?, Grid::of(grid).lattice(&layout.own_region()))));
        let outputs = Array2::zeros((mesh.time.steps + 1, functionals.count));
        Recorder {
            mesh,
            snapshots,
            sink,
            functionals,
            outputs,
            exact,
            squares: [0.0; 2],
            nodes: layout.own_nodes().len(),
            next_step: 0,
            snapshot_squares: vec![0.0; snapshots.len()],
        }
    }

    pub fn steps_recorded(&self) -> usize {
        self.next_step
    }

    /// Whether a step's whole field is needed, and not just its outputs.
    pub fn wants_field(&self, step: usize) -> bool {
        self.exact.is_some() || self.snapshots.contains(&step)
    }

    /// Takes the next step. `fill` writes its field over this rank's nodes, which start as zeros. Collective.
    pub fn record(&mut self, fill: impl FnOnce(&mut [f64]) -> Result<()>) -> Result<()> {
        let step = self.next_step;
        if self.wants_field(step) || self.functionals.count > 0 {
            let mut field = vec![0.0; self.nodes];
            self.mesh.comm.agree(fill(&mut field))?;
            self.functionals.add_to(row_mut(&mut self.outputs, step), &field);
            timed(Phase::Output, || {
                self.compare(step, &field).and_then(|()| self.store(|wanted| wanted == step, &field))
            })?;
        }
        self.next_step += 1;
        Ok(())
    }

    /// Takes the next step by this rank's part of its outputs alone.
    pub fn record_outputs(&mut self, outputs: ndarray::ArrayView1<f64>) {
        self.outputs.row_mut(self.next_step).assign(&outputs);
        self.next_step += 1;
    }

    fn compare(&mut self, step: usize, field: &[f64]) -> Result<()> {
        let Some((exact, lattice)) = &self.exact else { return Ok(()) };
        let exact = self.mesh.comm.agree(lattice.at_time(self.mesh.time.at(step)).sample(exact, &lattice.whole()))?;
        self.squares[0] += exact.iter().zip(field).map(|(exact, value)| (exact - value).powi(2)).sum::<f64>();
        self.squares[1] += dot(&exact, &exact);
        Ok(())
    }

    fn store(&mut self, is_due: impl Fn(usize) -> bool, field: &[f64]) -> Result<()> {
        let mut due = self.snapshots.iter().enumerate().filter(|(_, step)| is_due(**step));
        due.try_for_each(|(index, _)| {
            self.snapshot_squares[index] = dot(field, field);
            (self.sink)(index, &Field::Own(field.into()))
        })
    }

    /// Steps that were never reached are marked as not a number. Collective.
    pub fn finish(mut self) -> Result<Recorded> {
        let (reached, comm) = (self.next_step, &self.mesh.comm);
        if reached <= self.mesh.time.steps {
            self.store(|step| step >= reached, &vec![f64::NAN; self.nodes])?;
            self.outputs.slice_mut(s![reached.., ..]).fill(f64::NAN);
        }
        comm.sum(&mut self.squares);
        let error = self.exact.map(|_| super::exact::relative(self.squares[0].sqrt(), self.squares[1].sqrt()));
        comm.sum(&mut self.snapshot_squares);
        let snapshot_sizes = self.snapshot_squares.iter().map(|square| square.sqrt()).collect();
        Ok(Recorded {
            snapshot_sizes,
            outputs: comm.sum_matrix(self.outputs).slice_move(s![self.mesh.own_steps(), ..]),
            error,
        })
    }
}
