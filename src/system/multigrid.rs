//! The backend for a problem on a grid: GMRES, preconditioned by geometric multigrid.

use super::grid::GridStructure;
use super::matrix::SparseMatrix;
use super::{Backend, Choice, Terms};
use crate::model::derivatives::{Differentiator, Point};
use halode_expr::dual::LANES;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::error::Error;
use halode_integrators::base::linear::{JacobianSource, LinearSolver};
use halode_integrators::base::memory::require_memory;
use halode_integrators::base::system::{Costs, LinearRequest};
use halode_integrators::base::vector::pseudo_random;
use halode_linalg::krylov::gmres::Gmres;
use halode_linalg::krylov::operator::Operator;
use halode_linalg::multigrid::Multigrid;

/// The stencil counts as the exact Jacobian if its product differs from the true `J v` by at most this share of
/// `|J| |v|`.
const AGREEMENT: f64 = 1e-11;

pub(super) struct MultigridBackend<'a> {
    grid: &'a dyn GridStructure,
    is_split: bool,
    multigrid: Multigrid,
    gmres: Gmres,
    history: History,
    /// The point `(t, y)` of the last Jacobian, if the stencil only approximates it. Each product then takes a pass of
    /// `f`.
    inexact_at: Option<(f64, Vec<f64>)>,
}

/// Whether `J` has changed so far. While it has not, checking the old stencil is cheaper than assembling a new one.
#[derive(Clone, Copy, PartialEq)]
enum History {
    Empty,
    Constant,
    Varying,
}

/// The operator where the stencil is not the whole Jacobian. Multigrid then only preconditions, and each product takes a
/// pass of `f`.
struct PreconditionerOnly<'a, 't> {
    multigrid: &'a mut Multigrid,
    terms: Terms<'t>,
    at: Point<'a>,
}

impl Operator for PreconditionerOnly<'_, '_> {
    fn jacobian_times(&mut self, x: &[f64], out: &mut [f64]) {
        self.terms.work.gmres_passes += self.terms.work.jacobian_times(self.terms.f, self.at, x, out);
    }

    fn precondition(&mut self, b: &[f64], x: &mut [f64]) {
        self.multigrid.precondition(b, x);
    }

    fn smooth_defect(&mut self, residual: &mut [f64], weights: &[f64]) {
        self.multigrid.smooth_defect(residual, weights);
    }

    fn defect_share(&self) -> f64 {
        self.multigrid.defect_share()
    }

    fn conserves(&self) -> bool {
        self.multigrid.conserves()
    }
}

impl<'a> MultigridBackend<'a> {
    pub fn new(grid: &'a dyn GridStructure, terms: &Terms<'_>, n: usize, is_split: bool) -> Result<Self, Error> {
        let summary = grid.summary();
        // The coarse levels together are as large as the finest. That has about four matrices in each cell, and two
        // derivatives on each face for each species.
        let numbers = 2.0 * summary.points * summary.species * (4.0 * summary.species + 2.0 * summary.dimensions);
        terms.work.comm().agree(require_memory("multigrid", numbers as usize))?;
        let (jacobian, gmres) =
            (grid.empty_jacobian(), Gmres::flexible(n, terms.mass.map(SparseMatrix::view), terms.work.comm()));
        Ok(Self {
            grid,
            is_split,
            multigrid: Multigrid::new(jacobian),
            gmres,
            history: History::Empty,
            inexact_at: None,
        })
    }

    /// Whether the stencil is the Jacobian of `f`, by one product with a pseudo-random vector. It is not if a limiter
    /// or a lumped unknown couples distant cells, if a derivative was infinite, or if a stepper's model was replaced.
    fn stencil_is_exact(&mut self, terms: Terms<'_>, at: Point<'_>) -> bool {
        let [v, exact, own] = self.gmres.spare_vectors();
        v.iter_mut().zip(at.y).enumerate().for_each(|(i, (v, &y))| *v = pseudo_random(i) * terms.work.increment(i, y));
        terms.work.jacobian_passes += terms.work.jacobian_times(terms.f, at, v, exact);
        self.multigrid.jacobian_times(v, own);
        exact.iter_mut().zip(&*own).for_each(|(exact, own)| *exact -= own);
        self.multigrid.magnitudes(v, own);
        terms.work.comm().all(
            exact.iter().zip(&*own).all(|(difference, size)| difference.abs() <= AGREEMENT * size + f64::MIN_POSITIVE),
        )
    }
}

impl Backend for MultigridBackend<'_> {
    /// A Jacobian is expensive here, because it also rebuilds the coarse levels.
    fn costs(&self, _: &Differentiator) -> Costs {
        Costs { factorization: 1.0, jacobian: 4.0 }
    }

    fn choice(&self) -> Choice {
        Choice { is_preconditioned: true, ..Choice::fixed(LinearSolver::Multigrid) }
    }

    fn is_iterative(&self) -> bool {
        true
    }

    fn was_matrix_free(&self) -> bool {
        self.inexact_at.is_some()
    }

    fn linearize(&mut self, mut terms: Terms<'_>, at: Point<'_>) -> Result<(), Breakdown> {
        if self.history == History::Constant && self.stencil_is_exact(terms.reborrow(), at) {
            self.inexact_at = None;
            return Ok(());
        }
        self.history = if self.history == History::Empty { History::Constant } else { History::Varying };
        let assemble = &mut |jacobian: &mut _| self.grid.linearize(at, self.is_split, jacobian);
        self.multigrid.linearize(terms.mass.map(SparseMatrix::view), terms.work.comm(), assemble);
        terms.work.source = JacobianSource::Faces;
        terms.work.jacobian_passes += (2 * self.multigrid.species()).div_ceil(LANES);
        let mut y = self.inexact_at.take().unwrap_or_default().1;
        if !self.stencil_is_exact(terms, at) {
            at.y.clone_into(&mut y);
            self.inexact_at = Some((at.t, y));
        }
        Ok(())
    }

    fn factor(&mut self, _: Option<&SparseMatrix>, gamma_h: f64) -> Result<(), Breakdown> {
        self.multigrid.factor(gamma_h)
    }

    fn solve(
        &mut self,
        terms: Terms<'_>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        let (multigrid, mass) = (&mut self.multigrid, terms.mass.map(SparseMatrix::view));
        if self.inexact_at.is_none() {
            return self.gmres.solve(multigrid, mass, request, b, iterations);
        }
        let at = Point { t: request.t, y: request.y };
        self.gmres.solve(&mut PreconditionerOnly { multigrid, terms, at }, mass, request, b, iterations)
    }

    fn add_defect(&mut self, x: &mut [f64]) {
        self.gmres.add_defect(x);
    }

    fn product(&mut self, terms: Terms<'_>, v: &[f64], out: &mut [f64]) {
        match &self.inexact_at {
            Some((t, y)) => {
                terms.work.jacobian_passes += terms.work.jacobian_times(terms.f, Point { t: *t, y }, v, out)
            }
            None => self.multigrid.jacobian_times(v, out),
        }
    }

    fn magnitudes(&mut self, terms: Terms<'_>, x: &[f64], out: &mut [f64]) {
        let multigrid = &mut self.multigrid;
        match &self.inexact_at {
            Some((t, y)) => self.gmres.estimate_magnitudes(
                &mut PreconditionerOnly { multigrid, terms, at: Point { t: *t, y } },
                x,
                out,
            ),
            None => self.gmres.estimate_magnitudes(multigrid, x, out),
        }
    }
}
