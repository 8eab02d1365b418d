//! Sparse direct solves. The matrix is gathered and factorised on rank 0, which keeps the ordering for later shifts.

use super::tridiagonal::Tridiagonal;
use super::{Inverse, Operator, Shift};
use crate::error::{Result, failed};
use crate::parallel::Comm;
use faer::linalg::solvers::Solve;
use faer::sparse::linalg::solvers::{Llt, Lu, SymbolicLlt, SymbolicLu};
use faer::sparse::{Argsort, Pair, SparseColMat, SymbolicSparseColMat};
use faer::{MatMut, Side};
use ndarray::{Array2, ArrayRef2, s};

/// The analyses of the pattern, which all shifts share.
#[derive(Default)]
pub struct Direct {
    /// The pattern, and the order in which the operator's entries fill it.
    pattern: Option<(SymbolicSparseColMat<u32>, Argsort<u32>)>,
    cholesky: Option<SymbolicLlt<u32>>,
    lu: Option<SymbolicLu<u32>>,
}

impl Direct {
    /// Collective.
    pub fn factorise(&mut self, operator: &Operator, shift: Shift) -> Result<Box<dyn Inverse>> {
        let (comm, first) = (&operator.traits.comm, operator.traits.rows.start);
        let mut entries = Vec::new();
        operator.for_each(shift, |row, column, value| entries.push(((first + row) as u32, column as u32, value)));
        if comm.size() == 1 {
            return self.factorise_here(operator, &entries);
        }
        let flat: Vec<f64> =
            entries.drain(..).flat_map(|(row, column, value)| [row.into(), column.into(), value]).collect();
        let mut keep =
            |flat: &[f64]| entries.extend(flat.chunks(3).map(|entry| (entry[0] as u32, entry[1] as u32, entry[2])));
        if comm.is_root() {
            keep(&flat);
            (1..comm.size()).for_each(|rank| keep(&comm.receive(rank)));
        } else {
            comm.send(0, &flat);
        }
        let factors = comm.on_root(|| self.factorise_here(operator, &entries).map(Some))?;
        Ok(Box::new(OnRoot { comm: comm.clone(), ends: comm.each(operator.traits.rows.end), factors }))
    }

    fn factorise_here(&mut self, operator: &Operator, entries: &[(u32, u32, f64)]) -> Result<Box<dyn Inverse>> {
        let size = operator.traits.size;
        let singular = || failed!("the matrix is singular");
        let too_large = |_| failed!("there is not enough memory for the sparse factors");
        if operator.tridiagonal {
            return Ok(Box::new(Tridiagonal::factorise(size, entries).ok_or_else(singular)?));
        }
        if self.pattern.is_none() {
            let places: Vec<_> = entries.iter().map(|&(row, column, _)| Pair::new(row, column)).collect();
            self.pattern = Some(
                SymbolicSparseColMat::try_new_from_indices(size, size, &places)
                    .map_err(|error| failed!("the matrix cannot be assembled: {error:?}"))?,
            );
        }
        let ((pattern, order), values) =
            (self.pattern.as_ref().expect("just made"), entries.iter().map(|entry| entry.2).collect::<Vec<f64>>());
        let matrix = SparseColMat::new_from_argsort(pattern.clone(), order, &values).map_err(too_large)?;
        if operator.traits.symmetric {
            if self.cholesky.is_none() {
                self.cholesky = Some(SymbolicLlt::try_new(matrix.symbolic(), Side::Lower).map_err(too_large)?);
            }
            // Failure only means that this shift is not positive definite.
            if let Ok(factors) =
                Llt::try_new_with_symbolic(self.cholesky.clone().expect("just analysed"), matrix.as_ref(), Side::Lower)
            {
                return Ok(Box::new(Factors(factors)));
            }
        }
        if self.lu.is_none() {
            self.lu = Some(SymbolicLu::try_new(matrix.symbolic()).map_err(too_large)?);
        }
        Ok(Box::new(Factors(
            Lu::try_new_with_symbolic(self.lu.clone().expect("just analysed"), matrix.as_ref())
                .map_err(|_| singular())?,
        )))
    }
}

struct Factors<F>(F);

impl<F: Solve<f64>> Inverse for Factors<F> {
    fn apply(&mut self, vectors: &mut ArrayRef2<f64>) {
        let (count, size) = vectors.dim();
        self.0.solve_in_place(MatMut::from_column_major_slice_mut(
            vectors.as_slice_mut().expect("C order"),
            size,
            count,
        ));
    }
}

/// Factors on rank 0, applied to vectors that all ranks hold parts of.
struct OnRoot {
    comm: Comm,
    ends: Vec<usize>,
    factors: Option<Box<dyn Inverse>>,
}

impl Inverse for OnRoot {
    fn apply(&mut self, vectors: &mut ArrayRef2<f64>) {
        let Some(factors) = &mut self.factors else {
            let own = vectors.as_slice_mut().expect("C order");
            self.comm.send(0, own);
            return own.copy_from_slice(&self.comm.receive(0));
        };
        let part = |rank: usize| s![.., self.ends[rank - 1]..self.ends[rank]];
        let mut whole = Array2::zeros((vectors.nrows(), self.ends[self.comm.size() - 1]));
        whole.slice_mut(s![.., ..self.ends[0]]).assign(vectors);
        for rank in 1..self.comm.size() {
            whole
                .slice_mut(part(rank))
                .iter_mut()
                .zip(self.comm.receive(rank))
                .for_each(|(entry, value)| *entry = value);
        }
        factors.apply(&mut whole);
        vectors.assign(&whole.slice(s![.., ..self.ends[0]]));
        for rank in 1..self.comm.size() {
            self.comm.send(rank, &whole.slice(part(rank)).iter().copied().collect::<Vec<f64>>());
        }
    }
}
