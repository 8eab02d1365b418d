//! What goes into the result file, stage by stage.

use super::stage::Stage;
use crate::error::Result;
use crate::io::{CellMesh, Snapshots, Writer};
use crate::parallel::{Comm, Phase, overlap, timed};
use crate::problem::Problem;
use crate::solution::{Factors, Field, SpaceFactors, Start, TimeFactor};
use crate::space::Layout;
use crate::time::Mesh;
use ndarray::{Array2, s};
use std::ops::Range;
use std::path::Path;

pub struct Store<'a> {
    problem: &'a Problem,
    comm: &'a Comm,
    writer: Option<Writer>,
    /// Each stage's, for as long as all have had them.
    factors: Option<Vec<Factors>>,
    /// This rank's steps of each stage so far, as the run counts them, with their outputs.
    histories: Vec<(Range<usize>, Array2<f64>)>,
    layout: Option<Layout>,
}

/// Those that the problem asks for. A run that would else keep no field, or only one, keeps its last step.
pub fn snapshots_of(problem: &Problem, keeps_last: bool) -> Snapshots {
    let output = &problem.output;
    let steps =
        if keeps_last && lacks_a_field(problem) { vec![problem.schedule.steps()] } else { output.snapshots.clone() };
    Snapshots { steps, stride: output.stride }
}

fn lacks_a_field(problem: &Problem) -> bool {
    problem.output.snapshots.is_empty() && problem.output.solution
}

impl<'a> Store<'a> {
    pub fn new(problem: &'a Problem, comm: &'a Comm) -> Store<'a> {
        Store { problem, comm, writer: None, factors: Some(Vec::new()), histories: Vec::new(), layout: None }
    }

    /// Whether the run would keep its last step if it ended with a stage that has factors, or has not.
    pub fn may_keep_last(&self, has_factors: bool) -> bool {
        lacks_a_field(self.problem) && (!has_factors || self.factors.is_none() || self.problem.schedule.steady)
    }

    /// Makes ready for fields that are split as in `layout`. Collective.
    pub fn open(&mut self, layout: &Layout) -> Result<()> {
        self.layout = Some(layout.clone());
        if let Some(writer) = &mut self.writer {
            writer.split_as(layout);
            return Ok(());
        }
        let Problem { output, schedule, .. } = self.problem;
        let create = || Writer::create(self.comm, &output.file, layout, schedule, snapshots_of(self.problem, false));
        let writer = self.writer.insert(timed(Phase::Output, create)?);
        let mesh =
            || CellMesh::of_problem(self.problem, layout).map_err(|error| error.within(self.problem.path.display()));
        timed(Phase::Output, || writer.add_mesh(mesh))
    }

    pub fn snapshot(&self, place: usize, field: &Field) -> Result<()> {
        self.writer.as_ref().expect("opened before any solve").snapshot(place, field)
    }

    /// Takes the factors and the outputs of the next stage.
    pub fn keep(&mut self, stage: &mut Stage) {
        let index = self.histories.len();
        let (own, kept) = self.own_steps(index);
        let rows = std::mem::take(&mut stage.histories).slice_move(s![kept.clone(), ..]);
        self.histories.push((own.clone(), rows));
        self.factors = self.factors.take().zip(stage.factors.take()).map(|(mut all, Factors { space, time })| {
            let blocks = time.blocks.into_iter().map(|block| block.slice_move(s![kept.clone(), ..])).collect();
            all.push(Factors { space, time: TimeFactor { steps: own, blocks } });
            all
        });
    }

    /// This rank's kept steps of a stage: as the run counts them, and among this rank's rows.
    fn own_steps(&self, stage: usize) -> (Range<usize>, Range<usize>) {
        let schedule = &self.problem.schedule;
        let own = Mesh::new(schedule.stages[stage], self.comm).own_steps();
        let kept = overlap(&own, &schedule.kept_steps(stage));
        let first = schedule.first_step(stage);
        let rows = if kept.is_empty() { 0..0 } else { kept.start - own.start..kept.end - own.start };
        (first + kept.start..first + kept.end, rows)
    }

    /// Marks as not a number all that the stages which were never begun would have given. Collective.
    fn mark_unreached(&mut self) -> Result<()> {
        let Problem { output, schedule, .. } = self.problem;
        let begun = self.histories.len();
        for stage in begun..schedule.stages.len() {
            let own = self.own_steps(stage).0;
            let rows = Array2::from_elem((own.len(), self.histories[0].1.ncols()), f64::NAN);
            self.histories.push((own, rows));
            self.factors = None;
        }
        let mut unreached = output.snapshots.iter().enumerate().filter(|(_, step)| schedule.stage_of(**step) >= begun);
        let nothing = |_| Array2::from_elem((1, 1), f64::NAN);
        let counts = &self.layout.as_ref().expect("opened before any solve").counts;
        let bases = [0, 1, 2].map(|a| counts.get(a).map_or(nothing(a), |&count| Array2::ones((1, count))));
        let core = ndarray::Array4::from_elem((1, 1, 1, 1), f64::NAN);
        unreached.try_for_each(|(place, _)| self.snapshot(place, &Field::Tensor { bases: &bases, core: core.clone() }))
    }

    /// Writes the rest, with `last` as a snapshot if it is given, and publishes the file. Collective.
    pub fn finish(
        mut self,
        last: Option<Start>,
        converged: bool,
        published: &Path,
        report: impl FnOnce() -> String,
    ) -> Result<()> {
        self.mark_unreached()?;
        let mut writer = self.writer.take().expect("opened before any solve");
        let layout = self.layout.expect("opened before any solve");
        // An unconverged answer keeps its factors in any case, to resume from.
        if let Some(stages) = self.factors.filter(|_| self.problem.output.solution || !converged) {
            let (spaces, times): (Vec<SpaceFactors>, Vec<TimeFactor>) =
                stages.into_iter().map(|stage| (stage.space, stage.time)).unzip();
            writer.factors(&SpaceFactors::joined(spaces, &layout, self.comm)?, &times)?;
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
