//! The finite-element mesh that goes with a user's matrices. It serves only to show the results.

use crate::error::{Result, bad_input};
use crate::problem::matrix_market::{self, Triplets};
use crate::problem::{MatrixFile, MeshFiles, Problem};
use crate::space::Layout;
use ndarray::{Array2, s};

/// A cell is flat if it is thinner than this part of its size.
const FLATNESS: f64 = 1e-9;

/// A kind of cell, with its nodes in VTK's order.
pub struct CellKind {
    pub dimension: usize,
    nodes: usize,
    pub xdmf_name: &'static str,
    /// The segments, triangles or tetrahedra that fill it.
    pub simplices: &'static [&'static [usize]],
}

const HEXAHEDRON: &[&[usize]] =
    &[&[0, 1, 2, 6], &[0, 2, 3, 6], &[0, 3, 7, 6], &[0, 7, 4, 6], &[0, 4, 5, 6], &[0, 5, 1, 6]];
const QUADRILATERAL: &[&[usize]] = &[&[0, 1, 2], &[0, 2, 3]];

const fn kind(
    dimension: usize,
    nodes: usize,
    xdmf_name: &'static str,
    simplices: &'static [&'static [usize]],
) -> CellKind {
    CellKind { dimension, nodes, xdmf_name, simplices }
}

/// Of the kinds with one count of nodes, that of the higher dimension comes first.
const KINDS: [CellKind; 13] = [
    kind(3, 4, "Tetrahedron", &[&[0, 1, 2, 3]]),
    kind(3, 5, "Pyramid", &[&[0, 1, 2, 4], &[0, 2, 3, 4]]),
    kind(3, 6, "Wedge", &[&[0, 1, 2, 3], &[1, 2, 3, 4], &[2, 3, 4, 5]]),
    kind(3, 8, "Hexahedron", HEXAHEDRON),
    kind(3, 10, "Tetrahedron_10", &[&[0, 1, 2, 3]]),
    kind(3, 20, "Hexahedron_20", HEXAHEDRON),
    kind(2, 3, "Triangle", &[&[0, 1, 2]]),
    kind(2, 4, "Quadrilateral", QUADRILATERAL),
    kind(2, 6, "Triangle_6", &[&[0, 3, 5], &[3, 1, 4], &[5, 4, 2], &[3, 4, 5]]),
    kind(2, 8, "Quadrilateral_8", QUADRILATERAL),
    kind(2, 9, "Quadrilateral_9", QUADRILATERAL),
    kind(1, 2, "Polyline", &[&[0, 1]]),
    kind(1, 3, "Edge_3", &[&[0, 2], &[2, 1]]),
];

pub struct CellMesh {
    /// A row of x, y and z per unknown.
    pub points: Array2<f64>,
    /// A row of node numbers, from 0, per cell.
    pub cells: Array2<usize>,
    pub kind: &'static CellKind,
}

impl CellMesh {
    /// `None` if no kind of cell has so many nodes. The cells must name only nodes that there are.
    pub(super) fn new(points: Array2<f64>, cells: Array2<usize>) -> Option<CellMesh> {
        let cell_dimension = |cell: ndarray::ArrayView1<usize>| {
            dimension_of(cell.iter().map(|&node| [0, 1, 2].map(|a| points[[node, a]] - points[[cell[0], a]])))
        };
        let dimension = cells.rows().into_iter().map(cell_dimension).max()?;
        let kind = KINDS.iter().find(|kind| kind.nodes == cells.ncols() && kind.dimension <= dimension)?;
        Some(CellMesh { points, cells, kind })
    }

    /// The mesh, if any, of a problem whose nodes are those of `layout`.
    pub fn of_problem(problem: &Problem, layout: &Layout) -> Result<Option<CellMesh>> {
        problem.mesh_files().map(|files| CellMesh::read(files, layout.counts[0])).transpose()
    }

    fn read(files: &MeshFiles, unknowns: usize) -> Result<CellMesh> {
        let points = read_points(&files.points, unknowns).map_err(|error| error.within(&files.points))?;
        let cells = read_cells(&files.cells, unknowns).map_err(|error| error.within(&files.cells))?;
        let nodes = cells.ncols();
        CellMesh::new(points, cells).ok_or_else(|| {
            bad_input!(
                "{}: no kind of cell has {nodes} nodes on such points; give a row per cell, with only its corners",
                files.cells
            )
        })
    }

    pub fn bytes(&self) -> f64 {
        8.0 * (self.points.len() + self.cells.len()) as f64
    }
}

/// The dimension of the space that some vectors span.
fn dimension_of(vectors: impl Iterator<Item = [f64; 3]>) -> usize {
    let dot = |a: [f64; 3], b: [f64; 3]| (0..3).map(|i| a[i] * b[i]).sum::<f64>();
    let mut directions: Vec<[f64; 3]> = Vec::new();
    for vector in vectors {
        let rest = directions.iter().fold(vector, |rest, &unit| [0, 1, 2].map(|i| rest[i] - dot(rest, unit) * unit[i]));
        let length = dot(rest, rest).sqrt();
        if length > FLATNESS * dot(vector, vector).sqrt() {
            directions.push(rest.map(|part| part / length));
        }
    }
    directions.len()
}

fn read_matrix(file: &MatrixFile) -> Result<Triplets> {
    matrix_market::parse(&crate::text::read(&file.path, MatrixFile::text_limit())?)
}

fn dense(matrix: &Triplets) -> Array2<f64> {
    let mut values = Array2::zeros((matrix.rows, matrix.columns));
    for &(row, column, value) in &matrix.entries {
        values[[row as usize, column as usize]] += value;
    }
    values
}

fn read_points(file: &MatrixFile, unknowns: usize) -> Result<Array2<f64>> {
    let matrix = read_matrix(file)?;
    if matrix.rows != unknowns || matrix.columns > 3 {
        let cure = if matrix.columns == unknowns { "; transpose it" } else { "" };
        return Err(bad_input!(
            "is {} x {}, but must have a row of 1 to 3 coordinates for each of the {unknowns} unknowns{cure}",
            matrix.rows,
            matrix.columns
        ));
    }
    let mut points = Array2::zeros((unknowns, 3));
    points.slice_mut(s![.., ..matrix.columns]).assign(&dense(&matrix));
    Ok(points)
}

/// Nodes count from 0 if any cell names a node 0, and else from 1.
fn read_cells(file: &MatrixFile, unknowns: usize) -> Result<Array2<usize>> {
    let matrix = read_matrix(file)?;
    let is_a_count = |nodes: usize| KINDS.iter().any(|kind| kind.nodes == nodes);
    if !is_a_count(matrix.columns) || matrix.entries.len() < matrix.rows * (matrix.columns - 1) {
        let cure = if is_a_count(matrix.rows) && !is_a_count(matrix.columns) { "; transpose it" } else { "" };
        return Err(bad_input!(
            "is {} x {}, but must have a full row of 2 to 6, 8 to 10, or 20 node numbers per cell{cure}",
            matrix.rows,
            matrix.columns
        ));
    }
    let numbers = dense(&matrix);
    let first = usize::from(!numbers.iter().any(|&number| number == 0.0));
    let last = first + unknowns - 1;
    let is_a_node = |number: f64| number.fract() == 0.0 && (first as f64..=last as f64).contains(&number);
    match numbers.indexed_iter().find(|(_, number)| !is_a_node(**number)) {
        Some(((cell, _), number)) => Err(bad_input!(
            "row {} names the node {number}; number the rows of matrices.points from {first} to {last}",
            cell + 1
        )),
        None => Ok(numbers.mapv(|number| number as usize - first)),
    }
}
