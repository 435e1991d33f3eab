//! LU of a complex `M - γh J`. Like the small real one, it skips the columns that an elimination leaves alone.

use super::{Unformed, invert_pivot};
use crate::linear::tile::{Instructions, ROWS, Tile, with_instructions};
use halode_integrators::Breakdown;
use std::array::from_fn;

/// Above this, real solves with the one factorization of `W` cost less than a second one.
pub(super) const LARGEST: usize = 100;

/// A real and an imaginary part.
#[derive(Clone, Copy, Default)]
struct Parts<T> {
    re: T,
    im: T,
}

type Number = Parts<f64>;
type Block = Parts<Tile>;

impl Number {
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        Self { re: self.re * other.re - self.im * other.im, im: self.re * other.im + self.im * other.re }
    }

    #[inline(always)]
    fn size(self) -> f64 {
        self.re.abs() + self.im.abs()
    }

    #[inline(always)]
    fn inverse(self) -> Result<Self, Breakdown> {
        // Scaled first, so that the squares neither overflow nor vanish.
        let scale = invert_pivot(self.size())?;
        let (re, im) = (self.re * scale, self.im * scale);
        let scale = scale / (re * re + im * im);
        Ok(Self { re: re * scale, im: -im * scale })
    }
}

#[inline(always)]
fn get(column: &[Block], row: usize) -> Number {
    let block = &column[row / ROWS];
    Parts { re: block.re.0[row % ROWS], im: block.im.0[row % ROWS] }
}

#[inline(always)]
fn set(column: &mut [Block], row: usize, value: Number) {
    let block = &mut column[row / ROWS];
    (block.re.0[row % ROWS], block.im.0[row % ROWS]) = (value.re, value.im);
}

/// `sum - scale block`.
#[inline(always)]
fn less(cpu: impl Instructions, sum: Block, scale: Number, block: Block) -> Block {
    Parts {
        re: cpu.add_scaled(cpu.add_scaled(sum.re, -scale.re, block.re), scale.im, block.im),
        im: cpu.add_scaled(cpu.add_scaled(sum.im, -scale.re, block.im), -scale.im, block.re),
    }
}

#[inline(always)]
fn eliminate(cpu: impl Instructions, target: &mut [Block], scale: Number, column: &[Block]) {
    for (target, block) in target.iter_mut().zip(column) {
        *target = less(cpu, *target, scale, *block);
    }
}

/// `P W = L U D` with unit triangles. Each has its own array of whole blocks, with zeros elsewhere.
pub(super) struct ComplexLu {
    n: usize,
    lower: Vec<Block>,
    upper: Vec<Block>,
    inverse_diagonal: Vec<Number>,
    source: Vec<usize>,
    x: Vec<Block>,
}

/// Runs a routine with the count of blocks in a column, which the compiler knows if it is small.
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
    pub fn new(n: usize) -> Self {
        let blocks = |columns: usize| vec![Block::default(); columns * n.div_ceil(ROWS)];
        let (inverse_diagonal, source) = (vec![Number::default(); n], vec![0; n]);
        Self { n, lower: blocks(n), upper: blocks(n), inverse_diagonal, source, x: blocks(1) }
    }

    /// `matrix` has the real part of `γh`.
    pub fn factor(&mut self, matrix: Unformed<'_>, imaginary: f64) -> Result<(), Breakdown> {
        by_height!(self.factor_with(matrix, imaginary))
    }

    /// `re` and `im` are the parts of the right-hand side.
    pub fn solve(&mut self, re: &mut [f64], im: &mut [f64]) {
        by_height!(self.solve_with(re, im));
    }

    #[inline(always)]
    fn form(&mut self, height: usize, matrix: Unformed<'_>, imaginary: f64) {
        let n = self.n;
        for j in 0..n {
            let (entries, column) = (&matrix.jacobian[j * n..][..n], &mut self.upper[j * height..][..height]);
            for (block, out) in column.iter_mut().enumerate() {
                let tile = Tile(from_fn(|i| entries.get(block * ROWS + i).copied().unwrap_or(0.0)));
                *out = Parts { re: tile.times(-matrix.gamma_h), im: tile.times(-imaginary) };
            }
            self.source[j] = j;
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
        matrix: Unformed<'_>,
        imaginary: f64,
    ) -> Result<(), Breakdown> {
        self.form(height, matrix, imaginary);
        for k in 0..self.n {
            let column = &self.upper[k * height..][..height];
            let (mut pivot, mut largest) = (k, get(column, k).size());
            for i in k + 1..self.n {
                if get(column, i).size() > largest {
                    (pivot, largest) = (i, get(column, i).size());
                }
            }
            if pivot != k {
                self.source.swap(k, pivot);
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
            for block in 0..height {
                let scaled = less(cpu, Block::default(), Parts { re: -inverse.re, im: -inverse.im }, column[block]);
                let row = |i: usize| block * ROWS + i;
                let below = |tile: Tile| Tile(from_fn(|i| if row(i) > k { tile.0[i] } else { 0.0 }));
                let above = |tile: Tile| Tile(from_fn(|i| if row(i) < k { tile.0[i] } else { 0.0 }));
                multipliers[block] = Parts { re: below(scaled.re), im: below(scaled.im) };
                column[block] = Parts { re: above(scaled.re), im: above(scaled.im) };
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
                |part: &[f64]| Tile(from_fn(|i| self.source.get(block * ROWS + i).map_or(0.0, |&row| part[row])));
            *x = Parts { re: gather(re), im: gather(im) };
        }
        for j in 0..n - 1 {
            let (known, first) = (get(x, j), if height > 2 { (j + 1) / ROWS } else { 0 });
            eliminate(cpu, &mut x[first..], known, &self.lower[j * height..][first..height]);
        }
        for j in (0..n).rev() {
            let (known, count) = (get(x, j), if height > 2 { j.div_ceil(ROWS) } else { height });
            eliminate(cpu, x, known, &self.upper[j * height..][..count]);
            Parts { re: re[j], im: im[j] } = known.times(self.inverse_diagonal[j]);
        }
    }
}
