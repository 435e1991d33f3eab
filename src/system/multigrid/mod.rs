//! GMRES on a grid, preconditioned by geometric multigrid.

mod cycle;
pub(crate) mod jacobian;
mod seams;
pub(crate) mod shape;
pub(crate) mod sides;
mod smoother;
pub(crate) mod stencil;
mod transfer;

use super::grid::GridStructure;
use super::krylov::gmres::Gmres;
use super::krylov::operator::{Operator, shift};
use super::matrix::SparseMatrix;
use super::{Backend, Choice, Terms};
use crate::model::derivatives::{Differentiator, Point};
use cycle::Cycle;
use halode_expr::dual::LANES;
use halode_integrators::base::error::Error;
use halode_integrators::base::linear::{JacobianSource, LinearSolver};
use halode_integrators::base::memory::require_memory;
use halode_integrators::base::system::{Breakdown, Costs, LinearRequest};
use halode_integrators::base::vector::scrambled;
use jacobian::GridJacobian;

/// A product with the stencil may miss the true one by this share of `|J| |v|`.
const AGREEMENT: f64 = 1e-11;
/// The residual that is put back may be this share of the answer. Once spread it is no noise.
const DEFECT_SHARE: f64 = 0.1;

pub(super) struct MultigridBackend<'a> {
    grid: &'a dyn GridStructure,
    is_split: bool,
    jacobian: GridJacobian,
    cycle: Cycle,
    gmres: Gmres,
    history: History,
    /// That of the cycle.
    gamma_h: f64,
    /// The point of the last Jacobian, if the stencil is not all of it. Products then take a pass of `f`.
    partial: Option<(f64, Vec<f64>)>,
}

/// The Jacobians so far. While they have not changed, it is cheaper to check the last than to make another.
#[derive(Clone, Copy, PartialEq)]
enum History {
    Empty,
    Constant,
    Varying,
}

struct Preconditioned<'a, 't> {
    jacobian: &'a mut GridJacobian,
    cycle: &'a mut Cycle,
    gamma_h: f64,
    passes: Option<(Terms<'t>, Point<'a>)>,
}

impl Operator for Preconditioned<'_, '_> {
    fn jacobian_times(&mut self, x: &[f64], out: &mut [f64]) {
        match &mut self.passes {
            Some((terms, at)) => terms.work.gmres_passes += terms.work.jacobian_times(terms.f, *at, x, out),
            None => self.jacobian.product(x, out),
        }
    }

    fn shifted_times(&mut self, gamma_h: f64, x: &[f64], out: &mut [f64]) {
        if self.passes.is_some() || !self.jacobian.is_plain(x.len()) {
            self.jacobian_times(x, out);
            return shift(gamma_h, x, out);
        }
        self.jacobian.stencil.times(x, out, |entry, x| entry * x, |first, out| shift(gamma_h, &x[first..], out));
        self.jacobian.stencil.add_seams(x, out, |entry, x| -gamma_h * entry * x);
    }

    fn magnitudes(&mut self, x: &[f64], out: &mut [f64]) -> bool {
        self.passes.is_none().then(|| self.jacobian.magnitudes(x, out)).is_some()
    }

    fn precondition(&mut self, b: &[f64], x: &mut [f64]) {
        self.jacobian.solve(self.cycle, self.gamma_h, b, x);
    }

    fn spread(&mut self, residual: &mut [f64], weights: &[f64]) {
        self.jacobian.spread(residual, weights);
    }

    fn defect_share(&self) -> f64 {
        DEFECT_SHARE
    }

    fn is_trusted(&self) -> bool {
        self.passes.is_none()
    }

    fn conserves(&self) -> bool {
        false
    }
}

impl GridJacobian {
    fn product(&self, x: &[f64], out: &mut [f64]) {
        self.times(x, out, |entry, x| entry * x);
    }

    fn magnitudes(&self, x: &[f64], out: &mut [f64]) {
        self.times(x, out, |entry, x| (entry * x).abs());
    }
}

impl<'a> MultigridBackend<'a> {
    pub fn new(grid: &'a dyn GridStructure, terms: &Terms<'_>, n: usize, is_split: bool) -> Result<Self, Error> {
        let outline = grid.outline();
        // The levels double the finest, which has four blocks in a cell and two slopes on a face for each species.
        let numbers = 2.0 * outline.points * outline.species * (4.0 * outline.species + 2.0 * outline.dimensions);
        terms.work.comm().agree(require_memory("multigrid", numbers as usize))?;
        let (jacobian, gmres) = (grid.empty_jacobian(), Gmres::flexible(n, terms.mass, terms.work.comm()));
        Ok(Self {
            grid,
            is_split,
            jacobian,
            cycle: Cycle::default(),
            gmres,
            history: History::Empty,
            gamma_h: f64::NAN,
            partial: None,
        })
    }

    /// Whether the stencil is the Jacobian of `f`. A limiter or a lumped unknown reaches further, a slope may have been
    /// infinite, and a stepper's model may have been exchanged.
    fn is_whole(&mut self, terms: Terms<'_>, at: Point<'_>) -> bool {
        let [v, exact, own] = self.gmres.spare_vectors();
        v.iter_mut().zip(at.y).enumerate().for_each(|(i, (v, &y))| *v = scrambled(i) * terms.work.increment(i, y));
        terms.work.jacobian_passes += terms.work.jacobian_times(terms.f, at, v, exact);
        self.jacobian.product(v, own);
        exact.iter_mut().zip(&*own).for_each(|(exact, own)| *exact -= own);
        self.jacobian.magnitudes(v, own);
        terms
            .work
            .comm()
            .all(exact.iter().zip(&*own).all(|(miss, size)| miss.abs() <= AGREEMENT * size + f64::MIN_POSITIVE))
    }
}

impl Backend for MultigridBackend<'_> {
    /// A Jacobian also costs the coarse levels.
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
        self.partial.is_some()
    }

    fn linearize(&mut self, mut terms: Terms<'_>, at: Point<'_>) -> Result<(), Breakdown> {
        if self.history == History::Constant && self.is_whole(terms.reborrow(), at) {
            self.partial = None;
            return Ok(());
        }
        self.history = if self.history == History::Empty { History::Constant } else { History::Varying };
        self.jacobian.reset(terms.mass);
        self.grid.linearize(at, self.is_split, &mut self.jacobian);
        self.jacobian.is_singular = terms.work.comm().any(self.jacobian.is_singular);
        self.jacobian.stencil.agree_on_form();
        self.jacobian.stencil.finish();
        self.cycle.forget();
        terms.work.source = JacobianSource::Faces;
        terms.work.jacobian_passes += (2 * self.jacobian.stencil.species).div_ceil(LANES);
        let mut y = self.partial.take().unwrap_or_default().1;
        if !self.is_whole(terms, at) {
            at.y.clone_into(&mut y);
            self.partial = Some((at.t, y));
        }
        Ok(())
    }

    fn factor(&mut self, _: Option<&SparseMatrix>, gamma_h: f64) -> Result<(), Breakdown> {
        if self.jacobian.is_singular {
            return Err(Breakdown::Singular);
        }
        self.gamma_h = gamma_h;
        self.cycle.factor(&self.jacobian.stencil, gamma_h)
    }

    fn solve(
        &mut self,
        terms: Terms<'_>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        let (Self { jacobian, cycle, gamma_h, partial, gmres, .. }, mass) = (self, terms.mass);
        let passes = partial.is_some().then_some((terms, Point { t: request.t, y: request.y }));
        gmres.solve(&mut Preconditioned { jacobian, cycle, gamma_h: *gamma_h, passes }, mass, request, b, iterations)
    }

    fn add_defect(&mut self, x: &mut [f64]) {
        self.gmres.add_defect(x);
    }

    fn product(&mut self, terms: Terms<'_>, v: &[f64], out: &mut [f64]) {
        match &self.partial {
            Some((t, y)) => {
                terms.work.jacobian_passes += terms.work.jacobian_times(terms.f, Point { t: *t, y }, v, out)
            }
            None => self.jacobian.product(v, out),
        }
    }

    fn magnitudes(&mut self, terms: Terms<'_>, x: &[f64], out: &mut [f64]) {
        let passes = self.partial.as_ref().map(|(t, y)| (terms, Point { t: *t, y }));
        let operator =
            &mut Preconditioned { jacobian: &mut self.jacobian, cycle: &mut self.cycle, gamma_h: self.gamma_h, passes };
        self.gmres.estimate_magnitudes(operator, x, out);
    }
}
