//! The graph of a sparse matrix: who is whose neighbour, and how far apart unknowns lie.

use std::collections::VecDeque;

/// Symmetric, and without loops.
#[derive(Clone)]
pub struct Graph {
    pub offsets: Vec<u32>,
    pub neighbours: Vec<u32>,
}

impl Graph {
    /// From the places of a square matrix's entries.
    pub fn of(size: usize, places: impl Iterator<Item = (u32, u32)> + Clone) -> Option<Graph> {
        let links = || {
            places
                .clone()
                .filter(|(row, column)| row != column)
                .flat_map(|(row, column)| [(row, column), (column, row)])
        };
        let mut ends = vec![0_usize; size + 1];
        links().for_each(|(from, _)| ends[from as usize + 1] += 1);
        (0..size).for_each(|vertex| ends[vertex + 1] += ends[vertex]);
        i32::try_from(ends[size]).ok()?;
        let mut all = vec![0; ends[size]];
        for (from, to) in links() {
            all[ends[from as usize]] = to;
            ends[from as usize] += 1;
        }
        let mut graph = Graph { offsets: vec![0], neighbours: Vec::with_capacity(all.len() / 2) };
        let mut last_seen_from = vec![usize::MAX; size];
        for vertex in 0..size {
            let listed = &all[vertex.checked_sub(1).map_or(0, |before| ends[before])..ends[vertex]];
            graph.neighbours.extend(
                listed
                    .iter()
                    .filter(|&&other| std::mem::replace(&mut last_seen_from[other as usize], vertex) != vertex),
            );
            graph.offsets.push(graph.neighbours.len() as u32);
        }
        Some(graph)
    }

    pub fn size(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn around(&self, vertex: u32) -> &[u32] {
        &self.neighbours[self.offsets[vertex as usize] as usize..self.offsets[vertex as usize + 1] as usize]
    }

    /// Puts `vertices` in the order of a breadth-first search among them from the first, and gives each its distance.
    /// Pieces that do not hang together follow one another. No other vertex may have the distance [`UNSEEN`].
    pub fn search(&self, vertices: &mut [u32], distances: &mut [u32]) {
        let seeds = vertices.to_vec();
        seeds.iter().for_each(|&vertex| distances[vertex as usize] = UNSEEN);
        let mut queue = VecDeque::new();
        let mut found = 0;
        let mut depth = 0;
        for seed in seeds {
            if distances[seed as usize] == UNSEEN {
                distances[seed as usize] = depth;
                queue.push_back(seed);
            }
            while let Some(vertex) = queue.pop_front() {
                vertices[found] = vertex;
                found += 1;
                depth = distances[vertex as usize] + 1;
                for &next in self.around(vertex) {
                    if distances[next as usize] == UNSEEN {
                        distances[next as usize] = depth;
                        queue.push_back(next);
                    }
                }
            }
        }
    }

    /// All vertices and their distances, from the far end of a first search.
    pub fn search_from_far_end(&self) -> (Vec<u32>, Vec<u32>) {
        let mut vertices: Vec<u32> = (0..self.size() as u32).collect();
        let mut distances = vec![0; self.size()];
        self.search(&mut vertices, &mut distances);
        self.search_back(&mut vertices, &mut distances);
        (vertices, distances)
    }

    /// The links among these vertices, numbered in their order.
    pub fn among(&self, vertices: &[u32]) -> Graph {
        let mut numbers = vec![UNSEEN; self.size()];
        vertices.iter().zip(0..).for_each(|(&vertex, number)| numbers[vertex as usize] = number);
        let mut part = Graph { offsets: vec![0], neighbours: Vec::new() };
        for &vertex in vertices {
            let around = self.around(vertex).iter().map(|&other| numbers[other as usize]);
            part.neighbours.extend(around.filter(|&number| number != UNSEEN));
            part.offsets.push(part.neighbours.len() as u32);
        }
        part
    }

    /// A search from the far end of the last one.
    pub fn search_back(&self, vertices: &mut [u32], distances: &mut [u32]) {
        vertices.reverse();
        self.search(vertices, distances);
    }
}

const UNSEEN: u32 = u32::MAX;

#[cfg(test)]
impl Graph {
    /// A square grid, numbered at random.
    pub fn shuffled_square(side: u32) -> Graph {
        let mut numbers: Vec<u32> = (0..side * side).collect();
        numbers.sort_by_key(|&number| crate::dense::scramble(number.into()));
        let at = |x: u32, y: u32| numbers[(y * side + x) as usize];
        let links = (0..side).flat_map(|a| (1..side).flat_map(move |b| [(a, b, a, b - 1), (b, a, b - 1, a)]));
        Graph::of(numbers.len(), links.map(|(x, y, p, q)| (at(x, y), at(p, q)))).unwrap()
    }
}
