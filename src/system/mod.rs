//! Linear systems with the iteration matrix `W = M - γh J`.

pub(crate) mod algebra;
mod assembly;
mod automatic;
pub(crate) mod choice;
mod dense;
pub(crate) mod grid;
pub(crate) mod krylov;
pub(crate) mod matrix;
mod multigrid;
mod sparse;
mod spectral;

use crate::model::adapters::Function;
use crate::model::derivatives::{Differentiator, Point};
use halode_integrators::base::cost::in_newton_iterations;
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::system::{Breakdown, Costs, LinearRequest, Operations};
use matrix::SparseMatrix;

/// What `W` is made of.
struct Terms<'a> {
    f: &'a mut dyn Function,
    work: &'a mut Differentiator,
    /// Nothing stands for the identity.
    mass: Option<&'a SparseMatrix>,
}

impl Terms<'_> {
    fn reborrow(&mut self) -> Terms<'_> {
        Terms { f: self.f, work: self.work, mass: self.mass }
    }
}

/// What a backend is, for the report.
#[derive(Debug, Clone, Copy)]
struct Choice {
    solver: LinearSolver,
    is_preconditioned: bool,
    changes: usize,
}

impl Choice {
    fn fixed(solver: LinearSolver) -> Self {
        Self { solver, is_preconditioned: false, changes: 0 }
    }
}

/// A way to hold `J` and to solve with `W`.
trait Backend {
    /// A solver that stores no matrix has only a guess.
    fn operations(&self, work: &Differentiator) -> Operations {
        let (rhs, n) = (work.operations, work.resolution().n as f64);
        Operations { rhs, jacobian: 3.0 * rhs, factorization: 20.0 * n, solve: rhs + 20.0 * n }
    }
    fn costs(&self, work: &Differentiator) -> Costs {
        in_newton_iterations(work.resolution().n, self.operations(work))
    }
    fn choice(&self) -> Choice;
    /// Whether solves follow the request's `γh`, whichever was factored.
    fn is_iterative(&self) -> bool {
        false
    }
    /// See [`System::was_matrix_free`](halode_integrators::base::system::System::was_matrix_free).
    fn was_matrix_free(&self) -> bool {
        false
    }
    fn may_change(&self) -> bool {
        false
    }
    /// Between two attempts at a step, changes the way of solving if that pays.
    fn reconsider(&mut self, _terms: Terms<'_>, _at: Point<'_>) {}
    fn linearize(&mut self, terms: Terms<'_>, at: Point<'_>) -> Result<(), Breakdown>;
    fn factor(&mut self, mass: Option<&SparseMatrix>, gamma_h: f64) -> Result<(), Breakdown>;
    fn solve(
        &mut self,
        terms: Terms<'_>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown>;
    /// See [`System::factor_complex`](halode_integrators::base::system::System::factor_complex).
    fn factors_complex(&self) -> bool {
        false
    }
    fn factor_complex(&mut self, _mass: Option<&SparseMatrix>, _gammas: &[[f64; 2]], _h: f64) -> Result<(), Breakdown> {
        Err(Breakdown::BadJacobian)
    }
    fn solve_complex(&mut self, _index: usize, _re: &mut [f64], _im: &mut [f64]) {}
    /// Solves for each of the vectors in `b` if there is a factorization, and returns whether there is.
    fn solve_each(&mut self, _gamma_h: f64, _b: &mut [f64]) -> bool {
        false
    }
    /// See [`System::add_defect`](halode_integrators::base::system::System::add_defect).
    fn add_defect(&mut self, _x: &mut [f64]) {}
    /// `out = J v`.
    fn product(&mut self, terms: Terms<'_>, v: &[f64], out: &mut [f64]);
    /// `out = |J| |x|`, or an estimate of it where `J` is not stored.
    fn magnitudes(&mut self, terms: Terms<'_>, x: &[f64], out: &mut [f64]);
}
