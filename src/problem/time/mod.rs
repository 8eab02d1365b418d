//! The section `[time]`: one or more stages of equal steps, or a steady state.

pub mod control;
pub mod restart;
mod stages;

use super::reader::{Entry, Reader, Section};
use crate::base::error::Result;
use crate::base::limits::{STAGES, STEPS};
use crate::numerics::time::Stage;

/// A time that was typed may lie outside a run by this part of the run's times, for its rounding.
pub const TIME_ROUNDING: f64 = 1e-9;
/// A step must be this much longer than the rounding of the times that it lies between.
const LEAST_RESOLUTION: f64 = 1e3 * f64::EPSILON;

/// All the steps of a run. Each stage's step 0 is the last step of the stage before.
#[derive(Clone, Debug)]
pub struct Schedule {
    pub stages: Vec<Stage>,
    /// The number of each stage's step 0, and then that of the run's last step.
    firsts: Vec<usize>,
    pub steady: bool,
    /// The program picks its own steps, and those of the stages only say where results are stored.
    pub adaptive: bool,
    /// Each step takes the mean of the loads since the step before, not their value at its end.
    pub averages_loads: bool,
    /// The state is to repeat. Equal steps then wrap round, and adaptive ones begin with the state that those find.
    pub periodic: bool,
}

impl Schedule {
    pub fn of(stages: Vec<Stage>) -> Schedule {
        let mut firsts = vec![0];
        stages.iter().for_each(|stage| firsts.push(firsts[firsts.len() - 1] + stage.steps));
        Schedule { periodic: stages[0].periodic, stages, firsts, steady: false, adaptive: false, averages_loads: false }
    }

    pub fn steady(time: f64) -> Schedule {
        Schedule { firsts: vec![0, 0], steady: true, ..Schedule::of(vec![Stage::plain(time, time, 1)]) }
    }

    /// `begin` is that of a run whose file names none.
    pub(super) fn read(top: &mut Section, reader: &Reader, begin: f64) -> Result<Schedule> {
        let mut section = top.section(
            "time",
            &["begin", "end", "steps", "order", "start", "steady", "adaptive", "loads", "until", "periodic"],
        )?;
        let mut begin = section.take("begin").map_or(Ok(begin), |entry| reader.number(&entry))?;
        let rules = [("sampled", false), ("averaged", true)];
        let averages_loads = section.take("loads").map_or(Ok(false), |entry| entry.choice(&rules))?;
        if section.take("steady").map_or(Ok(false), |entry| entry.flag())? {
            // The keys of a run in time are passed over, so that one file serves for both.
            return Ok(Schedule::steady(begin));
        }
        let ends = section.required("end", "1")?;
        let counts = section.required("steps", "1024")?;
        let order = reader.count(&section.or("order", 1), 1, 6)?;
        let exact_start = section.or("start", "auto").choice(&[("auto", false), ("exact", true)])?;
        let adaptive = section.take("adaptive").map_or(Ok(false), |entry| entry.flag())?;
        if adaptive && exact_start {
            return Err(section.or("start", "auto").error("adaptive steps need no given start; use \"auto\""));
        }
        let periodic = section.take("periodic").map_or(Ok(false), |entry| entry.flag())?;
        if periodic && exact_start {
            return Err(section.or("start", "auto").error("a periodic run has no start; use \"auto\""));
        }
        if periodic && ends.items().len() > 1 {
            return Err(
                ends.error("a periodic run has one stage; give the end of the period alone, or remove time.periodic")
            );
        }

        let mut stages = Vec::new();
        for (end, steps) in paired(&ends, &counts)? {
            let (time, steps) = (reader.number(&end)?, reader.count(&steps, 1, STEPS)?);
            let stage = Stage { begin, end: time, steps, order, exact_start, periodic: periodic && !adaptive };
            if stage.end <= begin {
                let later = if begin == 0.0 { "a positive number".into() } else { format!("a time after {begin}") };
                return Err(end.expected(&later));
            }
            if !stage.tau().powi(2).is_normal() || stage.tau() < LEAST_RESOLUTION * begin.abs() {
                return Err(end.error("double precision cannot hold this time step; rescale time"));
            }
            begin = stage.end;
            stages.push(stage);
        }
        // Adaptive steps land on every edge of a pulse, and follow its shape.
        let schedule =
            Schedule { adaptive, periodic, averages_loads: averages_loads && !adaptive, ..Schedule::of(stages) };
        match schedule.steps() {
            ..=STEPS => Ok(schedule),
            steps => Err(counts.error(format!("{steps} steps in all are above the limit of {STEPS}"))),
        }
    }

    /// With the steps up to `last`, which is at this `time`: its own, or one after the step before.
    pub fn ended_at(&self, last: usize, time: f64) -> Schedule {
        if last == 0 {
            return Schedule::steady(time);
        }
        let index = self.stage_of(last);
        let stage = self.stages[index];
        let whole = last - self.firsts[index] - usize::from(time < self.at(last));
        let cut = [
            Stage { end: stage.at(whole), steps: whole, ..stage },
            Stage { begin: stage.at(whole), end: time, steps: 1, ..stage },
        ];
        let stages =
            self.stages[..index].iter().copied().chain(cut.into_iter().filter(|stage| stage.begin < stage.end));
        let Schedule { stages, firsts, .. } = Schedule::of(stages.collect());
        Schedule { stages, firsts, ..self.clone() }
    }

    pub fn steps(&self) -> usize {
        self.firsts[self.stages.len()]
    }

    pub fn order(&self) -> usize {
        self.stages[0].order
    }

    pub fn begin(&self) -> f64 {
        self.stages[0].begin
    }

    pub fn end(&self) -> f64 {
        self.stages[self.stages.len() - 1].end
    }

    /// The number of a stage's step 0.
    pub fn first_step(&self, stage: usize) -> usize {
        self.firsts[stage]
    }

    /// The steps of a stage that are the run's own: all but a repeated step 0, or a steady run's step 1.
    pub fn kept_steps(&self, stage: usize) -> std::ops::Range<usize> {
        usize::from(stage > 0)..self.firsts[stage + 1] - self.firsts[stage] + 1
    }

    /// The stage that solves for `step`.
    pub fn stage_of(&self, step: usize) -> usize {
        self.firsts[1..self.stages.len()].partition_point(|&first| first < step)
    }

    pub fn at(&self, step: usize) -> f64 {
        let stage = self.stage_of(step);
        self.stages[stage].at(step - self.firsts[stage])
    }

    /// The step nearest to `time`; `None` if that lies outside the run.
    pub fn nearest_step(&self, time: f64) -> Option<usize> {
        let slack = TIME_ROUNDING * (self.end() - self.begin()).max(self.end().abs());
        let index = self.stages.partition_point(|stage| stage.end < time).min(self.stages.len() - 1);
        let stage = &self.stages[index];
        let step = self.firsts[index] + ((time - stage.begin) / stage.tau()).round() as usize;
        (time >= self.begin() - slack && time <= self.end() + slack).then_some(step.min(self.firsts[index + 1]))
    }
}

/// Each stage's end with its count of steps. One count may stand for all.
fn paired(ends: &Entry, counts: &Entry) -> Result<Vec<(Entry, Entry)>> {
    let stages = ends.items().len();
    if !(1..=STAGES).contains(&stages) {
        return Err(ends.error(format!("has {stages} stages; give from 1 to the limit of {STAGES}")));
    }
    let listed = counts.list().unwrap_or_else(|| vec![counts.clone(); stages]);
    if listed.len() != stages {
        let cure = "give one per stage (is there a decimal comma?)";
        return Err(counts.error(format!("has {} entries, but time.end has {stages}; {cure}", listed.len())));
    }
    Ok(ends.items().into_iter().zip(listed).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_step_is_the_nearest_to_its_own_time_and_stages_end_exactly() {
        let schedule =
            Schedule::of(vec![Stage::plain(-0.3, 0.1, 7), Stage::plain(0.1, 1e4, 3), Stage::plain(1e4, 1e4 + 1.0, 1)]);
        assert!((0..=11).all(|step| schedule.nearest_step(schedule.at(step)) == Some(step)));
        assert_eq!([0, 7, 10, 11].map(|step| schedule.at(step)), [-0.3, 0.1, 1e4, 1e4 + 1.0]);
        assert_eq!([0, 7, 8, 11].map(|step| schedule.stage_of(step)), [0, 0, 1, 2]);
        assert_eq!((schedule.nearest_step(-0.4), Schedule::steady(2.0).nearest_step(2.0)), (None, Some(0)));
    }
}
