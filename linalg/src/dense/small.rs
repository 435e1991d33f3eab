//! The LU for up to a few dozen unknowns. Such matrices often hold mostly zeros, as in chemical kinetics, so the
//! elimination skips each column that has a zero in the pivot row.

use super::{DenseLu, ShiftedJacobian};
use crate::pivot::invert_pivot;
use crate::tile::{Instructions, ROWS, Square, Tile, with_instructions};
use halode_integrators::base::breakdown::Breakdown;
use std::array::from_fn;

/// The most unknowns that this kernel is meant for. Above it, faer's blocked LU is faster even on a full matrix.
pub const MAX_SIZE: usize = 80;

type Block = [f64; ROWS];

/// `P W = L D U`, with unit triangular `L` and `U`. Columns are padded to whole blocks, and each triangle is a full
/// array with zeros in its other half, so that no loop has a remainder.
pub struct SmallLu {
    n: usize,
    /// The number of blocks in a column.
    height: usize,
    lower: Vec<Block>,
    upper: Vec<Block>,
    inverse_diagonal: Vec<f64>,
    /// The row of `W` that each row of the factors came from.
    row_order: Vec<usize>,
    /// The factors as 4 by 4 squares, in the order in which a solve reads them. For block row `i` of a triangle `T`,
    /// they are `T_ii⁻¹`, and then `-T_ii⁻¹ T_ij` for each block `j` that is solved before `i`. `D⁻¹` is folded into
    /// `U_ii⁻¹`.
    packed: Vec<Square>,
    x: Vec<Block>,
}

#[inline(always)]
fn square_of(matrix: &[Block], height: usize, row: usize, column: usize) -> Square {
    let corner = &matrix[column * ROWS * height + row..];
    [Tile(corner[0]), Tile(corner[height]), Tile(corner[2 * height]), Tile(corner[3 * height])]
}

/// The product `a b`. It is written out, because a closure would not be compiled with the vector instructions.
#[inline(always)]
fn multiply(cpu: impl Instructions, a: &Square, b: &Square) -> Square {
    [cpu.product(a, &b[0].0), cpu.product(a, &b[1].0), cpu.product(a, &b[2].0), cpu.product(a, &b[3].0)]
}

/// `(I + N)⁻¹ = (I - N)(I + N²)`, which holds for a strictly triangular 4 by 4 matrix `N` because `N⁴ = 0`.
#[inline(always)]
fn invert_triangle(cpu: impl Instructions, strict: Square) -> Square {
    let (mut first, mut second) = (strict, multiply(cpu, &strict, &strict));
    for j in 0..ROWS {
        (first[j], second[j]) = (Tile::unit(j).plus(first[j], -1.0), Tile::unit(j).plus(second[j], 1.0));
    }
    multiply(cpu, &first, &second)
}

/// Computes one block of the solution from its right-hand side `own` and the `known` blocks. The block that was
/// computed last is read last, so that the other products need not wait for it.
#[inline(always)]
fn substitute<'a>(
    cpu: impl Instructions,
    squares: &[Square],
    own: &Block,
    known: impl Iterator<Item = &'a Block>,
) -> Block {
    let mut sum = cpu.product(&squares[0], own);
    for (square, x) in squares[1..].iter().zip(known) {
        sum = cpu.add_scaled(sum, 1.0, cpu.product(square, x));
    }
    sum.0
}

impl SmallLu {
    /// Allocates the factors for `n` unknowns.
    pub fn new(n: usize) -> Self {
        let height = n.div_ceil(ROWS);
        let blocks = |columns| vec![[0.0; ROWS]; columns * height];
        Self {
            n,
            height,
            lower: blocks(height * ROWS),
            upper: blocks(height * ROWS),
            inverse_diagonal: vec![0.0; height * ROWS],
            row_order: vec![0; n],
            packed: vec![Square::default(); height * (height + 1)],
            x: blocks(1),
        }
    }

    /// Fills `packed` from the two triangles.
    #[inline(always)]
    fn pack(&mut self, cpu: impl Instructions) {
        let (height, mut next) = (self.height, 0);
        for is_upper in [false, true] {
            let triangle = if is_upper { &self.upper } else { &self.lower };
            let block = |step: usize| if is_upper { height - 1 - step } else { step };
            for step in 0..height {
                let inverse = invert_triangle(cpu, square_of(triangle, height, block(step), block(step)));
                let mut negated = inverse;
                for j in 0..ROWS {
                    let scale = if is_upper { self.inverse_diagonal[block(step) * ROWS + j] } else { 1.0 };
                    (self.packed[next][j], negated[j]) = (inverse[j].times(scale), inverse[j].times(-1.0));
                }
                for (earlier, packed) in self.packed[next + 1..][..step].iter_mut().enumerate() {
                    *packed = multiply(cpu, &negated, &square_of(triangle, height, block(step), block(earlier)));
                }
                next += step + 1;
            }
        }
    }

    /// Step `k` of Gaussian elimination with partial pivoting.
    #[inline(always)]
    fn eliminate(&mut self, cpu: impl Instructions, k: usize) -> Result<(), Breakdown> {
        let (n, height, stride) = (self.n, self.height, self.height * ROWS);
        let column = &self.upper.as_flattened()[k * stride..][..n];
        let (mut pivot, mut largest) = (k, column[k].abs());
        for (i, entry) in column.iter().enumerate().skip(k + 1) {
            if entry.abs() > largest {
                (pivot, largest) = (i, entry.abs());
            }
        }
        if pivot != k {
            self.row_order.swap(k, pivot);
            let done = self.lower.as_flattened_mut()[..k * stride].chunks_exact_mut(stride);
            done.chain(self.upper.as_flattened_mut()[k * stride..n * stride].chunks_exact_mut(stride))
                .for_each(|column| column.swap(k, pivot));
        }
        let (column, later) = self.upper[k * height..n * height].split_at_mut(height);
        let inverse = invert_pivot(column.as_flattened()[k])?;
        self.inverse_diagonal[k] = inverse;
        let first = k / ROWS;
        let multipliers = &mut self.lower[k * height..][first..height];
        for (block, (multipliers, entries)) in multipliers.iter_mut().zip(&mut column[first..]).enumerate() {
            let row = |i: usize| (first + block) * ROWS + i;
            *multipliers = from_fn(|i| if row(i) > k { entries[i] * inverse } else { 0.0 });
            *entries = from_fn(|i| if row(i) < k { entries[i] } else { 0.0 });
        }
        for column in later.chunks_exact_mut(height) {
            let u = column.as_flattened()[k];
            if u != 0.0 {
                for (target, multipliers) in column[first..].iter_mut().zip(&*multipliers) {
                    *target = cpu.add_scaled(Tile(*target), -u, Tile(*multipliers)).0;
                }
                column.as_flattened_mut()[k] = u * inverse;
            }
        }
        Ok(())
    }
}

impl DenseLu for SmallLu {
    fn factor(&mut self, matrix: ShiftedJacobian<'_>) -> Result<(), Breakdown> {
        with_instructions!(|cpu| {
            self.upper.chunks_exact_mut(self.height).for_each(|column| column[self.height - 1] = [0.0; ROWS]);
            matrix.write(self.n, self.height * ROWS, self.upper.as_flattened_mut());
            self.row_order.iter_mut().enumerate().for_each(|(i, row_order)| *row_order = i);
            for k in 0..self.n {
                self.eliminate(cpu, k)?;
            }
            self.pack(cpu);
            Ok(())
        })
    }

    fn solve(&mut self, b: &mut [f64]) {
        with_instructions!(|cpu| {
            let (x, height, mut squares) = (&mut self.x[..], self.height, &self.packed[..]);
            x[height - 1] = [0.0; ROWS];
            x.as_flattened_mut().iter_mut().zip(&self.row_order).for_each(|(x, &row_order)| *x = b[row_order]);
            for block in 0..height {
                x[block] = substitute(cpu, squares, &x[block], x[..block].iter());
                squares = &squares[block + 1..];
            }
            for block in (0..height).rev() {
                x[block] = substitute(cpu, squares, &x[block], x[block + 1..].iter().rev());
                squares = &squares[height - block..];
            }
            b.copy_from_slice(&x.as_flattened()[..b.len()]);
        });
    }
}
