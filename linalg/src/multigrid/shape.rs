//! The numbering of the cells of one level, and loops over them.

use rayon::prelude::*;
use std::ops::Range;

/// A loop over no more numbers than this runs on one thread.
const PARALLEL_LENGTH: usize = 200_000;

/// A box of cells, numbered with the first axis varying fastest.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Shape {
    /// The number of cells along each axis. An axis that the grid lacks has one.
    pub points: [usize; 3],
    /// Whether each axis wraps around.
    pub is_periodic: [bool; 3],
}

impl Shape {
    /// The number of cells.
    #[inline]
    pub fn cells(&self) -> usize {
        self.points.iter().product()
    }

    /// The difference between the numbers of two neighbours along an axis.
    #[inline]
    pub fn step(&self, axis: usize) -> usize {
        self.points[..axis].iter().product()
    }

    /// The axes along which a cell has neighbours.
    #[inline]
    pub fn axes(&self) -> impl DoubleEndedIterator<Item = usize> + Clone + use<> {
        let points = self.points;
        (0..3).filter(move |&axis| points[axis] > 1)
    }

    /// The number of the line along `axis` that holds a cell.
    #[inline]
    pub fn line(&self, axis: usize, cell: usize) -> usize {
        let step = self.step(axis);
        cell / (step * self.points[axis]) * step + cell % step
    }

    /// Calls `visit` with each contiguous run of `cells` that lies in one layer of an axis, and with the line of the
    /// run's first cell.
    #[inline(always)]
    pub fn for_each_run(
        &self,
        axis: usize,
        layer: usize,
        cells: Range<usize>,
        mut visit: impl FnMut(Range<usize>, usize),
    ) {
        let (step, period) = (self.step(axis), self.step(axis) * self.points[axis]);
        for block in cells.start / period..cells.end.div_ceil(period) {
            let first = block * period + layer * step;
            let run = first.max(cells.start)..(first + step).min(cells.end);
            if !run.is_empty() {
                visit(run.clone(), block * step + run.start - first);
            }
        }
    }

    /// Calls `visit(line, cell)` for each line along an axis, with the line's cell in the given layer.
    #[inline(always)]
    pub fn for_each_line(&self, axis: usize, layer: usize, mut visit: impl FnMut(usize, usize)) {
        self.for_each_run(axis, layer, 0..self.cells(), |run, line| {
            (line..).zip(run).for_each(|(line, cell)| visit(line, cell))
        });
    }

    /// Copies one layer out of each field, in the order of the lines.
    pub fn plane<'a, T: Copy + 'a>(
        &self,
        axis: usize,
        layer: usize,
        fields: impl IntoIterator<Item = &'a [T]>,
    ) -> Vec<T> {
        let mut plane = Vec::new();
        for field in fields {
            self.for_each_run(axis, layer, 0..self.cells(), |run, _| plane.extend_from_slice(&field[run]));
        }
        plane
    }

    /// How many lines run along an axis.
    pub fn lines(&self, axis: usize) -> usize {
        self.cells() / self.points[axis]
    }

    /// The shape that keeps every other layer of an axis, starting with the first.
    pub fn halved(mut self, axis: usize) -> Self {
        self.points[axis] = self.points[axis].div_ceil(2);
        self
    }
}

/// Calls `work(number, part)` for each part of `values` of the given length, in parallel if there are enough values.
#[inline]
pub(super) fn for_each_part(values: &mut [f64], length: usize, work: impl Fn(usize, &mut [f64]) + Sync) {
    if values.len() > PARALLEL_LENGTH.max(length) && rayon::current_num_threads() > 1 {
        let parts = values.par_chunks_mut(length).with_min_len(PARALLEL_LENGTH.div_ceil(2 * length));
        parts.enumerate().for_each(|(number, part)| work(number, part));
    } else {
        values.chunks_mut(length).enumerate().for_each(|(number, part)| work(number, part));
    }
}

/// Sets `values` to `length` zeros, and reuses its memory.
pub(super) fn zeros(values: &mut Vec<f64>, length: usize) {
    values.clear();
    values.reserve_exact(length);
    values.resize(length, 0.0);
}
