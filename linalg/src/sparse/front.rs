//! The dense work on one frontal matrix of the multifrontal LU: its assembly, the elimination of its pivots, and the
//! update matrix (Schur complement) for its parent.
//!
//! A front has `size` rows: first its pivots, and then its *border*, the later rows that those pivots reach.

use crate::pivot::invert_pivot;
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::vector::vectorized;

/// The pivots that are eliminated at a time by plain loops. Updates by more pivots are matrix products by faer.
const PANEL_WIDTH: usize = 4;

/// From this size on, two threads share the work on one front. Near the root of the tree there are too few subtrees to
/// occupy them.
pub(super) const PARALLEL_SIZE: usize = 192;
/// The least multiplications for which a product is shared between threads.
const PARALLEL_PRODUCT: usize = 200_000;

/// Runs two independent jobs. They run in parallel if `is_large` and the pool has several threads.
#[inline(always)]
pub(super) fn join<R: Send>(
    is_large: bool,
    first: impl FnOnce() -> R + Send,
    second: impl FnOnce() -> R + Send,
) -> (R, R) {
    if is_large && rayon::current_num_threads() > 1 {
        rayon::join(|| vectorized(first), || vectorized(second))
    } else {
        (first(), second())
    }
}

/// The pivot columns (`lower`) and the pivot rows (`upper`) of a front, both stored as columns of length `size`.
///
/// Before the elimination the diagonal is in `lower`. Afterwards `lower` holds the multipliers, and `upper` holds `Uᵀ`.
/// The entries above the diagonal are never used.
pub(super) struct Panels<'a> {
    lower: &'a mut [f64],
    upper: &'a mut [f64],
    size: usize,
    pivots: usize,
}

/// The update matrix that a child leaves for its parent.
pub(super) struct Update<'a> {
    /// The square matrix, by columns.
    pub values: &'a [f64],
    /// For each of its rows, the row of the parent's front.
    pub places: &'a [u32],
    /// How many of those rows are pivots of the parent. They come first.
    pub in_pivots: usize,
}

impl Update<'_> {
    #[inline(always)]
    fn column(&self, j: usize) -> &[f64] {
        &self.values[j * self.places.len()..][..self.places.len()]
    }

    /// Adds the part that falls on the parent's pivot columns.
    #[inline(always)]
    fn add_to_lower(&self, lower: &mut [f64], size: usize) {
        for (j, &place) in self.places[..self.in_pivots].iter().enumerate() {
            let target = &mut lower[place as usize * size..][..size];
            self.places[j..].iter().zip(&self.column(j)[j..]).for_each(|(&row, value)| target[row as usize] += value);
        }
    }

    /// Adds the part that falls on the parent's pivot rows.
    #[inline(always)]
    fn add_to_upper(&self, upper: &mut [f64], size: usize) {
        for (j, &place) in self.places.iter().enumerate() {
            for (&row, value) in self.places[..j.min(self.in_pivots)].iter().zip(self.column(j)) {
                upper[row as usize * size + place as usize] += value;
            }
        }
    }

    /// Adds the part that falls on `columns`, which are the columns of the parent's own update matrix from `first` on.
    #[inline(always)]
    fn add_to_update(&self, columns: &mut [f64], first: usize, pivots: usize, border: usize) {
        let places = &self.places[self.in_pivots..];
        for (j, &place) in places.iter().enumerate().filter(|(_, place)| **place as usize >= pivots + first) {
            let start = (place as usize - pivots - first) * border;
            let Some(target) = columns.get_mut(start..start + border) else { return };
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

    /// Adds the parts of the children's updates that fall on the pivot rows and columns.
    #[inline(always)]
    pub fn add<'c>(&mut self, children: impl Iterator<Item = Update<'c>> + Clone + Sync) {
        let size = self.size;
        join(
            size >= PARALLEL_SIZE,
            #[inline(always)]
            || children.clone().for_each(|child| child.add_to_lower(self.lower, size)),
            #[inline(always)]
            || children.clone().for_each(|child| child.add_to_upper(self.upper, size)),
        );
    }

    /// Eliminates the pivots.
    #[inline(always)]
    pub fn eliminate(&mut self) -> Result<(), Breakdown> {
        for start in (0..self.pivots).step_by(PANEL_WIDTH) {
            let end = self.pivots.min(start + PANEL_WIDTH);
            for pivot in start..end {
                self.eliminate_one(pivot, end)?;
            }
            // Follow the order of a recursive LU: a finished block of pivots updates the next block of the same width.
            let width = 1 << end.trailing_zeros();
            if end < self.pivots {
                self.update_columns(end - width, end, self.pivots.min(end + width));
            }
        }
        Ok(())
    }

    /// Overwrites `update` with `-L₂₁ U₁₂` plus the remaining parts of the children's updates. A large update is
    /// computed in two halves even on one thread, so that its rounding does not depend on the number of threads.
    #[inline(always)]
    pub fn write_update<'c>(&self, update: &mut [f64], children: impl Iterator<Item = Update<'c>> + Clone + Sync) {
        let (border, is_large) = (self.size - self.pivots, self.size >= PARALLEL_SIZE);
        let half = if is_large { border / 2 } else { border };
        let (left, right) = update.split_at_mut(half * border);
        join(
            is_large,
            #[inline(always)]
            || self.write_columns(left, 0, children.clone()),
            #[inline(always)]
            || self.write_columns(right, half, children.clone()),
        );
    }

    #[inline(always)]
    fn write_columns<'c>(&self, columns: &mut [f64], first: usize, children: impl Iterator<Item = Update<'c>>) {
        match self.pivots {
            _ if columns.is_empty() => return,
            1 => self.narrow_product::<1>(columns, first),
            2 => self.narrow_product::<2>(columns, first),
            3 => self.narrow_product::<3>(columns, first),
            4 => self.narrow_product::<4>(columns, first),
            _ => self.wide_product(columns, first),
        }
        for child in children {
            child.add_to_update(columns, first, self.pivots, self.size - self.pivots);
        }
    }

    /// Eliminates one pivot from the columns before `end`.
    #[inline(always)]
    fn eliminate_one(&mut self, pivot: usize, end: usize) -> Result<(), Breakdown> {
        let size = self.size;
        let (l, later_l) = self.lower[pivot * size..end * size].split_at_mut(size);
        let (u, later_u) = self.upper[pivot * size..end * size].split_at_mut(size);
        let inverse = invert_pivot(l[pivot])?;
        u[pivot] = l[pivot];
        l[pivot + 1..].iter_mut().for_each(|entry| *entry *= inverse);
        for j in pivot + 1..end {
            let at = (j - pivot - 1) * size;
            let (l_j, u_j) = (l[j], u[j]);
            later_l[at + j..at + size].iter_mut().zip(&l[j..]).for_each(|(entry, l)| *entry -= l * u_j);
            later_u[at + j..at + size].iter_mut().zip(&u[j..]).for_each(|(entry, u)| *entry -= u * l_j);
        }
        Ok(())
    }

    /// Applies the pivots `start..middle` to the columns `middle..end` of both panels.
    fn update_columns(&mut self, start: usize, middle: usize, end: usize) {
        let size = self.size;
        let [(l, later_l), (u, later_u)] = [&mut *self.lower, &mut *self.upper].map(|panel| {
            let columns = MatMut::from_column_major_slice_mut(&mut panel[start * size..end * size], size, end - start);
            columns.subrows_mut(middle, size - middle).split_at_col_mut(middle - start)
        });
        let (l, u) = (l.as_ref(), u.as_ref());
        join(
            (size - middle) * (middle - start) * (end - middle) >= PARALLEL_PRODUCT,
            || matmul(later_l, Accum::Add, l, u.subrows(0, end - middle).transpose(), -1.0, Par::Seq),
            || matmul(later_u, Accum::Add, u, l.subrows(0, end - middle).transpose(), -1.0, Par::Seq),
        );
    }

    #[inline(always)]
    fn narrow_product<const PIVOTS: usize>(&self, columns: &mut [f64], first: usize) {
        let border = self.size - PIVOTS;
        let l: [&[f64]; PIVOTS] = std::array::from_fn(|k| &self.lower[k * self.size + PIVOTS..][..border]);
        for (column, j) in columns.chunks_exact_mut(border).zip(first..) {
            let u: [f64; PIVOTS] = std::array::from_fn(|k| -self.upper[k * self.size + PIVOTS + j]);
            for (i, entry) in column.iter_mut().enumerate() {
                *entry = (1..PIVOTS).fold(l[0][i] * u[0], |sum, k| sum + l[k][i] * u[k]);
            }
        }
    }

    fn wide_product(&self, columns: &mut [f64], first: usize) {
        let border = self.size - self.pivots;
        let count = columns.len() / border;
        let [l, u] = [&*self.lower, &*self.upper]
            .map(|panel| MatRef::from_column_major_slice(panel, self.size, self.pivots).subrows(self.pivots, border));
        matmul(
            MatMut::from_column_major_slice_mut(columns, border, count),
            Accum::Replace,
            l,
            u.subrows(first, count).transpose(),
            -1.0,
            Par::Seq,
        );
    }
}
