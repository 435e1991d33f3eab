//! Banded LU with partial pivoting (Golub and Van Loan, section 4.3).

use super::levels::{LevelStructure, inverse_permutation};
use super::work::Work;
use crate::pattern::Pattern;
use crate::pivot::invert_pivot;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::vector::vectorized;
use std::array::from_fn;

/// An order of the unknowns, and the lower and upper bandwidths that it gives.
pub(super) struct Band {
    order: Vec<usize>,
    below: usize,
    above: usize,
}

impl Band {
    fn of(pattern: &Pattern, order: Vec<usize>) -> Self {
        let place = inverse_permutation(&order);
        let (mut below, mut above) = (0, 0);
        pattern.entries().for_each(|(row, column)| {
            below = below.max(place[row].saturating_sub(place[column]));
            above = above.max(place[column].saturating_sub(place[row]));
        });
        Self { order, below, above }
    }

    /// The narrower band of two orders: the given one, and that of Cuthill and McKee (1969), which interleaves the
    /// species of a grid and folds a periodic axis.
    pub fn narrowest(pattern: &Pattern, graph: &Pattern) -> Self {
        let n = pattern.height();
        let (mut levels, mut order, mut is_placed) = (LevelStructure::new(n), Vec::with_capacity(n), vec![false; n]);
        for root in 0..n {
            if !is_placed[root] {
                levels.search_from(graph, root, |_| true);
                levels.search_from(graph, levels.farthest(graph), |_| true);
                levels.vertices.iter().for_each(|&vertex| is_placed[vertex] = true);
                order.extend_from_slice(&levels.vertices);
            }
        }
        let (given, reordered) = (Self::of(pattern, (0..n).collect()), Self::of(pattern, order));
        if reordered.width() < given.width() { reordered } else { given }
    }

    pub fn width(&self) -> usize {
        self.below + self.above
    }

    /// The numbers that are stored for each column. Row exchanges can widen the upper band by the lower one.
    fn stride(&self) -> usize {
        2 * self.below + self.above + 1
    }

    pub fn entries(&self) -> usize {
        self.order.len().saturating_mul(self.stride())
    }

    pub fn work(&self) -> Work {
        let (n, below, above) = (self.order.len() as f64, self.below as f64, self.above as f64);
        Work { factor: n * (40.0 + (15.0 + below) * above), solve: n * (40.0 + 1.5 * (below + above)) }
    }
}

/// The right-hand sides that `solve_each` solves for at once.
const LANES: usize = 8;

pub(super) struct BandedLu {
    band: Band,
    /// Column `j` holds row `i` at the offset `below + above + i - j`. The diagonal holds `1 / pivot`.
    factors: Vec<f64>,
    /// Where each entry of the pattern goes in `factors`.
    positions: Vec<usize>,
    /// How far below the diagonal each column's pivot was found.
    exchanges: Vec<usize>,
    /// The upper bandwidth of `U`, after the row exchanges.
    upper_bandwidth: usize,
    x: Vec<f64>,
    /// Work space for `solve_each`, which allocates it on first use.
    lanes: Vec<[f64; LANES]>,
}

impl BandedLu {
    pub(super) fn new(pattern: &Pattern, band: Band) -> Self {
        let (n, place) = (pattern.height(), inverse_permutation(&band.order));
        let position =
            |(row, column): (usize, usize)| place[column] * band.stride() + band.width() + place[row] - place[column];
        let positions = pattern.entries().map(position).collect();
        Self {
            factors: vec![0.0; band.entries()],
            positions,
            exchanges: vec![0; n],
            upper_bandwidth: 0,
            x: vec![0.0; n],
            lanes: Vec::new(),
            band,
        }
    }

    pub(super) fn work(&self) -> Work {
        self.band.work()
    }

    pub(super) fn factor(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        self.factors.fill(0.0);
        self.positions.iter().zip(values).for_each(|(&position, &value)| self.factors[position] = value);
        let (n, stride, diagonal) = (self.x.len(), self.band.stride(), self.band.width());
        let mut last_column = 0;
        self.upper_bandwidth = 0;
        vectorized(
            #[inline(always)]
            || {
                for j in 0..n {
                    let (column, later) = self.factors[j * stride..].split_at_mut(stride);
                    let column = &mut column[diagonal..=diagonal + self.band.below.min(n - 1 - j)];
                    let pivot = (1..column.len())
                        .fold(0, |best, i| if column[i].abs() > column[best].abs() { i } else { best });
                    self.exchanges[j] = pivot;
                    column.swap(0, pivot);
                    let inverse = invert_pivot(column[0])?;
                    column[0] = inverse;
                    column[1..].iter_mut().for_each(|entry| *entry *= inverse);
                    last_column = last_column.max((j + pivot + self.band.above).min(n - 1));
                    self.upper_bandwidth = self.upper_bandwidth.max(last_column - j);
                    for offset in 1..=last_column - j {
                        let other = &mut later[(offset - 1) * stride + diagonal - offset..][..column.len()];
                        other.swap(0, pivot);
                        let u = other[0];
                        other[1..].iter_mut().zip(&column[1..]).for_each(|(entry, l)| *entry -= l * u);
                    }
                }
                Ok(())
            },
        )
    }

    pub(super) fn solve(&mut self, b: &mut [f64]) {
        let (x, stride, diagonal) = (&mut self.x[..], self.band.stride(), self.band.width());
        x.iter_mut().zip(&self.band.order).for_each(|(x, &source)| *x = b[source]);
        vectorized(
            #[inline(always)]
            || {
                for (j, (column, &exchange)) in self.factors.chunks_exact(stride).zip(&self.exchanges).enumerate() {
                    if exchange != 0 {
                        x.swap(j, j + exchange);
                    }
                    let known = x[j];
                    x[j + 1..].iter_mut().zip(&column[diagonal + 1..]).for_each(|(x, l)| *x -= l * known);
                }
                for (j, column) in self.factors.chunks_exact(stride).enumerate().rev() {
                    let (known, count) = (x[j] * column[diagonal], self.upper_bandwidth.min(j));
                    b[self.band.order[j]] = known;
                    x[j - count..j].iter_mut().zip(&column[diagonal - count..]).for_each(|(x, u)| *x -= u * known);
                }
            },
        );
    }

    /// Solves for each of the vectors in `b`. A solve is bound by its chain of dependent operations, so several solves
    /// in vector lanes take little longer than one.
    pub(super) fn solve_each(&mut self, b: &mut [f64]) {
        let n = self.x.len();
        for group in b.chunks_mut(LANES * n) {
            if group.len() <= 2 * n {
                group.chunks_mut(n).for_each(|b| self.solve(b));
                continue;
            }
            self.lanes.resize(n, [0.0; LANES]);
            for (x, &source) in self.lanes.iter_mut().zip(&self.band.order) {
                *x = from_fn(|lane| group.get(lane * n + source).copied().unwrap_or(0.0));
            }
            self.substitute_lanes();
            for (x, &source) in self.lanes.iter().zip(&self.band.order) {
                for (lane, &x) in x.iter().enumerate() {
                    group.get_mut(lane * n + source).into_iter().for_each(|b| *b = x);
                }
            }
        }
    }

    fn substitute_lanes(&mut self) {
        let (x, stride, diagonal) = (&mut self.lanes[..], self.band.stride(), self.band.width());
        vectorized(
            #[inline(always)]
            || {
                for (j, (column, &exchange)) in self.factors.chunks_exact(stride).zip(&self.exchanges).enumerate() {
                    if exchange != 0 {
                        x.swap(j, j + exchange);
                    }
                    let known = x[j];
                    eliminate(&mut x[j + 1..], &column[diagonal + 1..], known);
                }
                for (j, column) in self.factors.chunks_exact(stride).enumerate().rev() {
                    let (known, count) = (from_fn(|lane| x[j][lane] * column[diagonal]), self.upper_bandwidth.min(j));
                    x[j] = known;
                    eliminate(&mut x[j - count..j], &column[diagonal - count..], known);
                }
            },
        );
    }
}

#[inline(always)]
fn eliminate(x: &mut [[f64; LANES]], column: &[f64], known: [f64; LANES]) {
    for (x, entry) in x.iter_mut().zip(column) {
        *x = from_fn(|lane| x[lane] - entry * known[lane]);
    }
}
