//! Rooted level structures, by breadth-first search. The band ordering and nested dissection both rest on them.

use crate::pattern::Pattern;

pub(super) struct LevelStructure {
    /// The vertices reached, level by level.
    pub vertices: Vec<usize>,
    /// Where each level ends in `vertices`.
    pub ends: Vec<usize>,
    /// The last search that reached each vertex.
    reached_by: Vec<u32>,
    search: u32,
}

impl LevelStructure {
    pub fn new(n: usize) -> Self {
        Self { vertices: Vec::new(), ends: Vec::new(), reached_by: vec![0; n], search: 0 }
    }

    /// Builds the level structure of `root`, through the vertices that are `inside`.
    pub fn search_from(&mut self, graph: &Pattern, root: usize, inside: impl Fn(usize) -> bool) {
        self.search += 1;
        self.vertices.clear();
        self.ends.clear();
        self.vertices.push(root);
        self.reached_by[root] = self.search;
        let mut next = 0;
        while next < self.vertices.len() {
            let end = self.vertices.len();
            for at in next..end {
                for &neighbour in graph.row(self.vertices[at]) {
                    if self.reached_by[neighbour] != self.search && inside(neighbour) {
                        self.reached_by[neighbour] = self.search;
                        self.vertices.push(neighbour);
                    }
                }
            }
            self.ends.push(end);
            next = end;
        }
    }

    pub fn level(&self, level: usize) -> &[usize] {
        &self.vertices[level.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[level]]
    }

    /// A pseudo-peripheral vertex: one of least degree in the last level (George and Liu, 1979).
    pub fn farthest(&self, graph: &Pattern) -> usize {
        let last = self.level(self.ends.len() - 1);
        last.iter().copied().min_by_key(|&vertex| graph.row(vertex).len()).unwrap_or(self.vertices[0])
    }
}

/// The inverse of a permutation.
pub(super) fn inverse_permutation(order: &[usize]) -> Vec<usize> {
    let mut place = vec![0; order.len()];
    order.iter().enumerate().for_each(|(new, &old)| place[old] = new);
    place
}
