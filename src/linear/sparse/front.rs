//! The dense work on one front: assembly, elimination of its pivots, and the update for its parent.

use crate::linear::dense::invert_pivot;
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use halode_integrators::Breakdown;

/// Up to this many pivots are eliminated by plain loops; more are halved and go through faer.
const NARROW: usize = 4;

/// The pivot columns of a front and its pivot rows, both stored as columns of the front's length.
/// The diagonal starts in `lower`. Afterwards `lower` holds the multipliers, and `upper` holds `Uᵀ`.
/// What lies above the diagonal is never used.
pub(super) struct Panels<'a> {
    lower: &'a mut [f64],
    upper: &'a mut [f64],
    size: usize,
    pivots: usize,
}

/// What a child leaves for its parent: a square matrix by columns, and the place of each of its rows.
pub(super) struct Update<'a> {
    pub values: &'a [f64],
    pub places: &'a [u32],
    /// How many of the places are among the parent's pivots.
    pub in_pivots: usize,
}

impl Update<'_> {
    #[inline(always)]
    fn column(&self, j: usize) -> &[f64] {
        &self.values[j * self.places.len()..][..self.places.len()]
    }

    /// Adds the part that falls on the parent's border.
    #[inline(always)]
    pub fn add_to_update(&self, update: &mut [f64], pivots: usize, border: usize) {
        let places = &self.places[self.in_pivots..];
        for (j, &place) in places.iter().enumerate() {
            let target = &mut update[(place as usize - pivots) * border..][..border];
            for (&row, value) in places.iter().zip(&self.column(self.in_pivots + j)[self.in_pivots..]) {
                target[row as usize - pivots] += value;
            }
        }
    }
}

impl<'a> Panels<'a> {
    #[inline(always)]
    pub fn new(storage: &'a mut [f64], size: usize, pivots: usize) -> Self {
        let (lower, upper) = storage.split_at_mut(size * pivots);
        Self { lower, upper, size, pivots }
    }

    /// Adds the part of a child's update that falls on the pivot rows and columns.
    #[inline(always)]
    pub fn add(&mut self, child: &Update<'_>) {
        for (j, &place) in child.places.iter().enumerate() {
            let (column, place) = (child.column(j), place as usize);
            for (&row, value) in child.places[..j.min(child.in_pivots)].iter().zip(column) {
                self.upper[row as usize * self.size + place] += value;
            }
            if j < child.in_pivots {
                let target = &mut self.lower[place * self.size..][..self.size];
                child.places[j..].iter().zip(&column[j..]).for_each(|(&row, value)| target[row as usize] += value);
            }
        }
    }

    /// Eliminates the pivots and overwrites `update` with `-L₂₁ U₁₂`. Returns the largest multiplier.
    #[inline(always)]
    pub fn eliminate(&mut self, update: &mut [f64]) -> Result<f64, Breakdown> {
        let mut largest = 0.0f64;
        for start in (0..self.pivots).step_by(NARROW) {
            let end = self.pivots.min(start + NARROW);
            for pivot in start..end {
                largest = largest.max(self.eliminate_one(pivot, end)?);
            }
            // The order of a recursive halving: a finished block updates the next one of its width.
            let width = 1 << end.trailing_zeros();
            if end < self.pivots {
                self.update_columns(end - width, end, self.pivots.min(end + width));
            }
        }
        match self.pivots {
            _ if update.is_empty() => {}
            1 => self.narrow_product::<1>(update),
            2 => self.narrow_product::<2>(update),
            3 => self.narrow_product::<3>(update),
            4 => self.narrow_product::<4>(update),
            _ => self.wide_product(update),
        }
        Ok(largest)
    }

    /// Eliminates one pivot from the columns before `end`.
    #[inline(always)]
    fn eliminate_one(&mut self, pivot: usize, end: usize) -> Result<f64, Breakdown> {
        let size = self.size;
        let (l, later_l) = self.lower[pivot * size..end * size].split_at_mut(size);
        let (u, later_u) = self.upper[pivot * size..end * size].split_at_mut(size);
        let inverse = invert_pivot(l[pivot])?;
        u[pivot] = l[pivot];
        // Magnitudes order as their bits do, and an integer maximum vectorises.
        let mut largest = 0;
        for entry in &mut l[pivot + 1..] {
            *entry *= inverse;
            largest = largest.max((entry.abs().to_bits() >> 32) as u32);
        }
        for j in pivot + 1..end {
            let at = (j - pivot - 1) * size;
            let (l_j, u_j) = (l[j], u[j]);
            later_l[at + j..at + size].iter_mut().zip(&l[j..]).for_each(|(entry, l)| *entry -= l * u_j);
            later_u[at + j..at + size].iter_mut().zip(&u[j..]).for_each(|(entry, u)| *entry -= u * l_j);
        }
        Ok(f64::from_bits(u64::from(largest) << 32))
    }

    /// Applies the pivots `start..middle` to the columns `middle..end` of both panels.
    fn update_columns(&mut self, start: usize, middle: usize, end: usize) {
        let size = self.size;
        let [(l, later_l), (u, later_u)] = [&mut *self.lower, &mut *self.upper].map(|panel| {
            let columns = MatMut::from_column_major_slice_mut(&mut panel[start * size..end * size], size, end - start);
            columns.subrows_mut(middle, size - middle).split_at_col_mut(middle - start)
        });
        matmul(later_l, Accum::Add, l.as_ref(), u.as_ref().subrows(0, end - middle).transpose(), -1.0, Par::Seq);
        matmul(later_u, Accum::Add, u.as_ref(), l.as_ref().subrows(0, end - middle).transpose(), -1.0, Par::Seq);
    }

    #[inline(always)]
    fn narrow_product<const PIVOTS: usize>(&self, update: &mut [f64]) {
        let border = self.size - PIVOTS;
        let l: [&[f64]; PIVOTS] = std::array::from_fn(|k| &self.lower[k * self.size + PIVOTS..][..border]);
        for j in 0..border {
            let u: [f64; PIVOTS] = std::array::from_fn(|k| -self.upper[k * self.size + PIVOTS + j]);
            for (i, entry) in update[j * border..][..border].iter_mut().enumerate() {
                *entry = (1..PIVOTS).fold(l[0][i] * u[0], |sum, k| sum + l[k][i] * u[k]);
            }
        }
    }

    fn wide_product(&self, update: &mut [f64]) {
        let border = self.size - self.pivots;
        let [l, u] = [&*self.lower, &*self.upper]
            .map(|panel| MatRef::from_column_major_slice(panel, self.size, self.pivots).subrows(self.pivots, border));
        matmul(
            MatMut::from_column_major_slice_mut(update, border, border),
            Accum::Replace,
            l,
            u.transpose(),
            -1.0,
            Par::Seq,
        );
    }
}
