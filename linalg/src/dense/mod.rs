//! Dense LU factorizations of `W = M - γh J`, with a kernel for each range of sizes: [`tiny`] up to 8 unknowns,
//! [`small`] up to [`small::MAX_SIZE`], and [`blocked`] beyond. [`complex`] serves the complex shifts of Radau's
//! methods.

pub mod blocked;
pub mod complex;
pub mod small;
pub mod tiny;

use crate::matrix::SparseView;
use halode_integrators::base::breakdown::Breakdown;

/// The parts of `W = M - γh J`. Each kernel forms `W` directly in its own layout, which saves a copy.
#[derive(Clone, Copy)]
pub struct ShiftedJacobian<'a> {
    /// `J`, by columns.
    pub jacobian: &'a [f64],
    /// `M`, or `None` for the identity.
    pub mass: Option<SparseView<'a>>,
    /// The factor `γh`.
    pub gamma_h: f64,
}

impl ShiftedJacobian<'_> {
    /// Writes `W` by columns that start `stride` apart.
    #[inline(always)]
    fn write(self, n: usize, stride: usize, out: &mut [f64]) {
        for j in 0..n {
            let column = &mut out[j * stride..][..n];
            column.iter_mut().zip(&self.jacobian[j * n..][..n]).for_each(|(w, entry)| *w = -self.gamma_h * entry);
        }
        match self.mass {
            Some(mass) => mass.entries().for_each(|(i, j, value)| out[j * stride + i] += value),
            None => (0..n).for_each(|i| out[i * stride + i] += 1.0),
        }
    }
}

/// A dense LU factorization with partial pivoting.
pub trait DenseLu {
    /// Forms and factors `W`. A pivot that is zero or not finite gives [`Breakdown::Singular`].
    fn factor(&mut self, matrix: ShiftedJacobian<'_>) -> Result<(), Breakdown>;
    /// Overwrites `b` with `W⁻¹ b`.
    fn solve(&mut self, b: &mut [f64]);
}
