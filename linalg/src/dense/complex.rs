//! The LU of `M - γh J` for a complex `γ`. Real and imaginary parts lie in separate tiles. Like the small real kernel,
//! it skips each column that has a zero in the pivot row.

use super::ShiftedJacobian;
use crate::pivot::invert_pivot;
use crate::tile::{Instructions, ROWS, Tile, with_instructions};
use halode_integrators::base::breakdown::Breakdown;
use std::array::from_fn;
use std::cmp::Ordering;

/// The most unknowns that this kernel is meant for, as it is not blocked for the cache. A larger system solves its
/// complex equations by an iteration with the real factors of `W`.
pub const MAX_SIZE: usize = 100;

/// `ABOVE[k]` masks the rows of a tile above its row `k`.
const ABOVE: [[f64; ROWS]; ROWS] = [[0.0; 4], [1.0, 0.0, 0.0, 0.0], [1.0, 1.0, 0.0, 0.0], [1.0, 1.0, 1.0, 0.0]];
/// `BELOW[k]` masks the rows of a tile below its row `k`.
const BELOW: [[f64; ROWS]; ROWS] = [[0.0, 1.0, 1.0, 1.0], [0.0, 0.0, 1.0, 1.0], [0.0, 0.0, 0.0, 1.0], [0.0; 4]];
/// Threshold pivoting: the diagonal stays the pivot unless another entry is this many times as large. That saves most
/// row exchanges.
const PIVOT_THRESHOLD: f64 = 4.0;

/// A real and an imaginary part.
#[derive(Clone, Copy, Default)]
struct Complex<T> {
    re: T,
    im: T,
}

type Number = Complex<f64>;
/// Four adjacent complex entries of a column.
type Block = Complex<Tile>;

impl Number {
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        Self { re: self.re * other.re - self.im * other.im, im: self.re * other.im + self.im * other.re }
    }

    /// `|re| + |im|`, which is within a factor of `√2` of the modulus and needs no root.
    #[inline(always)]
    fn size(self) -> f64 {
        self.re.abs() + self.im.abs()
    }

    #[inline(always)]
    fn inverse(self) -> Result<Self, Breakdown> {
        // Scale first, so that the squares neither overflow nor underflow.
        let scale = invert_pivot(self.size())?;
        let (re, im) = (self.re * scale, self.im * scale);
        let scale = scale / (re * re + im * im);
        Ok(Self { re: re * scale, im: -im * scale })
    }
}

#[inline(always)]
fn get(column: &[Block], row: usize) -> Number {
    let block = &column[row / ROWS];
    Complex { re: block.re.0[row % ROWS], im: block.im.0[row % ROWS] }
}

#[inline(always)]
fn set(column: &mut [Block], row: usize, value: Number) {
    let block = &mut column[row / ROWS];
    (block.re.0[row % ROWS], block.im.0[row % ROWS]) = (value.re, value.im);
}

#[inline(always)]
fn masked(block: Block, mask: [f64; ROWS]) -> Block {
    Complex { re: Tile(from_fn(|i| block.re.0[i] * mask[i])), im: Tile(from_fn(|i| block.im.0[i] * mask[i])) }
}

/// The pivot row for column `k`.
#[inline(always)]
fn find_pivot(column: &[Block], k: usize, n: usize) -> usize {
    let sizes = |block: &Block| -> [f64; ROWS] { from_fn(|i| block.re.0[i].abs() + block.im.0[i].abs()) };
    let mut largest = sizes(&masked(column[k / ROWS], BELOW[k % ROWS]));
    for block in &column[k / ROWS + 1..] {
        let sizes = sizes(block);
        largest = from_fn(|i| if sizes[i] > largest[i] { sizes[i] } else { largest[i] });
    }
    let limit = PIVOT_THRESHOLD * get(column, k).size();
    if largest.iter().all(|&size| size <= limit) {
        return k;
    }
    (k + 1..n).fold(k, |best, i| if get(column, i).size() > get(column, best).size() { i } else { best })
}

/// `sum - scale block`.
#[inline(always)]
fn subtract_scaled(cpu: impl Instructions, sum: Block, scale: Number, block: Block) -> Block {
    Complex {
        re: cpu.add_scaled(cpu.add_scaled(sum.re, -scale.re, block.re), scale.im, block.im),
        im: cpu.add_scaled(cpu.add_scaled(sum.im, -scale.re, block.im), -scale.im, block.re),
    }
}

/// `target -= scale column`.
#[inline(always)]
fn eliminate(cpu: impl Instructions, target: &mut [Block], scale: Number, column: &[Block]) {
    for (target, block) in target.iter_mut().zip(column) {
        *target = subtract_scaled(cpu, *target, scale, *block);
    }
}

/// `P W = L U D`, with unit triangular `L` and `U`. Each triangle is a full array of blocks with zeros in its other
/// half, so that no loop has a remainder.
pub struct ComplexLu {
    n: usize,
    lower: Vec<Block>,
    upper: Vec<Block>,
    inverse_diagonal: Vec<Number>,
    /// The row of `W` that each row of the factors came from.
    row_order: Vec<usize>,
    x: Vec<Block>,
}

/// Calls a method with `height`, the number of blocks in a column. A height of 1 or 2 is passed as a constant, so that
/// the loops unroll.
macro_rules! by_height {
    ($lu:ident.$routine:ident($($argument:expr),*)) => {
        with_instructions!(|cpu| match $lu.x.len() {
            1 => $lu.$routine(cpu, 1, $($argument),*),
            2 => $lu.$routine(cpu, 2, $($argument),*),
            height => $lu.$routine(cpu, height, $($argument),*),
        })
    };
}

impl ComplexLu {
    /// Allocates the factors for `n` unknowns.
    pub fn new(n: usize) -> Self {
        let blocks = |columns: usize| vec![Block::default(); columns * n.div_ceil(ROWS)];
        let (inverse_diagonal, row_order) = (vec![Number::default(); n], vec![0; n]);
        Self { n, lower: blocks(n), upper: blocks(n), inverse_diagonal, row_order, x: blocks(1) }
    }

    /// Forms and factors `W`. `matrix.gamma_h` is the real part of `γh`, and `imaginary` its imaginary part.
    pub fn factor(&mut self, matrix: ShiftedJacobian<'_>, imaginary: f64) -> Result<(), Breakdown> {
        by_height!(self.factor_with(matrix, imaginary))
    }

    /// Overwrites `re + i im` with `W⁻¹ (re + i im)`.
    pub fn solve(&mut self, re: &mut [f64], im: &mut [f64]) {
        by_height!(self.solve_with(re, im));
    }

    #[inline(always)]
    fn form(&mut self, height: usize, matrix: ShiftedJacobian<'_>, imaginary: f64) {
        let n = self.n;
        for j in 0..n {
            let (entries, column) = (&matrix.jacobian[j * n..][..n], &mut self.upper[j * height..][..height]);
            let parts = |tile: Tile| Complex { re: tile.times(-matrix.gamma_h), im: tile.times(-imaginary) };
            let (whole, rest) = entries.as_chunks();
            column.iter_mut().zip(whole).for_each(|(out, &entries)| *out = parts(Tile(entries)));
            if !rest.is_empty() {
                column[height - 1] = parts(Tile(from_fn(|i| rest.get(i).copied().unwrap_or(0.0))));
            }
            self.row_order[j] = j;
        }
        let mut add = |(i, j, value): (usize, usize, f64)| self.upper[j * height + i / ROWS].re.0[i % ROWS] += value;
        match matrix.mass {
            Some(mass) => mass.entries().for_each(add),
            None => (0..n).for_each(|i| add((i, i, 1.0))),
        }
    }

    #[inline(always)]
    fn factor_with(
        &mut self,
        cpu: impl Instructions,
        height: usize,
        matrix: ShiftedJacobian<'_>,
        imaginary: f64,
    ) -> Result<(), Breakdown> {
        self.form(height, matrix, imaginary);
        for k in 0..self.n {
            let column = &self.upper[k * height..][..height];
            let pivot = find_pivot(column, k, self.n);
            if pivot != k {
                self.row_order.swap(k, pivot);
                let done = self.lower[..k * height].chunks_exact_mut(height);
                for column in done.chain(self.upper[k * height..].chunks_exact_mut(height)) {
                    let (high, low) = (get(column, k), get(column, pivot));
                    set(column, k, low);
                    set(column, pivot, high);
                }
            }
            let (column, later) = self.upper[k * height..].split_at_mut(height);
            let (inverse, multipliers) = (get(column, k).inverse()?, &mut self.lower[k * height..][..height]);
            self.inverse_diagonal[k] = inverse;
            let negated = Complex { re: -inverse.re, im: -inverse.im };
            for block in 0..height {
                let scaled = subtract_scaled(cpu, Block::default(), negated, column[block]);
                (column[block], multipliers[block]) = match block.cmp(&(k / ROWS)) {
                    Ordering::Less => (scaled, Block::default()),
                    Ordering::Equal => (masked(scaled, ABOVE[k % ROWS]), masked(scaled, BELOW[k % ROWS])),
                    Ordering::Greater => (Block::default(), scaled),
                };
            }
            let first = if height > 2 { (k + 1) / ROWS } else { 0 };
            for column in later.chunks_exact_mut(height) {
                let u = get(column, k);
                if u.size() != 0.0 {
                    eliminate(cpu, &mut column[first..], u, &multipliers[first..]);
                }
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn solve_with(&mut self, cpu: impl Instructions, height: usize, re: &mut [f64], im: &mut [f64]) {
        let (n, x) = (self.n, &mut self.x[..height]);
        for (block, x) in x.iter_mut().enumerate() {
            let gather =
                |part: &[f64]| Tile(from_fn(|i| self.row_order.get(block * ROWS + i).map_or(0.0, |&row| part[row])));
            *x = Complex { re: gather(re), im: gather(im) };
        }
        for j in 0..n - 1 {
            let (known, first) = (get(x, j), if height > 2 { (j + 1) / ROWS } else { 0 });
            eliminate(cpu, &mut x[first..], known, &self.lower[j * height..][first..height]);
        }
        for j in (0..n).rev() {
            let (known, count) = (get(x, j), if height > 2 { j.div_ceil(ROWS) } else { height });
            eliminate(cpu, x, known, &self.upper[j * height..][..count]);
            Complex { re: re[j], im: im[j] } = known.times(self.inverse_diagonal[j]);
        }
    }
}
