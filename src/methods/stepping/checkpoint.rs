//! All that a march needs to go on where it was interrupted, on any number of ranks.

use super::running::SavedOutputs;
use crate::base::error::Result;
use crate::methods::implicit::History;
use crate::methods::stopping::global_error::ErrorTotals;
use crate::solution::{Recorded, StartField};
use crate::space::StateSpace;
use serde::{Deserialize, Serialize};
use std::rc::Rc;

pub struct Checkpoint {
    pub progress: Progress,
    /// The stage's first field, its newest, and the increments that led to that, newest first. Dirichlet nodes are 0.
    pub fields: Vec<Rc<StartField>>,
}

/// Where a march leaves checkpoints as it goes. Both calls are collective.
pub trait CheckpointSink {
    /// Asked before each step, with the last that was stored.
    fn is_due(&self, step: usize) -> bool;
    fn save(&self, checkpoint: Checkpoint, recorded: Recorded) -> Result<()>;
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Progress {
    /// The last step that was stored, and the time of the newest field, which adaptive steps take past it.
    pub step: usize,
    pub(super) time: f64,
    /// The steps that were made. For adaptive ones, their largest relative error and what that is relative to.
    pub(super) steps: usize,
    pub(super) step_error: f64,
    pub(super) scale: f64,
    pub account: ErrorTotals,
    /// What the equations have added up.
    pub(super) totals: Vec<f64>,
    /// That of the attempt. Earlier releases stored none.
    pub tightening: Option<f64>,
    #[serde(default)]
    pub(super) running: SavedOutputs,
}

impl Progress {
    pub fn has_begun(&self) -> bool {
        self.steps > 0
    }
}

impl Checkpoint {
    /// Collective.
    pub(super) fn new(progress: Progress, origin: &[f64], history: &History, states: &StateSpace) -> Checkpoint {
        let field = |unknowns: &[f64]| {
            Rc::new(StartField::Own { values: states.field_of(unknowns), layout: states.layout.clone() })
        };
        Checkpoint {
            progress,
            fields: [origin, &history.state].into_iter().chain(history.increments()).map(field).collect(),
        }
    }

    /// For steps of this `order`. Collective.
    pub(super) fn history(&self, order: usize, states: &StateSpace) -> History {
        let unknowns = |field: &StartField| states.index_map.restrict(&field.values(&states.layout, &states.comm));
        let mut history = History::new(vec![0.0; states.given.ncols()], order);
        self.fields[2..].iter().rev().for_each(|increment| history.advance(unknowns(increment)));
        history.restart_at(unknowns(&self.fields[1]));
        history
    }
}
