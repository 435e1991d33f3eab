//! Triangular solves with one front, a few columns at a time.

// Index loops over constant ranges are what the compiler unrolls best.
#![allow(clippy::needless_range_loop)]

use super::task::Front;
use std::array::from_fn;

const BLOCK: usize = 4;

/// Calls `$kernel::<W>` with the constant `W` equal to `$width`, which is from 1 to [`BLOCK`].
macro_rules! with_width {
    ($width:expr, $kernel:ident $arguments:tt) => {
        match $width {
            1 => $kernel::<1> $arguments,
            2 => $kernel::<2> $arguments,
            3 => $kernel::<3> $arguments,
            _ => $kernel::<BLOCK> $arguments,
        }
    };
}

/// `W` columns of a panel from `start` on: their diagonal block, and their rows below it.
struct Columns<'a, const W: usize> {
    triangle: [&'a [f64]; W],
    below: [&'a [f64]; W],
}

#[inline(always)]
fn columns<const W: usize>(panel: &[f64], size: usize, start: usize) -> Columns<'_, W> {
    let mut columns = Columns { triangle: [&[]; W], below: [&[]; W] };
    for k in 0..W {
        let column = &panel[(start + k) * size + start..];
        (columns.triangle[k], columns.below[k]) = (&column[..W], &column[W..][..size - start - W]);
    }
    columns
}

impl<const W: usize> Columns<'_, W> {
    #[inline(always)]
    fn solve_lower(&self, x: &mut [f64]) -> [f64; W] {
        let mut known: [f64; W] = from_fn(|k| x[k]);
        for k in 0..W {
            for i in k + 1..W {
                known[i] -= self.triangle[k][i] * known[k];
            }
        }
        x[..W].copy_from_slice(&known);
        known
    }

    #[inline(always)]
    fn solve_upper(&self, x: &mut [f64], sums: [f64; W]) {
        let mut unknown: [f64; W] = from_fn(|k| x[k] - sums[k]);
        for k in (0..W).rev() {
            for i in (k + 1..W).rev() {
                unknown[k] -= self.triangle[k][i] * unknown[i];
            }
            unknown[k] *= self.triangle[k][k];
        }
        x[..W].copy_from_slice(&unknown);
    }

    #[inline(always)]
    fn row_times(&self, i: usize, known: [f64; W]) -> f64 {
        (1..W).fold(self.below[0][i] * known[0], |sum, k| sum + self.below[k][i] * known[k])
    }
}

#[inline(always)]
pub(super) fn forward(front: &Front, lower: &[f64], rows: &[u32], x: &mut [f64], scratch: &mut [f64]) {
    let (first, pivots, size) = (front.first, front.pivots, front.size());
    if pivots <= BLOCK {
        return with_width!(pivots, forward_narrow(lower, rows, x, first));
    }
    let local = &mut scratch[..size];
    local[..pivots].copy_from_slice(&x[first..][..pivots]);
    local[pivots..].fill(0.0);
    for start in (0..pivots).step_by(BLOCK) {
        with_width!(pivots - start, forward_block(lower, start, local));
    }
    x[first..][..pivots].copy_from_slice(&local[..pivots]);
    rows.iter().zip(&local[pivots..]).for_each(|(&row, value)| x[row as usize] += value);
}

#[inline(always)]
fn forward_narrow<const W: usize>(lower: &[f64], rows: &[u32], x: &mut [f64], first: usize) {
    let columns = columns::<W>(lower, W + rows.len(), 0);
    let known = columns.solve_lower(&mut x[first..][..W]);
    for i in 0..rows.len() {
        x[rows[i] as usize] -= columns.row_times(i, known);
    }
}

#[inline(always)]
fn forward_block<const W: usize>(lower: &[f64], start: usize, local: &mut [f64]) {
    let size = local.len();
    let columns = columns::<W>(lower, size, start);
    let known = columns.solve_lower(&mut local[start..][..W]);
    let rest = &mut local[start + W..][..size - start - W];
    for i in 0..rest.len() {
        rest[i] -= columns.row_times(i, known);
    }
}

#[inline(always)]
pub(super) fn backward(front: &Front, upper: &[f64], rows: &[u32], x: &mut [f64], scratch: &mut [f64]) {
    let (first, pivots, size) = (front.first, front.pivots, front.size());
    if pivots <= BLOCK {
        return with_width!(pivots, backward_narrow(upper, rows, x, first));
    }
    let local = &mut scratch[..size];
    local[..pivots].copy_from_slice(&x[first..][..pivots]);
    rows.iter().zip(&mut local[pivots..]).for_each(|(&row, value)| *value = x[row as usize]);
    for block in (0..pivots.div_ceil(BLOCK)).rev() {
        with_width!(pivots - block * BLOCK, backward_block(upper, block * BLOCK, local));
    }
    x[first..][..pivots].copy_from_slice(&local[..pivots]);
}

#[inline(always)]
fn backward_narrow<const W: usize>(upper: &[f64], rows: &[u32], x: &mut [f64], first: usize) {
    let columns = columns::<W>(upper, W + rows.len(), 0);
    let mut sums = [0.0; W];
    // The nearest rows were solved last, so they are read last.
    for i in (0..rows.len()).rev() {
        let known = x[rows[i] as usize];
        for k in 0..W {
            sums[k] += columns.below[k][i] * known;
        }
    }
    columns.solve_upper(&mut x[first..][..W], sums);
}

#[inline(always)]
fn backward_block<const W: usize>(upper: &[f64], start: usize, local: &mut [f64]) {
    const LANES: usize = 4;
    let size = local.len();
    let columns = columns::<W>(upper, size, start);
    let (chunks, tail) = local[start + W..][..size - start - W].as_chunks::<LANES>();
    let mut sums = [0.0; W];
    for (i, known) in tail.iter().enumerate() {
        for k in 0..W {
            sums[k] += columns.below[k][chunks.len() * LANES + i] * known;
        }
    }
    let below: [&[[f64; LANES]]; W] = from_fn(|k| &columns.below[k].as_chunks().0[..chunks.len()]);
    let mut lanes = [[0.0; LANES]; W];
    for i in (0..chunks.len()).rev() {
        for k in 0..W {
            lanes[k] = from_fn(|l| lanes[k][l] + below[k][i][l] * chunks[i][l]);
        }
    }
    let sums = from_fn(|k| sums[k] + ((lanes[k][0] + lanes[k][2]) + (lanes[k][1] + lanes[k][3])));
    columns.solve_upper(&mut local[start..][..W], sums);
}
