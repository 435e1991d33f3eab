//! The backend for matrix-free GMRES, whose products `J v` are directional derivatives of `f`. Only a preconditioner
//! that asks for the matrix causes one to be formed.

pub(crate) mod ilu;
pub(crate) mod matrix_free;
pub(crate) mod preconditioner;

use super::matrix::SparseMatrix;
use super::{Backend, Choice, Terms};
use crate::model::derivatives::{Differentiator, Point};
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::system::{Costs, LinearRequest};
use halode_linalg::krylov::gmres::Gmres;
use matrix_free::MatrixFree;
use preconditioner::Preconditioning;

pub(super) struct KrylovBackend<'a> {
    gmres: Gmres,
    preconditioning: Preconditioning<'a>,
    /// With `y`, the point of the last Jacobian.
    t: f64,
    y: Vec<f64>,
}

impl<'a> KrylovBackend<'a> {
    pub fn new(
        n: usize,
        mass: Option<&SparseMatrix>,
        preconditioning: Preconditioning<'a>,
        comm: Communicator,
    ) -> Self {
        Self { gmres: Gmres::new(n, mass.map(SparseMatrix::view), comm), preconditioning, t: 0.0, y: vec![0.0; n] }
    }
}

impl Backend for KrylovBackend<'_> {
    /// A solve takes many products, so the set-up of a preconditioner is cheap beside it.
    fn costs(&self, _: &Differentiator) -> Costs {
        Costs { factorization: 1.0, jacobian: 1.0 }
    }

    fn choice(&self) -> Choice {
        Choice { is_preconditioned: self.preconditioning.is_some(), ..Choice::fixed(LinearSolver::Gmres) }
    }

    fn is_iterative(&self) -> bool {
        true
    }

    fn was_matrix_free(&self) -> bool {
        true
    }

    fn linearize(&mut self, terms: Terms<'_>, at: Point<'_>) -> Result<(), Breakdown> {
        self.t = at.t;
        self.y.copy_from_slice(at.y);
        self.preconditioning.linearize(terms, at)
    }

    fn factor(&mut self, mass: Option<&SparseMatrix>, gamma_h: f64) -> Result<(), Breakdown> {
        self.preconditioning.set_up(Point { t: self.t, y: &self.y }, mass, gamma_h)
    }

    fn solve(
        &mut self,
        terms: Terms<'_>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        let (mass, at) = (terms.mass.map(SparseMatrix::view), Point { t: request.t, y: request.y });
        let conserves = !self.preconditioning.is_some() && mass.is_none();
        let precondition = &mut |x: &mut [f64]| self.preconditioning.apply(x);
        self.gmres.solve(&mut MatrixFree::new(terms, at, precondition, conserves), mass, request, b, iterations)
    }

    fn add_defect(&mut self, x: &mut [f64]) {
        self.gmres.add_defect(x);
    }

    fn product(&mut self, terms: Terms<'_>, v: &[f64], out: &mut [f64]) {
        terms.work.jacobian_passes += terms.work.jacobian_times(terms.f, Point { t: self.t, y: &self.y }, v, out);
    }

    fn magnitudes(&mut self, terms: Terms<'_>, x: &[f64], out: &mut [f64]) {
        let (at, precondition) = (Point { t: self.t, y: &self.y }, &mut |_: &mut [f64]| {});
        self.gmres.estimate_magnitudes(&mut MatrixFree::new(terms, at, precondition, true), x, out);
    }
}
