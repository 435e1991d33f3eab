//! The numerical phase of the multifrontal LU. A task is a part of the elimination tree that owns all its memory, so
//! that sibling tasks can run in parallel.

use super::front::{self, Panels};
use super::substitution::{Shape, Unknowns};
use crate::tile::{ROWS, Square, with_instructions};
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::vector::vectorized;
use rayon::prelude::*;
use std::ops::Range;

/// A supernode, ready to be assembled. The ranges index the task's lists.
pub(super) struct Front {
    /// The index of its first pivot in the task's vector.
    pub first: usize,
    pub pivots: usize,
    /// Its border rows.
    pub rows: Range<usize>,
    /// How many squares of each factor belong to the earlier fronts.
    pub squares_before: usize,
    /// Which of the two stacks takes its update matrix.
    pub stack: usize,
    /// Where the update matrix starts in that stack.
    pub update_at: usize,
    pub placements: Range<usize>,
    pub children: Range<usize>,
}

/// An entry of the matrix, and its place in a front's panels.
pub(super) struct Placement {
    pub entry: u32,
    pub at: u32,
}

/// A child of a front, whose update matrix is assembled into it.
pub(super) struct Child {
    pub source: Source,
    /// Where the child's border lies in the parent's front.
    pub places: Range<usize>,
    /// How many of those rows are the parent's pivots.
    pub in_pivots: usize,
}

/// Where a child's update matrix lies: at an offset of the other stack, or in a subtask.
pub(super) enum Source {
    Stack(usize),
    Subtask(usize),
}

#[derive(Default)]
pub(super) struct Task {
    pub subtasks: Vec<Task>,
    pub fronts: Vec<Front>,
    pub placements: Vec<Placement>,
    pub children: Vec<Child>,
    pub child_places: Vec<u32>,
    /// The border of each front, as indices of `x`.
    pub rows: Vec<u32>,
    /// The unknowns that this task eliminates.
    pub unknowns: Vec<u32>,
    /// Where the border of the last front lies in the parent's `x`.
    pub in_parent: Vec<u32>,
    /// A value for each of `unknowns`, then for each of `in_parent`.
    pub x: Vec<f64>,
    pub space: Space,
}

/// The floating-point storage of a task.
#[derive(Default)]
pub(super) struct Space {
    /// `L`, in the order in which forward substitution reads it.
    lower: Vec<Square>,
    /// `U`, in the order in which back substitution reads it.
    upper: Vec<Square>,
    /// The update matrices that wait for their parents.
    stacks: [Vec<f64>; 2],
    /// The panels of the front that is being factored.
    panels: Vec<f64>,
    /// The unknowns of the front that is being solved with.
    local: Vec<[f64; ROWS]>,
}

impl Front {
    #[inline(always)]
    pub fn shape(&self) -> Shape {
        Shape { pivots: self.pivots, border: self.rows.len() }
    }

    #[inline(always)]
    fn unknowns<'a>(&self, rows: &'a [u32]) -> Unknowns<'a> {
        Unknowns { shape: self.shape(), first_pivot: self.first, border: &rows[self.rows.clone()] }
    }

    /// Where the front's squares begin in `U`, which has `total` squares and is stored backward.
    #[inline(always)]
    fn in_upper(&self, total: usize) -> usize {
        total - self.squares_before - self.shape().squares()
    }
}

impl Task {
    pub fn allocate(&mut self, squares: usize, stacks: [usize; 2]) {
        let largest = |size: fn(Shape) -> usize| self.fronts.iter().map(|front| size(front.shape())).max().unwrap_or(0);
        self.space = Space {
            lower: vec![Square::default(); squares],
            upper: vec![Square::default(); squares],
            stacks: stacks.map(|length| vec![0.0; length]),
            panels: vec![0.0; largest(|shape| 2 * shape.size() * shape.pivots)],
            local: vec![[0.0; ROWS]; largest(Shape::blocks)],
        };
    }

    fn is_parallel(&self) -> bool {
        self.subtasks.len() > 1 && rayon::current_num_threads() > 1
    }

    fn for_each_subtask(&mut self, work: impl Fn(&mut Task) + Sync + Send) {
        if self.is_parallel() {
            self.subtasks.par_iter_mut().for_each(work);
        } else {
            self.subtasks.iter_mut().for_each(work);
        }
    }

    /// Factors the subtasks, and then this task's fronts. The update matrix of the last front is left at the start of
    /// stack 0.
    pub fn factor(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        if self.is_parallel() {
            self.subtasks.par_iter_mut().try_for_each(|task| task.factor(values))?;
        } else {
            self.subtasks.iter_mut().try_for_each(|task| task.factor(values))?;
        }
        vectorized(
            #[inline(always)]
            || {
                for index in 0..self.fronts.len() {
                    self.factor_front(index, values)?;
                }
                Ok(())
            },
        )
    }

    #[inline(always)]
    fn factor_front(&mut self, index: usize, values: &[f64]) -> Result<(), Breakdown> {
        let node = &self.fronts[index];
        let (shape, Space { lower, upper, stacks: [even, odd], panels, .. }) = (node.shape(), &mut self.space);
        let (size, border) = (shape.size(), shape.border);
        let storage = &mut panels[..2 * size * node.pivots];
        storage.fill(0.0);
        for placement in &self.placements[node.placements.clone()] {
            storage[placement.at as usize] = values[placement.entry as usize];
        }
        let (own, below) = if node.stack == 0 { (even, &*odd) } else { (odd, &*even) };
        let update = &mut own[node.update_at..][..border * border];
        let children = self.children[node.children.clone()].iter().map(|child| {
            let values = match child.source {
                Source::Stack(at) => &below[at..],
                Source::Subtask(subtask) => &self.subtasks[subtask].space.stacks[0][..],
            };
            front::Update { values, places: &self.child_places[child.places.clone()], in_pivots: child.in_pivots }
        });
        let mut panels = Panels::new(storage, size, node.pivots);
        panels.add(children.clone());
        panels.eliminate()?;
        panels.write_update(update, children);
        let (in_upper, (lower_panel, upper_panel)) = (node.in_upper(upper.len()), storage.split_at(size * node.pivots));
        let (lower, upper) = front::join(
            size >= front::PARALLEL_SIZE,
            #[inline(always)]
            || shape.pack_lower(lower_panel, &mut lower[node.squares_before..]),
            #[inline(always)]
            || shape.pack_upper(upper_panel, &mut upper[in_upper..]),
        );
        lower.and(upper)
    }

    /// Solves with `L`. The contributions to the rows of the parent task are left at the end of `x`.
    pub fn forward(&mut self, b: &[f64]) {
        self.for_each_subtask(|task| task.forward(b));
        let (own, outside) = self.x.split_at_mut(self.unknowns.len());
        own.iter_mut().zip(&self.unknowns).for_each(|(x, &unknown)| *x = b[unknown as usize]);
        outside.fill(0.0);
        for task in &self.subtasks {
            task.in_parent
                .iter()
                .zip(&task.x[task.unknowns.len()..])
                .for_each(|(&row, value)| self.x[row as usize] += value);
        }
        with_instructions!(|cpu| {
            for node in &self.fronts {
                node.unknowns(&self.rows).forward(
                    cpu,
                    &self.space.lower[node.squares_before..],
                    &mut self.x,
                    &mut self.space.local,
                );
            }
        });
    }

    /// Solves with `U`. The parent task has put its unknowns at the end of `x`.
    pub fn backward(&mut self) {
        with_instructions!(|cpu| {
            for node in self.fronts.iter().rev() {
                let squares = &self.space.upper[node.in_upper(self.space.upper.len())..];
                node.unknowns(&self.rows).backward(cpu, squares, &mut self.x, &mut self.space.local);
            }
        });
        for task in &mut self.subtasks {
            task.in_parent
                .iter()
                .zip(&mut task.x[task.unknowns.len()..])
                .for_each(|(&row, value)| *value = self.x[row as usize]);
        }
        self.for_each_subtask(Task::backward);
    }

    pub fn write_solution(&self, b: &mut [f64]) {
        self.unknowns.iter().zip(&self.x).for_each(|(&unknown, &x)| b[unknown as usize] = x);
        self.subtasks.iter().for_each(|task| task.write_solution(b));
    }
}
