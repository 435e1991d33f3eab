//! Tiles: runs of four numbers that fill one vector register. The dense and sparse LUs store their factors in tiles,
//! and compute on 4 by 4 squares of them.

use crate::pivot::invert_pivot;
use halode_integrators::base::breakdown::Breakdown;
use std::array::from_fn;

/// The rows of a matrix that one tile spans.
pub(crate) const ROWS: usize = 4;

/// Four adjacent entries of a column. It is aligned, so that no load straddles two cache lines.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub(crate) struct Tile(pub [f64; ROWS]);

/// A 4 by 4 block, by columns.
pub(crate) type Square = [Tile; ROWS];

impl Tile {
    /// `self + factor tile`.
    #[inline(always)]
    pub fn plus(self, tile: Self, factor: f64) -> Self {
        Self(from_fn(|i| self.0[i] + tile.0[i] * factor))
    }

    #[inline(always)]
    pub fn times(self, factor: f64) -> Self {
        Self(from_fn(|i| self.0[i] * factor))
    }

    /// A column of the identity matrix.
    #[inline(always)]
    pub fn unit(row: usize) -> Self {
        Self(from_fn(|i| f64::from(i == row)))
    }
}

/// The instruction set that tiles are computed with. It is explicit, because the compiler would vectorize a loop across
/// the tiles instead of within each, which halves its speed.
pub(crate) trait Instructions: Copy {
    /// `sum + factor tile`.
    fn add_scaled(self, sum: Tile, factor: f64, tile: Tile) -> Tile;

    /// `sum + square x`.
    #[inline(always)]
    fn add_product(self, sum: Tile, square: &Square, x: &[f64; ROWS]) -> Tile {
        let half = self.add_scaled(self.add_scaled(sum, x[0], square[0]), x[1], square[1]);
        self.add_scaled(self.add_scaled(half, x[2], square[2]), x[3], square[3])
    }

    /// `square x`.
    #[inline(always)]
    fn product(self, square: &Square, x: &[f64; ROWS]) -> Tile {
        self.add_product(Tile::default(), square, x)
    }
}

impl Instructions for pulp::Scalar {
    #[inline(always)]
    fn add_scaled(self, sum: Tile, factor: f64, tile: Tile) -> Tile {
        sum.plus(tile, factor)
    }
}

#[cfg(target_arch = "x86_64")]
impl Instructions for pulp::x86::V3 {
    #[inline(always)]
    fn add_scaled(self, sum: Tile, factor: f64, tile: Tile) -> Tile {
        Tile(pulp::cast(self.mul_add_f64x4(self.splat_f64x4(factor), pulp::cast(tile.0), pulp::cast(sum.0))))
    }
}

/// Evaluates an expression with the best [`Instructions`] of this CPU.
macro_rules! with_instructions {
    (|$cpu:ident| $work:expr) => {
        match pulp::Arch::new() {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($cpu) => $cpu.vectorize(
                #[inline(always)]
                || $work,
            ),
            _ => {
                let $cpu = pulp::Scalar::new();
                $work
            }
        }
    };
}
pub(crate) use with_instructions;

/// Inverts a square by Gauss-Jordan elimination on its columns, without pivoting.
#[inline(always)]
pub(crate) fn invert(mut square: Square) -> Result<Square, Breakdown> {
    let mut inverse: Square = from_fn(Tile::unit);
    for k in 0..ROWS {
        let reciprocal = invert_pivot(square[k].0[k])?;
        (square[k], inverse[k]) = (square[k].times(reciprocal), inverse[k].times(reciprocal));
        for j in 0..ROWS {
            let entry = square[j].0[k];
            if j != k {
                (square[j], inverse[j]) = (square[j].plus(square[k], -entry), inverse[j].plus(inverse[k], -entry));
            }
        }
    }
    Ok(inverse)
}
