//! One level in single precision, with its red and its black unknowns in separate arrays.
//!
//! Lines and planes are padded to odd lengths, so an unknown's colour is the parity of its padded index. All its
//! neighbours then lie at fixed distances in the other colour's array, and a sweep is one pass that vectorises.

use super::{Line, exchange_planes, lines};
use crate::dense::vectorised;
use crate::linear::stencil::Stencil;
use crate::parallel::Comm;
use std::ops::Range;

const LANES: usize = 16;

/// A value per unknown, by colour. Padding holds zeros, and the planes before and after the slab its neighbours' values.
pub type Field = [Vec<f32>; 2];

pub struct Level {
    shape: Vec<usize>,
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

impl Level {
    /// All coefficients are divided by `unit`, to fit the range of single precision.
    pub fn new(stencil: &Stencil, mass: &[f64], unit: f64, mass_unit: f64) -> Level {
        let (shape, mut strides) = (stencil.shape(), vec![1]);
        (1..shape.len()).for_each(|axis| strides.push((strides[axis - 1] * shape[axis - 1]) | 1));
        let origin = strides[shape.len() - 1] + stencil.planes.start % 2;
        let mut level = Level { shape, strides, origin, entries: Vec::new(), mass: Field::default() };
        let packed = |values: &[f64], unit: f64| {
            let mut field = level.zeros();
            level.pack(values, &mut field, |value| (value / unit) as f32);
            field
        };
        (level.entries, level.mass) =
            (stencil.values.iter().map(|values| packed(values, unit)).collect(), packed(mass, mass_unit));
        level
    }

    pub fn rows(&self) -> usize {
        self.shape.iter().product()
    }

    fn plane(&self) -> usize {
        self.strides[self.shape.len() - 1]
    }

    /// The padded index just past the slab.
    fn end(&self) -> usize {
        self.origin + self.plane() * self.shape[self.shape.len() - 1]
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

    /// The colour and the slots of a line's even unknowns, and of its odd ones.
    fn halves(&self, line: &Line) -> [(usize, Range<usize>); 2] {
        let start = self.origin + line.plane * self.plane() + line.in_plane * self.strides[1];
        [0, 1].map(|half| {
            let colour = (start + half) % 2;
            (colour, slots(colour, start..start + self.shape[0]))
        })
    }

    pub fn pack<T: Copy>(&self, values: &[T], field: &mut Field, convert: impl Fn(T) -> f32) {
        for (line, values) in lines(&self.shape).zip(values.chunks(self.shape[0])) {
            let ([even, odd], (pairs, single)) = (self.line_mut(&line, field), values.as_chunks::<2>());
            for ((even, odd), pair) in even.iter_mut().zip(odd).zip(pairs) {
                (*even, *odd) = (convert(pair[0]), convert(pair[1]));
            }
            even[pairs.len()..].iter_mut().zip(single).for_each(|(even, &value)| *even = convert(value));
        }
    }

    pub fn unpack<T>(&self, field: &Field, values: &mut [T], convert: impl Fn(f32) -> T) {
        for (line, values) in lines(&self.shape).zip(values.chunks_mut(self.shape[0])) {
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

    /// Starts from zero with a sweep over the red unknowns, which then needs no neighbours.
    pub fn begin(&self, state: &mut State, weight: f32) {
        let ([red, black], terms) = (&mut state.solution, state.right_side[0].iter().zip(&state.inverse_diagonal[0]));
        red.iter_mut().zip(terms).for_each(|(x, (b, inverse))| *x = weight * b * inverse);
        black.fill(0.0);
    }

    /// Gauss-Seidel on one colour, over-relaxed by `weight`. Collective among neighbours.
    pub fn sweep(&self, comm: &Comm, state: &mut State, colour: usize, weight: f32) {
        self.update(comm, state, colour, |x, rest, inverse| x + weight * (rest * inverse - x));
    }

    /// Adds the residual of each pair to `coarse`, and leaves the red solution undefined. The black unknowns must
    /// just have had a sweep of weight 1, which leaves them no residual. Collective among neighbours.
    pub fn restrict(&self, comm: &Comm, state: &mut State, coarse: &mut [f32]) {
        self.update(comm, state, 0, |x, rest, inverse| rest - x / inverse.max(f32::MIN_POSITIVE));
        for line in lines(&self.shape) {
            let (_, red) = self.halves(&line).into_iter().find(|half| half.0 == 0).expect("both colours");
            coarse[line.coarse..].iter_mut().zip(&state.solution[0][red]).for_each(|(sum, residual)| *sum += residual);
        }
    }

    /// Adds each pair's correction to the black unknowns. A red sweep of weight 1 must follow.
    pub fn correct(&self, state: &mut State, coarse: &[f32]) {
        state.solution[0].fill(0.0);
        for line in lines(&self.shape) {
            let (_, black) = self.halves(&line).into_iter().find(|half| half.0 == 1).expect("both colours");
            state.solution[1][black]
                .iter_mut()
                .zip(&coarse[line.coarse..])
                .for_each(|(x, correction)| *x += correction);
        }
    }

    /// Sets each unknown of a colour to `rule(its value, its right side less its neighbours' terms, 1 / its diagonal)`.
    #[inline(always)]
    fn update(&self, comm: &Comm, state: &mut State, colour: usize, rule: impl Fn(f32, f32, f32) -> f32) {
        let [red, black] = &mut state.solution;
        let (own, other) = if colour == 0 { (red, black) } else { (black, red) };
        self.fetch_neighbours(comm, other, 1 - colour);
        let rows = slots(colour, self.origin..self.end());
        let distances = self.strides.iter().flat_map(|&stride| [-(stride as isize), stride as isize]);
        let terms: Vec<(&[f32], &[f32])> = (self.entries[1..].iter().zip(distances))
            .map(|(entry, distance)| {
                (
                    &entry[colour][rows.start..],
                    &other[rows.start.wrapping_add_signed((colour as isize + distance) >> 1)..],
                )
            })
            .collect();
        let (right_side, inverse) =
            (&state.right_side[colour][rows.start..], &state.inverse_diagonal[colour][rows.start..]);
        // The last group runs on into the next plane's slots, which are fetched again before they are read.
        let groups = own[rows.start..].as_chunks_mut::<LANES>().0[..rows.len().div_ceil(LANES)].iter_mut();
        vectorised(
            #[inline(always)]
            || {
                for (x, first) in groups.zip((0..).step_by(LANES)) {
                    let group = |values: &[f32]| *values[first..].first_chunk::<LANES>().expect("padded by a group");
                    let (mut rest, inverse) = (group(right_side), group(inverse));
                    for (coefficients, neighbours) in &terms {
                        let (coefficients, neighbours) = (group(coefficients), group(neighbours));
                        for lane in 0..LANES {
                            rest[lane] -= coefficients[lane] * neighbours[lane];
                        }
                    }
                    for lane in 0..LANES {
                        x[lane] = rule(x[lane], rest[lane], inverse[lane]);
                    }
                }
            },
        );
    }

    fn fetch_neighbours(&self, comm: &Comm, values: &mut [f32], colour: usize) {
        let (plane, end) = (self.plane(), self.end());
        let [below, first, last, above] =
            [self.origin - plane, self.origin, end - plane, end].map(|start| slots(colour, start..start + plane));
        let [below, own, above] =
            values.get_disjoint_mut([below, first.start..last.end, above]).expect("consecutive planes");
        exchange_planes(comm, [&own[..first.len()], &own[own.len() - last.len()..]], [below, above]);
    }
}

/// Where one colour's array holds these padded indices.
fn slots(colour: usize, indices: Range<usize>) -> Range<usize> {
    (indices.start + 1 - colour) / 2..(indices.end + 1 - colour) / 2
}
