//! LU for a few dozen unknowns. Such matrices are mostly zeros as a rule, as in chemical kinetics,
//! so it skips the columns that an elimination leaves alone.

use super::{DenseLu, Unformed, invert_pivot};
use halode_integrators::Breakdown;
use halode_integrators::internal::vectorized;

/// Above this faer's blocked LU is faster even on a full matrix.
pub(super) const LARGEST: usize = 80;
const WIDTH: usize = 4;

type Block = [f64; WIDTH];

/// `P W = L D U` with unit triangles. Columns are padded to whole vectors, and each triangle has its
/// own array with zeros elsewhere, so that no loop has a remainder.
pub(super) struct SmallLu {
    n: usize,
    /// Blocks in a column.
    height: usize,
    lower: Vec<Block>,
    upper: Vec<Block>,
    inverse_diagonal: Vec<f64>,
    source: Vec<usize>,
    x: Vec<Block>,
}

#[inline(always)]
fn subtract(target: &mut [Block], factor: f64, column: &[Block]) {
    for (target, column) in target.iter_mut().zip(column) {
        *target = std::array::from_fn(|i| target[i] - factor * column[i]);
    }
}

impl SmallLu {
    pub fn new(n: usize) -> Self {
        let height = n.div_ceil(WIDTH);
        let blocks = |columns| vec![[0.0; WIDTH]; columns * height];
        Self {
            n,
            height,
            lower: blocks(n),
            upper: blocks(n),
            inverse_diagonal: vec![0.0; n],
            source: vec![0; n],
            x: blocks(1),
        }
    }

    #[inline(always)]
    fn eliminate(&mut self, k: usize) -> Result<(), Breakdown> {
        let (n, height, stride) = (self.n, self.height, self.height * WIDTH);
        let column = &self.upper.as_flattened()[k * stride..][..n];
        let (mut pivot, mut largest) = (k, column[k].abs());
        for (i, entry) in column.iter().enumerate().skip(k + 1) {
            if entry.abs() > largest {
                (pivot, largest) = (i, entry.abs());
            }
        }
        if pivot != k {
            self.source.swap(k, pivot);
            let done = self.lower.as_flattened_mut()[..k * stride].chunks_exact_mut(stride);
            done.chain(self.upper.as_flattened_mut()[k * stride..].chunks_exact_mut(stride))
                .for_each(|column| column.swap(k, pivot));
        }
        let (column, later) = self.upper[k * height..].split_at_mut(height);
        let inverse = invert_pivot(column.as_flattened()[k])?;
        self.inverse_diagonal[k] = inverse;
        let first = k / WIDTH;
        let multipliers = &mut self.lower[k * height..][first..height];
        for (block, (multipliers, entries)) in multipliers.iter_mut().zip(&mut column[first..]).enumerate() {
            let row = |i: usize| (first + block) * WIDTH + i;
            *multipliers = std::array::from_fn(|i| if row(i) > k { entries[i] * inverse } else { 0.0 });
            *entries = std::array::from_fn(|i| if row(i) < k { entries[i] } else { 0.0 });
        }
        for column in later.chunks_exact_mut(height) {
            let u = column.as_flattened()[k];
            if u != 0.0 {
                subtract(&mut column[first..], u, multipliers);
                column.as_flattened_mut()[k] = u * inverse;
            }
        }
        Ok(())
    }
}

impl DenseLu for SmallLu {
    fn factor(&mut self, matrix: Unformed<'_>) -> Result<(), Breakdown> {
        vectorized(
            #[inline(always)]
            || {
                self.upper.chunks_exact_mut(self.height).for_each(|column| column[self.height - 1] = [0.0; WIDTH]);
                matrix.write(self.n, self.height * WIDTH, self.upper.as_flattened_mut());
                self.source.iter_mut().enumerate().for_each(|(i, source)| *source = i);
                for k in 0..self.n {
                    self.eliminate(k)?;
                }
                Ok(())
            },
        )
    }

    fn solve(&mut self, b: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                let (x, height) = (&mut self.x[..], self.height);
                x[height - 1] = [0.0; WIDTH];
                x.as_flattened_mut().iter_mut().zip(&self.source).for_each(|(x, &source)| *x = b[source]);
                for (j, column) in self.lower.chunks_exact(height).enumerate() {
                    let known = x.as_flattened()[j];
                    subtract(&mut x[j / WIDTH..], known, &column[j / WIDTH..]);
                }
                x.as_flattened_mut().iter_mut().zip(&self.inverse_diagonal).for_each(|(x, inverse)| *x *= inverse);
                for (j, column) in self.upper.chunks_exact(height).enumerate().rev() {
                    b[j] = x.as_flattened()[j];
                    subtract(x, b[j], &column[..j.div_ceil(WIDTH)]);
                }
            },
        );
    }
}
