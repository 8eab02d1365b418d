//! Where the unknowns stand among the nodes of a result.

use crate::base::parallel::{Comm, owner};
use crate::numerics::linear::scatter::Scatter;
use crate::space::Layout;
use ndarray::Array2;
use std::ops::Range;

pub struct IndexMap {
    /// The own unknowns in order, as runs of own nodes.
    runs: Vec<Range<usize>>,
    nodes: usize,
    /// The own nodes whose unknowns stand for nothing.
    pub padding: Vec<usize>,
    seams: Vec<Seam>,
    /// In place of the runs, where the unknowns have numbers of their own: from the nodes to them, and their count.
    scatter: Option<(Scatter, usize)>,
}

/// Along a periodic axis, the last `width` nodes of every `period` repeat the first.
struct Seam {
    width: usize,
    period: usize,
    /// The ranks that have the first and the last nodes, as far as this rank's are concerned.
    ranks: [usize; 2],
    comm: Comm,
}

impl IndexMap {
    pub fn new(runs: Vec<Range<usize>>, nodes: usize) -> IndexMap {
        IndexMap { runs, nodes, padding: Vec::new(), seams: Vec::new(), scatter: None }
    }

    /// With a `scatter` from this rank's `nodes` to its `unknowns`.
    pub fn scattered(scatter: Scatter, unknowns: usize, nodes: usize) -> IndexMap {
        IndexMap { scatter: Some((scatter, unknowns)), ..IndexMap::new(Vec::new(), nodes) }
    }

    /// For a periodic axis `a`. Collective.
    pub fn add_seam(&mut self, a: usize, layout: &Layout, comm: &Comm) {
        let width: usize = layout.counts[..a].iter().product();
        let ends = comm.each(layout.planes.end);
        let is_split = a + 1 == layout.counts.len();
        let ranks = [0, layout.counts[a] - 1].map(|node| if is_split { owner(&ends, node).0 } else { comm.rank() });
        self.seams.push(Seam { width, period: width * layout.counts[a], ranks, comm: comm.clone() });
    }

    /// Writes values of the unknowns into a field over this rank's nodes that is 0 so far. Collective.
    pub fn embed(&self, mut unknowns: &[f64], field: &mut [f64]) {
        if let Some((scatter, _)) = &self.scatter {
            field.fill(0.0);
            scatter.add_transposed(unknowns, field);
        }
        for run in &self.runs {
            field[run.clone()].copy_from_slice(unknowns.split_off(..run.len()).expect("a value per unknown"));
        }
        self.padding.iter().for_each(|&node| field[node] = 0.0);
        for &Seam { width, period, ranks, ref comm } in &self.seams {
            match ranks.map(|rank| rank == comm.rank()) {
                [true, true] => field.chunks_mut(period).for_each(|nodes| nodes.copy_within(..width, period - width)),
                [true, false] => comm.exchange(&[(ranks[1], &field[..width])], Vec::new()),
                [false, true] => comm.exchange(&[], vec![(ranks[0], &mut field[self.nodes - width..])]),
                [false, false] => (),
            }
        }
    }

    /// The values of a field at this rank's unknowns. Collective.
    pub fn restrict(&self, field: &[f64]) -> Vec<f64> {
        if let Some((scatter, count)) = &self.scatter {
            let mut unknowns = vec![0.0; *count];
            scatter.apply(1, field, &mut unknowns);
            return unknowns;
        }
        let mut values = field.to_vec();
        self.padding.iter().for_each(|&node| values[node] = 0.0);
        self.runs.iter().flat_map(|run| &values[run.clone()]).copied().collect()
    }

    /// Each vector as a field that is 0 at the other nodes. Collective.
    pub fn embed_all(&self, vectors: Array2<f64>) -> Array2<f64> {
        let (count, unknowns) = vectors.dim();
        // A basis is the largest thing in memory, so it is moved in place. All ranks take its vectors in one order, from
        // its end, where it has room enough for either length.
        let longer = unknowns.max(self.nodes);
        let mut values = vectors.into_raw_vec_and_offset().0;
        values.resize(count * longer, 0.0);
        let mut vector = vec![0.0; unknowns];
        for index in (0..count).rev() {
            vector.copy_from_slice(&values[index * unknowns..][..unknowns]);
            let field = &mut values[index * longer..][..self.nodes];
            field.fill(0.0);
            self.embed(&vector, field);
        }
        (1..count)
            .filter(|_| longer > self.nodes)
            .for_each(|index| values.copy_within(index * longer..index * longer + self.nodes, index * self.nodes));
        values.truncate(count * self.nodes);
        Array2::from_shape_vec((count, self.nodes), values).expect("whole fields")
    }
}
