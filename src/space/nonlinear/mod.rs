//! The terms of a balance that vary with `t` and `u` point by point, on a grid's nodes or an element's quadrature points.

pub mod mixing;
pub mod safeguards;
pub mod sites;
pub mod sources;
pub mod storage;
mod strengths;

pub use sites::Sites;
pub use strengths::Strengths;

/// What a formula's value breaks, and where.
pub type Complaint = String;

/// A complaint may be this rank's alone.
pub type Checked<T> = std::result::Result<T, Complaint>;

/// The ways in which a balance depends on `u`, on any rank.
#[derive(Clone, Copy)]
pub struct Nonlinearity {
    /// A capacity uses `u`; and a wind is a multiple of it.
    pub latent_heat: bool,
    pub convected_enthalpy: bool,
    /// A source term is not linear in `u`; and is not even a polynomial.
    pub sources: bool,
    pub rough_sources: bool,
    /// A diffusion or a wind may jump, peak, or be infinitely steep.
    pub rough_transport: bool,
    /// Some formula takes a root or a fractional power of `u`.
    pub roots: bool,
}

/// This rank's part of a flux.
#[derive(Clone, Copy, Default)]
pub struct Flux {
    pub value: f64,
    /// What the field's error and rounding add to it.
    pub error: f64,
    /// The size of the terms that it is made of.
    pub terms: f64,
}

impl Flux {
    /// From sums in this `unit`, of which the error still has its sign.
    pub fn finished(self, unit: f64) -> Flux {
        let error = self.error.abs() + f64::EPSILON * self.terms;
        Flux { value: unit * self.value, error: unit * error, terms: unit * self.terms }
    }
}

/// In words, the place where `marks` is largest in size, and the value of `state` there. `nodes` pairs each of the
/// `sites` that is an unknown with its row. Collective.
pub fn place_of_largest(
    sites: &dyn Sites,
    nodes: impl Iterator<Item = (usize, usize)>,
    [marks, state]: [&[f64]; 2],
    comm: &crate::base::parallel::Comm,
) -> String {
    let size = |row: usize| if marks[row].is_nan() { f64::INFINITY } else { marks[row].abs() };
    let own = nodes.max_by(|a, b| size(a.1).total_cmp(&size(b.1)));
    let sizes = comm.each(own.map_or(-1.0, |(_, row)| size(row)));
    let owner = (0..sizes.len()).max_by(|&a, &b| sizes[a].total_cmp(&sizes[b])).expect("a rank");
    let words =
        |(node, row): (usize, usize)| format!("{}, where u = {:.6e}", sites.describe(sites.point(node)), state[row]);
    comm.broadcast_text(owner, own.map(words).unwrap_or_default())
}
