//! Forward and back substitution with the factors of one front.
//!
//! A solve is bound by memory, so the factors are packed as [`Square`]s in exactly the order in which it reads them. A
//! front's pivots and its border are each padded to whole blocks of four rows.

use crate::tile::{Instructions, ROWS, Square, Tile, invert};
use halode_integrators::base::breakdown::Breakdown;
use std::array::from_fn;
use std::ops::Range;

/// The numbers of pivots and of border rows in a front.
#[derive(Debug, Clone, Copy)]
pub(super) struct Shape {
    pub pivots: usize,
    pub border: usize,
}

impl Shape {
    #[inline(always)]
    pub fn size(self) -> usize {
        self.pivots + self.border
    }

    #[inline(always)]
    fn pivot_blocks(self) -> usize {
        self.pivots.div_ceil(ROWS)
    }

    #[inline(always)]
    pub fn blocks(self) -> usize {
        self.pivot_blocks() + self.border.div_ceil(ROWS)
    }

    /// How many squares each triangular factor takes.
    #[inline(always)]
    pub fn squares(self) -> usize {
        self.pivot_blocks() * (2 * self.blocks() + 1 - self.pivot_blocks()) / 2
    }

    /// The rows of the front that a block holds.
    #[inline(always)]
    fn rows_of(self, block: usize) -> Range<usize> {
        let (start, end) = match block.checked_sub(self.pivot_blocks()) {
            None => (block * ROWS, self.pivots),
            Some(in_border) => (self.pivots + in_border * ROWS, self.size()),
        };
        start..end.min(start + ROWS)
    }

    /// A square of a panel, padded with zeros.
    #[inline(always)]
    fn square(self, panel: &[f64], row_block: usize, column_block: usize) -> Square {
        let (rows, columns) = (self.rows_of(row_block), self.rows_of(column_block));
        let (corner, size) = (&panel[columns.start * self.size() + rows.start..], self.size());
        if rows.len() == ROWS && columns.len() == ROWS {
            return from_fn(|j| Tile(*corner[j * size..].first_chunk().unwrap_or(&[0.0; ROWS])));
        }
        let mut square = Square::default();
        for (j, column) in square.iter_mut().enumerate().take(columns.len()) {
            column.0 = from_fn(|i| if i < rows.len() { corner[j * size + i] } else { 0.0 });
        }
        square
    }

    /// Packs `L`. For each block of pivots, that is the inverse of its diagonal square, and then the squares below it.
    #[inline(always)]
    pub fn pack_lower(self, panel: &[f64], out: &mut [Square]) -> Result<(), Breakdown> {
        let mut next = 0;
        for block in 0..self.pivot_blocks() {
            let own = self.square(panel, block, block);
            out[next] = invert(from_fn(|j| Tile(from_fn(|i| if i > j { own[j].0[i] } else { f64::from(i == j) }))))?;
            for below in block + 1..self.blocks() {
                out[next + below - block] = self.square(panel, below, block);
            }
            next += self.blocks() - block;
        }
        Ok(())
    }

    /// Packs `U`, from the last block of pivots to the first. For each, that is its squares from right to left, and
    /// then the inverse of its diagonal square. The panel holds `Uᵀ`.
    #[inline(always)]
    pub fn pack_upper(self, panel: &[f64], out: &mut [Square]) -> Result<(), Breakdown> {
        let mut next = 0;
        for block in (0..self.pivot_blocks()).rev() {
            for right in (block + 1..self.blocks()).rev() {
                let square = self.square(panel, right, block);
                out[next] = from_fn(|j| Tile(from_fn(|i| square[i].0[j])));
                next += 1;
            }
            let (own, count) = (self.square(panel, block, block), self.rows_of(block).len());
            out[next] = invert(from_fn(|j| {
                Tile(from_fn(|i| if i <= j && j < count { own[i].0[j] } else { f64::from(i == j) }))
            }))?;
            next += 1;
        }
        Ok(())
    }
}

/// Where a front's unknowns lie in its task's vector.
pub(super) struct Unknowns<'a> {
    pub shape: Shape,
    pub first_pivot: usize,
    pub border: &'a [u32],
}

impl Unknowns<'_> {
    #[inline(always)]
    fn read_pivots(&self, x: &[f64], local: &mut [[f64; ROWS]]) {
        for (block, values) in local.iter_mut().enumerate().take(self.shape.pivot_blocks()) {
            let first = block * ROWS;
            *values = from_fn(|i| if first + i < self.shape.pivots { x[self.first_pivot + first + i] } else { 0.0 });
        }
    }

    #[inline(always)]
    fn write_pivots(&self, block: usize, values: [f64; ROWS], x: &mut [f64]) {
        for (i, value) in values.into_iter().enumerate() {
            if block * ROWS + i < self.shape.pivots {
                x[self.first_pivot + block * ROWS + i] = value;
            }
        }
    }

    #[inline(always)]
    pub fn forward(&self, cpu: impl Instructions, mut squares: &[Square], x: &mut [f64], local: &mut [[f64; ROWS]]) {
        let (local, pivot_blocks) = (&mut local[..self.shape.blocks()], self.shape.pivot_blocks());
        self.read_pivots(x, local);
        local[pivot_blocks..].fill([0.0; ROWS]);
        for block in 0..pivot_blocks {
            let known = cpu.product(&squares[0], &local[block]);
            self.write_pivots(block, known.0, x);
            let negated = known.times(-1.0).0;
            for (values, square) in local[block + 1..].iter_mut().zip(&squares[1..]) {
                *values = cpu.add_product(Tile(*values), square, &negated).0;
            }
            squares = &squares[local.len() - block..];
        }
        self.border.iter().zip(local[pivot_blocks..].as_flattened()).for_each(|(&row, value)| x[row as usize] += value);
    }

    #[inline(always)]
    pub fn backward(&self, cpu: impl Instructions, mut squares: &[Square], x: &mut [f64], local: &mut [[f64; ROWS]]) {
        let (local, pivot_blocks) = (&mut local[..self.shape.blocks()], self.shape.pivot_blocks());
        local[local.len() - 1] = [0.0; ROWS];
        self.read_pivots(x, local);
        self.border
            .iter()
            .zip(local[pivot_blocks..].as_flattened_mut())
            .for_each(|(&row, value)| *value = x[row as usize]);
        for block in (0..pivot_blocks).rev() {
            let (right, mut sum) = (&local[block + 1..], Tile(local[block]));
            for (values, square) in right.iter().rev().zip(squares) {
                sum = cpu.add_scaled(sum, -1.0, cpu.product(square, values));
            }
            let (inverse, rest) = (&squares[right.len()], &squares[right.len() + 1..]);
            (local[block], squares) = (cpu.product(inverse, &sum.0).0, rest);
            self.write_pivots(block, local[block], x);
        }
    }
}
