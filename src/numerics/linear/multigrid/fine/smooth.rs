//! Red-black sweeps on one level, on the way down to the next and on the way back.

use super::level::{Level, LevelVectors, RedBlack, slots};
use crate::base::dense::vectorised;
use crate::numerics::linear::multigrid::boxes::count_in;
use pulp::{Arch, Simd, WithSimd};
use std::ops::Range;

/// Sweeps over one colour, before and again after the coarse correction.
pub const HALF_SWEEPS: usize = 6;
/// Sweeps take turns on pieces of at least this many unknowns.
const LEAST_ADVANCE: usize = 4096;

/// A level with one shift, and the right sides that go through it at once.
pub struct Smoother<'a> {
    pub level: &'a Level,
    pub inverse_diagonal: &'a RedBlack,
    pub columns: &'a mut [LevelVectors],
    /// That of the sweeps that are free to have one.
    pub weight: f32,
}

/// An unknown becomes `kept` times itself plus `gained` times the value that solves its row.
#[derive(Clone, Copy)]
struct Sweep {
    kept: f32,
    gained: f32,
}

impl Sweep {
    /// Leaves the residual over the diagonal.
    const CHANGE: Sweep = Sweep { kept: -1.0, gained: 1.0 };

    fn relaxed(weight: f32) -> Sweep {
        Sweep { kept: 1.0 - weight, gained: weight }
    }
}

impl Smoother<'_> {
    /// Smooths from zero, and returns the residual of each coarse row, one right side after another. Leaves the red solution undefined.
    /// Collective among neighbours.
    pub fn descend(&mut self) -> Vec<f32> {
        let level = self.level;
        let inverses = &self.inverse_diagonal[0];
        for LevelVectors { right_side, solution: [red, black] } in &mut *self.columns {
            let terms = right_side[0].iter().zip(inverses);
            red.iter_mut().zip(terms).for_each(|(x, (b, inverse))| *x = self.weight * b * inverse);
            black.fill(0.0);
        }
        // The last black sweep is plain, so that only the red unknowns have a residual.
        let mut sweeps = [Sweep::relaxed(self.weight); HALF_SWEEPS];
        sweeps[HALF_SWEEPS - 2..].copy_from_slice(&[Sweep::relaxed(1.0), Sweep::CHANGE]);
        self.smooth(1, &sweeps);

        let coarse_rows = count_in(&level.pairing.coarse);
        let mut coarse = vec![0.0; self.columns.len() * coarse_rows];
        for (column, coarse) in self.columns.iter_mut().zip(coarse.chunks_mut(coarse_rows.max(1))) {
            for (start, parent) in level.pairing.lines() {
                let line = level.indices(&level.pairing.own, start);
                let red = slots(0, line.clone());
                let residuals = &mut column.solution[0][red.clone()];
                vectorised(
                    #[inline(always)]
                    || {
                        // A hole has neither an inverse nor a change.
                        let terms = residuals.iter_mut().zip(&inverses[red]);
                        terms.for_each(|(change, inverse)| *change /= if *inverse == 0.0 { 1.0 } else { *inverse });
                    },
                );
                let coarse = &mut coarse[parent..];
                match level.first_of(0, &line) {
                    None => coarse.iter_mut().zip(residuals).for_each(|(sum, residual)| *sum += *residual),
                    Some(first) => {
                        let sums = coarse[first..].chunks_mut(2);
                        sums.zip(residuals).for_each(|(pair, residual)| pair[0] += *residual);
                    }
                }
            }
        }
        coarse
    }

    /// Adds each coarse row's correction, and smooths. Collective among neighbours.
    pub fn ascend(&mut self, coarse: &[f32]) {
        let level = self.level;
        for (column, coarse) in self.columns.iter_mut().zip(coarse.chunks(count_in(&level.pairing.coarse).max(1))) {
            for (start, parent) in level.pairing.lines() {
                let line = level.indices(&level.pairing.own, start);
                let black = column.solution[1][slots(1, line.clone())].iter_mut();
                let coarse = &coarse[parent..];
                match level.first_of(1, &line) {
                    None => black.zip(coarse).for_each(|(x, correction)| *x += correction),
                    Some(first) => black.zip(coarse[first..].chunks(2)).for_each(|(x, pair)| *x += pair[0]),
                }
            }
        }
        level.refresh(self.columns);
        // The first red sweep is plain, so that it needs no red values.
        let mut sweeps = [Sweep::relaxed(self.weight); HALF_SWEEPS];
        sweeps[0] = Sweep::relaxed(1.0);
        sweeps[HALF_SWEEPS - 1] = Sweep::relaxed(1.0);
        self.smooth(0, &sweeps);
    }

    /// Sweeps the colours in turn, as many times between messages as there are layers. Each sweep runs a plane behind
    /// the one before, so that the coefficients come from memory only once for all of those.
    fn smooth(&mut self, first_colour: usize, sweeps: &[Sweep]) {
        let level = self.level;
        let (plane, layers) = (level.plane(), level.overlap.layers);
        let (all, advance) = (level.planes(layers), plane.max(LEAST_ADVANCE));
        for (round, sweeps) in sweeps.chunks(layers).enumerate() {
            if round > 0 {
                level.refresh(self.columns);
            }
            for front in (all.start..all.end + sweeps.len() * plane).step_by(advance) {
                for (turn, &sweep) in sweeps.iter().enumerate() {
                    let Range { start, end } = level.planes(sweeps.len() - 1 - turn);
                    let behind = |at: usize| at.saturating_sub(turn * plane).clamp(start, end);
                    self.sweep(
                        (first_colour + round * layers + turn) % 2,
                        behind(front)..behind(front + advance),
                        sweep,
                    );
                }
            }
        }
    }

    /// Updates one colour's unknowns among these padded indices.
    fn sweep(&mut self, colour: usize, indices: Range<usize>, sweep: Sweep) {
        let rows = slots(colour, indices);
        if rows.is_empty() {
            return;
        }
        let inverse = &self.inverse_diagonal[colour][rows.start..];
        for LevelVectors { right_side, solution: [red, black] } in &mut *self.columns {
            let (own, other) = if colour == 0 { (red, black) } else { (black, red) };
            let links = self.level.links(colour, rows.start).map(|(couplings, first)| [couplings, &other[first..]]);
            let x = &mut own[rows.clone()];
            let right_side = &right_side[colour][rows.start..];
            match self.level.axes {
                2 => Arch::new().dispatch(Relaxation::<4> { x, right_side, inverse, links: array_of(links), sweep }),
                _ => Arch::new().dispatch(Relaxation::<6> { x, right_side, inverse, links: array_of(links), sweep }),
            }
        }
    }
}

fn array_of<T, const N: usize>(mut links: impl Iterator<Item = T>) -> [T; N] {
    std::array::from_fn(|_| links.next().expect("two per axis"))
}

/// A sweep over consecutive unknowns `x`. The other arrays go on past them for a whole register.
struct Relaxation<'a, const LINKS: usize> {
    x: &'a mut [f32],
    right_side: &'a [f32],
    inverse: &'a [f32],
    /// The couplings, and the neighbours' values.
    links: [[&'a [f32]; 2]; LINKS],
    sweep: Sweep,
}

impl<const LINKS: usize> WithSimd for Relaxation<'_, LINKS> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (whole, rest) = S::as_mut_simd_f32s(self.x);
        let count = whole.len();
        // Cut to one length, they need no checks in the loop.
        let registers = |values| &S::as_simd_f32s(values).0[..count + 1];
        let right_side = registers(self.right_side);
        let inverse = registers(self.inverse);
        let mut links = [[inverse; 2]; LINKS];
        for (link, [couplings, neighbours]) in links.iter_mut().zip(self.links) {
            *link = [registers(couplings), registers(neighbours)];
        }
        let kept = simd.splat_f32s(self.sweep.kept);
        let gained = simd.splat_f32s(self.sweep.gained);
        let relaxed = {
            #[inline(always)]
            |index: usize, x: S::f32s| {
                let mut coupled = simd.splat_f32s(0.0);
                for [couplings, neighbours] in links {
                    coupled = simd.mul_add_e_f32s(couplings[index], neighbours[index], coupled);
                }
                let solved = simd.mul_f32s(simd.sub_f32s(right_side[index], coupled), inverse[index]);
                simd.mul_add_e_f32s(gained, solved, simd.mul_f32s(kept, x))
            }
        };
        for (index, x) in whole.iter_mut().enumerate() {
            *x = relaxed(index, *x);
        }
        let last = relaxed(count, simd.partial_load_f32s(rest));
        simd.partial_store_f32s(rest, last);
    }
}
