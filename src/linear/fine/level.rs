//! One level in single precision, with its red and its black unknowns in separate arrays.
//!
//! Lines and planes are padded to odd lengths, so an unknown's colour is the parity of its padded index. All its
//! neighbours then lie at fixed distances in the other colour's array, and a sweep is one pass that vectorises.

use super::coarsen::{Line, Pairing};
use super::{exchange_planes, neighbours};
use crate::dense::vectorised;
use crate::linear::stencil::Stencil;
use crate::parallel::Comm;
use std::ops::Range;

const LANES: usize = 16;
/// Sweeps over one colour, before and again after the coarse correction.
const HALF_SWEEPS: usize = 6;
/// Sweeps take turns on pieces of at least this many unknowns.
const LEAST_ADVANCE: usize = 4096;

/// A value per unknown, by colour. Padding holds zeros, and the planes before and after the slab its neighbours' values.
pub type Field = [Vec<f32>; 2];

pub struct Level {
    comm: Comm,
    pairing: Pairing,
    /// The padded distance between neighbours along each axis, and the padded index of the first own unknown.
    strides: Vec<usize>,
    origin: usize,
    /// In the order of a stencil's values.
    entries: Vec<Field>,
    mass: Field,
}

/// What belongs to one shift.
pub struct State {
    inverse_diagonal: Field,
    pub right_side: Field,
    pub solution: Field,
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

impl Level {
    /// The coefficients are divided by their units, to fit the range of single precision.
    pub fn new(comm: &Comm, pairing: Pairing, stencil: &Stencil, mass: &[f64], [unit, mass_unit]: [f64; 2]) -> Level {
        let (shape, mut strides) = (stencil.shape(), vec![1]);
        (1..shape.len()).for_each(|axis| strides.push((strides[axis - 1] * shape[axis - 1]) | 1));
        let origin = strides[shape.len() - 1] + stencil.planes.start % 2;
        let mut level =
            Level { comm: comm.clone(), pairing, strides, origin, entries: Vec::new(), mass: Field::default() };
        let packed = |values: &[f64], unit: f64| {
            let mut field = level.zeros();
            level.pack(values, &mut field, |value| (value / unit) as f32);
            field
        };
        (level.entries, level.mass) =
            (stencil.values.iter().map(|values| packed(values, unit)).collect(), packed(mass, mass_unit));
        level
    }

    fn plane(&self) -> usize {
        self.strides[self.pairing.shape.len() - 1]
    }

    /// The padded index just past the slab.
    fn end(&self) -> usize {
        self.origin + self.plane() * self.pairing.shape[self.pairing.shape.len() - 1]
    }

    fn zeros(&self) -> Field {
        [0; 2].map(|_| vec![0.0; (self.end() + self.plane()) / 2 + 1 + LANES])
    }

    pub fn state(&self, shift: f64) -> State {
        let invert =
            |(centre, mass): (&f32, &f32)| if *mass > 0.0 { (centre + shift as f32 * mass).recip() } else { 0.0 };
        let inverse_diagonal =
            [0, 1].map(|colour| self.entries[0][colour].iter().zip(&self.mass[colour]).map(invert).collect());
        State { inverse_diagonal, right_side: self.zeros(), solution: self.zeros() }
    }

    /// A line's padded indices.
    fn indices(&self, line: &Line) -> Range<usize> {
        let start = self.origin + line.plane * self.plane() + line.in_plane * self.strides[1];
        start..start + self.pairing.shape[0]
    }

    /// The colour and the slots of a line's even unknowns, and of its odd ones.
    fn halves(&self, line: &Line) -> [(usize, Range<usize>); 2] {
        let indices = self.indices(line);
        [indices.start % 2, (indices.start + 1) % 2].map(|colour| (colour, slots(colour, indices.clone())))
    }

    pub fn pack<T: Copy>(&self, values: &[T], field: &mut Field, convert: impl Fn(T) -> f32) {
        for (line, values) in self.pairing.lines().zip(values.chunks(self.pairing.shape[0])) {
            let ([even, odd], (pairs, single)) = (self.line_mut(&line, field), values.as_chunks::<2>());
            for ((even, odd), pair) in even.iter_mut().zip(odd).zip(pairs) {
                (*even, *odd) = (convert(pair[0]), convert(pair[1]));
            }
            even[pairs.len()..].iter_mut().zip(single).for_each(|(even, &value)| *even = convert(value));
        }
    }

    pub fn unpack<T>(&self, field: &Field, values: &mut [T], convert: impl Fn(f32) -> T) {
        for (line, values) in self.pairing.lines().zip(values.chunks_mut(self.pairing.shape[0])) {
            let [even, odd] = self.halves(&line).map(|(colour, slots)| &field[colour][slots]);
            let (pairs, single) = values.as_chunks_mut::<2>();
            for ((&even, &odd), pair) in even.iter().zip(odd).zip(pairs) {
                *pair = [convert(even), convert(odd)];
            }
            single.iter_mut().zip(&even[odd.len()..]).for_each(|(value, &even)| *value = convert(even));
        }
    }

    fn line_mut<'a>(&self, line: &Line, [red, black]: &'a mut Field) -> [&'a mut [f32]; 2] {
        let [(colour, even), (_, odd)] = self.halves(line);
        if colour == 0 { [&mut red[even], &mut black[odd]] } else { [&mut black[even], &mut red[odd]] }
    }

    /// Smooths from zero, and returns the residual of each coarse row. Leaves the red solution undefined.
    /// Collective among neighbours.
    pub fn descend(&self, state: &mut State, weight: f32) -> Vec<f32> {
        let ([red, black], terms) = (&mut state.solution, state.right_side[0].iter().zip(&state.inverse_diagonal[0]));
        red.iter_mut().zip(terms).for_each(|(x, (b, inverse))| *x = weight * b * inverse);
        black.fill(0.0);
        // The last black sweep is plain, so that only the red unknowns have a residual.
        let mut sweeps = [Sweep::relaxed(weight); HALF_SWEEPS];
        sweeps[HALF_SWEEPS - 2..].copy_from_slice(&[Sweep::relaxed(1.0), Sweep::CHANGE]);
        self.smooth(state, 1, &sweeps);
        let mut coarse = vec![0.0; self.pairing.coarse_rows()];
        for line in self.pairing.lines() {
            let red = slots(0, self.indices(&line));
            let terms = state.solution[0][red.clone()].iter().zip(&state.inverse_diagonal[0][red]);
            let residuals = terms.map(|(change, inverse)| if *inverse == 0.0 { 0.0 } else { change / inverse });
            let add = |(sum, residual): (&mut f32, f32)| *sum += residual;
            match self.first_of(0, &line) {
                None => coarse[line.coarse..].iter_mut().zip(residuals).for_each(add),
                Some(first) => coarse[line.coarse + first..].iter_mut().step_by(2).zip(residuals).for_each(add),
            }
        }
        coarse
    }

    /// Where a colour begins in a line whose unknowns stay single. `None` if they are paired, one of each colour.
    fn first_of(&self, colour: usize, line: &Line) -> Option<usize> {
        (self.pairing.widths[0] == 1).then(|| (self.indices(line).start + colour) % 2)
    }

    /// Adds each coarse row's correction, and smooths. Collective among neighbours.
    pub fn ascend(&self, state: &mut State, weight: f32, coarse: &[f32]) {
        for line in self.pairing.lines() {
            let black = state.solution[1][slots(1, self.indices(&line))].iter_mut();
            let add = |(x, correction): (&mut f32, &f32)| *x += correction;
            match self.first_of(1, &line) {
                None => black.zip(&coarse[line.coarse..]).for_each(add),
                Some(first) => black.zip(coarse[line.coarse + first..].iter().step_by(2)).for_each(add),
            }
        }
        // The first red sweep is plain, so that it needs no red values.
        let mut sweeps = [Sweep::relaxed(weight); HALF_SWEEPS];
        (sweeps[0], sweeps[HALF_SWEEPS - 1]) = (Sweep::relaxed(1.0), Sweep::relaxed(1.0));
        self.smooth(state, 0, &sweeps);
    }

    /// Sweeps the colours in turn. Each sweep runs a plane behind the one before, so that the coefficients come from
    /// memory only once. What depends on another rank's newer values is caught up afterwards.
    fn smooth(&self, state: &mut State, first_colour: usize, sweeps: &[Sweep]) {
        let (plane, origin, end) = (self.plane(), self.origin, self.end());
        let [below, above] = neighbours(&self.comm).map(|rank| rank.map_or(0, |_| plane));
        let independent = |turn: usize| {
            let start = (origin + turn * below).min(end);
            start..end.saturating_sub(turn * above).max(start)
        };
        let (colour, advance) = (|turn: usize| (first_colour + turn) % 2, plane.max(LEAST_ADVANCE));
        self.fetch_neighbours(state, 1 - colour(0));
        for front in (origin..end + sweeps.len() * plane).step_by(advance) {
            for (turn, &sweep) in sweeps.iter().enumerate() {
                let Range { start, end } = independent(turn);
                let [from, to] = [front, front + advance].map(|at| at.saturating_sub(turn * plane).clamp(start, end));
                self.sweep(state, colour(turn), from..to, sweep);
            }
        }
        for (turn, &sweep) in sweeps.iter().enumerate().skip(1) {
            self.fetch_neighbours(state, 1 - colour(turn));
            self.sweep(state, colour(turn), origin..independent(turn).start, sweep);
            self.sweep(state, colour(turn), independent(turn).end..end, sweep);
        }
    }

    /// Updates one colour's unknowns among these padded indices.
    fn sweep(&self, state: &mut State, colour: usize, indices: Range<usize>, Sweep { kept, gained }: Sweep) {
        let ([red, black], rows) = (&mut state.solution, slots(colour, indices));
        let (own, other) = if colour == 0 { (red, black) } else { (black, red) };
        let distances = self.strides.iter().flat_map(|&stride| [-(stride as isize), stride as isize]);
        let neighbour = |distance: isize| rows.start.wrapping_add_signed((colour as isize + distance) >> 1);
        let terms: Vec<(&[f32], &[f32])> = (self.entries[1..].iter().zip(distances))
            .map(|(entry, distance)| (&entry[colour][rows.start..], &other[neighbour(distance)..]))
            .collect();
        let [right_side, inverse] = [&state.right_side, &state.inverse_diagonal].map(|all| &all[colour][rows.start..]);
        vectorised(
            #[inline(always)]
            || {
                for (x, first) in own[rows].chunks_mut(LANES).zip((0..).step_by(LANES)) {
                    let group = |values: &[f32]| *values[first..].first_chunk::<LANES>().expect("padded by a group");
                    let (mut rest, inverse) = (group(right_side), group(inverse));
                    for (coefficients, neighbours) in &terms {
                        let (coefficients, neighbours) = (group(coefficients), group(neighbours));
                        for lane in 0..LANES {
                            rest[lane] -= coefficients[lane] * neighbours[lane];
                        }
                    }
                    for lane in 0..LANES {
                        rest[lane] *= gained * inverse[lane];
                    }
                    // Apart from the short last group, so that the length is known.
                    match x.first_chunk_mut::<LANES>() {
                        Some(x) => *x = std::array::from_fn(|lane| kept * x[lane] + rest[lane]),
                        None => x.iter_mut().zip(rest).for_each(|(x, new)| *x = kept * *x + new),
                    }
                }
            },
        );
    }

    fn fetch_neighbours(&self, state: &mut State, colour: usize) {
        let (plane, end, values) = (self.plane(), self.end(), &mut state.solution[colour]);
        let [below, first, last, above] =
            [self.origin - plane, self.origin, end - plane, end].map(|start| slots(colour, start..start + plane));
        let [below, own, above] =
            values.get_disjoint_mut([below, first.start..last.end, above]).expect("consecutive planes");
        exchange_planes(&self.comm, [&own[..first.len()], &own[own.len() - last.len()..]], [below, above]);
    }
}

/// Where one colour's array holds these padded indices.
fn slots(colour: usize, indices: Range<usize>) -> Range<usize> {
    (indices.start + 1 - colour) / 2..(indices.end + 1 - colour) / 2
}
