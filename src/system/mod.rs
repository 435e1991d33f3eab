//! A model and a linear solver, joined into the `System` that the integrators step.
//!
//! The implicit methods solve linear systems with the iteration matrix `W = M - γh J`. The kernels for that are in the
//! crate `halode-linalg`. A [`Backend`] here binds one of them to a model: it gets `J` from the model in the form that
//! the kernel needs. `choice` picks the backend, and `algebra` wraps it with the model as a `System`.

pub(crate) mod algebra;
mod assembly;
mod automatic;
pub(crate) mod choice;
mod dense;
pub(crate) mod grid;
pub(crate) mod krylov;
pub(crate) mod mass;
pub(crate) mod matrix;
mod multigrid;
mod sparse;
mod spectral;

use crate::model::adapters::Function;
use crate::model::derivatives::{Differentiator, Point};
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::cost::in_newton_iterations;
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::system::{Costs, LinearRequest, Operations};
use matrix::SparseMatrix;

/// What a backend needs of the model to form or apply `W`.
struct Terms<'a> {
    f: &'a mut dyn Function,
    /// Computes the derivatives of `f`, and counts the passes that they take.
    work: &'a mut Differentiator,
    /// `M`, or `None` for the identity.
    mass: Option<&'a SparseMatrix>,
}

impl Terms<'_> {
    fn reborrow(&mut self) -> Terms<'_> {
        Terms { f: self.f, work: self.work, mass: self.mass }
    }
}

/// The linear solver that a backend is running, for the report.
#[derive(Debug, Clone, Copy)]
struct Choice {
    solver: LinearSolver,
    is_preconditioned: bool,
    /// How often the backend has changed its solver.
    changes: usize,
}

impl Choice {
    fn fixed(solver: LinearSolver) -> Self {
        Self { solver, is_preconditioned: false, changes: 0 }
    }
}

/// Holds `J` in some form, and solves with `W`. Most methods implement those of the same name in
/// [`System`](halode_integrators::base::system::System).
trait Backend {
    /// The operation counts of the calls. The default is a guess, for a solver that stores no matrix.
    fn operations(&self, work: &Differentiator) -> Operations {
        let (rhs, n) = (work.operations, work.resolution().n as f64);
        Operations { rhs, jacobian: 3.0 * rhs, factorization: 20.0 * n, solve: rhs + 20.0 * n }
    }
    /// The prices of a factorization and of a Jacobian, in Newton iterations.
    fn costs(&self, work: &Differentiator) -> Costs {
        in_newton_iterations(work.resolution().n, self.operations(work))
    }
    fn choice(&self) -> Choice;
    /// Whether a solve uses the `γh` of its request, and not the one that was last factored.
    fn is_iterative(&self) -> bool {
        false
    }
    /// See [`System::was_matrix_free`](halode_integrators::base::system::System::was_matrix_free).
    fn was_matrix_free(&self) -> bool {
        false
    }
    /// Whether [`reconsider`](Self::reconsider) may change the solver.
    fn may_change(&self) -> bool {
        false
    }
    /// Changes to another solver if that pays. It is called between two attempts at a step.
    fn reconsider(&mut self, _terms: Terms<'_>, _at: Point<'_>) {}
    /// Evaluates `J` at a point, and keeps it.
    fn linearize(&mut self, terms: Terms<'_>, at: Point<'_>) -> Result<(), Breakdown>;
    /// Factors `W` with the kept `J`, or sets up its preconditioner.
    fn factor(&mut self, mass: Option<&SparseMatrix>, gamma_h: f64) -> Result<(), Breakdown>;
    /// Overwrites `b` with `W⁻¹ b`, and adds any Krylov iterations to `iterations`.
    fn solve(
        &mut self,
        terms: Terms<'_>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown>;
    /// Whether [`factor_complex`](Self::factor_complex) may be called.
    fn factors_complex(&self) -> bool {
        false
    }
    /// Factors `M - γh J` for each complex `γ`, given as its real and imaginary part.
    fn factor_complex(&mut self, _mass: Option<&SparseMatrix>, _gammas: &[[f64; 2]], _h: f64) -> Result<(), Breakdown> {
        Err(Breakdown::BadJacobian)
    }
    /// Solves with the complex matrix number `index`.
    fn solve_complex(&mut self, _index: usize, _re: &mut [f64], _im: &mut [f64]) {}
    /// Solves for each of the vectors in `b` by a direct solver. Returns `false`, and leaves `b` alone, if there is
    /// none.
    fn solve_each(&mut self, _gamma_h: f64, _b: &mut [f64]) -> bool {
        false
    }
    /// See [`System::add_defect`](halode_integrators::base::system::System::add_defect).
    fn add_defect(&mut self, _x: &mut [f64]) {}
    /// `out = J v`, with the kept `J`.
    fn product(&mut self, terms: Terms<'_>, v: &[f64], out: &mut [f64]);
    /// `out = |J| |x|`, or an estimate of it where `J` is not stored.
    fn magnitudes(&mut self, terms: Terms<'_>, x: &[f64], out: &mut [f64]);
}
