//! The next coarser grid, whose unknowns each stand for two neighbours along every axis.
//!
//! Pairs never span two ranks; an odd one at the end of a slab or of an axis stays single.

use super::{exchange_planes, lines};
use crate::linear::stencil::{Stencil, strides};
use crate::parallel::Comm;

/// The coarse row of each fine one.
fn parents(shape: &[usize]) -> impl Iterator<Item = usize> {
    let length = shape[0];
    lines(shape).flat_map(move |line| (0..length).map(move |i| line.coarse + i / 2))
}

/// For a quantity that adds up, such as the mass.
pub fn summed(shape: &[usize], values: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; shape.iter().map(|count| count.div_ceil(2)).product()];
    parents(shape).zip(values).for_each(|(parent, value)| sums[parent] += value);
    sums
}

/// Adds up the couplings across each coarse face, and weakens their diffusive part by the distance that it now spans.
/// Collective.
pub fn coarsened(fine: &Stencil, comm: &Comm) -> Stencil {
    let (shape, rows, last) = (fine.shape(), fine.rows(), fine.counts.len() - 1);
    let (slabs, parents): (_, Vec<usize>) = (comm.each(shape[last]), parents(&shape).collect());
    let row_sums: Vec<f64> = (0..rows).map(|row| fine.values.iter().map(|values| values[row]).sum()).collect();
    let mut values = vec![summed(&shape, &row_sums)];
    for (axis, stride) in strides(&shape).into_iter().enumerate().take(shape.len()) {
        let (count, sides) = (shape[axis], [&fine.values[1 + 2 * axis], &fine.values[2 + 2 * axis]]);
        // Below and above the slab: whether there is a wall, the next pair's width, and its couplings back.
        let walls = [axis < last || comm.is_root(), axis < last || comm.rank() + 1 == comm.size()];
        let next_widths = [2 - slabs[comm.rank().saturating_sub(1)] % 2, 2];
        let mut beyond = [vec![0.0; stride], vec![0.0; stride]];
        if axis == last {
            let [below, above] = &mut beyond;
            exchange_planes(comm, [&sides[0][..stride], &sides[1][rows - stride..]], [below, above]);
        }
        let width = |place: usize| (count - place / 2 * 2).min(2);
        for (side, step) in [(0, -1), (1, 1)] {
            let mut couplings = vec![0.0; values[0].len()];
            for (first, place) in (0..rows).step_by(stride).zip((0..count).cycle()) {
                let next = place.checked_add_signed(step).filter(|&next| next < count);
                if next.is_some_and(|next| next / 2 == place / 2) {
                    continue;
                }
                let distance = (width(place) + next.map_or(next_widths[side], width)) as f64 / 2.0;
                for row in first..first + stride {
                    let along = |steps: isize| row.wrapping_add_signed(steps * step * stride as isize);
                    if next.is_some() || !walls[side] {
                        let forth = sides[side][row];
                        let back = if next.is_some() { sides[1 - side][along(1)] } else { beyond[side][row - first] };
                        let coupling = (forth + back) / (2.0 * distance) + (forth - back) / 2.0;
                        couplings[parents[row]] += coupling;
                        values[0][parents[row]] -= coupling;
                    } else if width(place) == 2 {
                        // The wall shows in the row's sum. From the pair's centre, half a link lies in series with it.
                        let (wall, link) = (row_sums[row] - row_sums[along(-1)], -sides[1 - side][row]);
                        if wall > 0.0 && link > 0.0 {
                            values[0][parents[row]] -= wall * wall / (wall + 2.0 * link);
                        }
                    }
                }
            }
            values.push(couplings);
        }
    }

    let planes = |slabs: &[usize]| slabs.iter().map(|count| count.div_ceil(2)).sum();
    let mut counts: Vec<usize> = shape.iter().map(|count| count.div_ceil(2)).collect();
    counts[last] = planes(&slabs);
    Stencil { counts, planes: planes(&slabs[..comm.rank()])..planes(&slabs[..=comm.rank()]), values }
}
