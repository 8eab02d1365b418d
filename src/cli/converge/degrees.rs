//! The hierarchical estimate, for levels that mix linear and quadratic elements and so have no order.
//!
//! Raising the degree, or halving quadratic cells, leaves only a small part `b` of the error: the saturation assumption. So the
//! error of `q` is `(q - q_finest) / (1 - b)`. Bank and Smith, "A posteriori error estimates based on hierarchical bases",
//! SIAM J. Numer. Anal. 30, 1993. The third level tests that assumption.

/// The part `b`: 1/8 at a point where the field is smooth, and about 1/6 beside a re-entrant edge.
const LEFT: f64 = 0.125;
/// What the finest level still lacks, over its difference from the file's own.
pub const REST: f64 = LEFT / (1.0 - LEFT);
/// The middle level's distance from the finest, over the coarsest's. It is 1/4 or less in a smooth field, and 0.3 or less at
/// a re-entrant edge. At a point load in 2D, where the value has no limit, it is 0.36 or more.
const MOST_DISTANCE_LEFT: f64 = 1.0 / 3.0;

/// Whether two levels with these signed distances from the finest close in on it. A value without a limit does not overshoot.
pub fn close_in(coarsest: f64, middle: f64) -> bool {
    middle == 0.0 || (-1.0..=MOST_DISTANCE_LEFT).contains(&(middle / coarsest))
}
