//! The LU for a size that is known at compile time, so that every loop unrolls and a solve stays in registers.

use super::{DenseLu, ShiftedJacobian};
use crate::pivot::invert_pivot;
use halode_integrators::base::breakdown::Breakdown;

/// `P W = L D U` for `N` unknowns. `L` and `U` have unit diagonals, so the chains of dependent operations in a solve
/// hold no division.
pub struct TinyLu<const N: usize> {
    /// By columns, with `D⁻¹` on the diagonal.
    factors: [[f64; N]; N],
    /// The row of `W` that each row of the factors came from.
    row_order: [usize; N],
}

impl<const N: usize> Default for TinyLu<N> {
    fn default() -> Self {
        Self { factors: [[0.0; N]; N], row_order: [0; N] }
    }
}

// Index loops over constant ranges are what the compiler unrolls best.
#[allow(clippy::needless_range_loop)]
impl<const N: usize> DenseLu for TinyLu<N> {
    fn factor(&mut self, matrix: ShiftedJacobian<'_>) -> Result<(), Breakdown> {
        let a = &mut self.factors;
        matrix.write(N, N, a.as_flattened_mut());
        self.row_order = std::array::from_fn(|i| i);
        for k in 0..N {
            let (mut pivot, mut largest) = (k, a[k][k].abs());
            for i in k + 1..N {
                if a[k][i].abs() > largest {
                    (pivot, largest) = (i, a[k][i].abs());
                }
            }
            if pivot != k {
                self.row_order.swap(k, pivot);
                a.iter_mut().for_each(|column| column.swap(k, pivot));
            }
            let inverse = invert_pivot(a[k][k])?;
            for j in k + 1..N {
                let u = a[j][k] * inverse;
                a[j][k] = u;
                for i in k + 1..N {
                    a[j][i] -= a[k][i] * u;
                }
            }
            a[k][k] = inverse;
            for i in k + 1..N {
                a[k][i] *= inverse;
            }
        }
        Ok(())
    }

    #[inline]
    fn solve(&mut self, b: &mut [f64]) {
        let (a, b) = (&self.factors, &mut b[..N]);
        let mut x: [f64; N] = std::array::from_fn(|i| b[self.row_order[i]]);
        for j in 0..N {
            for i in j + 1..N {
                x[i] -= a[j][i] * x[j];
            }
            x[j] *= a[j][j];
        }
        for j in (0..N).rev() {
            for i in 0..j {
                x[i] -= a[j][i] * x[j];
            }
        }
        b.copy_from_slice(&x);
    }
}
