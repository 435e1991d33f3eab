//! The nested dissection ordering, with separators from level structures (George and Liu, 1978).

use super::levels::LevelStructure;
use crate::pattern::Pattern;
use std::ops::Range;

/// A part with no more vertices than this is not cut again.
const LEAF_SIZE: usize = 4;
/// The level structures that are tried for each cut. On grids, more of them gain less than 3 %.
const ROOTS_TRIED: usize = 4;
/// Even cuts visit `n log₂ n` vertices in all. The dissection gives up after this multiple of that.
const MAX_VISIT_FACTOR: usize = 2;

struct Dissection<'a> {
    graph: &'a Pattern,
    /// The order so far. Each part is a range of it, and the part's separator goes to the end of that range.
    order: Vec<usize>,
    /// For each vertex, the start of its part's range, or `PLACED`.
    part_of: Vec<usize>,
    levels: LevelStructure,
    /// The parts that are still to be cut.
    pending: Vec<Range<usize>>,
}

/// Marks a vertex whose place in the order is final.
const PLACED: usize = usize::MAX;

/// A candidate separator: one level of the structure rooted at `root`.
#[derive(Clone, Copy)]
struct Cut {
    root: usize,
    level: usize,
    /// The separator's size over the product of the two sides' sizes.
    cost: f64,
}

/// The vertices in the order of their elimination. Returns `None` if the separators alone would put more than
/// `max_entries` in the factors, or if the cuts are so uneven that they only split off small parts.
pub(super) fn order(graph: &Pattern, max_entries: usize) -> Option<Vec<usize>> {
    let n = graph.height();
    let mut dissection = Dissection {
        graph,
        order: (0..n).collect(),
        part_of: vec![0; n],
        levels: LevelStructure::new(n),
        pending: Vec::new(),
    };
    dissection.split_into_components(0..n);
    let (mut entries_left, mut visits_left) = (max_entries, MAX_VISIT_FACTOR * n * (n + 1).ilog2() as usize);
    while let Some(part) = dissection.pending.pop() {
        visits_left = visits_left.checked_sub(part.len())?;
        entries_left = entries_left.checked_sub(dissection.cut(part).pow(2))?;
    }
    Some(dissection.order)
}

impl Dissection<'_> {
    fn search_from(&mut self, root: usize) {
        let (part_of, part) = (&self.part_of, self.part_of[root]);
        self.levels.search_from(self.graph, root, |vertex| part_of[vertex] == part);
    }

    /// Makes each connected component of the unplaced vertices in `part` a range of its own, and moves the placed
    /// vertices to the end.
    fn split_into_components(&mut self, part: Range<usize>) {
        let (vertices, mut next) = (self.order[part.clone()].to_vec(), part.start);
        let first_new = self.pending.len();
        let separator = vertices.iter().filter(|&&vertex| self.part_of[vertex] == PLACED);
        separator.zip(part.rev()).for_each(|(&vertex, place)| self.order[place] = vertex);
        for &root in &vertices {
            if self.part_of[root] != PLACED {
                self.search_from(root);
                let component = next..next + self.levels.vertices.len();
                self.order[component.clone()].copy_from_slice(&self.levels.vertices);
                self.levels.vertices.iter().for_each(|&vertex| self.part_of[vertex] = PLACED);
                next = component.end;
                if component.len() > LEAF_SIZE {
                    self.pending.push(component);
                }
            }
        }
        for component in &self.pending[first_new..] {
            self.order[component.clone()].iter().for_each(|&vertex| self.part_of[vertex] = component.start);
        }
    }

    fn best_level(&self, root: usize) -> Option<Cut> {
        let total = self.levels.vertices.len();
        let cuts = (1..self.levels.ends.len() - 1).map(|level| {
            let (before, after) = (self.levels.ends[level - 1], total - self.levels.ends[level]);
            Cut { root, level, cost: (total - before - after) as f64 / (before as f64 * after as f64) }
        });
        cuts.min_by(|a, b| a.cost.total_cmp(&b.cost))
    }

    /// Cuts a connected part, whose vertices lie in breadth-first order. Returns the separator's size.
    fn cut(&mut self, part: Range<usize>) -> usize {
        let mut root = self.order[part.end - 1];
        let mut best: Option<Cut> = None;
        for attempt in 0..ROOTS_TRIED {
            self.search_from(root);
            best = best.into_iter().chain(self.best_level(root)).min_by(|a, b| a.cost.total_cmp(&b.cost));
            // Try the far end as the next root, and then the end of the middle level, which lies across the first
            // direction.
            let middle = self.levels.level(self.levels.ends.len() / 2);
            root = if attempt % 2 == 0 { self.levels.farthest(self.graph) } else { middle[middle.len() - 1] };
        }
        let Some(Cut { root, level, .. }) = best else { return 0 };
        if self.levels.vertices[0] != root {
            self.search_from(root);
        }
        // Only the vertices that touch the next level are needed in the separator. `PLACED - 1` marks that level for
        // now.
        self.levels.level(level + 1).iter().for_each(|&vertex| self.part_of[vertex] = PLACED - 1);
        let mut size = 0;
        for &vertex in self.levels.level(level) {
            if self.graph.row(vertex).iter().any(|&neighbour| self.part_of[neighbour] == PLACED - 1) {
                self.part_of[vertex] = PLACED;
                size += 1;
            }
        }
        self.levels.level(level + 1).iter().for_each(|&vertex| self.part_of[vertex] = part.start);
        self.split_into_components(part);
        size
    }
}
