//! What a body's measures need besides linear functions of the field.

use super::{Data, Functionals};

/// Output `i` is `outputs[i](u) + stored[i](du/dt) + data[i](t)`, summed over the ranks, unless it is an extreme.
#[allow(dead_code)]
#[derive(Default)]
pub struct Measures {
    /// The part of each flux that ambients, prescribed fluxes, sources and powers give.
    pub data: Data,
    /// Acts on the field's rate of change: the heat that held nodes store.
    pub stored: Functionals,
    pub extremes: Vec<Extreme>,
}

/// The least or the greatest value on some nodes.
#[allow(dead_code)]
#[derive(Clone)]
pub struct Extreme {
    pub output: usize,
    pub greatest: bool,
    /// Among this rank's own.
    pub nodes: Vec<u32>,
}
