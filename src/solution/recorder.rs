//! What is kept of a solution that has no factors, as its steps pass by.

use super::{Factors, OutputOperator, OutputWeights, StepField};
use crate::base::dense::{axpy, dot, row_mut};
use crate::base::error::Result;
use crate::base::parallel::{Phase, timed};
use crate::formula::Coefficient;
use crate::numerics::time::TimeGrid;
use crate::space::{Layout, Load};
use ndarray::{Array2, s};
use std::collections::BTreeMap;
use std::ops::Range;

/// Stores a field as the snapshot with this index. Collective.
pub type SnapshotSink<'a> = &'a mut dyn FnMut(usize, &StepField) -> Result<()>;

pub struct Recorder<'a> {
    time_grid: &'a TimeGrid,
    snapshots: &'a [usize],
    /// The steps that count towards the result.
    kept: Range<usize>,
    sink: SnapshotSink<'a>,
    output_operator: OutputOperator,
    /// A row per step: this rank's parts of the linear outputs, of the stored enthalpy, and of each extreme.
    outputs: Array2<f64>,
    stored: Option<Array2<f64>>,
    extremes: Array2<f64>,
    /// Likewise of the measures of formulas.
    pointwise: Array2<f64>,
    /// By output, the histories that stand in the place of its readings.
    replaced: BTreeMap<usize, Vec<f64>>,
    /// `equation.exact` at this rank's nodes, and this rank's parts of the squared norms of the error and of it.
    exact: Option<Load>,
    exact_squares: [f64; 2],
    nodes: usize,
    next_step: usize,
    snapshot_squares: Vec<f64>,
    /// That of the last step, if `time.until` has ended the run there.
    last_field: Option<Vec<f64>>,
}

pub struct Recorded {
    /// One row per own step.
    pub outputs: Array2<f64>,
    /// The squared norms of the error and of the exact solution.
    pub exact: Option<[f64; 2]>,
    pub snapshot_sizes: Vec<f64>,
    /// Where the steps were compressed as they passed: their factors, or why there are none.
    pub factors: Option<std::result::Result<Box<Factors>, String>>,
}

impl<'a> Recorder<'a> {
    /// Collective.
    pub fn new(
        exact: Option<&Coefficient>,
        kept: Range<usize>,
        snapshots: &'a [usize],
        time_grid: &'a TimeGrid,
        layout: &Layout,
        output_operator: OutputOperator,
        sink: SnapshotSink<'a>,
    ) -> Recorder<'a> {
        let history = |columns: usize| Array2::zeros((time_grid.stage.steps + 1, columns));
        Recorder {
            outputs: history(output_operator.count()),
            stored: output_operator.stored.as_ref().map(|_| history(output_operator.count())),
            extremes: history(output_operator.extremes.len()),
            pointwise: history(output_operator.pointwise.len()),
            replaced: BTreeMap::new(),
            nodes: layout.own_nodes().len(),
            next_step: 0,
            last_field: None,
            exact_squares: [0.0; 2],
            snapshot_squares: vec![0.0; snapshots.len()],
            time_grid,
            snapshots,
            kept,
            sink,
            output_operator,
            exact: exact.map(|exact| Load::on_nodes(exact, layout, &time_grid.comm)),
        }
    }

    /// The enthalpy that Dirichlet nodes store, for a caller that takes its rate by other times than those of the steps.
    pub fn take_stored(&mut self) -> Option<OutputWeights> {
        self.stored = None;
        self.output_operator.stored.take()
    }

    /// For a caller that adds the outputs' data itself.
    pub fn forget_data(&mut self) {
        self.output_operator.data = None;
    }

    /// The outputs as far as they are read from a whole `field`, over all the ranks. Collective.
    pub fn readings(&self, time: f64, field: &[f64]) -> Result<Vec<f64>> {
        let comm = &self.time_grid.comm;
        let mut values = vec![0.0; self.output_operator.count()];
        self.output_operator.linear.add_to(&mut values, field);
        comm.sum(&mut values);
        for extreme in &self.output_operator.extremes {
            values[extreme.output] = extreme.combined(vec![extreme.signed_in(field)], comm)[0];
        }
        for measure in &self.output_operator.pointwise {
            values[measure.output] = measure.combined(vec![comm.agree(measure.part_in(time, field))?], comm)[0];
        }
        Ok(values)
    }

    /// No more steps are to come, and this `field` stands for the snapshots that they would have had.
    pub fn end_with(&mut self, field: Vec<f64>) {
        self.last_field = Some(field);
    }

    pub fn steps_recorded(&self) -> usize {
        self.next_step
    }

    /// Leaves out the steps before this one.
    pub fn skip_to(&mut self, step: usize) {
        self.next_step = step;
    }

    /// Whether a step's whole field is needed, and not just its linear outputs.
    pub fn wants_field(&self, step: usize) -> bool {
        self.exact.is_some()
            || self.stored.is_some()
            || !self.output_operator.extremes.is_empty()
            || !self.output_operator.pointwise.is_empty()
            || self.snapshots.contains(&step)
    }

    /// Takes the next step. `fill` writes its field over this rank's nodes, which start as zeros. Collective.
    pub fn record(&mut self, fill: impl FnOnce(&mut [f64]) -> Result<()>) -> Result<()> {
        self.record_at(self.time_grid.stage.at(self.next_step), fill)
    }

    /// The same at a `time` that need not be the step's own.
    pub fn record_at(&mut self, time: f64, fill: impl FnOnce(&mut [f64]) -> Result<()>) -> Result<()> {
        let step = self.next_step;
        let is_kept = self.kept.contains(&step);
        if self.wants_field(step) || self.output_operator.count() > 0 {
            let mut field = vec![0.0; self.nodes];
            self.time_grid.comm.agree(fill(&mut field))?;
            self.output_operator.linear.add_to(row_mut(&mut self.outputs, step), &field);
            if let Some((weights, stored)) = self.output_operator.stored.as_ref().zip(self.stored.as_mut()) {
                weights.add_to(row_mut(stored, step), &field);
            }
            for (extreme, entry) in self.output_operator.extremes.iter().zip(self.extremes.row_mut(step)) {
                *entry = extreme.signed_in(&field);
            }
            for (measure, entry) in self.output_operator.pointwise.iter().zip(self.pointwise.row_mut(step)) {
                *entry = self.time_grid.comm.agree(measure.part_in(time, &field))?;
            }
            timed(Phase::Output, || self.compare(step, time, &field))?;
            timed(Phase::Output, || self.store(|wanted| wanted == step && is_kept, &field))?;
        }
        self.next_step += 1;
        Ok(())
    }

    /// Takes the next step by this rank's part of its linear outputs alone.
    pub fn record_outputs(&mut self, outputs: ndarray::ArrayView1<f64>) {
        self.outputs.row_mut(self.next_step).assign(&outputs);
        self.next_step += 1;
    }

    /// Adds this rank's part of what the output operator does not read to the outputs of the step that was taken last.
    pub fn add_to_last_outputs(&mut self, parts: &[f64]) {
        axpy(row_mut(&mut self.outputs, self.next_step - 1), 1.0, parts);
    }

    /// Gives some outputs of the step that was taken last their whole values, whatever is read for them.
    pub fn replace_last_outputs(&mut self, values: impl Iterator<Item = (usize, f64)>) {
        for (output, value) in values {
            let history = self.replaced.entry(output).or_insert_with(|| vec![f64::NAN; self.time_grid.stage.steps + 1]);
            history[self.next_step - 1] = value;
        }
    }

    fn compare(&mut self, step: usize, time: f64, field: &[f64]) -> Result<()> {
        let Some(exact) = self.exact.as_ref().filter(|_| self.kept.contains(&step)) else { return Ok(()) };
        let values = self.time_grid.comm.agree(exact.at(time))?;
        self.exact_squares[0] += values.iter().zip(field).map(|(exact, value)| (exact - value).powi(2)).sum::<f64>();
        self.exact_squares[1] += dot(&values, &values);
        Ok(())
    }

    fn store(&mut self, is_due: impl Fn(usize) -> bool, field: &[f64]) -> Result<()> {
        for (index, _) in self.snapshots.iter().enumerate().filter(|(_, step)| is_due(**step)) {
            self.snapshot_squares[index] = dot(field, field);
            (self.sink)(index, &StepField::Own(field.into()))?;
        }
        Ok(())
    }

    /// Snapshots that were never reached are marked as not a number, unless the run has ended before them. Collective.
    pub fn finish(mut self) -> Result<Recorded> {
        let reached = self.next_step;
        if reached <= self.time_grid.stage.steps {
            let field = self.last_field.take().unwrap_or_else(|| vec![f64::NAN; self.nodes]);
            self.store(|step| step >= reached, &field)?;
        }
        let (outputs, stored) = (std::mem::take(&mut self.outputs), self.stored.take());
        Ok(self.summed(outputs, stored))
    }

    /// Of the steps up to now. Collective.
    pub fn so_far(&self) -> Recorded {
        self.summed(self.outputs.clone(), self.stored.clone())
    }

    /// From this rank's parts. Steps that were never reached are not a number. Collective.
    fn summed(&self, outputs: Array2<f64>, stored: Option<Array2<f64>>) -> Recorded {
        let comm = &self.time_grid.comm;
        let mut outputs = comm.sum_matrix(outputs);
        for (extreme, parts) in self.output_operator.extremes.iter().zip(self.extremes.columns()) {
            outputs.column_mut(extreme.output).assign(&extreme.combined(parts.to_vec(), comm));
        }
        for (measure, parts) in self.output_operator.pointwise.iter().zip(self.pointwise.columns()) {
            outputs.column_mut(measure.output).assign(&ndarray::aview1(&measure.combined(parts.to_vec(), comm)));
        }
        outputs.slice_mut(s![self.next_step.., ..]).fill(f64::NAN);
        let stored = stored.map(|stored| comm.sum_matrix(stored));
        let mut snapshot_squares = self.snapshot_squares.clone();
        comm.sum(&mut snapshot_squares);
        let own = outputs.slice_move(s![self.time_grid.own_steps(), ..]);
        let mut outputs = self.output_operator.completed(own, stored.as_deref(), self.time_grid);
        for (&output, history) in &self.replaced {
            outputs.column_mut(output).assign(&ndarray::aview1(&history[self.time_grid.own_steps()]));
        }
        Recorded {
            factors: None,
            outputs,
            exact: self.exact.as_ref().map(|_| self.exact_squares.map(|square| comm.total(square))),
            snapshot_sizes: snapshot_squares.iter().map(|square| square.sqrt()).collect(),
        }
    }
}
