//! The backend for reaction-diffusion on a uniform grid: the approximate factorization `W ≈ (I - γh R)(I - γh D)`.
//!
//! Where that is close enough, it stands in for `W` in the Newton iteration. Elsewhere it preconditions GMRES.

use super::grid::Reactions;
use super::krylov::matrix_free::MatrixFree;
use super::matrix::SparseMatrix;
use super::{Backend, Choice, Terms};
use crate::model::derivatives::{Differentiator, Point};
use halode_expr::dual::LANES;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::linear::{JacobianSource, LinearSolver};
use halode_integrators::base::system::{Costs, LinearRequest};
use halode_linalg::krylov::gmres::Gmres;
use halode_linalg::spectral::ApproximateFactorization;
use halode_linalg::spectral::diffusion::Diffusion;

/// The approximate factors serve alone while the iteration with them contracts by this factor or better.
const MAX_CONTRACTION: f64 = 0.3;

pub(super) struct SpectralBackend<'a> {
    rates: &'a dyn Reactions,
    factors: ApproximateFactorization,
    gmres: Gmres,
    /// Whether the last solve needed GMRES.
    has_iterated: bool,
    /// With `y`, the point of the last Jacobian.
    t: f64,
    y: Vec<f64>,
}

impl<'a> SpectralBackend<'a> {
    /// With `is_split` the reactions are explicit, and `W` holds only the diffusion.
    pub fn new((diffusion, rates): (Diffusion, &'a dyn Reactions), is_split: bool) -> Self {
        let (points, count) = (diffusion.points(), diffusion.0.len());
        Self {
            rates,
            factors: ApproximateFactorization::new(&diffusion, !is_split),
            gmres: Gmres::new(count * points, None, Default::default()),
            has_iterated: false,
            t: 0.0,
            y: vec![0.0; count * points],
        }
    }
}

impl Backend for SpectralBackend<'_> {
    fn costs(&self, _: &Differentiator) -> Costs {
        let species = self.factors.species() as f64;
        Costs { factorization: 0.25 * species * species, jacobian: 0.5 * species }
    }

    fn choice(&self) -> Choice {
        Choice::fixed(LinearSolver::Spectral)
    }

    fn is_iterative(&self) -> bool {
        true
    }

    fn was_matrix_free(&self) -> bool {
        self.has_iterated
    }

    fn linearize(&mut self, terms: Terms<'_>, at: Point<'_>) -> Result<(), Breakdown> {
        self.t = at.t;
        self.y.copy_from_slice(at.y);
        let species = self.factors.species();
        self.factors.update_reactions(|fields| {
            self.rates.jacobian(at, fields);
            terms.work.source = JacobianSource::Reactions;
            terms.work.jacobian_passes += species.div_ceil(LANES);
        });
        Ok(())
    }

    fn factor(&mut self, _: Option<&SparseMatrix>, gamma_h: f64) -> Result<(), Breakdown> {
        self.factors.factor(gamma_h)
    }

    fn solve(
        &mut self,
        terms: Terms<'_>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        if request.gamma_h != self.factors.gamma_h() {
            self.factors.factor(request.gamma_h)?;
        }
        let is_enough = self.factors.contraction().is_none_or(|rate| request.is_iterated && rate <= MAX_CONTRACTION);
        if !request.is_estimate {
            self.has_iterated = !is_enough;
        }
        if is_enough {
            self.factors.solve(b);
            return Ok(());
        }
        // A total that `f` conserves is kept by the reactions and by diffusion alike, and so by both factors.
        let (at, precondition) = (Point { t: request.t, y: request.y }, &mut |x: &mut [f64]| self.factors.solve(x));
        self.gmres.solve(&mut MatrixFree::new(terms, at, precondition, true), None, request, b, iterations)
    }

    fn product(&mut self, terms: Terms<'_>, v: &[f64], out: &mut [f64]) {
        terms.work.jacobian_passes += terms.work.jacobian_times(terms.f, Point { t: self.t, y: &self.y }, v, out);
    }

    fn magnitudes(&mut self, _: Terms<'_>, x: &[f64], out: &mut [f64]) {
        let norm = self.factors.norm();
        out.iter_mut().zip(x).for_each(|(out, x)| *out = norm * x.abs());
    }
}
