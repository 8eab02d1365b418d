//! A matrix on a grid of two or three axes as multigrid takes it: one rank's box, by stencil entry.

use super::boxes::{Block, count_in, line_starts, place_in, shape_of};
use crate::base::parallel::owner;
use crate::numerics::linear::{Operator, Shift};

#[derive(Clone)]
pub struct Stencil {
    /// The whole grid's unknowns per axis, x first, and this rank's part of them.
    pub counts: Vec<usize>,
    pub block: Block,
    /// Per own row: the centre, then below and above along each axis.
    pub values: Vec<Vec<f64>>,
}

/// Each rank's box, without the axes that have a single unknown. `None` unless two or three are left.
pub fn boxes_of(operator: &Operator) -> Option<Vec<Block>> {
    let boxes = operator.boxes.as_ref().filter(|_| operator.structured)?;
    let axes: Vec<usize> = (0..3).filter(|&a| boxes.iter().any(|block| block[a].end > 1)).collect();
    let squeezed = |block: &Block| [0, 1, 2].map(|a| axes.get(a).map_or(0..1, |&a| block[a].clone()));
    (axes.len() > 1).then(|| boxes.iter().filter(|block| count_in(block) > 0).map(squeezed).collect())
}

/// A function that tells, for an own row and a column, which entry of the stencil joins them.
fn entry_finder<'a>(operator: &'a Operator, boxes: &'a [Block]) -> impl Fn(usize, usize) -> usize + 'a {
    let (rows, own) = (&operator.traits.rows, &boxes[operator.traits.comm.rank()]);
    let mut ends: Vec<usize> = boxes.iter().map(count_in).collect();
    (1..ends.len()).for_each(|rank| ends[rank] += ends[rank - 1]);
    let [x, y, _] = shape_of(own);
    move |row, column| {
        let axis = match (rows.start + row).abs_diff(column) {
            0 => return 0,
            distance if rows.contains(&column) => usize::from(distance >= x) + usize::from(distance >= x * y),
            _ => (0..3).find(|&a| boxes[owner(&ends, column).0][a] != own[a]).expect("another box"),
        };
        1 + 2 * axis + usize::from(column > rows.start + row)
    }
}

impl Stencil {
    /// `None` unless the operator is on such a grid. Only for ranks that have rows.
    pub fn of(operator: &Operator, shift: Shift) -> Option<Stencil> {
        let (boxes, counts) = (boxes_of(operator)?, operator.grid.clone()?);
        let entry = entry_finder(operator, &boxes);
        let mut values = vec![vec![0.0; operator.traits.rows.len()]; 1 + 2 * counts.len()];
        operator.for_each(shift, |row, column, value| values[entry(row, column)][row] += value);
        Some(Stencil { counts, block: boxes[operator.traits.comm.rank()].clone(), values })
    }

    pub fn rows(&self) -> usize {
        self.values[0].len()
    }

    /// Above a cell Peclet number of 2 a neighbour turns positive, and smoothing diverges.
    pub fn needs_upwinding(&self) -> bool {
        self.values[1..].iter().flatten().any(|&neighbour| neighbour > 0.0)
    }

    /// With just enough added diffusion that no neighbour is positive. GMRES makes up the difference.
    pub fn upwinded(mut self) -> Stencil {
        let (centres, sides) = self.values.split_first_mut().expect("a centre");
        for [below, above] in sides.as_chunks_mut().0 {
            for ((centre, below), above) in centres.iter_mut().zip(below).zip(above) {
                let excess = below.max(*above);
                if excess > 0.0 {
                    *centre += 2.0 * excess;
                    [below, above].into_iter().filter(|side| **side != 0.0).for_each(|side| *side -= excess);
                }
            }
        }
        self
    }

    /// Without the couplings that leave the box.
    pub fn cut_off(mut self) -> Stencil {
        for (entry, values) in self.values[1..].iter_mut().enumerate().filter(|(_, values)| !values.is_empty()) {
            let mut face = self.block.clone();
            let along = &mut face[entry / 2];
            *along = if entry % 2 == 0 { along.start..along.start + 1 } else { along.end - 1..along.end };
            line_starts(&face).for_each(|start| values[place_in(&self.block, start)..][..face[0].len()].fill(0.0));
        }
        self
    }

    /// Calls `visit(own row, column, value)` for each entry, in the places of the `operator` that it is of.
    #[cfg(feature = "hypre")]
    pub fn for_each(&self, operator: &Operator, mut visit: impl FnMut(usize, usize, f64)) {
        let boxes = boxes_of(operator).expect("a stencil has them");
        let entry = entry_finder(operator, &boxes);
        operator.traits.rows.clone().enumerate().for_each(|(row, column)| visit(row, column, self.values[0][row]));
        operator.stiffness.for_each(|row, column, _| {
            let entry = entry(row, column);
            if entry > 0 && self.values[entry][row] != 0.0 {
                visit(row, column, self.values[entry][row]);
            }
        });
    }
}
