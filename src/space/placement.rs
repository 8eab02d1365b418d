//! Where the unknowns stand among the nodes of a result.

use crate::dense::row_mut;
use ndarray::Array2;
use std::ops::Range;

pub struct Placement {
    /// The own unknowns in order, as runs of own nodes.
    runs: Vec<Range<usize>>,
    nodes: usize,
}

impl Placement {
    pub fn new(runs: Vec<Range<usize>>, nodes: usize) -> Placement {
        Placement { runs, nodes }
    }

    /// Writes values of the unknowns into a field over this rank's nodes. Collective.
    pub fn embed(&self, mut unknowns: &[f64], field: &mut [f64]) {
        for run in &self.runs {
            field[run.clone()].copy_from_slice(unknowns.split_off(..run.len()).expect("a value per unknown"));
        }
    }

    /// The values of a field at this rank's unknowns. Collective.
    pub fn restrict(&self, field: &[f64]) -> Vec<f64> {
        self.runs.iter().flat_map(|run| &field[run.clone()]).copied().collect()
    }

    /// Each vector as a field that is 0 at the other nodes. Collective.
    pub fn embed_all(&self, vectors: Array2<f64>) -> Array2<f64> {
        let (count, unknowns) = vectors.dim();
        // A basis is the largest thing in memory, so it spreads out in place, from its end.
        let mut values = vectors.into_raw_vec_and_offset().0;
        values.resize(count * self.nodes, 0.0);
        let mut fields = Array2::from_shape_vec((count, self.nodes), values).expect("whole fields");
        let mut vector = vec![0.0; unknowns];
        for index in (0..count).rev() {
            vector.copy_from_slice(&fields.as_slice().expect("C order")[index * unknowns..][..unknowns]);
            let field = row_mut(&mut fields, index);
            field.fill(0.0);
            self.embed(&vector, field);
        }
        fields
    }
}
