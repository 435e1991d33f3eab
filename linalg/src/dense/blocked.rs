//! The LU for large dense matrices: faer's blocked kernel, on one thread.

use super::{DenseLu, ShiftedJacobian};
use crate::pivot::invert_pivot;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::linalg::triangular_solve::{solve_unit_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{MatMut, MatRef, Par};
use halode_integrators::base::breakdown::Breakdown;

/// The factors of `P W = L U`, and the work space, which is kept between factorizations.
pub struct BlockedLu {
    n: usize,
    /// The distance between columns. It is an odd number of cache lines, because columns a power of two apart would all
    /// fall into the same cache sets.
    stride: usize,
    factors: Vec<f64>,
    /// The row of `W` that each row of the factors came from.
    row_order: Vec<usize>,
    /// The inverse of `row_order`, which faer also writes.
    destination: Vec<usize>,
    x: Vec<f64>,
    memory: MemBuffer,
}

impl BlockedLu {
    /// Allocates the factors for `n` unknowns.
    pub fn new(n: usize) -> Self {
        let stride = (n.div_ceil(8) | 1) * 8;
        let memory = MemBuffer::new(lu_in_place_scratch::<usize, f64>(n, n, Par::Seq, Default::default()));
        Self {
            n,
            stride,
            factors: vec![0.0; stride * n],
            row_order: vec![0; n],
            destination: vec![0; n],
            x: vec![0.0; n],
            memory,
        }
    }
}

impl DenseLu for BlockedLu {
    fn factor(&mut self, matrix: ShiftedJacobian<'_>) -> Result<(), Breakdown> {
        let (n, stride) = (self.n, self.stride);
        matrix.write(n, stride, &mut self.factors);
        let factors = MatMut::from_column_major_slice_mut(&mut self.factors, stride, n).subrows_mut(0, n);
        lu_in_place(
            factors,
            &mut self.row_order,
            &mut self.destination,
            Par::Seq,
            MemStack::new(&mut self.memory),
            Default::default(),
        );
        // faer does not report a zero pivot; it divides by it.
        (0..n).try_for_each(|i| invert_pivot(self.factors[i * stride + i]).map(drop))
    }

    fn solve(&mut self, b: &mut [f64]) {
        let n = self.n;
        self.x.iter_mut().zip(&self.row_order).for_each(|(x, &row_order)| *x = b[row_order]);
        let factors = MatRef::from_column_major_slice(&self.factors, self.stride, n).subrows(0, n);
        solve_unit_lower_triangular_in_place(factors, MatMut::from_column_major_slice_mut(&mut self.x, n, 1), Par::Seq);
        solve_upper_triangular_in_place(factors, MatMut::from_column_major_slice_mut(&mut self.x, n, 1), Par::Seq);
        b.copy_from_slice(&self.x);
    }
}
