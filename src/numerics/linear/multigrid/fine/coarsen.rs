//! The next coarser grid, whose unknowns each stand for two neighbours along the strongly coupled axes.
//!
//! An odd one at the end of an axis stays single.

use crate::base::dense::largest_magnitude;
use crate::base::parallel::Comm;
use crate::numerics::linear::multigrid::boxes::{Block, count_in, line_starts, place_in, shape_of};
use crate::numerics::linear::multigrid::stencil::Stencil;

/// Sweeps do not smooth along an axis whose couplings are this many times weaker than the strongest.
const WEAK: f64 = 6.0;
/// A grid with fewer unknowns along a strong axis is left to hypre.
const LEAST_COUNT: usize = 6;

/// One rank's box of a level, and how it maps to the next. No pair spans two boxes.
pub struct Pairing {
    pub own: Block,
    pub coarse: Block,
    /// Per axis, the unknowns that become one: 1 or 2.
    pub widths: [usize; 3],
}

/// Per axis, the sum over all rows of its couplings over the diagonal. Collective.
pub fn strengths_of(stencil: &Stencil, comm: &Comm) -> Vec<f64> {
    let (centres, sides) = stencil.values.split_first().expect("a centre");
    let strength = |[below, above]: &[Vec<f64>; 2]| {
        let rows = centres.iter().zip(below).zip(above).filter(|((centre, _), _)| **centre > 0.0);
        rows.map(|((centre, below), above)| (below.abs() + above.abs()) / centre).sum()
    };
    let mut strengths: Vec<f64> = sides.as_chunks().0.iter().map(strength).collect();
    comm.sum(&mut strengths);
    strengths
}

impl Pairing {
    /// Per axis, the unknowns to join. `None` if the grid is too small for that.
    pub fn widths_for(counts: &[usize], strengths: &[f64]) -> Option<[usize; 3]> {
        let strongest = largest_magnitude(strengths);
        let is_strong = |a: usize| strengths.get(a).is_some_and(|strength| WEAK * strength >= strongest);
        let widths = [0, 1, 2].map(|a| 1 + usize::from(is_strong(a)));
        let has_room = widths.iter().zip(counts).all(|(&width, &count)| width == 1 || count >= LEAST_COUNT);
        (has_room && widths.contains(&2)).then_some(widths)
    }

    pub fn new(own: Block, widths: [usize; 3]) -> Pairing {
        let coarse = [0, 1, 2].map(|a| own[a].start / widths[a]..own[a].end.div_ceil(widths[a]));
        Pairing { own, coarse, widths }
    }

    /// Each own line along x: its first unknown, and the coarse row of that.
    pub fn lines(&self) -> impl Iterator<Item = ([usize; 3], usize)> {
        let parent = |start: [usize; 3]| [0, 1, 2].map(|a| start[a] >> self.widths[a].ilog2());
        line_starts(&self.own).map(move |start| (start, place_in(&self.coarse, parent(start))))
    }

    /// For a quantity that adds up, such as the mass, whose `values` are on a `block` around the own.
    pub fn summed(&self, values: &[f64], block: &Block) -> Vec<f64> {
        let mut sums = vec![0.0; count_in(&self.coarse)];
        for (start, parent) in self.lines() {
            let line = &values[place_in(block, start)..][..self.own[0].len()];
            let groups = sums[parent..].iter_mut().zip(line.chunks(self.widths[0]));
            groups.for_each(|(sum, group)| *sum += group.iter().sum::<f64>());
        }
        sums
    }

    /// Adds up the couplings across each coarse face, and weakens their diffusive part by the distance that it now
    /// spans. The `fine` stencil must reach a layer past the own box.
    pub fn coarsened(&self, fine: &Stencil) -> Stencil {
        let row_sum = |row: usize| fine.values.iter().map(|values| values[row]).sum();
        let row_sums: Vec<f64> = (0..fine.rows()).map(row_sum).collect();
        let mut values = vec![self.summed(&row_sums, &fine.block)];
        let [x, y, _] = shape_of(&fine.block);
        let halving = self.widths[0].ilog2();
        for (axis, (&count, stride)) in fine.counts.iter().zip([1, x, x * y]).enumerate() {
            let full = self.widths[axis];
            let sides = [&fine.values[1 + 2 * axis], &fine.values[2 + 2 * axis]];
            let width = |place: usize| (count - place / full * full).min(full);
            for (side, step) in [(0, -1), (1, 1)] {
                let face_at = |place: usize| match place.checked_add_signed(step).filter(|&next| next < count) {
                    Some(next) if next / full != place / full => Face::Link((width(place) + width(next)) as f64),
                    None if width(place) == 2 => Face::Wall,
                    _ => Face::Unchanged,
                };
                let faces: Vec<Face> = (0..count).map(face_at).collect();
                let mut couplings = vec![0.0; values[0].len()];
                for (start, first_parent) in self.lines() {
                    let first = place_in(&fine.block, start);
                    for i in 0..self.own[0].len() {
                        let (row, parent) = (first + i, first_parent + (i >> halving));
                        let along = |steps: isize| row.wrapping_add_signed(steps * step * stride as isize);
                        match faces[start[axis] + if axis == 0 { i } else { 0 }] {
                            Face::Link(span) => {
                                let (forth, back) = (sides[side][row], sides[1 - side][along(1)]);
                                let coupling = (forth + back) / span + (forth - back) / 2.0;
                                couplings[parent] += coupling;
                                values[0][parent] -= coupling;
                            }
                            Face::Wall => {
                                // The wall shows in the row's sum. From the pair's centre, half a link lies in series with it.
                                let wall = row_sums[row] - row_sums[along(-1)];
                                let link = -sides[1 - side][row];
                                if wall > 0.0 && link > 0.0 {
                                    values[0][parent] -= wall * wall / (wall + 2.0 * link);
                                }
                            }
                            Face::Unchanged => (),
                        }
                    }
                }
                values.push(couplings);
            }
        }
        let counts = fine.counts.iter().zip(self.widths).map(|(count, width)| count.div_ceil(width)).collect();
        Stencil { counts, block: self.coarse.clone(), values }
    }
}

/// What lies on one side of a fine unknown.
#[derive(Clone, Copy)]
enum Face {
    /// Another coarse unknown. The two span so many fine ones.
    Link(f64),
    /// The end of the axis, beside a pair.
    Wall,
    /// The other half of its pair, or the end beside a single one.
    Unchanged,
}
