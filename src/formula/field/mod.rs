//! An array laid over a box in space, as a function of `x`, `y` and `z`.

pub mod array;
mod reading;

pub use reading::Reading;

use super::bounds::interval::ANYTHING;
use super::{Argument, Interval, VARIABLE_NAMES};
use crate::base::error::{Result, bad_input};
use array::{Array, EntryCursor};
use std::cell::OnceCell;

/// A point this part of a cell below a face lies on it, and so in the upper cell. Rounding must not choose the side.
const ON_A_FACE: f64 = 1e-7;
/// A point this part of a box's width outside it lies on its face. Meshes often have coordinates of 7 digits.
const ON_THE_BOX: f64 = 1e-6;

/// Where in its box a field has its entries.
#[derive(Clone, Copy, PartialEq)]
pub enum Centring {
    /// It is constant in each of its equal cells.
    Cells,
    /// It is multilinear between equal steps.
    Nodes,
}

pub struct Field {
    /// Its key and file, for messages.
    label: String,
    array: Array,
    centring: Centring,
    /// The box that the user has given. Outside it the field has no value.
    stated: Option<Vec<[f64; 2]>>,
    /// Known once the domain is.
    scales: OnceCell<[IndexScale; 3]>,
}

/// From a coordinate to the entries along one axis.
#[derive(Clone, Copy)]
struct IndexScale {
    start: f64,
    /// Cells, or steps between nodes, per unit of length.
    density: f64,
    last: usize,
    /// The coordinates that the field has a value for.
    valid: Interval,
}

impl IndexScale {
    #[inline]
    fn cell(&self, coordinate: f64) -> usize {
        (((coordinate - self.start) * self.density + ON_A_FACE) as u32 as usize).min(self.last)
    }

    /// The node at or below a coordinate, and the part of the way to the next.
    #[inline]
    fn node(&self, coordinate: f64) -> (usize, f64) {
        let steps = ((coordinate - self.start) * self.density).max(0.0).min(self.last as f64);
        let node = steps as usize;
        (node, steps - node as f64)
    }
}

impl Field {
    pub fn new(label: String, array: Array, centring: Centring, stated: Option<Vec<[f64; 2]>>) -> Result<Field> {
        let field = Field { label, array, centring, stated, scales: OnceCell::new() };
        if field.stated.as_ref().is_some_and(|stated| !(field.long_axes()..=3).contains(&stated.len())) {
            let (label, shape) = (&field.label, field.shape());
            return Err(bad_input!(
                "{label}: the array has the shape {shape}; give `box` an interval per axis, x first"
            ));
        }
        Ok(field)
    }

    /// The entries along each axis, x first.
    pub fn counts(&self) -> &[usize] {
        &self.array.header.counts
    }

    /// As NumPy shows it.
    fn shape(&self) -> String {
        format!("({})", self.counts().iter().rev().map(usize::to_string).collect::<Vec<_>>().join(", "))
    }

    /// Its axes, but for the last ones if they have one entry.
    fn long_axes(&self) -> usize {
        self.counts().iter().rposition(|&count| count > 1).unwrap_or(0) + 1
    }

    /// It depends on so many of x, y and z.
    pub fn axes(&self) -> usize {
        self.stated.as_ref().map_or(self.long_axes(), Vec::len)
    }

    /// Lays it over a `domain` with these ends along each axis, unless it has a box of its own. Only the first call counts.
    pub fn place(&self, domain: &[[f64; 2]]) -> Result<()> {
        let (label, shape, axes) = (&self.label, self.shape(), domain.len());
        if self.long_axes() > axes {
            return Err(bad_input!(
                "{label}: the array has the shape {shape}, but the body is {axes}D; save a slice of it"
            ));
        }
        if self.axes() > axes {
            return Err(bad_input!("{label}: the body is {axes}D; give `box` an interval for each of its axes"));
        }
        if self.stated.is_none() && self.counts().len() < axes {
            return Err(bad_input!(
                "{label}: the array has the shape {shape}, but the body is {axes}D; if it is the same along {}, give its `box`",
                VARIABLE_NAMES[self.counts().len()..axes].join(" and ")
            ));
        }
        let scale = |(a, count): (usize, usize)| {
            let Some(&[start, end]) = self.stated.as_deref().unwrap_or(domain).get(a) else {
                return IndexScale { start: 0.0, density: 0.0, last: 0, valid: ANYTHING };
            };
            let steps = count - usize::from(self.centring == Centring::Nodes);
            let slack = ON_THE_BOX * (end - start);
            // A curved cell may bulge out of the box round a mesh's nodes.
            let valid =
                if self.stated.is_some() { Interval { low: start - slack, high: end + slack } } else { ANYTHING };
            IndexScale { start, density: steps as f64 / (end - start), last: count - 1, valid }
        };
        self.scales.get_or_init(|| [0, 1, 2].map(|a| scale((a, self.array.header.extent()[a]))));
        Ok(())
    }

    fn at(&self, point: [f64; 3]) -> f64 {
        let mut value = [0.0];
        self.fill(point.map(Argument::Fixed), &mut value);
        value[0]
    }

    fn fill(&self, coordinates: [Argument; 3], out: &mut [f64]) {
        let Some(scales) = self.scales.get() else { return out.fill(f64::NAN) };
        // Along a line of x, which is how grids ask, the other two indices are found once.
        let is_valid = |a: usize, all: &[f64]| all.iter().all(|&x| scales[a].valid.contains(x));
        if let [Argument::Each(xs), Argument::Fixed(y), Argument::Fixed(z)] = coordinates
            && self.centring == Centring::Cells
            && is_valid(0, xs)
            && is_valid(1, &[y])
            && is_valid(2, &[z])
        {
            let along = scales[0];
            return self.array.read_row([scales[1].cell(y), scales[2].cell(z)], xs, |x| along.cell(x), out);
        }
        let mut cursors = [None, None];
        for (number, value) in out.iter_mut().enumerate() {
            let point = coordinates.map(|along| along.at(number));
            *value = match self.centring {
                _ if !(0..3).all(|a| scales[a].valid.contains(point[a])) => f64::NAN,
                Centring::Cells => self.entry(&mut cursors[0], [0, 1, 2].map(|a| scales[a].cell(point[a]))),
                Centring::Nodes => self.multilinear(&mut cursors, [0, 1, 2].map(|a| scales[a].node(point[a]))),
            };
        }
    }

    #[inline]
    fn entry<'a>(&'a self, cursor: &mut Option<EntryCursor<'a>>, index: [usize; 3]) -> f64 {
        cursor.get_or_insert_with(|| self.array.cursor(index)).entry(index)
    }

    /// There is a cursor for each of the two planes. A node without weight is not read: it may hold NaN, or not exist.
    fn multilinear<'a>(&'a self, cursors: &mut [Option<EntryCursor<'a>>; 2], [x, y, z]: [(usize, f64); 3]) -> f64 {
        #[inline(always)]
        fn linear((node, share): (usize, f64), mut value: impl FnMut(usize) -> f64) -> f64 {
            let lower = value(node);
            if share == 0.0 { lower } else { lower + share * (value(node + 1) - lower) }
        }
        linear(z, |k| linear(y, |j| linear(x, |i| self.entry(&mut cursors[k % 2], [i, j, k]))))
    }

    fn bounds(&self, region: [Interval; 3]) -> Interval {
        if region.iter().all(|range| range.width() == 0.0) {
            return Interval::hull(&[self.at(region.map(|range| range.low))]);
        }
        let is_inside = |scales: &&[IndexScale; 3]| {
            (0..3).all(|a| scales[a].valid.contains(region[a].low) && scales[a].valid.contains(region[a].high))
        };
        let Some(scales) = self.scales.get().filter(is_inside) else { return ANYTHING };
        let entries = |a: usize| match self.centring {
            Centring::Cells => scales[a].cell(region[a].low)..scales[a].cell(region[a].high) + 1,
            Centring::Nodes => {
                scales[a].node(region[a].low).0..(scales[a].node(region[a].high).0 + 1).min(scales[a].last) + 1
            }
        };
        self.array.bounds(&[0, 1, 2].map(entries)).unwrap_or(ANYTHING)
    }

    /// Why it has no finite value at a point.
    fn complaint(&self, point: [f64; 3]) -> String {
        let label = &self.label;
        let Some(scales) = self.scales.get() else {
            return format!("{label} is needed before the domain is known; use a formula without it here");
        };
        match ((0..3).find(|&a| !scales[a].valid.contains(point[a])), &self.stated, self.array.failure()) {
            (Some(a), Some(stated), _) if a < stated.len() => format!(
                "{label} is read at {} = {}, outside its box, which goes from {} to {}; widen the box, or use the field in a region within it",
                VARIABLE_NAMES[a], point[a] as f32, stated[a][0], stated[a][1]
            ),
            (.., Some(failure)) => format!("{label}: {failure}"),
            _ => format!("{label} has an entry there that is not finite; replace it, as numpy.nan_to_num does"),
        }
    }
}
