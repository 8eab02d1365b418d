//! The cosine between a face of a staircase and the true surface of a `where` hole.
//!
//! The faces across axis `a` add up to the projection of the surface, `integral |n_a| dS`. Weighted by `|n_a|`, all faces
//! together give `integral (n_x^2 + n_y^2 + n_z^2) dS`, the true area.
//!
//! Near a face the surface is a graph `x_a = s(x_b, x_c)`, so `|n_a| = 1 / sqrt(1 + s_b^2 + s_c^2)`. Bisection finds `s`
//! on the line between the two cells' centres and on lines beside it. That asks only where the condition holds, and so
//! suits any mixture of comparisons, `and`, `or`, `min`, `max`, `abs`, `if`, `mod` and tables.

use crate::formula::Formula;
use crate::space::Grid;
use crate::space::geometry::subdomain::Subdomain;

/// The lines lie this part of a cell apart, which is also about the error that curvature causes in a slope.
const APART: f64 = 1e-5;
/// The surface is located to this part of that distance, which is then the error that bisection leaves in a slope.
const RESOLUTION: f64 = 1e-6;
/// A search for a bracket widens by this factor, and so crosses the cell in a few tries.
const WIDENING: f64 = 4.0;

/// The line through the centres of a solid cell and of the hole cell next to it. Places on it are distances from the first.
struct Ray<'a> {
    condition: &'a Formula,
    grid: &'a Grid,
    axis: usize,
    origin: [f64; 3],
    /// 1 or -1.
    direction: f64,
    /// The place of the second centre.
    length: f64,
}

impl Ray<'_> {
    fn is_in_hole(&self, place: f64) -> bool {
        let mut point = self.origin;
        point[self.axis] += self.direction * place;
        if let Some(axis) = self.grid.axes[self.axis].as_ref().filter(|_| self.grid.periodic[self.axis]) {
            point[self.axis] = axis.start + (point[self.axis] - axis.start).rem_euclid(axis.end - axis.start);
        }
        self.condition.at([point[0], point[1], point[2], 0.0]) != 0.0
    }

    /// Narrows a place in the solid and one in the hole down to the surface between them.
    fn bisect(&self, [mut solid, mut hole]: [f64; 2], resolution: f64) -> [f64; 2] {
        for _ in 0..((hole - solid) / resolution).log2().ceil() as usize {
            let middle = solid.midpoint(hole);
            *(if self.is_in_hole(middle) { &mut hole } else { &mut solid }) = middle;
        }
        [solid, hole]
    }

    /// The slope of the surface towards a parallel ray at the distance `shift` along axis `b`, where `crossing` brackets
    /// it on this one. `None` if that ray does not meet it within a cell.
    fn slope(&self, crossing: [f64; 2], b: usize, shift: f64) -> Option<f64> {
        let mut beside = Ray { ..*self };
        beside.origin[b] += shift;
        let [solid, hole] = crossing;
        let moves_back = beside.is_in_hole(solid);
        if !moves_back && beside.is_in_hole(hole) {
            return Some(0.0);
        }
        let reaches = std::iter::successors(Some(shift.abs()), |reach| Some(reach * WIDENING));
        let bracket = reaches.take_while(|&reach| reach < self.length).find_map(|reach| match moves_back {
            true => (!beside.is_in_hole(solid - reach)).then_some([solid - reach, solid]),
            false => beside.is_in_hole(hole + reach).then_some([hole, hole + reach]),
        })?;
        Some((beside.bisect(bracket, RESOLUTION * shift.abs())[0] - solid) / shift)
    }
}

/// Of the face across axis `a` between the cell at `below` and the next. `condition` holds in the one on `open_side`, 0 or 1.
pub fn cosine(
    condition: &Formula,
    grid: &Grid,
    subdomain: &Subdomain,
    a: usize,
    below: [usize; 3],
    open_side: usize,
) -> f64 {
    let lines = &subdomain.lines;
    let mut solid = below;
    solid[a] += 1 - open_side;
    let hole = below[a] + open_side;
    let ray = Ray {
        condition,
        grid,
        axis: a,
        origin: [0, 1, 2].map(|b| lines[b].centres[solid[b]]),
        direction: if open_side == 1 { 1.0 } else { -1.0 },
        length: lines[a].widths[solid[a]].midpoint(lines[a].widths[hole] + lines[a].beside_gaps[hole][open_side]),
    };
    let shifts: Vec<(usize, f64)> =
        subdomain.present().filter(|&b| b != a).map(|b| (b, APART * lines[b].widths[solid[b]])).collect();
    let nearest = shifts.iter().map(|&(_, shift)| shift).fold(ray.length, f64::min);
    let crossing = ray.bisect([0.0, ray.length], RESOLUTION * nearest);
    // At a corner of the hole the surface goes on to one side only, and a hole with no width has no slope.
    let slope = |&(b, shift): &(usize, f64)| ray.slope(crossing, b, shift).or_else(|| ray.slope(crossing, b, -shift));
    shifts.iter().filter_map(slope).fold(1.0, f64::hypot).recip()
}
