//! `W ≈ (I - γh R)(I - γh D)` for reactions `R` and constant diffusion `D` on a uniform grid.
//!
//! The first factor is a small block at each point, and fast transforms diagonalise the second.

mod reactions;
mod transform;

use super::grid::Reactions;
use super::krylov::gmres::Gmres;
use super::krylov::operator::MatrixFree;
use super::matrix::SparseMatrix;
use super::{Backend, Choice, Terms};
use crate::model::derivatives::{Differentiator, Point};
use halode_expr::dual::LANES;
use halode_integrators::base::linear::{JacobianSource, LinearSolver};
use halode_integrators::base::system::{Breakdown, Costs, LinearRequest};
use reactions::ReactionBlocks;
use transform::DiffusionSolver;

/// The product is off by `γ²h² R D`, so the iteration contracts by about the lesser of `γh ‖R‖` and
/// `γh ‖D‖`. Past this the product is only GMRES's preconditioner.
const LARGEST_DEFECT: f64 = 0.3;

/// For each species, its operator along each axis, the fastest-varying first.
pub(crate) struct Diffusion(pub Vec<Vec<SpectralAxis>>);

/// `rate` times the second difference over `points` cell centres.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SpectralAxis {
    pub points: usize,
    pub rate: f64,
    pub kind: AxisKind,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum AxisKind {
    Periodic,
    NeumannNeumann,
    DirichletDirichlet,
    NeumannDirichlet,
    DirichletNeumann,
}

impl Diffusion {
    pub fn points(&self) -> usize {
        self.0[0].iter().map(|axis| axis.points).product()
    }
}

pub(super) struct SpectralBackend<'a> {
    rates: &'a dyn Reactions,
    product: Product,
    /// `‖D‖`.
    diffusion_norm: f64,
    gmres: Gmres,
    /// The last solve needed GMRES.
    has_iterated: bool,
    /// The point of the last Jacobian.
    t: f64,
    y: Vec<f64>,
}

struct Product {
    /// Nothing if the reactions are explicit.
    reactions: Option<ReactionBlocks>,
    species: Vec<DiffusionSolver>,
    gamma_h: f64,
}

impl Product {
    fn set_gamma_h(&mut self, gamma_h: f64) -> Result<(), Breakdown> {
        self.gamma_h = f64::NAN;
        self.reactions.as_mut().map_or(Ok(()), |reactions| reactions.invert(gamma_h))?;
        self.gamma_h = gamma_h;
        Ok(())
    }

    fn solve(&mut self, x: &mut [f64]) {
        if let Some(reactions) = &mut self.reactions {
            reactions.solve(x);
        }
        let points = x.len() / self.species.len();
        for (solver, field) in self.species.iter_mut().zip(x.chunks_exact_mut(points)) {
            solver.solve(self.gamma_h, field);
        }
    }
}

impl<'a> SpectralBackend<'a> {
    pub fn new((diffusion, rates): (Diffusion, &'a dyn Reactions), is_split: bool) -> Self {
        let (points, count) = (diffusion.points(), diffusion.0.len());
        let norms = diffusion.0.iter().map(|axes| axes.iter().map(|axis| 4.0 * axis.rate).sum());
        let species = diffusion.0.iter().map(|axes| DiffusionSolver::new(axes)).collect();
        let reactions = (!is_split).then(|| ReactionBlocks::new(count, points));
        Self {
            rates,
            product: Product { reactions, species, gamma_h: f64::NAN },
            diffusion_norm: norms.fold(0.0, f64::max),
            gmres: Gmres::new(count * points, None, Default::default()),
            has_iterated: false,
            t: 0.0,
            y: vec![0.0; count * points],
        }
    }
}

impl Backend for SpectralBackend<'_> {
    fn costs(&self, _: &Differentiator) -> Costs {
        let species = self.product.species.len() as f64;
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
        if let Some(reactions) = &mut self.product.reactions {
            reactions.update(|fields| self.rates.jacobian(at, fields));
            terms.work.source = JacobianSource::Reactions;
            terms.work.jacobian_passes += self.product.species.len().div_ceil(LANES);
        }
        Ok(())
    }

    fn factor(&mut self, _: Option<&SparseMatrix>, gamma_h: f64) -> Result<(), Breakdown> {
        self.product.set_gamma_h(gamma_h)
    }

    fn solve(
        &mut self,
        terms: Terms<'_>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        if request.gamma_h != self.product.gamma_h {
            self.product.set_gamma_h(request.gamma_h)?;
        }
        let is_enough = self.product.reactions.as_ref().is_none_or(|reactions| {
            request.is_iterated && request.gamma_h.abs() * reactions.norm().min(self.diffusion_norm) <= LARGEST_DEFECT
        });
        if !request.is_estimate {
            self.has_iterated = !is_enough;
        }
        if is_enough {
            self.product.solve(b);
            return Ok(());
        }
        // A total that `f` conserves is kept by the reactions and by diffusion alike, and so by both factors.
        let (at, precondition) = (Point { t: request.t, y: request.y }, &mut |x: &mut [f64]| self.product.solve(x));
        self.gmres.solve(&mut MatrixFree::new(terms, at, precondition, true), None, request, b, iterations)
    }

    fn product(&mut self, terms: Terms<'_>, v: &[f64], out: &mut [f64]) {
        terms.work.jacobian_passes += terms.work.jacobian_times(terms.f, Point { t: self.t, y: &self.y }, v, out);
    }

    fn magnitudes(&mut self, _: Terms<'_>, x: &[f64], out: &mut [f64]) {
        let norm = self.diffusion_norm + self.product.reactions.as_ref().map_or(0.0, ReactionBlocks::norm);
        out.iter_mut().zip(x).for_each(|(out, x)| *out = norm * x.abs());
    }
}
