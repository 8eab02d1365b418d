//! One level in single precision, with its red and its black unknowns in separate arrays.
//!
//! Lines and planes are padded to odd lengths, so an unknown's colour is the parity of its padded index. All its
//! neighbours then lie at fixed distances in the other colour's array, and a sweep is one pass that vectorises.

use super::coarsen::Pairing;
use crate::base::dense::vectorised;
use crate::numerics::linear::multigrid::boxes::{Block, BoxTransfer, count_in, line_starts, lines_in, shape_of};
use crate::numerics::linear::multigrid::stencil::Stencil;
use std::ops::Range;

/// The most unknowns that a vector register holds. Arrays end in as many zeros.
const REGISTER: usize = 16;

/// A value per unknown, by colour. Padding holds zeros, as does a plane before the box and one after it.
pub type RedBlack = [Vec<f32>; 2];

/// How a level's box overlaps those of other ranks, and how it gets its values.
pub struct Overlap {
    /// So many layers around the own box are swept too.
    pub layers: usize,
    /// From the boxes that the level above has, to the boxes with their layers; back from the own boxes; and from the own
    /// boxes to the layers.
    pub inward: BoxTransfer,
    pub outward: BoxTransfer,
    pub halo: BoxTransfer,
}

pub struct Level {
    pub pairing: Pairing,
    pub overlap: Overlap,
    pub axes: usize,
    /// The own box with its layers, the padded distance between neighbours along each axis, and the padded index of the
    /// first unknown.
    block: Block,
    strides: [usize; 3],
    origin: usize,
    centres: RedBlack,
    mass: RedBlack,
    /// Per axis, the couplings to the neighbour above, and below unless they are that neighbour's own.
    above: Vec<RedBlack>,
    below: Option<Vec<RedBlack>>,
}

/// The vectors of one right side.
pub struct LevelVectors {
    pub right_side: RedBlack,
    pub solution: RedBlack,
}

impl Level {
    /// The coefficients are divided by their units, to fit the range of single precision.
    pub fn new(
        pairing: Pairing,
        overlap: Overlap,
        stencil: &Stencil,
        mass: &[f64],
        [unit, mass_unit]: [f64; 2],
        symmetric: bool,
    ) -> Level {
        let (block, axes) = (stencil.block.clone(), stencil.counts.len());
        let [x, y, _] = shape_of(&block);
        let strides = [1, x | 1, ((x | 1) * y) | 1];
        // A plane's length is odd. So the colours are those of the whole grid.
        let origin = strides[axes - 1] + block.iter().map(|range| range.start).sum::<usize>() % 2;
        let (centres, no_mass, above, below) = Default::default();
        let bare = Level { pairing, overlap, axes, block, strides, origin, centres, mass: no_mass, above, below };
        let packed = |values: &[f64], unit: f64| {
            let mut field = bare.zeros();
            bare.pack(&bare.block, (values, &bare.block), &mut field, |value| (value / unit) as f32);
            field
        };
        let side = |first: usize| {
            stencil.values[first..].iter().step_by(2).map(|values| packed(values, unit)).collect::<Vec<_>>()
        };
        Level {
            centres: packed(&stencil.values[0], unit),
            mass: packed(mass, mass_unit),
            below: (!symmetric).then(|| side(1)),
            above: side(2),
            ..bare
        }
    }

    pub fn plane(&self) -> usize {
        self.strides[self.axes - 1]
    }

    /// The padded indices of the own planes, and of up to so many `layers` on either side.
    pub fn planes(&self, layers: usize) -> Range<usize> {
        let (own, all) = (&self.pairing.own[self.axes - 1], &self.block[self.axes - 1]);
        let index = |plane: usize| self.origin + self.plane() * (plane.clamp(all.start, all.end) - all.start);
        index(own.start.saturating_sub(layers))..index(own.end + layers)
    }

    fn zeros(&self) -> RedBlack {
        [0; 2].map(|_| vec![0.0; (self.planes(self.overlap.layers).end + self.plane()) / 2 + 1 + REGISTER])
    }

    pub fn inverse_diagonal(&self, shift: f64) -> RedBlack {
        let invert =
            |(centre, mass): (&f32, &f32)| if *mass > 0.0 { (centre + shift as f32 * mass).recip() } else { 0.0 };
        [0, 1].map(|colour| self.centres[colour].iter().zip(&self.mass[colour]).map(invert).collect())
    }

    pub fn vectors(&self) -> LevelVectors {
        LevelVectors { right_side: self.zeros(), solution: self.zeros() }
    }

    /// The padded indices of the line of a `part` that has this `start`.
    #[inline]
    pub fn indices(&self, part: &Block, start: [usize; 3]) -> Range<usize> {
        let first = self.origin + (0..3).map(|a| (start[a] - self.block[a].start) * self.strides[a]).sum::<usize>();
        first..first + part[0].len()
    }

    /// For each line of a `part`, the colour and the slots of its even unknowns, and of its odd ones.
    fn halves<'a>(&'a self, part: &'a Block) -> impl Iterator<Item = [(usize, Range<usize>); 2]> + 'a {
        line_starts(part).map(|start| {
            let indices = self.indices(part, start);
            [indices.start % 2, (indices.start + 1) % 2].map(|colour| (colour, slots(colour, indices.clone())))
        })
    }

    /// Copies a `part` of the `values` on a `block`.
    fn pack<T: Copy>(
        &self,
        part: &Block,
        (values, block): (&[T], &Block),
        [red, black]: &mut RedBlack,
        convert: impl Fn(T) -> f32,
    ) {
        for ([(colour, even), (_, odd)], line) in self.halves(part).zip(lines_in(block, part)) {
            let [even, odd] =
                if colour == 0 { [&mut red[even], &mut black[odd]] } else { [&mut black[even], &mut red[odd]] };
            let (pairs, single) = values[line].as_chunks::<2>();
            vectorised(
                #[inline(always)]
                || {
                    for ((even, odd), pair) in even.iter_mut().zip(odd).zip(pairs) {
                        *even = convert(pair[0]);
                        *odd = convert(pair[1]);
                    }
                },
            );
            even[pairs.len()..].iter_mut().zip(single).for_each(|(even, &value)| *even = convert(value));
        }
    }

    fn unpack<T>(
        &self,
        part: &Block,
        field: &RedBlack,
        (values, block): (&mut [T], &Block),
        convert: impl Fn(f32) -> T,
    ) {
        for (halves, line) in self.halves(part).zip(lines_in(block, part)) {
            let [even, odd] = halves.map(|(colour, slots)| &field[colour][slots]);
            let (pairs, single) = values[line].as_chunks_mut::<2>();
            vectorised(
                #[inline(always)]
                || {
                    for ((&even, &odd), pair) in even.iter().zip(odd).zip(pairs) {
                        *pair = [convert(even), convert(odd)];
                    }
                },
            );
            single.iter_mut().zip(&even[odd.len()..]).for_each(|(value, &even)| *value = convert(even));
        }
    }

    /// Takes the right sides, which follow one another in `values`, from the level above. Collective among neighbours.
    pub fn receive<T: Copy>(&self, values: &[T], columns: &mut [LevelVectors], narrow: impl Fn(T) -> f32) {
        let inward = &self.overlap.inward;
        let vectors = || values.chunks(count_in(&inward.source).max(1));
        let arrived = inward.exchange(columns.len(), |part, message| {
            for values in vectors() {
                lines_in(&inward.source, part).for_each(|line| message.extend(values[line].iter().map(|&x| narrow(x))));
            }
        });
        for (values, column) in vectors().zip(&mut *columns) {
            self.pack(&inward.kept, (values, &inward.source), &mut column.right_side, &narrow);
        }
        for (part, message) in arrived {
            for (values, column) in message.chunks(count_in(part)).zip(&mut *columns) {
                self.pack(part, (values, part), &mut column.right_side, std::convert::identity);
            }
        }
    }

    /// Gives the solutions back to the level above. Collective among neighbours.
    pub fn give_back<T>(&self, columns: &[LevelVectors], values: &mut [T], widen: impl Fn(f32) -> T) {
        let outward = &self.overlap.outward;
        let arrived = outward.exchange(columns.len(), |part, message| {
            message.resize(columns.len() * count_in(part), 0.0);
            for (values, column) in message.chunks_mut(count_in(part)).zip(columns) {
                self.unpack(part, &column.solution, (values, part), std::convert::identity);
            }
        });
        for (index, values) in values.chunks_mut(count_in(&outward.target).max(1)).enumerate() {
            self.unpack(&outward.kept, &columns[index].solution, (values, &outward.target), &widen);
            for (part, message) in &arrived {
                let lines =
                    lines_in(&outward.target, part).zip(message[index * count_in(part)..].chunks(part[0].len()));
                lines.for_each(|(line, from)| values[line].iter_mut().zip(from).for_each(|(to, &x)| *to = widen(x)));
            }
        }
    }

    /// Brings the solutions in the layers up to date. Collective among neighbours.
    pub fn refresh(&self, columns: &mut [LevelVectors]) {
        let arrived = self.overlap.halo.exchange(columns.len(), |part, message| {
            for column in &*columns {
                for halves in self.halves(part) {
                    halves
                        .into_iter()
                        .for_each(|(colour, slots)| message.extend_from_slice(&column.solution[colour][slots]));
                }
            }
        });
        for (part, message) in arrived {
            let mut rest = &message[..];
            for column in &mut *columns {
                for halves in self.halves(part) {
                    for (colour, slots) in halves {
                        let values = rest.split_off(..slots.len()).expect("whole lines");
                        column.solution[colour][slots].copy_from_slice(values);
                    }
                }
            }
        }
    }

    /// Where a colour begins in a line with these `indices`, if its unknowns stay single. `None` if they are paired, one
    /// of each colour.
    pub fn first_of(&self, colour: usize, indices: &Range<usize>) -> Option<usize> {
        (self.pairing.widths[0] == 1).then(|| (indices.start + colour) % 2)
    }

    /// For a colour's unknowns from this slot on: each coupling, and the slot of its neighbour in the other colour.
    pub fn links(&self, colour: usize, first: usize) -> impl Iterator<Item = (&[f32], usize)> {
        let neighbour = move |distance: isize| first.wrapping_add_signed((colour as isize + distance) >> 1);
        self.strides[..self.axes].iter().enumerate().flat_map(move |(axis, &stride)| {
            let [lower, upper] = [-(stride as isize), stride as isize].map(neighbour);
            let downwards = match &self.below {
                Some(below) => &below[axis][colour][first..],
                None => &self.above[axis][1 - colour][lower..],
            };
            [(downwards, lower), (&self.above[axis][colour][first..], upper)]
        })
    }
}

/// Where one colour's array holds these padded indices.
pub fn slots(colour: usize, indices: Range<usize>) -> Range<usize> {
    (indices.start + 1 - colour) / 2..(indices.end + 1 - colour) / 2
}
