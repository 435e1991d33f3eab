//! Dense Jacobians, with the LU that suits their size.

pub mod blocked;
pub mod complex;
pub mod small;
pub mod tiny;

use crate::matrix::SparseView;
use halode_integrators::base::system::Breakdown;

/// `W = M - γh J`, not yet formed.
#[derive(Clone, Copy)]
pub struct ShiftedJacobian<'a> {
    /// By columns.
    pub jacobian: &'a [f64],
    pub mass: Option<SparseView<'a>>,
    pub gamma_h: f64,
}

impl ShiftedJacobian<'_> {
    /// Writes the matrix by columns that start `stride` apart.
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

/// LU with partial pivoting.
pub trait DenseLu {
    fn factor(&mut self, matrix: ShiftedJacobian<'_>) -> Result<(), Breakdown>;
    fn solve(&mut self, b: &mut [f64]);
}
