//! BoomerAMG, hypre's algebraic multigrid (Henson and Yang, Appl. Numer. Math. 41, 2002).

use super::errors::note_errors;
use super::ffi::*;
use crate::base::parallel::Comm;
use crate::numerics::linear::multigrid::stencil::Stencil;
use crate::numerics::linear::sparse::compressed::Compressed;
use crate::numerics::linear::{Inverse, Operator, Shift};
use ndarray::ArrayRef2;
use std::ffi::c_int;
use std::ptr::null_mut;

/// Tetrahedra give rows of about 15 entries, and triangles of 7. With so many neighbours the coarse levels fill up,
/// unless the first is coarsened aggressively.
const ENTRIES_IN_3D: f64 = 11.0;

/// hypre's assembly interface to an object, and the object itself.
#[derive(Clone, Copy)]
struct Object {
    interface: Handle,
    inner: Handle,
}

pub struct Amg {
    rows: Vec<c_int>,
    matrix: Object,
    vectors: [Object; 2],
    solver: Handle,
    /// hypre goes on using the communicator.
    _comm: Comm,
}

impl Amg {
    pub fn new(comm: &Comm, operator: &Operator, shift: Shift) -> Amg {
        let rows: Vec<c_int> = operator.traits.rows.clone().map(|row| row as c_int).collect();
        let upwinded = Stencil::of(operator, shift).map(Stencil::upwinded);
        let entries = Compressed::of(rows.len(), |put| match &upwinded {
            Some(stencil) => stencil.for_each(operator, put),
            None => operator.for_each(shift, put),
        });
        let mut sizes = vec![0; rows.len()];
        let mut columns = Vec::new();
        let mut values = Vec::new();
        for (row, size) in sizes.iter_mut().enumerate() {
            for (column, value) in entries.row(row) {
                *size += 1;
                columns.push(column as c_int);
                values.push(value);
            }
        }
        drop((upwinded, entries));
        let is_mesh_in_3d = comm.total(values.len() as f64) > ENTRIES_IN_3D * operator.traits.size as f64;

        let first = rows[0];
        let count = rows.len() as c_int;
        let last = first + count - 1;
        let empty = Object { interface: null_mut(), inner: null_mut() };
        let mut this = Amg { rows, matrix: empty, vectors: [empty; 2], solver: null_mut(), _comm: comm.clone() };
        // SAFETY: every handle is created before it is used; `sizes` has one count per row, and the counts add up
        // to the length of `columns` and `values`.
        unsafe {
            HYPRE_IJMatrixCreate(comm.raw(), first, last, first, last, &mut this.matrix.interface);
            let matrix = this.matrix.interface;
            HYPRE_IJMatrixSetObjectType(matrix, PARCSR);
            HYPRE_IJMatrixSetRowSizes(matrix, sizes.as_ptr());
            HYPRE_IJMatrixInitialize(matrix);
            let rows = this.rows.as_ptr();
            HYPRE_IJMatrixSetValues(matrix, count, sizes.as_mut_ptr(), rows, columns.as_ptr(), values.as_ptr());
            HYPRE_IJMatrixAssemble(matrix);
            HYPRE_IJMatrixGetObject(matrix, &mut this.matrix.inner);
            for vector in &mut this.vectors {
                HYPRE_IJVectorCreate(comm.raw(), first, last, &mut vector.interface);
                HYPRE_IJVectorSetObjectType(vector.interface, PARCSR);
                HYPRE_IJVectorInitialize(vector.interface);
                HYPRE_IJVectorAssemble(vector.interface);
                HYPRE_IJVectorGetObject(vector.interface, &mut vector.inner);
            }
            HYPRE_BoomerAMGCreate(&mut this.solver);
            HYPRE_BoomerAMGSetMaxIter(this.solver, 1);
            HYPRE_BoomerAMGSetTol(this.solver, 0.0);
            HYPRE_BoomerAMGSetAggNumLevels(this.solver, c_int::from(is_mesh_in_3d));
            HYPRE_BoomerAMGSetup(this.solver, this.matrix.inner, this.vectors[0].inner, this.vectors[1].inner);
        }
        note_errors("the set-up of BoomerAMG");
        this
    }
}

impl Inverse for Amg {
    fn apply(&mut self, vectors: &mut ArrayRef2<f64>) {
        assert_eq!(vectors.ncols(), self.rows.len());
        let count = self.rows.len() as c_int;
        let rows = self.rows.as_ptr();
        let [b, x] = self.vectors;
        for vector in vectors.rows_mut() {
            let values = vector.into_slice().expect("contiguous rows").as_mut_ptr();
            // SAFETY: the handles live as long as `self`, and `values` has one entry per own row.
            unsafe {
                HYPRE_IJVectorSetValues(b.interface, count, rows, values);
                HYPRE_ParVectorSetConstantValues(x.inner, 0.0);
                HYPRE_BoomerAMGSolve(self.solver, self.matrix.inner, b.inner, x.inner);
                HYPRE_IJVectorGetValues(x.interface, count, rows, values);
            }
            note_errors("a cycle of BoomerAMG");
        }
    }
}

impl Drop for Amg {
    fn drop(&mut self) {
        // SAFETY: each handle was created in `new` and is destroyed once, the solver first.
        unsafe {
            HYPRE_BoomerAMGDestroy(self.solver);
            for vector in self.vectors {
                HYPRE_IJVectorDestroy(vector.interface);
            }
            HYPRE_IJMatrixDestroy(self.matrix.interface);
        }
    }
}
