//! What goes into the result file, stage by stage.

use super::files::{lacks_a_field, snapshots_of};
use super::restart::interrupted::{Interrupted, RunState};
use crate::base::console::Console;
use crate::base::error::{Result, failed};
use crate::base::parallel::memory::Budget;
use crate::base::parallel::{Comm, Phase, overlap, timed};
use crate::io::{CellMesh, Replacement, Snapshots, Writer};
use crate::numerics::time::TimeGrid;
use crate::problem::Problem;
use crate::solution::{Factors, Joined, StartField, StepField, TimeFactor};
use crate::space::Layout;
use ndarray::{Array2, s};
use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::rc::Rc;

/// The part of the memory that the factors of the stages so far may take from the next.
const FACTORS_MEMORY: f64 = 0.4;
/// The part that those of a checkpoint may take, which are a copy.
const COPY_MEMORY: f64 = 0.25;

pub struct Store<'a> {
    problem: &'a Problem,
    comm: &'a Comm,
    writer: Option<Writer>,
    console: &'a Console,
    budget: Budget,
    /// The steps whose fields the file has room for.
    snapshots: Vec<usize>,
    /// Of the stages so far, for as long as all have had them.
    factors: Option<Joined>,
    /// This rank's steps of each stage so far, as the run counts them, with their outputs.
    histories: Vec<(Range<usize>, Array2<f64>)>,
    /// The stages so far.
    begun: usize,
    /// A run whose steps come first, until they have been copied.
    interrupted: Option<Interrupted>,
}

impl<'a> Store<'a> {
    pub fn new(problem: &'a Problem, interrupted: Option<Interrupted>, comm: &'a Comm, console: &'a Console) -> Self {
        let stages = problem.schedule.stages.len();
        // A lone stage's factors cost nothing more, and an unconverged run is resumed from them.
        let keeps_factors = problem.output.solution || stages == 1;
        Store {
            problem,
            comm,
            writer: None,
            console,
            budget: Budget::of(comm),
            snapshots: problem.output.snapshots.clone(),
            factors: keeps_factors.then(|| Joined::new(stages, problem.solver.tolerance)),
            histories: Vec::new(),
            begun: 0,
            interrupted,
        }
    }

    /// Whether the run would keep its last step if it ended with a stage that has factors, or has not.
    pub fn may_keep_last(&self, has_factors: bool) -> bool {
        lacks_a_field(self.problem) && (!has_factors || self.factors.is_none() || self.problem.schedule.steady)
    }

    /// Makes ready for fields that are split as in `layout`. Collective.
    pub fn open(&mut self, layout: &Layout) -> Result<()> {
        if let Some(writer) = &mut self.writer {
            writer.series.layout = layout.clone();
            return Ok(());
        }
        let Problem { output, schedule, .. } = self.problem;
        let snapshots = Snapshots { steps: self.snapshots.clone(), stride: output.stride };
        timed(Phase::Output, || {
            let writer = self.writer.insert(Writer::create(self.comm, &output.file, layout, schedule, snapshots)?);
            writer.add_mesh(|| CellMesh::of_problem(self.problem, layout))?;
            self.interrupted.take().map_or(Ok(()), |interrupted| self.copy_steps(&interrupted, layout))
        })
    }

    pub fn writer(&self) -> &Writer {
        self.writer.as_ref().expect("opened before any solve")
    }

    fn layout(&self) -> &Layout {
        &self.writer().series.layout
    }

    /// Takes the outputs, the factors and the snapshots of the steps that an interrupted run made. Collective.
    fn copy_steps(&mut self, interrupted: &Interrupted, layout: &Layout) -> Result<()> {
        let file = &interrupted.file;
        let last = interrupted.state.last_step(self.problem);
        let own = self.comm.share(last + 1);
        self.histories.push((own.clone(), self.comm.agree(file.output_rows(own.clone()))?));
        let factors = || {
            let time = TimeFactor { blocks: vec![file.time_factor(own.clone())?], steps: own.clone() };
            Ok(Factors { space: file.space_factors(layout)?, time })
        };
        self.join(self.comm.agree(file.has_factors().then(factors).transpose())?)?;
        let writer = self.writer();
        let stored = self.comm.agree(file.snapshots())?.map(|snapshots| snapshots.steps).unwrap_or_default();
        let indices: HashMap<usize, usize> = stored.into_iter().zip(0..).collect();
        for (place, step) in self.snapshots.iter().enumerate().filter(|(_, step)| **step <= last) {
            let index = *indices.get(step).ok_or_else(|| file.damaged("its checkpoint lacks a snapshot"))?;
            writer.kept_snapshot(place, &self.comm.agree(file.snapshot(index, &writer.kept_region()))?)?;
        }
        Ok(())
    }

    /// The stages so far in a file of their own, with the snapshots up to the step `last`. Collective.
    pub fn copy_through(&self, last: usize) -> Result<Store<'a>> {
        if self.comm.any(self.factor_bytes() > COPY_MEMORY * self.budget.bytes) {
            return Err(failed!("there is no memory for a copy of the factors; use more compute nodes"));
        }
        let (places, snapshots): (Vec<usize>, Vec<usize>) =
            self.snapshots.iter().copied().enumerate().filter(|&(_, step)| step <= last).unzip();
        let factors = self.factors.clone();
        let histories = self.histories.clone();
        let mut copy = Store { writer: None, snapshots, factors, histories, interrupted: None, ..*self };
        copy.open(self.layout())?;
        if !places.is_empty() {
            self.writer().flush()?;
        }
        for (index, &place) in places.iter().enumerate() {
            copy.writer().kept_snapshot(index, &self.writer().read_snapshot(place)?)?;
        }
        Ok(copy)
    }

    /// In a new file, with the steps of a problem that has `ended` early, with this `last` field. Collective.
    pub fn cut_to<'b>(mut self, ended: &'b Problem, last: &StartField) -> Result<Store<'b>>
    where
        'a: 'b,
    {
        let snapshots = ended.output.snapshots.clone();
        let (factors, histories) = (self.factors.take(), std::mem::take(&mut self.histories));
        let begun = ended.schedule.stages.len();
        let mut cut =
            Store { snapshots, factors, histories, begun, ..Store::new(ended, None, self.comm, self.console) };
        cut.open(self.layout())?;
        if !self.snapshots.is_empty() {
            self.writer().flush()?;
        }
        let mut earlier = (0..self.snapshots.len()).filter(|&place| self.snapshots[place] < ended.schedule.steps());
        for index in 0..cut.snapshots.len() {
            match earlier.next() {
                Some(place) => cut.writer().kept_snapshot(index, &self.writer().read_snapshot(place)?)?,
                None => cut.writer().snapshot(index, &last.field())?,
            }
        }
        Ok(cut)
    }

    fn factor_bytes(&self) -> f64 {
        self.factors.as_ref().map_or(0.0, Joined::bytes_of_a_copy)
    }

    /// About the size of a copy with the snapshots up to the step `last`.
    pub fn bytes_through(&self, last: usize) -> f64 {
        let steps = self.snapshots.iter().copied().filter(|&step| step <= last).collect();
        let snapshots = Snapshots { steps, stride: self.problem.output.stride };
        let outputs = self.problem.schedule.steps() * (1 + self.problem.output.quantities.len());
        snapshots.bytes(self.layout()) + self.comm.size() as f64 * self.factor_bytes() + 8.0 * outputs as f64
    }

    /// Starts the file again with no snapshots, since some will never be written. Collective.
    pub fn drop_snapshots(&mut self) -> Result<()> {
        let layout = self.layout().clone();
        self.writer = None;
        self.snapshots.clear();
        self.open(&layout)
    }

    /// Collective.
    pub fn checkpoint(&mut self, state: &RunState, fields: &[Rc<StartField>]) -> Result<()> {
        self.writer
            .as_mut()
            .expect("opened before any solve")
            .checkpoint(fields, toml::to_string(state).expect("plain data"))
    }

    /// Takes the `kept` steps of a stage, from its `factors` and the outputs' `rows` at this rank's steps. Collective.
    pub fn keep(
        &mut self,
        stage: usize,
        kept: Range<usize>,
        factors: Option<Factors>,
        rows: Array2<f64>,
    ) -> Result<()> {
        self.begun = stage + 1;
        let (own, kept) = self.own_steps(stage, &kept);
        let shown = self.problem.output.shown_of(rows.ncols());
        let rows = rows.slice_move(s![kept.clone(), ..shown]);
        self.histories
            .push((own.clone(), if rows.is_standard_layout() { rows } else { rows.as_standard_layout().into_owned() }));
        let factors = factors.map(|Factors { space, time }| {
            let blocks = time.blocks.into_iter().map(|block| block.slice_move(s![kept.clone(), ..])).collect();
            Factors { space, time: TimeFactor { steps: own, blocks } }
        });
        timed(Phase::Output, || self.join(factors))
    }

    /// Puts the `factors` of the next steps after those so far. The result has none unless all steps have. Collective.
    fn join(&mut self, factors: Option<Factors>) -> Result<()> {
        let Some((mut joined, factors)) = self.factors.take().zip(factors) else { return Ok(()) };
        joined.add(factors, self.layout(), self.comm)?;
        if self.comm.any(joined.bytes() > FACTORS_MEMORY * self.budget.bytes) {
            self.console.warn(
                "the factors of the stages outgrew this job's memory, so the result has none; use more compute nodes, or output.snapshots and output.solution = false".into(),
            );
        } else {
            self.factors = Some(joined);
        }
        Ok(())
    }

    /// This rank's kept steps of a stage: as the run counts them, and among this rank's rows.
    fn own_steps(&self, stage: usize, kept: &Range<usize>) -> (Range<usize>, Range<usize>) {
        let schedule = &self.problem.schedule;
        let own = TimeGrid::new(schedule.stages[stage], self.comm).own_steps();
        let kept = overlap(&own, kept);
        let first = schedule.first_step(stage);
        let rows = if kept.is_empty() { 0..0 } else { kept.start - own.start..kept.end - own.start };
        (first + kept.start..first + kept.end, rows)
    }

    /// Marks as not a number all that the stages which were never begun would have given. Collective.
    fn mark_unreached(&mut self) -> Result<()> {
        let schedule = &self.problem.schedule;
        for stage in self.begun..schedule.stages.len() {
            let (own, _) = self.own_steps(stage, &schedule.kept_steps(stage));
            let unknown = Array2::from_elem((own.len(), self.histories[0].1.ncols()), f64::NAN);
            self.histories.push((own.clone(), unknown));
            self.factors.iter_mut().for_each(|factors| factors.add_unreached(own.clone()));
        }
        // Ones along each axis, times a core that is not a number.
        let bases = [0, 1, 2].map(|a| Array2::ones((1, self.layout().counts.get(a).copied().unwrap_or(1))));
        let unknown = StepField::Tensor { bases: &bases, core: ndarray::Array4::from_elem((1, 1, 1, 1), f64::NAN) };
        let mut unreached = (0..self.snapshots.len()).filter(|&i| schedule.stage_of(self.snapshots[i]) >= self.begun);
        unreached.try_for_each(|place| self.writer().snapshot(place, &unknown))
    }

    /// Writes the rest, with `last` as a snapshot if it is given, for the name `published`. Collective.
    pub fn finish(
        mut self,
        last: Option<&StartField>,
        converged: bool,
        published: &Path,
        report: impl FnOnce() -> String,
    ) -> Result<Replacement> {
        self.mark_unreached()?;
        let mut writer = self.writer.take().expect("opened before any solve");
        // An unconverged answer keeps its factors in any case, to resume from.
        let factors = self.factors.filter(|_| self.problem.output.solution || !converged);
        if let Some((space, times)) = factors.as_ref().and_then(Joined::factors) {
            writer.factors(space, times)?;
        }
        if let Some(last) = last {
            writer.add_snapshots(snapshots_of(self.problem, true))?;
            writer.snapshot(0, &last.field())?;
        }
        if self.histories[0].1.ncols() > 0 {
            writer.outputs(&self.histories)?;
        }
        writer.finish(published, &self.problem.effective_toml(), report)
    }
}
