//! The temperature that pieces of unlike material come to when they share their heat: the root of
//! `sum_k V_k (H_k(u) - H_k(u_k)) = 0`, with each one's enthalpy `H_k`.

use crate::formula::{Interval, MeanOverUnknown, UNKNOWN};

/// A piece's capacity, its volume, and a formula's variables there, with its own temperature.
pub type Piece<'a> = (&'a MeanOverUnknown, f64, [f64; 5]);

pub fn common_temperature(pieces: &[Piece]) -> f64 {
    let heat_capacities =
        |u: f64| pieces.iter().map(move |(mean, volume, point)| (volume * mean.up_to(*point, u), point[UNKNOWN]));
    let heat = |u: f64| heat_capacities(u).map(|(capacity, own)| capacity * (u - own)).sum::<f64>();
    let Interval { mut low, mut high } =
        Interval::hull(&pieces.iter().map(|piece| piece.2[UNKNOWN]).collect::<Vec<_>>());
    // The mean by the capacities is exact where those are constant. Otherwise bisection takes over from it.
    let total: f64 = heat_capacities(low).map(|(capacity, _)| capacity).sum();
    let mut u = if low < high { low - heat(low) / total } else { low };
    while low < u && u < high {
        let excess = heat(u);
        if excess.abs() <= 4.0 * f64::EPSILON * total * (high - low) {
            break;
        }
        *(if excess > 0.0 { &mut high } else { &mut low }) = u;
        u = low.midpoint(high);
    }
    u
}
