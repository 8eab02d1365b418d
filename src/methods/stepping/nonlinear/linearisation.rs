//! What Newton's method asks of a discretisation in space, be that a grid's or a mesh's.

use crate::base::error::failed;
use crate::base::parallel::Comm;
use crate::methods::implicit::Implicit;
use crate::methods::stepping::equations::{Difference, Halt, Halting};
use crate::numerics::linear::{Operator, Sweeps};
use crate::space::{Checked, Flux, Nonlinearity, Strengths};

/// The term of a step in pseudo-time: a pull towards an earlier increment.
pub struct PseudoTransient {
    /// Each unknown's mass there, over the step's length.
    pub strengths: Vec<f64>,
    pub increment: Vec<f64>,
}

/// A stored step whose fluxes are wanted.
pub struct StoredStep<'a> {
    pub time: f64,
    pub state: &'a [f64],
    pub error: &'a [f64],
    /// The stage's first time, and its state then.
    pub origin: (f64, &'a [f64]),
    /// Its rate of change, and the state at each of that one's times.
    pub rate: &'a Difference,
    pub state_at: &'a dyn Fn(usize) -> Vec<f64>,
    /// An unknown this near a jump of its wall's formula slides along it.
    pub slack: f64,
}

/// Collective.
pub fn agree<T>(comm: &Comm, checked: Checked<T>) -> Halting<T> {
    let shared = comm.agree(checked.map_err(|complaint| failed!("{complaint}")));
    shared.map_err(|complaint| Halt::Breakdown(complaint.to_string()))
}

/// The equations `d H(u) / dt + K(u) u = f(u)` at one iterate. Vectors are over this rank's unknowns, and every method is
/// collective unless it speaks of this rank.
pub trait Linearisation {
    fn nonlinearity(&self) -> Nonlinearity;
    /// Whether step 0 is the steady state of other equations.
    fn has_steady_start(&self) -> bool;
    /// Changes between the equations of the run and those of its steady start.
    fn swap_for_steady_start(&mut self);
    /// The most nodes on a way through the body, which a front may have to pass one by one.
    fn longest_axis(&self) -> usize;
    /// A first guess for a steady state.
    fn at_level_of_walls(&self, time: f64) -> Vec<f64>;
    /// In words, the place where `marks` is largest in size, and the value of `state` there.
    fn place_of_largest(&self, marks: &[f64], state: &[f64]) -> String;

    /// Takes the part of a step's rate of storing heat that the steps before it give.
    fn begin_step(&mut self, step: &Implicit) -> Halting<()>;
    /// Forgets what the safeguards have kept of the iterates so far.
    fn begin_iteration(&mut self) {}
    /// Moves to the iterate with this `increment`, and returns what each unknown gains beyond its balance.
    fn residual(
        &mut self,
        step: &Implicit,
        increment: &[f64],
        pseudo_step: Option<&PseudoTransient>,
    ) -> Halting<Vec<f64>>;
    /// Whether some node of the iterate is on its way to a place that its tangent does not show.
    fn is_under_way(&self) -> bool;
    /// Whether that residual is of equations that are eased somewhere, and so tells of no root however small it is.
    fn is_relaxed(&self) -> bool {
        false
    }

    /// Cuts a correction of the iterate where it would leap a peak of the capacity, or a pole or a steep part of a source
    /// term. Returns whether it did.
    fn safeguard(&mut self, step: &Implicit, correction: &mut Vec<f64>) -> bool;
    /// Cuts a `rise` from any `state` where it would cross a pole of a source term.
    fn stop_short_of_poles(&mut self, time: f64, state: &[f64], rise: &mut Vec<f64>);
    /// The increment that the steps before foretell, as far as the source terms allow.
    fn guess(&mut self, step: &Implicit) -> Vec<f64>;
    /// Puts each node back that a step's `increment` takes past a notch of its sources.
    fn stay_before_notches(&mut self, _step: &Implicit, _error: f64, _increment: &mut Vec<f64>) -> Halting<()> {
        Ok(())
    }
    /// Complains if a `state` is farther than `slack` outside the domain of some root.
    fn check_domain(&mut self, time: f64, state: &[f64], slack: f64) -> Halting<()>;
    /// Whether its steps may take `u` beyond the range of its data, even at order 1.
    fn may_overshoot(&self) -> bool;

    /// On this rank, by how much each unknown's slope would fall if the sources' least secant back towards `start` stood
    /// for their tangent; and the unknowns whose diagonal would then be outweighed by their couplings.
    fn worst_case(&mut self, step: &Implicit, start: &[f64], pulls: &[f64]) -> (Vec<f64>, Vec<usize>);
    /// Adds to the Jacobian's diagonal.
    fn add_sinks(&mut self, factor: f64, sinks: &[f64]);
    /// Whether some term of this rank feeds a node more the warmer it is.
    fn feeds_back(&self) -> bool;

    /// The diagonal of `M`, the derivative of the heat by `u`.
    fn masses(&self) -> Vec<f64>;
    /// `M x`.
    fn heat_of(&self, x: &[f64]) -> Vec<f64>;
    /// `y = (J + pole M) x`.
    fn apply(&mut self, pole: f64, x: &[f64], y: &mut [f64]);
    fn operator(&self) -> Halting<Operator>;
    /// Sweeps on this discretisation's rows, if its mass is diagonal.
    fn sweeps(&self) -> Option<Sweeps> {
        None
    }
    /// Has those solve with `J + pole M`. Returns whether they can.
    fn aim(&self, _sweeps: &mut Sweeps, _pole: f64) -> bool {
        false
    }
    fn strengths(&self) -> Strengths;
    /// Whether this rank's strengths are no longer within a `factor` of the `kept` ones.
    fn differs_from(&self, kept: &Strengths, factor: f64, pole: f64) -> bool;

    /// The place of each flux among the outputs.
    fn flux_outputs(&self) -> Vec<usize>;
    /// Keeps what the fluxes through walls that jump need to know of a fixed step with this `increment`.
    fn note_for_fluxes(&mut self, _step: &Implicit, _increment: &[f64]) -> Halting<()> {
        Ok(())
    }
    /// This rank's part of each.
    fn fluxes(&mut self, stored: &StoredStep) -> Halting<Vec<Flux>>;

    /// The key of a source term that jumps with `u`, on this rank.
    fn jumping_source(&self) -> Option<&str>;
    /// Takes note of the Peclet numbers of the iterate, which is a root.
    fn note_peclet(&mut self);
    fn peclet_warning(&self) -> Option<String>;
}
