//! Dense linear algebra on `ndarray`, BLAS and LAPACK.
//!
//! Throughout the program a set of vectors is a matrix with one vector in each *row*.

mod lapack;
mod lu;
mod noise;
mod openblas;
mod products;
mod simd;
mod tall;
mod tensor;

pub use lapack::{Eigen, Svd, complex_schur, eigenvalues, symmetric_eigen, tridiagonal_eigen};
pub use lu::Lu;
pub use noise::{noise, scramble};
pub use openblas::{blas_version, use_one_blas_thread};
pub use products::{AxisFactors, KroneckerTerm, partial_sums, sum_of_products};
pub use simd::{axpy, dot, largest_magnitude, squared_distance, vectorised, weighted_square};
pub use tall::{Triangle, triangle_of};
pub use tensor::{along_axis, transform, unfold};

use super::parallel::{Comm, pieces};
use ndarray::linalg::{general_mat_mul, general_mat_vec_mul};
use ndarray::{Array2, ArrayRef, ArrayRef2, ArrayView2, Axis, Dimension, s};

pub type Complex = num_complex::Complex64;

/// A vector that loses more than this of its length in a second orthogonalisation was all rounding after the first.
pub const MOSTLY_NEW: f64 = 0.5;
/// As many numbers as a second-level cache holds with room to spare.
const CACHED_VALUES: usize = 1 << 15;

/// The Frobenius norm.
pub fn norm<D: Dimension>(array: &ArrayRef<f64, D>) -> f64 {
    match array.as_slice_memory_order() {
        Some(values) => dot(values, values).sqrt(),
        None => array.fold(0.0, |sum, value| sum + value * value).sqrt(),
    }
}

/// That of an array that is split across the ranks. Collective.
pub fn total_norm<D: Dimension>(own: &ArrayRef<f64, D>, comm: &Comm) -> f64 {
    comm.total(norm(own).powi(2)).sqrt()
}

pub fn is_finite<D: Dimension>(array: &ArrayRef<f64, D>) -> bool {
    array.iter().all(|value| value.is_finite())
}

/// `target += factor * left * right`.
pub fn add_product(target: &mut ArrayRef2<f64>, factor: f64, left: &ArrayRef2<f64>, right: &ArrayRef2<f64>) {
    if left.is_empty() || right.is_empty() {
        return;
    }
    if right.nrows() == 1 && target.is_standard_layout() {
        // `ndarray` would make each entry a dot product of length one.
        return (target.rows_mut().into_iter().zip(left))
            .for_each(|(mut out, weight)| out.scaled_add(factor * weight, &right.row(0)));
    }
    if left.nrows() > if right.len() > CACHED_VALUES { 4 } else { 2 } {
        return general_mat_mul(factor, left, right, 1.0, target);
    }
    // For a few rows vector products are faster, since they pack nothing. In tiles, `right` comes from memory only once.
    let (inner, outer) = right.dim();
    let tile = if left.nrows() == 1 { usize::MAX / 2 } else { (CACHED_VALUES / inner.min(outer)).max(512) };
    let (tall, wide) = if inner > outer { (tile, outer) } else { (inner, tile) };
    for (rows, columns) in
        pieces(0..inner, tall).flat_map(|rows| pieces(0..outer, wide).map(move |columns| (rows.clone(), columns)))
    {
        for (row, mut out) in left.rows().into_iter().zip(target.rows_mut()) {
            let matrix = right.slice(s![rows.clone(), columns.clone()]);
            let vector = row.slice(s![rows.clone()]);
            general_mat_vec_mul(
                factor,
                &matrix.t(),
                &vector.as_standard_layout(),
                1.0,
                &mut out.slice_mut(s![columns.clone()]),
            );
        }
    }
}

/// `left * right`, always in C order, and for empty shapes too.
pub fn product(left: &ArrayRef2<f64>, right: &ArrayRef2<f64>) -> Array2<f64> {
    let mut result = Array2::zeros((left.nrows(), right.ncols()));
    add_product(&mut result, 1.0, left, right);
    result
}

/// The rows of all `parts`, one under another, in C order.
pub fn stack<'a>(width: usize, parts: impl IntoIterator<Item = ArrayView2<'a, f64>>) -> Array2<f64> {
    let mut all = Array2::zeros((0, width));
    parts.into_iter().filter(|part| part.nrows() > 0).for_each(|part| append_rows(&mut all, &part));
    all
}

/// Puts `rows` under a matrix in C order. `ndarray`'s own way goes entry by entry.
pub fn append_rows(matrix: &mut Array2<f64>, rows: &ArrayRef2<f64>) {
    assert_eq!(matrix.ncols(), rows.ncols());
    let shape = (matrix.nrows() + rows.nrows(), matrix.ncols());
    let length = matrix.len();
    let (mut values, first) = in_c_order(std::mem::take(matrix)).into_raw_vec_and_offset();
    values.drain(..first.unwrap_or(0));
    values.truncate(length);
    values.extend_from_slice(rows.as_standard_layout().as_slice().expect("C order"));
    *matrix = Array2::from_shape_vec(shape, values).expect("whole rows");
}

/// `[left, right]`, in C order.
pub fn beside(left: &ArrayRef2<f64>, right: &ArrayRef2<f64>) -> Array2<f64> {
    let mut both = Array2::zeros((left.nrows(), left.ncols() + right.ncols()));
    let (mut first, mut second) = both.view_mut().split_at(Axis(1), left.ncols());
    first.assign(left);
    second.assign(right);
    both
}

pub fn in_c_order<T: Clone, D: Dimension>(array: ndarray::Array<T, D>) -> ndarray::Array<T, D> {
    if array.is_standard_layout() { array } else { array.as_standard_layout().into_owned() }
}

/// One vector as a set of vectors.
pub fn single_row(values: Vec<f64>) -> Array2<f64> {
    ndarray::Array1::from(values).insert_axis(Axis(0))
}

/// Row `index` of a matrix in C order.
pub fn row(matrix: &ArrayRef2<f64>, index: usize) -> &[f64] {
    matrix.row(index).to_slice().expect("contiguous rows")
}

pub fn row_mut(matrix: &mut ArrayRef2<f64>, index: usize) -> &mut [f64] {
    matrix.row_mut(index).into_slice().expect("contiguous rows")
}

/// `A x` for each row `x` of `vectors`, where `apply(x, y)` writes `y = A x`.
pub fn map_rows(vectors: &ArrayRef2<f64>, apply: impl Fn(&[f64], &mut [f64])) -> Array2<f64> {
    let mut images = Array2::zeros(vectors.dim());
    (0..vectors.nrows()).for_each(|index| apply(row(vectors, index), row_mut(&mut images, index)));
    images
}

/// `scale * matrix + shift * I`.
pub fn shifted(matrix: &ArrayRef2<f64>, scale: f64, shift: f64) -> Array2<f64> {
    let mut result = matrix * scale;
    result.diag_mut().mapv_inplace(|entry| entry + shift);
    result
}

#[cfg(test)]
pub fn random_matrix(rows: usize, columns: usize, seed: u64) -> Array2<f64> {
    Array2::from_shape_fn((rows, columns), |(i, j)| noise(scramble(seed) ^ (i * columns + j) as u64))
}

/// Columns that differ by less than this part of their size are one, but for rounding.
pub const DEPENDENT: f64 = 1e-11;

/// The least `X` that makes `known X - wanted` least, by the singular values of `known` with its columns scaled alike.
pub fn least_squares(known: &ArrayRef2<f64>, wanted: &ArrayRef2<f64>) -> crate::base::error::Result<Array2<f64>> {
    let across = ndarray::Axis(1);
    let sizes = known.map_axis(ndarray::Axis(0), |column| norm(&column).max(f64::MIN_POSITIVE));
    let svd = Svd::of(&(&known.view() / &sizes))?;
    let kept = ndarray::Slice::from(..svd.rank(DEPENDENT));
    let along = product(&svd.left.slice_axis(across, kept).t(), wanted)
        / svd.values.slice_axis(ndarray::Axis(0), kept).insert_axis(across);
    Ok(product(&svd.right.t().slice_axis(across, kept), &along) / sizes.insert_axis(across))
}
