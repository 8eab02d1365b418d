//! The finite elements of a mesh, for Newton's method.

use super::linearisation::{Linearisation, PseudoTransient, StoredStep, agree};
use crate::base::dense::axpy;
use crate::base::error::Result;
use crate::methods::implicit::Implicit;
use crate::methods::stepping::equations::Halting;
use crate::numerics::linear::Operator;
use crate::problem::{Initial, Output};
use crate::space::{
    CutBalance, Flux, FluxSurface, HeatPath, MeshBalance, MeshBody, MeshCarried, MeshInstant, MeshIterate,
    Nonlinearity, Peclet, Storing, Strengths, place_of_largest,
};

pub struct MeshLinearisation<'a> {
    body: &'a MeshBody<'a>,
    balance: MeshBalance<'a>,
    /// That of the steady start, or of the run while that is being solved.
    other_balance: Option<MeshBalance<'a>>,
    surfaces: Vec<FluxSurface>,
    cuts: Vec<CutBalance<'a>>,
    carried: Vec<MeshCarried>,
    iterate: MeshIterate,
    /// Of the present step: the field before it, and what the steps before it store.
    before: Vec<f64>,
    stored: Option<Storing>,
    is_under_way: bool,
    is_relaxed: bool,
    largest_peclet: f64,
}

impl<'a> MeshLinearisation<'a> {
    /// `starts_as_stated` is false if step 0 is a stored field. Collective.
    pub fn new(body: &'a MeshBody<'a>, output: &Output, starts_as_stated: bool) -> Result<MeshLinearisation<'a>> {
        let balance = MeshBalance::of(body, None)?;
        let other_balance = match &body.problem.equation.initial {
            Initial::Steady(source) if starts_as_stated => Some(MeshBalance::of(body, Some(source))?),
            _ => None,
        };
        Ok(MeshLinearisation {
            surfaces: FluxSurface::all(body, output),
            cuts: CutBalance::all(body)?,
            carried: MeshCarried::all(body, output)?,
            iterate: MeshIterate::new(&balance),
            before: Vec::new(),
            stored: None,
            is_under_way: false,
            is_relaxed: false,
            largest_peclet: 0.0,
            body,
            balance,
            other_balance,
        })
    }

    fn field(&self, state: &[f64], time: f64) -> Halting<Vec<f64>> {
        agree(self.body.comm(), self.balance.field(state, time))
    }

    /// From a `state` at the time `before` by an `increment`, in which the Dirichlet nodes go on to the time `after`.
    fn path(&self, state: &[f64], increment: &[f64], [after, before]: [f64; 2], weight: f64) -> Halting<HeatPath> {
        let (mut field, mut rise) = (self.body.spread(state), self.body.spread(increment));
        let values = [after, before].map(|time| agree(self.body.comm(), self.balance.dirichlet_values(time)));
        let [after, before] = values;
        let (mut after, before) = (after?, before?);
        axpy(&mut field, 1.0, &before);
        axpy(&mut after, -1.0, &before);
        axpy(&mut rise, 1.0, &after);
        Ok(HeatPath { field, rise, weight })
    }
}

impl Linearisation for MeshLinearisation<'_> {
    fn nonlinearity(&self) -> Nonlinearity {
        self.balance.nonlinearity
    }

    fn has_steady_start(&self) -> bool {
        self.other_balance.is_some()
    }

    fn swap_for_steady_start(&mut self) {
        self.other_balance.iter_mut().for_each(|other| std::mem::swap(other, &mut self.balance));
        self.iterate = MeshIterate::new(&self.balance);
    }

    fn longest_axis(&self) -> usize {
        self.balance.longest_axis()
    }

    fn at_level_of_walls(&self, time: f64) -> Vec<f64> {
        vec![self.balance.level_of_walls(time); self.body.free.len()]
    }

    fn place_of_largest(&self, marks: &[f64], state: &[f64]) -> String {
        let nodes = self.body.free.iter().map(|&node| node as usize).zip(0..);
        place_of_largest(self.body, nodes, [marks, state], self.body.comm())
    }

    fn begin_step(&mut self, step: &Implicit) -> Halting<()> {
        self.before = self.field(&step.history.state, step.times[1])?;
        let mut state = step.history.state.clone();
        let mut paths = Vec::new();
        for ((increment, &weight), times) in
            step.history.increments().zip(&step.weights[1..]).zip(step.times[1..].windows(2))
        {
            axpy(&mut state, -1.0, increment);
            paths.push(self.path(&state, increment, [times[0], times[1]], weight)?);
        }
        self.stored = Some(agree(self.body.comm(), self.balance.storing(step.time, &paths))?);
        Ok(())
    }

    fn begin_iteration(&mut self) {
        self.iterate.forget_lags();
    }

    fn residual(
        &mut self,
        step: &Implicit,
        increment: &[f64],
        pseudo_step: Option<&PseudoTransient>,
    ) -> Halting<Vec<f64>> {
        let comm = self.body.comm();
        let path = self.path(&step.history.state, increment, [step.time, step.times[1]], step.pole())?;
        let mut field = path.field.clone();
        axpy(&mut field, 1.0, &path.rise);
        let MeshLinearisation { balance, iterate, .. } = self;
        agree(comm, iterate.update(balance, step.time, field, &path, self.stored.as_ref().expect("a step has begun")))?;
        if let Some(pseudo_step) = pseudo_step {
            let pulls: Vec<f64> =
                increment.iter().zip(&pseudo_step.increment).map(|(now, anchor)| now - anchor).collect();
            iterate.add_pseudo_step(balance, &pseudo_step.strengths, &pulls);
        }
        let is_under_way = agree(comm, iterate.add_jumping_sources(balance, [step.time, step.pole()], &self.before))?;
        self.is_under_way = comm.any(is_under_way);
        self.is_relaxed = comm.any(iterate.has_lagging_sites());
        Ok(iterate.residual(balance))
    }

    fn is_under_way(&self) -> bool {
        self.is_under_way || self.is_relaxed
    }

    fn is_relaxed(&self) -> bool {
        self.is_relaxed
    }

    fn safeguard(&mut self, step: &Implicit, correction: &mut Vec<f64>) -> bool {
        let Nonlinearity { latent_heat, convected_enthalpy, rough_sources, .. } = self.nonlinearity();
        (latent_heat || convected_enthalpy || rough_sources)
            && self.body.comm().any(self.iterate.safeguard(&self.balance, [step.time, step.pole()], correction))
    }

    fn stop_short_of_poles(&mut self, time: f64, state: &[f64], rise: &mut Vec<f64>) {
        if self.nonlinearity().rough_sources
            && let Ok(field) = self.field(state, time)
        {
            let share = self.balance.share_short_of_poles(time, &field, &self.body.spread(rise));
            rise.iter_mut().for_each(|entry| *entry *= share);
        }
    }

    fn guess(&mut self, step: &Implicit) -> Vec<f64> {
        let mut guess = step.guess();
        self.stop_short_of_poles(step.time, &step.history.state, &mut guess);
        guess
    }

    fn check_domain(&mut self, time: f64, state: &[f64], slack: f64) -> Halting<()> {
        agree(self.body.comm(), self.balance.check_domain(time, &self.field(state, time)?, slack))
    }

    fn may_overshoot(&self) -> bool {
        true
    }

    fn worst_case(&mut self, step: &Implicit, start: &[f64], pulls: &[f64]) -> (Vec<f64>, Vec<usize>) {
        let start = self.field(start, step.time).unwrap_or_else(|_| self.iterate.field.clone());
        self.iterate.worst_case(&self.balance, [step.time, step.pole()], &start, pulls)
    }

    fn add_sinks(&mut self, factor: f64, sinks: &[f64]) {
        self.iterate.add_sinks(&self.balance, factor, sinks);
    }

    fn feeds_back(&self) -> bool {
        self.iterate.feeds_back()
    }

    fn masses(&self) -> Vec<f64> {
        self.iterate.masses(&self.balance)
    }

    fn heat_of(&self, x: &[f64]) -> Vec<f64> {
        self.iterate.apply(&self.balance, [0.0, 1.0], x)
    }

    fn apply(&mut self, pole: f64, x: &[f64], y: &mut [f64]) {
        y.copy_from_slice(&self.iterate.apply(&self.balance, [1.0, pole], x));
    }

    fn operator(&self) -> Halting<Operator> {
        Ok(self.iterate.operator(&self.balance))
    }

    fn strengths(&self) -> Strengths {
        self.iterate.strengths(&self.balance)
    }

    fn differs_from(&self, kept: &Strengths, factor: f64, pole: f64) -> bool {
        let mut comparison = kept.comparison(factor, pole);
        comparison.differs_in(&self.strengths()) || comparison.differs_in_total()
    }

    fn flux_outputs(&self) -> Vec<usize> {
        let walls = self.surfaces.iter().map(|surface| surface.output);
        walls
            .chain(self.cuts.iter().map(|one| one.cut.output))
            .chain(self.carried.iter().map(|one| one.output))
            .collect()
    }

    fn fluxes(&mut self, stored: &StoredStep) -> Halting<Vec<Flux>> {
        let StoredStep { time, rate, slack, .. } = *stored;
        let comm = self.body.comm();
        let mut paths = Vec::new();
        for (lag, &weight) in rate.weights.iter().enumerate() {
            let [mut increment, state] = [lag, lag + 1].map(stored.state_at);
            axpy(&mut increment, -1.0, &state);
            paths.push(self.path(&state, &increment, [rate.times[lag], rate.times[lag + 1]], weight)?);
        }
        let storing = agree(comm, self.balance.storing(time, &paths))?;
        let (field, errors) = (self.field(stored.state, time)?, self.body.spread(stored.error));
        let instant = MeshInstant { time, field: &field, errors: &errors, storing: &storing, slack };
        let mut since_origin = Vec::new();
        if self.cuts.iter().any(CutBalance::is_heat) {
            let (begin, origin) = stored.origin;
            let mut change = stored.state.to_vec();
            axpy(&mut change, -1.0, origin);
            since_origin.push(self.path(origin, &change, [time, begin], 1.0)?);
        }
        let walls = self.surfaces.iter().map(|surface| self.balance.flux(surface, &self.iterate, &instant));
        let cuts = self.cuts.iter().map(|cut| cut.at(&instant, if cut.is_heat() { &since_origin } else { &paths }));
        let carried = self.carried.iter().map(|carried| carried.at(self.body, time, &field, &errors));
        agree(comm, walls.chain(cuts).chain(carried).collect())
    }

    fn jumping_source(&self) -> Option<&str> {
        self.balance.jumping_source()
    }

    fn note_peclet(&mut self) {
        self.largest_peclet = self.largest_peclet.max(self.iterate.peclet());
    }

    fn peclet_warning(&self) -> Option<String> {
        Peclet([self.body.comm().max(self.largest_peclet), 0.0, 0.0]).warning_on_mesh()
    }
}
