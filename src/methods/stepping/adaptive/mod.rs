//! Variable-coefficient BDF of orders 1 to 5, which chooses its steps and lands on the formulas' discontinuities
//! (Brown, Byrne and Hindmarsh, SIAM J. Sci. Stat. Comput. 10, 1989).
//!
//! A step of order `q` has the local error `e = c_q |u - u_predicted|`, and the next has the length `h (aim / e)^(1 / (q + 1))`.

mod events;
mod stall;

use super::Progress;
use super::equations::{Difference, Equations, Halt, Halting, Rate, SolveTolerance, peak};
use crate::base::dense::axpy;
use crate::base::rounding::FIELD_ROUNDING;
use crate::formula::{Discontinuity, Interval};
use crate::methods::Context;
use crate::methods::implicit::{History, Implicit};
use crate::methods::stopping::ratio;
use crate::numerics::time::StepLengths;
use crate::space::StateSpace;
use events::EventDetector;
use stall::StallDetector;

/// A length is chosen for this part of the error that is allowed, and is cut at once if a step uses more than the second.
const AIM: f64 = 0.2;
const UNEASY: f64 = 0.6;
/// A length changes only for this gain, and by these factors at most. High orders are unstable under more.
const WORTHWHILE: f64 = 1.15;
const MOST_GROWTH: [f64; StepLengths::HIGHEST_ORDER] = [10.0, 5.0, 3.0, 2.5, 2.0];
const MOST_CUT: f64 = 0.1;
/// After a step that could not be solved.
const RETREAT: f64 = 0.25;
/// A step may be stretched by this much to reach a discontinuity or the end.
const STRETCH: f64 = 1.05;
/// No step is shorter than this part of its time.
const SHORTEST: f64 = 64.0 * f64::EPSILON;
/// At first nothing has changed that an error could be held against. A few long steps, of at most this part of the run,
/// show how much is about to. They are crude, so only the second part of that counts.
const PILOT_LENGTH: f64 = 1.0 / 16.0;
const PILOT_TRUST: f64 = 0.03;
const MOST_PILOTS: usize = 4;
/// A rate of change is differenced over this part of a step, since the steps follow whatever the data do.
const DIFFERENCE_SHARE: f64 = 1e-3;

pub struct Adaptive<'a> {
    context: &'a Context<'a>,
    events: EventDetector,
    stall_detector: StallDetector,
    pub origin: Vec<f64>,
    pub history: History,
    past: StepLengths,
    /// Those of the history's states, newest first, as the formulas were taken at them.
    times: Vec<f64>,
    pub progress: Progress,
    /// The formula of the last step, newest first if it was made in two halves.
    pub made: Vec<Difference>,
    /// The formulas have been looked at, and any discontinuity is over, up to this time.
    pub clear: f64,
    /// Whether the past ends at a jump, and says nothing of what follows.
    starts_afresh: bool,
    /// The order of the last step. Those of the next, and for how many steps they have been the same.
    last_order: usize,
    order: usize,
    length: f64,
    held: usize,
    pilots_left: usize,
    /// Where outputs are integrated over time: the length below which they ask for no shorter step, and what the last step
    /// has shown, until they have been heard. That length keeps backward Euler to the tolerance for a smooth reading, and
    /// bounds the cost of one that is all noise.
    least_for_integrals: Option<f64>,
    outlook: Option<Outlook>,
}

/// What a step of some length shows of its own order, and then of the others that the next may have.
struct Outlook {
    length: f64,
    may_change: bool,
    trials: Vec<TrialStep>,
}

/// The error is the `constant` times the distance from a `prediction`, and `excess` is that over what is allowed.
struct TrialStep {
    order: usize,
    excess: f64,
    prediction: Vec<f64>,
    constant: f64,
}

/// The end of a step, and the discontinuity that it lands on.
struct Landing {
    time: f64,
    on: Option<Discontinuity>,
}

impl<'a> Adaptive<'a> {
    /// From a `state` that the steps so far have made this `progress` to. Collective.
    pub fn new(
        origin: Vec<f64>,
        state: Vec<f64>,
        progress: &Progress,
        equations: &mut dyn Equations,
        states: &StateSpace,
        context: &'a Context<'a>,
    ) -> Halting<Adaptive<'a>> {
        let stage = context.time_grid.stage;
        let events = EventDetector::of(states, context.control, stage);
        let least_scale = FIELD_ROUNDING * peak(&origin, context.comm()) / context.settings.tolerance;
        let mut steps = Adaptive {
            history: History::new(state, StepLengths::HIGHEST_ORDER + 1),
            stall_detector: StallDetector::new(progress.time, stage.end, states.unknowns),
            past: StepLengths::default(),
            times: vec![progress.time],
            progress: Progress { scale: progress.scale.max(least_scale), ..progress.clone() },
            clear: progress.time + events.slack(progress.time),
            starts_afresh: true,
            made: Vec::new(),
            last_order: 1,
            order: 1,
            length: PILOT_LENGTH * stage.span(),
            held: 0,
            pilots_left: MOST_PILOTS,
            least_for_integrals: context.has_integrals().then(|| context.settings.tolerance.sqrt() * stage.span()),
            outlook: None,
            context,
            events,
            origin,
        };
        if progress.steps == 0 {
            let starts: Vec<f64> = [steps.clear].into_iter().chain(steps.events.onsets()).take(MOST_PILOTS).collect();
            for start in starts {
                steps.pilot(start, equations)?;
            }
        }
        Ok(steps)
    }

    /// Starts afresh from a `state` at some `time` within the last step, at which a switch has flipped. Collective.
    pub fn restart_at(
        &mut self,
        time: f64,
        state: Vec<f64>,
        equations: &mut dyn Equations,
        states: &StateSpace,
    ) -> Halting<()> {
        let stage = self.context.time_grid.stage;
        self.history.restart_at(state);
        self.events = EventDetector::of(states, self.context.control, stage);
        self.times = vec![time];
        self.progress.time = time;
        self.clear = time + self.events.slack(time);
        self.starts_afresh = true;
        // The first flips may be the first thing to move the body.
        if self.pilots_left > 0 && self.clear < stage.end {
            self.pilots_left -= 1;
            self.length = PILOT_LENGTH * stage.span();
            self.pilot(self.clear, equations)?;
        }
        self.length = self.length.min(self.past.last_length()).max(self.events.short_step(time));
        Ok(())
    }

    /// How long a discontinuity lasts just now.
    pub fn slack(&self) -> f64 {
        self.events.slack(self.progress.time)
    }

    /// What `read` makes of the state and its rate at a `time` within the last step.
    pub fn at<T>(&self, time: f64, read: impl FnOnce(&[f64], Rate) -> T) -> T {
        let state_at = |time: f64| self.history.moved(&self.interpolation(time));
        let rate = self.difference(time);
        read(&state_at(time), (&rate, &|lag| state_at(rate.times[lag])))
    }

    fn pilot(&mut self, start: f64, equations: &mut dyn Equations) -> Halting<()> {
        let longest = self.events.safe_length(start, self.length.min(self.context.time_grid.stage.end - start));
        for length in [longest, longest * PILOT_LENGTH.powi(2)] {
            let step = Implicit::euler(&self.history, [start + length, self.times[0]], length);
            match equations.solve(&step, SolveTolerance::Adaptive { error: f64::MAX }) {
                Ok(increment) => {
                    let change = peak(&increment, self.context.comm());
                    self.progress.scale =
                        self.progress.scale.max(if change.is_finite() { PILOT_TRUST * change } else { 0.0 });
                    break;
                }
                Err(Halt::Breakdown(_)) => (),
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// The weights on the history's increments that lead from its state to that at a `time` within the last step.
    pub fn interpolation(&self, time: f64) -> Vec<f64> {
        self.past.extrapolation(self.last_order, time - self.progress.time)
    }

    /// The difference that gives the rate of change at a `time` within the last step, and looks no farther back than that.
    pub fn difference(&self, time: f64) -> Difference {
        let time = time.min(self.progress.time);
        let length = DIFFERENCE_SHARE * self.past.last_length();
        let first = time.max(self.progress.time - self.past.last_length() + 2.0 * length);
        Difference::of(2, length, |lag| first - lag as f64 * length)
    }

    /// Whether the last step was the first after a jump, which is made in two halves.
    pub fn has_just_started(&self) -> bool {
        self.past.steps() == 1
    }

    /// Makes one step. After a jump, that ends no later than the time `due`. Collective.
    pub fn advance(&mut self, equations: &mut dyn Equations, due: f64) -> Halting<()> {
        if let Some(least) = self.least_for_integrals.filter(|_| self.starts_afresh) {
            self.length = self.length.min(least);
        }
        loop {
            let landing = self.landing(due);
            let length = landing.time - self.progress.time;
            let attempt = match self.starts_afresh {
                true => self.first_step(equations, &landing),
                false => self.bdf_step(equations, &landing),
            };
            if let Some(steps) = self.stall_detector.after(matches!(attempt, Ok(true)), self.progress.time) {
                return Err(Halt::Breakdown(self.stall(equations, steps)));
            }
            let cause = match attempt {
                Ok(true) => break,
                Ok(false) => None,
                Err(Halt::Breakdown(cause)) => Some(cause),
                Err(error) => return Err(error),
            };
            self.held = 0;
            if cause.is_some() {
                self.length = RETREAT * length;
            }
            // No step that starts on a discontinuity is shorter than that lasts.
            let cannot_retreat = cause.is_some() && length <= self.events.short_step(self.progress.time);
            if self.length < self.shortest() || cannot_retreat {
                return Err(Halt::Breakdown(cause.unwrap_or_else(|| self.blow_up(equations))));
            }
        }
        if self.length < self.shortest() {
            return Err(Halt::Breakdown(self.blow_up(equations)));
        }
        Ok(())
    }

    fn shortest(&self) -> f64 {
        SHORTEST * self.progress.time.abs().max(f64::EPSILON * self.context.time_grid.stage.span())
    }

    fn blow_up(&self, equations: &dyn Equations) -> String {
        let place = equations.place_of_largest(&self.history.combined(&[1.0]), &self.history.state);
        format!(
            "the steps shrink to nothing at t = {}, at {place}. The solution blows up there, or a formula does; check the signs of the sources and the reaction, or end the run earlier",
            self.progress.time as f32
        )
    }

    fn stall(&self, equations: &dyn Equations, steps: f64) -> String {
        let place = equations.place_of_largest(&self.history.combined(&[1.0, -1.0]), &self.history.state);
        let culprit = equations.jumping_formula().map_or("A formula may jump".into(), |key| format!("{key} jumps"));
        format!(
            "the steps stall at t = {}, at {place}: at their pace they would take {steps:.0e} more. {culprit} with u; smooth that with tanh, or take fixed steps",
            self.progress.time as f32
        )
    }

    fn landing(&self, due: f64) -> Landing {
        let end = if self.starts_afresh { due } else { self.context.time_grid.stage.end };
        let from = self.progress.time.max(self.clear);
        let ahead = Interval { low: from, high: end.min(from + 2.0 * self.length) };
        let goal = match self.events.next_discontinuity(ahead) {
            Some((time, kind)) => Landing { time: time.max(from), on: Some(kind) },
            None => Landing { time: end, on: None },
        };
        let distance = goal.time - self.progress.time;
        // Two equal steps are better than a long one and a sliver.
        let wanted = if distance <= STRETCH * self.length { distance } else { self.length.min(distance / 2.0) };
        let reach = if wanted == distance { goal.time - from } else { wanted };
        let safe = self.events.safe_length(from, reach);
        if wanted == distance && safe == reach { goal } else { Landing { time: from + safe, on: None } }
    }

    fn tolerance(&self) -> SolveTolerance {
        SolveTolerance::Adaptive { error: self.context.settings.tolerance * self.progress.scale }
    }

    /// An error over what is allowed in a step that changes the field by `change`.
    fn excess(&self, error: f64, change: f64) -> f64 {
        ratio(error, self.context.settings.tolerance * self.progress.scale.max(change))
    }

    /// Backward Euler in two halves, checked against the whole. Returns whether it is kept.
    fn first_step(&mut self, equations: &mut dyn Equations, landing: &Landing) -> Halting<bool> {
        let comm = self.context.comm();
        let length = landing.time - self.progress.time;
        let middle = (self.progress.time + length / 2.0).max(self.clear.min(landing.time));
        let mut error = equations
            .solve(&Implicit::euler(&self.history, [landing.time, self.times[0]], length), self.tolerance())?;
        let change = peak(&error, comm);
        let mut halves = History::new(self.history.state.clone(), 1);
        for times in [[middle, self.times[0]], [landing.time, middle]] {
            let increment = equations.solve(&Implicit::euler(&halves, times, length / 2.0), self.tolerance())?;
            axpy(&mut error, -1.0, &increment);
            halves.advance(increment);
        }
        let excess = self.excess(peak(&error, comm), change);
        self.order = 1;
        if excess > 1.0 {
            self.length = length * (AIM / excess).sqrt().max(MOST_CUT.powi(3));
            // Data that are singular at a jump leave the first step no order, but little weight.
            if length > self.events.short_step(self.progress.time) || !excess.is_finite() {
                self.length =
                    self.length.max(if excess.is_finite() { self.events.slack(self.progress.time) } else { 0.0 });
                return Ok(false);
            }
        }
        let half = |times: [f64; 2]| Difference { times: times.into(), weights: vec![2.0 / length] };
        self.made = vec![half([landing.time, middle]), half([middle, self.times[0]])];
        // The first half may hold a jump of the quickest unknowns, so only the second is remembered.
        self.history.advance(halves.combined(&[0.0, 1.0]));
        self.past = StepLengths::default();
        self.times = vec![middle];
        self.length = length / 2.0;
        self.held = 0;
        self.keep(halves.combined(&[1.0]), length / 2.0, landing, excess.min(1.0));
        Ok(true)
    }

    /// Returns whether it is kept.
    fn bdf_step(&mut self, equations: &mut dyn Equations, landing: &Landing) -> Halting<bool> {
        let comm = self.context.comm();
        let length = landing.time - self.progress.time;
        let step = Implicit {
            time: landing.time,
            times: [&[landing.time], &self.times[..self.order]].concat(),
            weights: self.past.bdf(self.order, length),
            prediction: self.past.extrapolation(self.order, length),
            history: &self.history,
        };
        let increment = equations.solve(&step, self.tolerance())?;
        let formula = Difference { times: step.times, weights: step.weights };
        let change = peak(&increment, comm);
        let trial = |order: usize| {
            let (prediction, constant) =
                (self.past.extrapolation(order, length), self.past.error_constant(order, length));
            let mut miss = self.history.combined(&prediction);
            axpy(&mut miss, -1.0, &increment);
            TrialStep { order, excess: self.excess(constant * peak(&miss, comm), change), prediction, constant }
        };
        let mut trials = vec![trial(self.order)];
        let excess = trials[0].excess;
        let may_change = self.held >= self.order || excess > UNEASY;
        let highest = if excess > UNEASY { self.order } else { self.past.steps() };
        let others = [self.order - 1, self.order + 1].into_iter();
        trials.extend(others.filter(|order| may_change && (1..=highest).contains(order)).map(trial));
        let (is_kept, outlook) = (excess <= 1.0, Outlook { length, may_change, trials });
        if is_kept {
            self.made = vec![formula];
            self.keep(increment, length, landing, excess);
            self.held += 1;
        }
        match is_kept && self.least_for_integrals.is_some() {
            true => self.outlook = Some(outlook),
            false => self.choose(&outlook),
        }
        Ok(is_kept)
    }

    /// Chooses the next step for the outputs that are integrated along with the field too. `error_of` gives their relative
    /// miss by a prediction from their increments.
    pub fn heed(&mut self, error_of: impl Fn(&[f64]) -> f64) {
        let Some((mut outlook, least)) = self.outlook.take().zip(self.least_for_integrals) else { return };
        for TrialStep { order, excess, prediction, constant } in &mut outlook.trials {
            let at_least_length = AIM * (outlook.length / least).powi(*order as i32 + 1);
            *excess =
                excess.max((*constant * error_of(prediction) / self.context.settings.tolerance).min(at_least_length));
        }
        self.choose(&outlook);
    }

    /// The order and the length of the next step.
    fn choose(&mut self, &Outlook { length, may_change, ref trials }: &Outlook) {
        let gain = |trial: &TrialStep| (trial.order, (AIM / trial.excess).powf(1.0 / (trial.order + 1) as f64));
        let (order, gain) =
            trials[1..].iter().map(gain).fold(gain(&trials[0]), |best, next| if next.1 > best.1 { next } else { best });
        if trials[0].excess > UNEASY {
            self.change_to(order, length * gain.clamp(MOST_CUT, 1.0 / WORTHWHILE));
        } else if may_change && (gain > WORTHWHILE || order != self.order) {
            self.change_to(order, length * gain.min(MOST_GROWTH[order - 1]));
        } else {
            self.length = self.length.min(length * MOST_GROWTH[self.order - 1]);
        }
    }

    fn change_to(&mut self, order: usize, length: f64) {
        self.order = order;
        self.length = length;
        self.held = 0;
    }

    fn keep(&mut self, increment: Vec<f64>, length: f64, landing: &Landing, excess: f64) {
        self.history.advance(increment);
        self.past.push(length);
        self.times.truncate(StepLengths::HIGHEST_ORDER);
        self.times.insert(0, landing.time);
        self.last_order = self.order;
        self.progress.time = landing.time;
        // A step that ends on a stored time may end a rounding error before a discontinuity.
        let slack = self.events.slack(landing.time);
        let just_ahead = self.events.next_discontinuity(Interval { low: landing.time, high: landing.time + slack });
        let breaks = [landing.on, just_ahead.map(|(_, kind)| kind)];
        self.clear = landing.time + if breaks == [None; 2] { 0.0 } else { 2.0 * slack };
        self.starts_afresh = breaks.contains(&Some(Discontinuity::Jump));
        let mut change = self.history.state.clone();
        axpy(&mut change, -1.0, &self.origin);
        self.progress.scale = self.progress.scale.max(peak(&change, self.context.comm()));
        self.progress.steps += 1;
        self.progress.step_error = self.progress.step_error.max(excess * self.context.settings.tolerance);
    }
}
