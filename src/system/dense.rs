//! The backend for a dense Jacobian, with the LU kernel that suits its size.

use super::matrix::SparseMatrix;
use super::{Backend, Choice, Terms};
use crate::model::derivatives::{Differentiator, Point};
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::system::{LinearRequest, Operations};
use halode_integrators::base::vector::combine;
use halode_linalg::dense::complex::{self, ComplexLu};
use halode_linalg::dense::tiny::TinyLu;
use halode_linalg::dense::{DenseLu, ShiftedJacobian, blocked, small};

struct DenseBackend<L> {
    n: usize,
    /// `J`, by columns.
    jacobian: Vec<f64>,
    lu: L,
    /// The complex factors for Radau's methods, which are allocated on first use.
    complex: Vec<ComplexLu>,
}

/// A guess at the operations of `f`, for a model whose Jacobian is treated as dense.
pub(super) fn guess_operations(n: usize) -> f64 {
    /// Above this size, a Jacobian is dense only if each equation really reads most of the state.
    const LARGE_SIZE: usize = 48;
    if n > LARGE_SIZE { 0.5 * (n * n) as f64 } else { 4.0 * n as f64 }
}

pub(super) fn backend(n: usize) -> Box<dyn Backend> {
    fn with(n: usize, lu: impl DenseLu + 'static) -> Box<dyn Backend> {
        Box::new(DenseBackend { n, jacobian: vec![0.0; n * n], lu, complex: Vec::new() })
    }
    match n {
        0 => with(n, TinyLu::<0>::default()),
        1 => with(n, TinyLu::<1>::default()),
        2 => with(n, TinyLu::<2>::default()),
        3 => with(n, TinyLu::<3>::default()),
        4 => with(n, TinyLu::<4>::default()),
        5 => with(n, TinyLu::<5>::default()),
        6 => with(n, TinyLu::<6>::default()),
        7 => with(n, TinyLu::<7>::default()),
        8 => with(n, TinyLu::<8>::default()),
        9..=small::MAX_SIZE => with(n, small::SmallLu::new(n)),
        _ => with(n, blocked::BlockedLu::new(n)),
    }
}

impl<L: DenseLu> Backend for DenseBackend<L> {
    fn operations(&self, work: &Differentiator) -> Operations {
        let n = self.n as f64;
        let factorization = n * n * (2.0 + n / 12.0) + guess_operations(self.n);
        Operations { rhs: work.operations, jacobian: work.jacobian_cost(self.n), factorization, solve: 0.5 * n * n }
    }

    fn choice(&self) -> Choice {
        Choice::fixed(LinearSolver::Dense)
    }

    fn linearize(&mut self, terms: Terms<'_>, at: Point<'_>) -> Result<(), Breakdown> {
        terms.work.dense_jacobian(terms.f, at, &mut self.jacobian)
    }

    fn factor(&mut self, mass: Option<&SparseMatrix>, gamma_h: f64) -> Result<(), Breakdown> {
        self.lu.factor(ShiftedJacobian { jacobian: &self.jacobian, mass: mass.map(SparseMatrix::view), gamma_h })
    }

    fn solve(&mut self, _: Terms<'_>, _: &LinearRequest<'_>, b: &mut [f64], _: &mut usize) -> Result<(), Breakdown> {
        self.lu.solve(b);
        Ok(())
    }

    fn factors_complex(&self) -> bool {
        self.n <= complex::MAX_SIZE
    }

    fn factor_complex(&mut self, mass: Option<&SparseMatrix>, gammas: &[[f64; 2]], h: f64) -> Result<(), Breakdown> {
        self.complex.resize_with(gammas.len().max(self.complex.len()), || ComplexLu::new(self.n));
        self.complex.iter_mut().zip(gammas).try_for_each(|(lu, [re, im])| {
            lu.factor(
                ShiftedJacobian { jacobian: &self.jacobian, mass: mass.map(SparseMatrix::view), gamma_h: re * h },
                im * h,
            )
        })
    }

    fn solve_complex(&mut self, index: usize, re: &mut [f64], im: &mut [f64]) {
        self.complex[index].solve(re, im);
    }

    fn solve_each(&mut self, _: f64, mut b: &mut [f64]) -> bool {
        while let Some(first) = b.split_off_mut(..self.n.max(1)) {
            self.lu.solve(first);
        }
        true
    }

    fn product(&mut self, _: Terms<'_>, v: &[f64], out: &mut [f64]) {
        combine(out, v, &self.jacobian);
    }

    fn magnitudes(&mut self, _: Terms<'_>, x: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (column, x) in self.jacobian.chunks_exact(self.n).zip(x) {
            out.iter_mut().zip(column).for_each(|(out, entry)| *out += (entry * x).abs());
        }
    }
}
