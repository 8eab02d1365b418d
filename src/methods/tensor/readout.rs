//! The outputs and a sketch of a field, from its core.

use super::axes::Axes;
use crate::dense::{product, scramble, transform, triangle_of};
use crate::methods::calibration::SKETCH_WIDTH;
use crate::parallel::Comm;
use crate::space::{Grid, Layout};
use ndarray::{Array2, ArrayRef2, ArrayRef4, s};

/// Per axis, the unknowns around each probe with their weights.
pub struct Probes(Vec<[Vec<(usize, f64)>; 3]>);

impl Probes {
    pub fn new(points: &[Vec<f64>], layout: &Layout, grid: &Grid) -> Probes {
        let among_unknowns = |axis: usize, around: [(usize, f64); 2]| {
            let free = &grid.free[axis];
            around
                .into_iter()
                .filter(|(node, _)| free.contains(node))
                .map(|(node, weight)| (node - free.start, weight))
                .collect()
        };
        let probe = |point: &Vec<f64>| [0, 1, 2].map(|a| among_unknowns(a, layout.neighbours(point)[a]));
        Probes(points.iter().map(probe).collect())
    }

    /// The sum of each probe's weights.
    pub fn weights(&self) -> Vec<f64> {
        let along = |around: &Vec<(usize, f64)>| around.iter().map(|(_, weight)| weight).sum::<f64>();
        self.0.iter().map(|probe| probe.iter().map(along).product()).collect()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}

/// One row for each of some cores, which are in the coordinates of the `rotations`. `plain` has for each axis the
/// matrix that takes these coordinates to ones with the plain norm, where they have not.
pub fn read(
    cores: &ArrayRef4<f64>,
    rotations: &[Array2<f64>; 3],
    plain: [Option<&Array2<f64>>; 3],
    axes: &Axes,
    probes: &Probes,
) -> Array2<f64> {
    let count = cores.dim().0;
    let mut readings = Array2::zeros((count, probes.len() + SKETCH_WIDTH));
    for (probe, mut column) in probes.0.iter().zip(readings.columns_mut()) {
        let interpolate = |a: usize| {
            let vectors = &axes.along(a).krylov.basis.vectors;
            let mut values = Array2::zeros((1, vectors.nrows()));
            probe[a]
                .iter()
                .for_each(|&(unknown, weight)| values.row_mut(0).scaled_add(weight, &vectors.column(unknown)));
            product(&values, &rotations[a].t())
        };
        column.assign(&transform(cores, &[0, 1, 2].map(interpolate)).flatten());
    }

    let nested =
        transform(cores, &[0, 1, 2].map(|a| nested_coordinates(&rotations[a], plain[a].map(|plain| &**plain))));
    let (_, nz, ny, nx) = nested.dim();
    let places = (0..nz).flat_map(|z| (0..ny).flat_map(move |y| (0..nx).map(move |x| (z << 40 | y << 20 | x) as u64)));
    let slots: Vec<u64> = places.map(scramble).collect();
    for (core, mut sketch) in nested.outer_iter().zip(readings.slice_mut(s![.., probes.len()..]).rows_mut()) {
        // Two slots per entry, in different halves, each with a random sign.
        let half = SKETCH_WIDTH / 2;
        let mut sums = [[0.0; 2]; SKETCH_WIDTH];
        for (value, &bits) in core.as_slice().expect("C order").iter().zip(&slots) {
            sums[(bits >> 8) as usize % half][bits as usize & 1] += value;
            sums[half + (bits >> 32) as usize % half][(bits >> 1) as usize & 1] += value;
        }
        sketch.iter_mut().zip(sums).for_each(|(entry, [plus, minus])| *entry = (plus - minus) * 0.5_f64.sqrt());
    }
    readings
}

/// The map to coordinates with the plain norm that keep their meaning as the basis grows.
fn nested_coordinates(rotation: &ArrayRef2<f64>, plain: Option<&ArrayRef2<f64>>) -> Array2<f64> {
    let Some(plain) = plain else { return rotation.t().to_owned() };
    let mut triangle = triangle_of(&product(plain, rotation), &Comm::alone());
    for (index, mut row) in triangle.rows_mut().into_iter().enumerate() {
        row *= row[index].signum();
    }
    product(&triangle, &rotation.t())
}
