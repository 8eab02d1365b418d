//! Which rank gets which unknowns of a user's matrices, and in what order.
//!
//! Meshes come numbered in any way. Their graph is cut in two, again and again, across the line between two far ends.
//! Each rank's part is then numbered outwards from one end, so that neighbours lie near in memory too.

use crate::linear::Graph;
use crate::parallel::share;
use std::ops::Range;

/// Fewer unknowns than this stay in the cache in any order.
const CACHED: usize = 20_000;
/// The user's order is kept unless the new one brings neighbours at least this much closer, or cuts that many fewer links.
const WORTH_IT: f64 = 1.5;

pub struct Partition {
    /// For each of the user's unknowns, its new number. Rank `r` has the numbers `share(size, r, ranks)`.
    pub numbers: Vec<u32>,
}

impl Partition {
    /// `None` where the user's own order is about as good.
    pub fn of(graph: &Graph, ranks: usize) -> Option<Partition> {
        let size = graph.size();
        if ranks == 1 && size < CACHED {
            return None;
        }
        let given: Vec<u32> = (0..size as u32).collect();
        let mut order = given.clone();
        bisect(graph, &mut order, 0..ranks, ranks, &mut [vec![0; size], vec![0; size]]);
        let mut numbers = vec![0; size];
        order.into_iter().zip(0..).for_each(|(vertex, number)| numbers[vertex as usize] = number);
        let [before, after] = [&given, &numbers].map(|numbers| Links::under(graph, numbers, ranks));
        let gains = before.cut > WORTH_IT * after.cut
            || size >= CACHED && before.length > WORTH_IT * after.length && before.cut >= after.cut;
        gains.then_some(Partition { numbers })
    }
}

/// Orders `vertices`, which are all that go to the ranks in `group`.
fn bisect(graph: &Graph, vertices: &mut [u32], group: Range<usize>, ranks: usize, distances: &mut [Vec<u32>; 2]) {
    let [from_one_end, from_the_other] = distances;
    graph.search(vertices, from_one_end);
    graph.search_back(vertices, from_one_end);
    if group.len() == 1 {
        return;
    }
    graph.search_back(vertices, from_the_other);
    vertices
        .sort_by_key(|&vertex| i64::from(from_one_end[vertex as usize]) - i64::from(from_the_other[vertex as usize]));
    let middle = group.start + group.len() / 2;
    let first = |rank: usize| share(graph.size(), rank, ranks).start;
    let (lower, upper) = vertices.split_at_mut(first(middle) - first(group.start));
    bisect(graph, lower, group.start..middle, ranks, distances);
    bisect(graph, upper, middle..group.end, ranks, distances);
}

/// The links between ranks, and the sum over all links of the distance in memory.
struct Links {
    cut: f64,
    length: f64,
}

impl Links {
    fn under(graph: &Graph, numbers: &[u32], ranks: usize) -> Links {
        let ends: Vec<u32> = (0..ranks).map(|rank| share(graph.size(), rank, ranks).end as u32).collect();
        let mut links = Links { cut: 0.0, length: 0.0 };
        for (vertex, &number) in (0..).zip(numbers) {
            let rank = ends.partition_point(|&end| end <= number);
            let own = rank.checked_sub(1).map_or(0, |below| ends[below])..ends[rank];
            for other in graph.around(vertex).iter().map(|&other| numbers[other as usize]) {
                links.cut += f64::from(!own.contains(&other));
                links.length += f64::from(number.abs_diff(other));
            }
        }
        links
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shuffled_square_is_cut_about_as_little_as_boxes_would_and_a_chain_is_left_alone() {
        let graph = Graph::shuffled_square(60);
        for ranks in [2, 7, 16] {
            let numbers = Partition::of(&graph, ranks).unwrap().numbers;
            let mut sorted = numbers.clone();
            sorted.sort_unstable();
            assert!(sorted.into_iter().eq(0..3600));
            let in_boxes = 4.0 * 60.0 * ((ranks as f64).sqrt() - 1.0);
            assert!(Links::under(&graph, &numbers, ranks).cut < 2.5 * in_boxes, "{ranks}");
        }
        assert!(Partition::of(&Graph::of(100, (1..100).map(|row| (row, row - 1))).unwrap(), 3).is_none());
    }
}
