//! Recognizes an expander-like graph, such as a random network. It has no small separators, so its factors fill in
//! under any order. Minimum degree would take far more than linear time to find that out.
//!
//! The test contracts clusters of nearby vertices into single vertices. A mesh then becomes a coarser mesh, and a tree
//! or a star stays sparse. An expander keeps most of its edges, so its contracted graph has a high degree.

use crate::pattern::Pattern;

/// The mean number of vertices in a cluster. It is a prime, so that the seeds of the clusters do not line up with a
/// grid.
const CLUSTER_SIZE: usize = 61;
/// The mean degree of the contracted graph above which it counts as an expander. A mesh in three dimensions gives about
/// 15.
const EXPANDER_DEGREE: usize = 40;

/// Whether the factors are bound to exceed `max_entries`, by this test. `band` is the narrowest bandwidth that was
/// found. A narrow band proves that there are small separators, and ends the test at once.
pub(super) fn is_expander(graph: &Pattern, band: usize, max_entries: usize) -> bool {
    let n = graph.height();
    if band < n / 4 || band.saturating_mul(band) < 16 * max_entries {
        return false;
    }
    let mut queue: Vec<usize> = (0..n).step_by(CLUSTER_SIZE).collect();
    let (count, mut owner, mut next) = (queue.len(), vec![None; n], 0);
    queue.iter().for_each(|&seed| owner[seed] = Some(seed as u32));
    let mut edges = Vec::new();
    while let Some(&vertex) = queue.get(next) {
        for &neighbour in graph.row(vertex) {
            if owner[neighbour].is_none() {
                owner[neighbour] = owner[vertex];
                queue.push(neighbour);
            } else if let (Some(own), Some(other)) = (owner[vertex], owner[neighbour])
                && own < other
            {
                edges.push(u64::from(own) << 32 | u64::from(other));
            }
        }
        next += 1;
    }
    edges.sort_unstable();
    edges.dedup();
    2 * edges.len() > EXPANDER_DEGREE * count
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_expander_with(n: usize, mut neighbours: impl FnMut(usize) -> [usize; 3]) -> bool {
        is_expander(&Pattern::from_rows(n, n, |i, row| row.extend(neighbours(i))).graph(), n, 0)
    }

    #[test]
    fn random_links_are_an_expander_but_meshes_trees_and_hubs_are_not() {
        let (n, mut rng) = (27_000, fastrand::Rng::with_seed(3));
        assert!(is_expander_with(n, |_| [(); 3].map(|()| rng.usize(..n))));
        assert!(!is_expander_with(n, |i| [1, 30, 900].map(|stride| (i + stride) % n)));
        assert!(!is_expander_with(n, |i| [i / 2, i / 4, i / 8]));
        assert!(!is_expander_with(n, |i| [i % 7, 7 + i % 11, (i + 1) % n]));
    }
}
