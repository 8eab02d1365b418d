//! Between a body's nodes and the rows of its equations, from which the Dirichlet nodes are eliminated.

use super::{MeshBody, Role};
use crate::mesh::Part;
use crate::numerics::linear::{Mass, Operator, Prolongation, Sparse, Workload};
use crate::problem::Convection;
use crate::space::finite_element::matrix::NodalMatrix;
use std::ops::Range;
use std::rc::Rc;

/// Numbers some own `nodes` of each rank, one rank after another. Returns this rank's numbers, and each node's. Collective.
pub fn numbered(nodes: &[u32], part: &Part) -> (Range<usize>, Vec<Option<u32>>) {
    let first: usize = part.comm.each(nodes.len())[..part.comm.rank()].iter().sum();
    let mut numbers = vec![-1.0; part.points.len()];
    (first..).zip(nodes).for_each(|(number, &node)| numbers[node as usize] = number as f64);
    part.update_ghosts(&mut numbers);
    (first..first + nodes.len(), numbers.iter().map(|&number| (number >= 0.0).then_some(number as u32)).collect())
}

impl MeshBody<'_> {
    /// Among this rank's rows.
    pub fn own_row(&self, node: usize) -> Option<usize> {
        Some(self.row_of[node].filter(|_| node < self.part.own)? as usize - self.rows.start)
    }

    /// Values of the unknowns as a field over the part's nodes, which is 0 at the others. Collective among neighbours.
    pub fn spread(&self, unknowns: &[f64]) -> Vec<f64> {
        let mut field = vec![0.0; self.part.points.len()];
        self.free.iter().zip(unknowns).for_each(|(&node, &value)| field[node as usize] = value);
        self.part.update_ghosts(&mut field);
        field
    }

    pub fn pick(&self, field: &[f64]) -> Vec<f64> {
        self.free.iter().map(|&node| field[node as usize]).collect()
    }

    /// `A_FF`. Collective.
    fn eliminated(&self, matrix: &NodalMatrix) -> Sparse {
        let entries = |row: usize| matrix.row(self.free[row] as usize);
        let to_fixed =
            |row: usize| entries(row).filter(|entry| self.row_of[entry.0].is_none()).map(|entry| entry.1).sum::<f64>();
        let losses = (0..self.rows.len()).map(|row| matrix.sums[self.free[row] as usize] - to_fixed(row)).collect();
        let free = |row: usize| entries(row).filter_map(|(column, value)| Some((self.row_of[column]?, value)));
        Sparse::from_rows(
            self.comm(),
            self.rows.clone(),
            losses,
            (0..self.rows.len()).map(|row| entries(row).size_hint().0).sum(),
            free,
        )
    }

    /// Collective.
    pub fn operator(&self, stiffness: &NodalMatrix, mass: &NodalMatrix) -> Operator {
        let is_stabilised = self.has_wind() && self.problem.equation.convection != Convection::Centred;
        let diagonal = self.free.iter().map(|&node| mass.diagonal(node as usize)).collect();
        let mass = match self.problem.is_lumped {
            true => Mass::Diagonal(diagonal),
            false => Mass::Sparse { matrix: Box::new(self.eliminated(mass)), diagonal, symmetric: !is_stabilised },
        };
        let operator = Operator::new(self.comm(), self.eliminated(stiffness), mass, !self.has_wind());
        let coarse =
            self.prolongation.get_or_init(|| (self.part.outline.degree == 2).then(|| Rc::new(self.prolongation())));
        Operator { fill: Some(self.part.outline.fill), prolongation: coarse.clone(), ..operator }
    }

    /// One solve with its operator, before that is there.
    pub fn workload(&self) -> Workload {
        let (unknowns, fill, ranks) = (self.unknowns as f64, Some(self.part.outline.fill), self.comm().size());
        Workload {
            unknowns,
            fill,
            ranks,
            symmetric: !self.has_wind(),
            is_quadratic: self.part.outline.degree == 2,
            ..Workload::default()
        }
    }

    /// From the linear elements on the same cells: each node takes the mean of the corners round it. Collective.
    fn prolongation(&self) -> Prolongation {
        let mut parents: Vec<(&[u32], u8)> = vec![(&[], 0); self.part.points.len()];
        for patch in self.patches.iter().filter(|patch| patch.role == Role::Cells) {
            for nodes in patch.elements() {
                nodes
                    .iter()
                    .zip(&patch.element.nodes)
                    .for_each(|(&node, &corners)| parents[node as usize] = (nodes, corners));
            }
        }
        let corners: Vec<u32> =
            self.free.iter().copied().filter(|&node| parents[node as usize].1.count_ones() == 1).collect();
        let (coarse_rows, coarse_row_of) = numbered(&corners, &self.part);
        let coarse_row_of = &coarse_row_of;
        Prolongation::new(
            self.comm(),
            coarse_rows,
            self.free.iter().map(|&node| {
                let (nodes, corners) = parents[node as usize];
                let round_it = (0..u8::BITS as usize).filter(move |corner| corners >> corner & 1 == 1);
                round_it.filter_map(move |corner| {
                    Some((coarse_row_of[nodes[corner] as usize]?, 1.0 / f64::from(corners.count_ones())))
                })
            }),
        )
    }
}
