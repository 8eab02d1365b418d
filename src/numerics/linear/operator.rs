//! The assembled pair `(K, M)`.

use super::{Prolongation, Sparse, Traits};
use crate::base::parallel::Comm;
use std::rc::Rc;

/// Writes a matrix times its first argument into its second.
type MatrixVector = Box<dyn Fn(&[f64], &mut [f64])>;

pub enum Mass {
    Identity,
    Diagonal(Vec<f64>),
    Sparse {
        matrix: Box<Sparse>,
        diagonal: Vec<f64>,
        symmetric: bool,
    },
    /// Symmetric, and known by its products alone.
    Implicit(MatrixVector),
}

impl Mass {
    pub fn apply(&self, x: &[f64], y: &mut [f64]) {
        match self {
            Mass::Sparse { matrix, .. } => matrix.apply(x, y),
            _ => self.weigh(x, y),
        }
    }

    /// Applies the matrix of the inner product in which bases are orthonormal: `M`, or its diagonal if it is not symmetric.
    pub fn weigh(&self, x: &[f64], y: &mut [f64]) {
        match self {
            Mass::Identity => y.copy_from_slice(x),
            Mass::Implicit(product) => product(x, y),
            Mass::Sparse { matrix, symmetric: true, .. } => matrix.apply(x, y),
            Mass::Diagonal(diagonal) | Mass::Sparse { diagonal, .. } => {
                let size = diagonal.len().max(1);
                for (x, y) in x.chunks(size).zip(y.chunks_mut(size)) {
                    y.iter_mut().zip(x.iter().zip(diagonal)).for_each(|(y, (x, m))| *y = m * x);
                }
            }
        }
    }

    pub fn diagonal(&self, row: usize) -> f64 {
        match self {
            Mass::Identity => 1.0,
            Mass::Implicit(_) => unreachable!("no assembled operator has such a mass"),
            Mass::Diagonal(diagonal) | Mass::Sparse { diagonal, .. } => diagonal[row],
        }
    }

    pub fn is_diagonal(&self) -> bool {
        matches!(self, Mass::Identity | Mass::Diagonal(_))
    }

    pub fn is_symmetric(&self) -> bool {
        !matches!(self, Mass::Sparse { symmetric: false, .. })
    }
}

/// The combination `stiffness K + mass M`.
#[derive(Clone, Copy, PartialEq)]
pub struct Shift {
    pub stiffness: f64,
    pub mass: f64,
}

impl Shift {
    /// `K + pole M`, or `M` for an infinite pole.
    pub fn of(pole: f64) -> Shift {
        if pole.is_infinite() { Shift { stiffness: 0.0, mass: 1.0 } } else { Shift { stiffness: 1.0, mass: pole } }
    }
}

pub struct Operator {
    pub traits: Traits,
    pub stiffness: Sparse,
    pub mass: Mass,
    /// On a grid: the unknowns per axis, x first, for axes that have more than one.
    pub grid: Option<Vec<usize>>,
    /// On a grid, rows are weighted by their cells to make diffusion symmetric; these factors undo that.
    pub row_scale: Option<Vec<f64>>,
    /// Per row, the sum of the magnitudes in `K`.
    pub row_sizes: Vec<f64>,
    pub tridiagonal: bool,
    /// Whether `K` and `M` have their entries in the same places.
    pub has_one_pattern: bool,
    /// Of a mesh or a user's matrices, whose shape nothing else tells.
    pub fill: Option<super::Fill>,
    /// For quadratic elements, from the linear ones.
    pub prolongation: Option<Rc<Prolongation>>,
    /// Whether `K` is known to be symmetric and positive semidefinite, which its entries need not show.
    pub is_semidefinite: bool,
    /// Whether multigrid may go by the grid's indices, which a periodic seam, strong grading or slits forbid.
    pub structured: bool,
    /// If it may: each rank's box of the unknowns, whose rows have x fastest. The boxes are a tensor product, with x fastest too.
    pub boxes: Option<Vec<[std::ops::Range<usize>; 3]>>,
    /// The own rows that only fill the grid's box: they have no neighbours, and no load.
    pub padding: Vec<usize>,
}

impl Operator {
    /// Collective.
    pub fn new(comm: &Comm, mut stiffness: Sparse, mass: Mass, symmetric: bool) -> Operator {
        stiffness.prefer_flux_form();
        let rows = stiffness.rows.clone();
        let row_sizes = stiffness.row_sums(|_, value| value.abs());
        let largest = comm.max((0..rows.len()).map(|row| row_sizes[row] / mass.diagonal(row)).fold(0.0, f64::max));
        let size = comm.max(rows.end as f64) as usize;
        let mut is_wide = false;
        let mut note = |row: usize, column: usize, _| is_wide |= (rows.start + row).abs_diff(column) > 1;
        stiffness.for_each(&mut note);
        if let Mass::Sparse { matrix, .. } = &mass {
            matrix.for_each(note);
        }
        Operator {
            traits: Traits { comm: comm.clone(), size, rows, symmetric, largest, growth: 0.0 },
            has_one_pattern: matches!(&mass, Mass::Sparse { matrix, .. } if stiffness.has_pattern_of(matrix)),
            stiffness,
            mass,
            grid: None,
            row_scale: None,
            row_sizes,
            tridiagonal: !comm.any(is_wide),
            fill: None,
            prolongation: None,
            is_semidefinite: false,
            structured: true,
            boxes: None,
            padding: Vec::new(),
        }
    }

    /// A copy of the whole on every rank. Collective.
    pub fn gathered(&self) -> Operator {
        let (comm, alone) = (&self.traits.comm, Comm::alone());
        let whole = |shift: Shift| {
            let (mut places, mut values) = (Vec::new(), Vec::new());
            self.for_each(shift, |row, column, value| {
                places.extend([(self.traits.rows.start + row) as u32, column as u32]);
                values.push(value);
            });
            let entries = comm
                .all_gather(&places)
                .as_chunks()
                .0
                .iter()
                .zip(comm.all_gather(&values))
                .map(|(&[row, column], value)| (row, column, value))
                .collect();
            Sparse::from_entries(&alone, 0..self.traits.size, entries)
        };
        let diagonal =
            comm.all_gather(&(0..self.traits.rows.len()).map(|row| self.mass.diagonal(row)).collect::<Vec<_>>());
        let mass = match self.mass {
            Mass::Sparse { symmetric, .. } => {
                Mass::Sparse { matrix: Box::new(whole(Shift::of(f64::INFINITY))), diagonal, symmetric }
            }
            _ => Mass::Diagonal(diagonal),
        };
        let mut whole = Operator::new(&alone, whole(Shift::of(0.0)), mass, self.traits.symmetric);
        whole.traits.growth = self.traits.growth;
        let own_scale = || self.row_scale.clone().unwrap_or_else(|| vec![1.0; self.traits.rows.len()]);
        let row_scale = comm.any(self.row_scale.is_some()).then(|| comm.all_gather(&own_scale()));
        Operator { fill: self.fill, is_semidefinite: self.is_semidefinite, row_scale, ..whole }
    }

    /// Marks the operator as a grid's, with `cells` the weights of its rows. Collective.
    pub fn on_grid(mut self, counts: &[usize], cells: &[f64], least_reaction: f64) -> Operator {
        self.grid = Some(counts.iter().copied().filter(|&count| count > 1).collect());
        self.row_scale = cells.iter().any(|&cell| cell != 1.0).then(|| cells.iter().map(|cell| cell.recip()).collect());
        self.traits.growth = self.traits.comm.max((-least_reaction).max(0.0));
        if self.traits.growth > 0.0 {
            self.traits.growth = self.traits.growth.min(self.growth_of_total());
        }
        self
    }

    /// A bound on growth from the columns of `K`, where the least reaction is one from its rows. It is 0 if the total
    /// is conserved, as when a negative Robin coefficient only offsets a wind. Collective.
    fn growth_of_total(&self) -> f64 {
        /// The rounding of a column's sum, in units of its entries' sizes.
        const ROUNDING: f64 = 4.0 * f64::EPSILON;
        let Traits { comm, rows, .. } = &self.traits;
        let positive = self.stiffness.row_sums(|on_diagonal, value| if on_diagonal { 0.0 } else { value.max(0.0) });
        if comm.any(positive.iter().any(|&sum| sum > 0.0)) {
            return f64::INFINITY;
        }
        let mut sums = vec![0.0; rows.len()];
        self.stiffness.apply_transposed(&vec![1.0; rows.len()], &mut sums);
        let rate = |row: usize| -(sums[row] + ROUNDING * self.row_sizes[row]) / self.mass.diagonal(row);
        comm.max((0..rows.len()).map(rate).fold(0.0, f64::max))
    }

    /// `y = (a K + b M) x`, for one vector or for several that follow one another.
    pub fn apply(&self, shift: Shift, x: &[f64], y: &mut [f64]) {
        let Shift { stiffness, mass } = shift;
        match &self.mass {
            Mass::Identity if stiffness == 1.0 => self.stiffness.apply_shifted(mass, None, x, y),
            Mass::Diagonal(masses) if stiffness == 1.0 => self.stiffness.apply_shifted(mass, Some(masses), x, y),
            matrix if stiffness == 0.0 => {
                matrix.apply(x, y);
                y.iter_mut().for_each(|y| *y *= mass);
            }
            Mass::Sparse { matrix, .. } if self.has_one_pattern => {
                self.stiffness.apply_sum([stiffness, mass], matrix, x, y)
            }
            matrix => {
                self.stiffness.apply(x, y);
                let mut weighted = vec![0.0; x.len()];
                matrix.apply(x, &mut weighted);
                y.iter_mut().zip(weighted).for_each(|(y, weighted)| *y = stiffness * *y + mass * weighted);
            }
        }
    }

    /// Visits (own row, column, value) for the entries of `a K`, then those of `b M`. Repeats add up.
    pub fn for_each(&self, shift: Shift, mut visit: impl FnMut(usize, usize, f64)) {
        self.stiffness.for_each(|row, column, value| visit(row, column, shift.stiffness * value));
        let rows = self.traits.rows.clone().enumerate();
        match &self.mass {
            Mass::Sparse { matrix, .. } => matrix.for_each(|row, column, value| visit(row, column, shift.mass * value)),
            mass => rows.for_each(|(row, column)| visit(row, column, shift.mass * mass.diagonal(row))),
        }
    }

    /// The size of the rounding errors in `(a K + b M) x` on this rank, squared.
    pub fn rounding_squared(&self, shift: Shift, x: &[f64]) -> f64 {
        let size = |row: usize| shift.stiffness * self.row_sizes[row] + shift.mass.abs() * self.mass.diagonal(row);
        let square =
            |x: &[f64]| x.iter().enumerate().map(|(row, x)| (f64::EPSILON * size(row) * x).powi(2)).sum::<f64>();
        x.chunks(self.row_sizes.len().max(1)).map(square).sum()
    }
}
