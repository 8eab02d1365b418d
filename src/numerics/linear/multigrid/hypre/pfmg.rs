//! PFMG, hypre's semicoarsening multigrid for five- and seven-point stencils, on boxes of a grid
//! (Ashby and Falgout, Nucl. Sci. Eng. 124, 1996).

use super::errors::note_errors;
use super::ffi::*;
use crate::base::parallel::Comm;
use crate::numerics::linear::Inverse;
use crate::numerics::linear::multigrid::stencil::Stencil;
use ndarray::ArrayRef2;
use std::ffi::c_int;
use std::ptr::null_mut;

/// Red-black Gauss-Seidel, red first on the way down and on the way up.
const RED_BLACK: c_int = 3;

pub struct Pfmg {
    /// The corners of this rank's box.
    lower: [c_int; 3],
    upper: [c_int; 3],
    rows: usize,
    grid: Handle,
    stencil: Handle,
    matrix: Handle,
    vectors: [Handle; 2],
    solver: Handle,
    /// hypre goes on using the communicator.
    _comm: Comm,
}

impl Pfmg {
    pub fn new(comm: &Comm, entries: &Stencil) -> Pfmg {
        let axes = entries.counts.len();
        let lower = entries.block.clone().map(|range| range.start as c_int);
        let upper = entries.block.clone().map(|range| range.end as c_int - 1);
        let [mut grid, mut stencil, mut matrix, mut solver] = [null_mut(); 4];
        let mut vectors = [null_mut(); 2];
        let raw = comm.raw();
        // SAFETY: every handle is created before it is used, the corners outlive the calls, and each array of
        // values has one entry per point of the box.
        unsafe {
            HYPRE_StructGridCreate(raw, axes as c_int, &mut grid);
            HYPRE_StructGridSetExtents(grid, lower.as_ptr(), upper.as_ptr());
            HYPRE_StructGridAssemble(grid);
            HYPRE_StructStencilCreate(axes as c_int, 1 + 2 * axes as c_int, &mut stencil);
            for entry in 0..=2 * axes as c_int {
                let offset =
                    [0, 1, 2].map(|axis| c_int::from(entry == 2 + 2 * axis) - c_int::from(entry == 1 + 2 * axis));
                HYPRE_StructStencilSetElement(stencil, entry, offset.as_ptr());
            }
            HYPRE_StructMatrixCreate(raw, grid, stencil, &mut matrix);
            HYPRE_StructMatrixInitialize(matrix);
            for (entry, values) in (0..).zip(&entries.values) {
                HYPRE_StructMatrixSetBoxValues(matrix, lower.as_ptr(), upper.as_ptr(), 1, &entry, values.as_ptr());
            }
            HYPRE_StructMatrixAssemble(matrix);
            for vector in &mut vectors {
                HYPRE_StructVectorCreate(raw, grid, vector);
                HYPRE_StructVectorInitialize(*vector);
                HYPRE_StructVectorAssemble(*vector);
            }
            HYPRE_StructPFMGCreate(raw, &mut solver);
            HYPRE_StructPFMGSetMaxIter(solver, 1);
            HYPRE_StructPFMGSetTol(solver, 0.0);
            HYPRE_StructPFMGSetZeroGuess(solver);
            HYPRE_StructPFMGSetRelaxType(solver, RED_BLACK);
            HYPRE_StructPFMGSetup(solver, matrix, vectors[0], vectors[1]);
        }
        note_errors("the set-up of PFMG");
        Pfmg { lower, upper, rows: entries.rows(), grid, stencil, matrix, vectors, solver, _comm: comm.clone() }
    }
}

impl Inverse for Pfmg {
    fn apply(&mut self, vectors: &mut ArrayRef2<f64>) {
        assert_eq!(vectors.ncols(), self.rows);
        let lower = self.lower.as_ptr();
        let upper = self.upper.as_ptr();
        let [b, x] = self.vectors;
        for vector in vectors.rows_mut() {
            let values = vector.into_slice().expect("contiguous rows").as_mut_ptr();
            // SAFETY: the handles live as long as `self`, and `values` has one entry per point of the box.
            unsafe {
                HYPRE_StructVectorSetBoxValues(b, lower, upper, values);
                HYPRE_StructVectorSetConstantValues(x, 0.0);
                HYPRE_StructPFMGSolve(self.solver, self.matrix, b, x);
                HYPRE_StructVectorGetBoxValues(x, lower, upper, values);
            }
            note_errors("a cycle of PFMG");
        }
    }
}

impl Drop for Pfmg {
    fn drop(&mut self) {
        // SAFETY: each handle was created in `new` and is destroyed once, users before what they use.
        unsafe {
            HYPRE_StructPFMGDestroy(self.solver);
            for vector in self.vectors {
                HYPRE_StructVectorDestroy(vector);
            }
            HYPRE_StructMatrixDestroy(self.matrix);
            HYPRE_StructStencilDestroy(self.stencil);
            HYPRE_StructGridDestroy(self.grid);
        }
    }
}
