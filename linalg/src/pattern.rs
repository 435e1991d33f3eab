//! Sparsity patterns in compressed rows (CSR). The values are kept apart, so that `J` and `W` can share a pattern.

use std::iter::Sum;
use std::ops::{Mul, Range};

/// The columns of each row, sorted and without repeats. The *position* of an entry is its index in the order of
/// storage.
#[derive(Debug, Clone, PartialEq)]
pub struct Pattern {
    width: usize,
    starts: Vec<usize>,
    columns: Vec<usize>,
}

impl Pattern {
    /// Builds a pattern row by row. `fill(row, columns)` pushes the columns of a row, in any order and with any
    /// repeats.
    pub fn from_rows(height: usize, width: usize, mut fill: impl FnMut(usize, &mut Vec<usize>)) -> Self {
        let (mut starts, mut columns) = (Vec::with_capacity(height + 1), Vec::new());
        starts.push(0);
        for i in 0..height {
            let start = columns.len();
            fill(i, &mut columns);
            columns[start..].sort_unstable();
            let mut end = start;
            for at in start..columns.len() {
                if end == start || columns[at] != columns[end - 1] {
                    columns[end] = columns[at];
                    end += 1;
                }
            }
            columns.truncate(end);
            starts.push(end);
        }
        Self { width, starts, columns }
    }

    /// Builds a pattern from `(row, column)` pairs. The rows may come in any order, but the columns of each row must
    /// rise. `entries` is called twice, and must yield the same pairs both times.
    pub fn from_sorted<I: Iterator<Item = (usize, usize)>>(
        height: usize,
        width: usize,
        entries: impl Fn() -> I,
    ) -> Self {
        let mut pattern = Self { width, starts: Vec::new(), columns: Vec::new() };
        pattern.refill_sorted(height, width, entries, |_| {});
        pattern
    }

    /// Does the work of [`from_sorted`](Self::from_sorted) in this pattern's memory. `placed` is called with the
    /// position of each pair in turn.
    pub fn refill_sorted<I: Iterator<Item = (usize, usize)>>(
        &mut self,
        height: usize,
        width: usize,
        entries: impl Fn() -> I,
        mut placed: impl FnMut(usize),
    ) {
        let Self { starts, columns, .. } = self;
        starts.clear();
        starts.resize(height + 2, 0);
        entries().for_each(|(row, _)| starts[row + 2] += 1);
        for row in 2..starts.len() {
            starts[row] += starts[row - 1];
        }
        columns.resize(starts[height + 1], 0);
        entries().for_each(|(row, column)| {
            columns[starts[row + 1]] = column;
            placed(starts[row + 1]);
            starts[row + 1] += 1;
        });
        starts.pop();
        self.width = width;
    }

    /// The pattern of the identity matrix of order `n`.
    pub fn diagonal(n: usize) -> Self {
        Self { width: n, starts: (0..=n).collect(), columns: (0..n).collect() }
    }

    /// The number of rows.
    #[inline]
    pub fn height(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of columns.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of entries.
    #[inline]
    #[expect(clippy::len_without_is_empty, reason = "no caller asks whether a pattern is empty")]
    pub fn len(&self) -> usize {
        self.columns.len()
    }

    /// The most entries in a row.
    pub fn longest_row(&self) -> usize {
        self.starts.windows(2).map(|ends| ends[1] - ends[0]).max().unwrap_or(0)
    }

    /// The position at which each row starts, followed by the number of entries.
    #[inline]
    pub fn starts(&self) -> &[usize] {
        &self.starts
    }

    /// The column of each entry.
    #[inline]
    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// The positions of a row's entries.
    #[inline]
    pub fn range(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    /// The columns of a row's entries.
    #[inline]
    pub fn row(&self, row: usize) -> &[usize] {
        &self.columns[self.range(row)]
    }

    /// The position of the entry `(row, column)`, if the pattern has it.
    #[inline]
    pub fn position(&self, row: usize, column: usize) -> Option<usize> {
        self.row(row).binary_search(&column).ok().map(|offset| self.starts[row] + offset)
    }

    /// Lists the position in this pattern of each entry of `other`. Returns whether this pattern has them all.
    pub fn locate(&self, other: &Self, positions: &mut Vec<u32>) -> bool {
        positions.clear();
        for row in 0..self.height() {
            let mut own = self.range(row);
            let mut find = |column: &usize| own.find(|&at| self.columns[at] == *column).map(|at| at as u32);
            positions.extend(other.row(row).iter().map_while(&mut find));
        }
        positions.len() == other.len()
    }

    /// Each `(row, column)`, in the order of storage.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.height()).flat_map(move |row| self.row(row).iter().map(move |&column| (row, column)))
    }

    /// The pattern of `Aᵀ`.
    pub fn transpose(&self) -> Self {
        Self::from_sorted(self.width, self.height(), || self.entries().map(|(row, column)| (column, row)))
    }

    /// The pattern of the sum of two matrices of the same shape.
    pub fn union(&self, other: &Self) -> Self {
        Self::from_rows(self.height(), self.width, |i, row| row.extend(self.row(i).iter().chain(other.row(i))))
    }

    /// The adjacency graph: the pattern of `A + Aᵀ` without its diagonal.
    pub fn graph(&self) -> Self {
        let transpose = self.transpose();
        Self::from_rows(self.height(), self.width, |i, row| {
            let reverse = if self.row(i) == transpose.row(i) { &[] } else { transpose.row(i) };
            row.extend(self.row(i).iter().chain(reverse).filter(|&&j| j != i));
        })
    }

    /// `(A x)[row]`, where `A` has this pattern and these values.
    #[inline(always)]
    pub fn row_times<S: Copy + Sum + Mul<f64, Output = S>>(&self, values: &[f64], row: usize, x: &[S]) -> S {
        self.row(row).iter().zip(&values[self.range(row)]).map(|(&column, &value)| x[column] * value).sum()
    }

    /// `out = A x`, where `A` has this pattern and these values.
    pub fn times(&self, values: &[f64], x: &[f64], out: &mut [f64]) {
        out.iter_mut().enumerate().for_each(|(row, out)| *out = self.row_times(values, row, x));
    }

    /// `out = |A| |x|`, with the absolute values taken entry by entry.
    pub fn magnitudes(&self, values: &[f64], x: &[f64], out: &mut [f64]) {
        out.iter_mut().enumerate().for_each(|(row, out)| *out = self.row_magnitude(values, row, x));
    }

    /// `(|A| |x|)[row]`.
    pub fn row_magnitude(&self, values: &[f64], row: usize, x: &[f64]) -> f64 {
        self.row(row).iter().zip(&values[self.range(row)]).map(|(&column, value)| (x[column] * value).abs()).sum()
    }
}
