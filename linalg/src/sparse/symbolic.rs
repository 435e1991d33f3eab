//! The symbolic factorization: a fill-reducing order on the graph of `A + Aᵀ`, its elimination tree, and its
//! supernodes.

use super::dissection;
use super::levels::inverse_permutation;
use super::pivoting::as_columns;
use super::substitution::Shape;
use super::work::Work;
use crate::pattern::Pattern;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::amd;
use std::ops::Range;

/// The parent of a root of the tree.
pub(super) const NO_PARENT: usize = usize::MAX;
/// If minimum degree leaves fewer multiplications than this for each edge, nested dissection would cost more than it
/// could save.
const WORTH_DISSECTING: f64 = 100.0;
/// The fixed cost of a front, as a number of squares of its factors.
const FRONT_OVERHEAD: usize = 4;

/// An order of elimination, with its elimination tree. `order` lists the original vertices, and all other indices count
/// in the new order.
pub(super) struct Elimination {
    pub order: Vec<usize>,
    parent: Vec<usize>,
    /// The entries of each column of `L` below the diagonal.
    counts: Vec<usize>,
}

/// Adjacent columns that are eliminated as one dense front.
#[derive(Debug, Clone)]
pub(super) struct Supernode {
    pub pivots: Range<usize>,
    /// The rows of the front after its pivots, in rising order.
    pub border: Vec<usize>,
    pub parent: usize,
}

impl Supernode {
    pub fn multiplications(&self) -> f64 {
        let (size, border) = ((self.pivots.len() + self.border.len()) as f64, self.border.len() as f64);
        (size.powi(3) - border.powi(3)) / 3.0
    }
}

/// Visits each column in which a row of `L` has an entry, by climbing the tree from the row's entries in `A` (Davis,
/// 2005). `visit` returns the column's parent.
#[inline]
fn climb_row(
    row: usize,
    neighbours: &[usize],
    place: &[usize],
    visited: &mut [usize],
    mut visit: impl FnMut(usize) -> usize,
) {
    visited[row] = row;
    for &neighbour in neighbours {
        let mut column = place[neighbour];
        while column < row && visited[column] != row {
            visited[column] = row;
            column = visit(column);
        }
    }
}

/// The approximate minimum degree order, and an estimate of the entries of its factors.
fn minimum_degree(graph: &Pattern) -> Option<(Vec<usize>, usize)> {
    let n = graph.height();
    let (mut order, mut place) = (vec![0; n], vec![0; n]);
    let mut memory = MemBuffer::try_new(amd::order_scratch::<usize>(n, graph.len())).ok()?;
    let stack = MemStack::new(&mut memory);
    let flops = amd::order(&mut order, &mut place, as_columns(graph), amd::Control::default(), stack).ok()?;
    Some((order, 2 * flops.n_div as usize))
}

impl Elimination {
    /// The cheaper of minimum degree and nested dissection. Returns `None` if both give more than `max_entries`.
    pub fn best(graph: &Pattern, max_entries: usize) -> Option<Self> {
        let (order, estimate) = minimum_degree(graph)?;
        // The estimate is close, unless the ordering has set a long row aside as dense. It can then be far too high.
        let has_long_row = graph.longest_row().pow(2) > 100 * graph.height();
        let by_degree =
            if estimate <= max_entries || has_long_row { Self::new(graph, order, max_entries) } else { None };
        let is_cheap = by_degree
            .as_ref()
            .is_some_and(|plan| plan.multiplications() < WORTH_DISSECTING * graph.len().max(1) as f64);
        let to_beat = max_entries.min(2 * estimate);
        let by_dissection = if is_cheap { None } else { dissection::order(graph, to_beat) };
        let by_dissection = by_dissection.and_then(|order| Self::new(graph, order, to_beat));
        let best = by_degree
            .into_iter()
            .chain(by_dissection)
            .min_by(|a, b| a.multiplications().total_cmp(&b.multiplications()));
        best.map(Self::postordered)
    }

    /// Builds the tree and counts the columns in one pass.
    fn new(graph: &Pattern, order: Vec<usize>, max_entries: usize) -> Option<Self> {
        let (n, place) = (order.len(), inverse_permutation(&order));
        let (mut parent, mut counts, mut visited) = (vec![NO_PARENT; n], vec![0; n], vec![0; n]);
        let mut total = 0;
        for (row, &vertex) in order.iter().enumerate() {
            climb_row(row, graph.row(vertex), &place, &mut visited, |column| {
                counts[column] += 1;
                total += 2;
                parent[column] = parent[column].min(row);
                parent[column]
            });
            if total > max_entries {
                return None;
            }
        }
        Some(Self { order, parent, counts })
    }

    pub fn multiplications(&self) -> f64 {
        self.counts.iter().map(|&count| (count as f64).powi(2)).sum()
    }

    /// The most numbers in the update matrices of one column's children. The multifrontal method holds them all at
    /// once.
    pub fn largest_child_updates(&self) -> usize {
        let mut updates = vec![0; self.order.len()];
        for (&parent, count) in self.parent.iter().zip(&self.counts).filter(|(parent, _)| **parent != NO_PARENT) {
            updates[parent] += count * count;
        }
        updates.into_iter().max().unwrap_or(0)
    }

    pub fn work(&self) -> Work {
        let entries = 2.0 * self.counts.iter().sum::<usize>() as f64;
        Work::of_factors(self.order.len() as f64, entries, self.multiplications())
    }

    /// Renumbers the tree in postorder, so that each subtree is contiguous. The child with the most entries comes last,
    /// next to its parent.
    fn postordered(self) -> Self {
        let n = self.order.len();
        let mut size = vec![1; n];
        let mut fullest = vec![NO_PARENT; n];
        for (node, &parent) in self.parent.iter().enumerate().filter(|(_, parent)| **parent != NO_PARENT) {
            size[parent] += size[node];
            if fullest[parent] == NO_PARENT || self.counts[node] >= self.counts[fullest[parent]] {
                fullest[parent] = node;
            }
        }
        // From the roots down, each subtree takes the highest range that is still free within its parent's range.
        let (mut place, mut free_end, mut free_for_roots) = (vec![0; n], vec![0; n], n);
        for node in (0..n).rev() {
            place[node] = match self.parent[node] {
                parent if parent != NO_PARENT && fullest[parent] == node => place[parent] - 1,
                parent => {
                    let end = if parent == NO_PARENT { &mut free_for_roots } else { &mut free_end[parent] };
                    *end -= size[node];
                    *end + size[node] - 1
                }
            };
            free_end[node] = place[node] - size.get(fullest[node]).unwrap_or(&0);
        }
        let nodes = inverse_permutation(&place);
        Self {
            order: nodes.iter().map(|&node| self.order[node]).collect(),
            parent: nodes.iter().map(|&node| place.get(self.parent[node]).copied().unwrap_or(NO_PARENT)).collect(),
            counts: nodes.iter().map(|&node| self.counts[node]).collect(),
        }
    }

    /// Calls `visit(row, column)` for each entry of `L` below the diagonal, row by row.
    pub fn for_each_entry(&self, graph: &Pattern, place: &[usize], mut visit: impl FnMut(usize, usize)) {
        let mut visited = vec![0; self.order.len()];
        for (row, &vertex) in self.order.iter().enumerate() {
            climb_row(row, graph.row(vertex), place, &mut visited, |column| {
                visit(row, column);
                self.parent[column]
            });
        }
    }

    /// The pivots of each relaxed supernode: a run of columns along a path of the tree. A run is merged into its
    /// parent's if the zeros that this stores cost less than a front of its own (Ashcraft and Grimes, 1989).
    fn runs(&self) -> Vec<Range<usize>> {
        let n = self.order.len();
        let continues = |column: usize| {
            column + 1 < n && self.parent[column] == column + 1 && self.counts[column] == self.counts[column + 1] + 1
        };
        let squares = |run: Range<usize>| Shape { pivots: run.len(), border: self.counts[run.end - 1] }.squares();
        let (mut runs, mut start): (Vec<Range<usize>>, _) = (Vec::new(), 0);
        for end in (0..n).filter(|&column| !continues(column)).map(|last| last + 1) {
            while let Some(child) = runs.pop_if(|child| {
                self.parent[child.end - 1] < end
                    && squares(child.start..end) <= squares(child.clone()) + squares(start..end) + FRONT_OVERHEAD
            }) {
                start = child.start;
            }
            runs.push(start..end);
            start = end;
        }
        runs
    }

    /// The supernodes, children before parents.
    pub fn supernodes(&self, graph: &Pattern, place: &[usize]) -> Vec<Supernode> {
        let runs = self.runs();
        let mut run_of = vec![0; self.order.len()];
        runs.iter().enumerate().for_each(|(index, run)| run_of[run.clone()].fill(index));
        let mut seen_by = vec![usize::MAX; self.order.len()];
        let (mut supernodes, mut waiting): (Vec<Supernode>, Vec<usize>) = (Vec::with_capacity(runs.len()), Vec::new());
        for (index, pivots) in runs.into_iter().enumerate() {
            let mut border = Vec::with_capacity(self.counts[pivots.end - 1]);
            let mut add = |row: usize| {
                if row >= pivots.end && std::mem::replace(&mut seen_by[row], index) != index {
                    border.push(row);
                }
            };
            while let Some(child) = waiting.pop_if(|child| supernodes[*child].parent == index) {
                supernodes[child].border.iter().for_each(|&row| add(row));
            }
            self.order[pivots.clone()]
                .iter()
                .flat_map(|&vertex| graph.row(vertex))
                .for_each(|&neighbour| add(place[neighbour]));
            border.sort_unstable();
            let parent = border.first().map_or(NO_PARENT, |&row| run_of[row]);
            waiting.push(index);
            supernodes.push(Supernode { pivots, border, parent });
        }
        supernodes
    }
}
