//! The supernodal LU on a fixed pivot order, by the multifrontal method (Duff and Reid, 1983).
//!
//! This file is the planning phase: it cuts the tree of supernodes into [`Task`]s, and computes every index that they
//! need.

use super::levels::inverse_permutation;
use super::symbolic::{Elimination, NO_PARENT, Supernode};
use super::task::{Child, Front, Placement, Source, Task};
use crate::pattern::Pattern;
use halode_integrators::base::breakdown::Breakdown;
use std::ops::Range;

/// A subtree is cut further only if it has more than this share of all multiplications. The cuts do not depend on the
/// number of threads, so neither do the results.
const TASK_SHARE: f64 = 1.0 / 16.0;
/// A subtree with no more multiplications than this is never cut.
const MIN_TASK: f64 = 4e6;

pub(super) struct MultifrontalLu {
    root: Task,
}

struct Planner<'a> {
    pattern: &'a Pattern,
    order: &'a [usize],
    /// The inverse of `order`.
    place: Vec<usize>,
    supernodes: Vec<Supernode>,
    /// Row `i` lists the children of supernode `i`. A last row lists the roots, as the children of a virtual root.
    children: Pattern,
    /// For each pivot, the entries of the matrix that are assembled into its front.
    entries_of: Pattern,
    rows_of_entries: Vec<u32>,
    /// The multiplications in each supernode's subtree.
    weight: Vec<f64>,
    /// The first supernode of each subtree, which is contiguous in postorder.
    first: Vec<usize>,
    /// The weight up to which a subtree is one task.
    grain: f64,
    /// Work space: the index of each row in the current front.
    in_front: Vec<u32>,
    /// Work space: the index of each row in the current task's vector.
    in_task: Vec<u32>,
}

impl MultifrontalLu {
    pub fn new(pattern: &Pattern, graph: &Pattern, elimination: &Elimination) -> Self {
        let (n, place) = (pattern.height(), inverse_permutation(&elimination.order));
        let supernodes = elimination.supernodes(graph, &place);
        let count = supernodes.len();
        let parent = |index: usize| supernodes[index].parent.min(count);
        let (mut weight, mut first): (Vec<f64>, Vec<usize>) = (vec![0.0; count + 1], (0..=count).collect());
        for (index, supernode) in supernodes.iter().enumerate() {
            weight[index] += supernode.multiplications();
            weight[parent(index)] += weight[index];
            first[parent(index)] = first[parent(index)].min(first[index]);
        }
        let owners =
            || pattern.entries().enumerate().map(|(entry, (row, column))| (place[row].min(place[column]), entry));
        let mut planner = Planner {
            pattern,
            order: &elimination.order,
            children: Pattern::from_sorted(count + 1, count, || (0..count).map(|index| (parent(index), index))),
            entries_of: Pattern::from_sorted(n, pattern.len(), owners),
            rows_of_entries: pattern.entries().map(|(row, _)| row as u32).collect(),
            grain: (TASK_SHARE * weight[count]).max(MIN_TASK),
            weight,
            first,
            in_front: vec![0; n],
            in_task: vec![0; n],
            place,
            supernodes,
        };
        Self { root: planner.task(count) }
    }

    pub fn factor(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        self.root.factor(values)
    }

    pub fn solve(&mut self, b: &mut [f64]) {
        self.root.forward(b);
        self.root.backward();
        self.root.write_solution(b);
    }
}

impl Planner<'_> {
    /// The roots of the subtasks of `top`. They are the heavy children of the first node below it that has several.
    fn fork_below(&self, top: usize) -> Vec<usize> {
        if self.weight[top] <= self.grain {
            return Vec::new();
        }
        let mut node = top;
        loop {
            let heavy: Vec<usize> = self
                .children
                .row(node)
                .iter()
                .copied()
                .filter(|&child| self.weight[child] > 0.25 * self.grain)
                .collect();
            match heavy[..] {
                [only] => node = only,
                _ => return heavy,
            }
        }
    }

    /// Plans the subtree of `top`, which may be the virtual root.
    fn task(&mut self, top: usize) -> Task {
        let forks = self.fork_below(top);
        let mut task = Task { subtasks: forks.iter().map(|&fork| self.task(fork)).collect(), ..Task::default() };
        let is_own = |index: &usize| !forks.iter().any(|&fork| (self.first[fork]..=fork).contains(index));
        let own: Vec<usize> = (self.first[top]..self.supernodes.len().min(top + 1)).filter(is_own).collect();

        let columns = own.iter().flat_map(|&index| self.supernodes[index].pivots.clone());
        task.unknowns = columns.clone().map(|column| self.order[column] as u32).collect();
        let outside = self.supernodes.get(top).map_or(&[][..], |supernode| &supernode.border);
        columns.chain(outside.iter().copied()).enumerate().for_each(|(local, row)| self.in_task[row] = local as u32);
        task.x = vec![0.0; task.unknowns.len() + outside.len()];
        for (subtask, &fork) in task.subtasks.iter_mut().zip(&forks) {
            subtask.in_parent = self.supernodes[fork].border.iter().map(|&row| self.in_task[row]).collect();
        }

        // A front reads its children's updates from one stack and writes its own to the other.
        let mut stack_of = vec![0; top + 1 - self.first[top]];
        let offset = self.first[top];
        for &index in own.iter().rev().filter(|&&index| index != top && self.supernodes[index].parent != NO_PARENT) {
            stack_of[index - offset] = 1 - stack_of[self.supernodes[index].parent - offset];
        }
        let mut storage = Storage { update_at: vec![0; stack_of.len()], ..Storage::default() };
        for &index in &own {
            let front = self.front(index, stack_of[index - offset], &forks, offset, &mut task, &mut storage);
            task.fronts.push(front);
        }
        task.allocate(storage.squares, storage.peaks);
        task
    }

    /// Plans the front of the supernode `index`, and reserves its memory.
    fn front(
        &mut self,
        index: usize,
        stack: usize,
        forks: &[usize],
        offset: usize,
        task: &mut Task,
        storage: &mut Storage,
    ) -> Front {
        let Supernode { pivots, border, .. } = &self.supernodes[index];
        pivots
            .clone()
            .chain(border.iter().copied())
            .enumerate()
            .for_each(|(local, row)| self.in_front[row] = local as u32);
        let size = pivots.len() + border.len();

        let placements = appended(
            &mut task.placements,
            pivots.clone().flat_map(|column| self.entries_of.row(column)).map(|&entry| {
                let in_front = |original: usize| self.in_front[self.place[original]] as usize;
                let (row, column) =
                    (in_front(self.rows_of_entries[entry] as usize), in_front(self.pattern.columns()[entry]));
                let at = if row >= column { column * size + row } else { (pivots.len() + row) * size + column };
                Placement { entry: entry as u32, at: at as u32 }
            }),
        );
        let children = appended(
            &mut task.children,
            self.children.row(index).iter().map(|&child| {
                let rows = &self.supernodes[child].border;
                let source = match forks.iter().position(|&fork| fork == child) {
                    Some(subtask) => Source::Subtask(subtask),
                    None => {
                        storage.heights[1 - stack] -= rows.len().pow(2);
                        Source::Stack(storage.update_at[child - offset])
                    }
                };
                let places = appended(&mut task.child_places, rows.iter().map(|&row| self.in_front[row]));
                Child { source, places, in_pivots: rows.partition_point(|&row| row < pivots.end) }
            }),
        );
        let front = Front {
            first: self.in_task[pivots.start] as usize,
            pivots: pivots.len(),
            rows: appended(&mut task.rows, border.iter().map(|&row| self.in_task[row])),
            squares_before: storage.squares,
            stack,
            update_at: storage.heights[stack],
            placements,
            children,
        };
        storage.update_at[index - offset] = front.update_at;
        storage.squares += front.shape().squares();
        storage.heights[stack] += border.len().pow(2);
        storage.peaks[stack] = storage.peaks[stack].max(storage.heights[stack]);
        front
    }
}

/// The memory that a task's fronts have claimed so far.
#[derive(Default)]
struct Storage {
    squares: usize,
    heights: [usize; 2],
    peaks: [usize; 2],
    update_at: Vec<usize>,
}

/// Appends `items`, and returns where they lie.
fn appended<T>(list: &mut Vec<T>, items: impl Iterator<Item = T>) -> Range<usize> {
    let start = list.len();
    items.for_each(|item| list.push(item));
    start..list.len()
}
