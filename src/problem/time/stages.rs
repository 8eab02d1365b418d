//! The problem as one stage sees it.

use crate::formula::{Interval, Steps, TIME};
use crate::numerics::time::Stage;
use crate::problem::{Problem, Schedule, Term};

impl Problem {
    /// As its result shows it once `time.until` has ended it with the step `last`, at this `time`. That step stands for
    /// the snapshots that it never reached.
    pub(crate) fn ended_at(&self, last: usize, time: f64) -> Problem {
        let mut ended = Problem { schedule: self.schedule.ended_at(last, time), ..self.clone() };
        ended.output.snapshots.retain(|&step| step < last);
        ended.output.snapshots.extend(self.output.snapshots.iter().any(|&step| step >= last).then_some(last));
        ended
    }

    /// For so many steps of backward Euler between two times, of which only the outputs' readings are wanted.
    pub(crate) fn in_substeps(&self, [begin, end]: [f64; 2], count: usize) -> Problem {
        let mut problem = Problem { schedule: Schedule::of(vec![Stage::plain(begin, end, count)]), ..self.clone() };
        problem.output.quantities.iter_mut().for_each(|quantity| quantity.running = None);
        problem.output.snapshots.clear();
        problem.output.solution = false;
        problem.solver.superposition = None;
        problem
    }

    /// With the coefficients that are constant throughout the stage at their values there, and with the loads averaged over
    /// its steps if `time.loads` asks for that. `None` if that changes nothing.
    pub(crate) fn in_stage(&self, stage: usize) -> Option<Problem> {
        let Problem { schedule, output, .. } = self;
        let uses_time = self.model.formulas_of(Term::is_in_operator).iter().any(|each| each.formula.uses(TIME));
        let mut staged = (uses_time || schedule.averages_loads).then(|| self.clone())?;
        let time = schedule.stages[stage];
        let times = Interval { low: time.begin, high: time.end };
        if uses_time {
            // Nothing is taken at a stage's beginning, except by a steady start and by the fluxes of step 0.
            let has_fluxes = output
                .quantities
                .iter()
                .any(|quantity| quantity.reading.uses_coefficients() && quantity.running.is_none());
            let starts_steady = !self.model.formulas_of(|term| term == Term::SteadySource).is_empty();
            let uses_begin = stage == 0 && (has_fluxes || starts_steady);
            let first_substep = time.begin + time.tau() / time.order as f64;
            let low = if uses_begin || schedule.adaptive { time.begin } else { first_substep.min(time.end) };
            for coefficient in staged.model.formulas_mut(Term::is_in_operator) {
                coefficient.formula = coefficient.formula.during(Interval { low, ..times });
            }
        }
        if schedule.averages_loads {
            let before = schedule.at(schedule.first_step(stage).saturating_sub(1));
            for load in staged.model.formulas_mut(Term::is_in_load) {
                load.formula = load.formula.averaged(Steps { times, count: time.steps, before });
            }
        }
        Some(staged)
    }
}
