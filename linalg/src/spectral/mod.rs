//! The approximate factorization `W ≈ (I - γh R)(I - γh D)`, for reactions `R` and constant diffusion `D` on a uniform
//! grid.
//!
//! The reaction factor is block diagonal, with a small block at each point. Fast transforms diagonalize the diffusion
//! factor. A vector holds one species after another.

pub mod diffusion;
mod reactions;
mod transform;

use diffusion::Diffusion;
use halode_integrators::base::breakdown::Breakdown;
use reactions::ReactionBlocks;
use transform::DiffusionSolver;

/// The two factors, ready to be solved with.
pub struct ApproximateFactorization {
    /// A bound on `‖D‖`.
    diffusion_norm: f64,
    /// `None` if the reactions are treated explicitly, and so are no part of `W`.
    reactions: Option<ReactionBlocks>,
    species: Vec<DiffusionSolver>,
    gamma_h: f64,
}

impl ApproximateFactorization {
    /// Plans the transforms. Without `has_reactions`, `R = 0`.
    pub fn new(diffusion: &Diffusion, has_reactions: bool) -> Self {
        let norms = diffusion.0.iter().map(|axes| axes.iter().map(|axis| 4.0 * axis.rate).sum());
        Self {
            diffusion_norm: norms.fold(0.0, f64::max),
            species: diffusion.0.iter().map(|axes| DiffusionSolver::new(axes)).collect(),
            reactions: has_reactions.then(|| ReactionBlocks::new(diffusion.0.len(), diffusion.points())),
            gamma_h: f64::NAN,
        }
    }

    /// The number of species.
    #[inline]
    pub fn species(&self) -> usize {
        self.species.len()
    }

    /// The `γh` of the last successful [`factor`](Self::factor), or NaN.
    #[inline]
    pub fn gamma_h(&self) -> f64 {
        self.gamma_h
    }

    /// Replaces `R`, if there is one. `evaluate` writes `∂r_i/∂u_j` at every point, as the field `i * species + j`.
    pub fn update_reactions(&mut self, evaluate: impl FnOnce(&mut [f64])) {
        if let Some(reactions) = &mut self.reactions {
            reactions.update(evaluate);
        }
    }

    /// A bound on `‖D‖ + ‖R‖`.
    #[inline]
    pub fn norm(&self) -> f64 {
        self.diffusion_norm + self.reactions.as_ref().map_or(0.0, ReactionBlocks::norm)
    }

    /// About the factor by which an iteration with the product contracts. The product differs from `W` by `γ²h² R D`,
    /// which gives `|γh| min(‖R‖, ‖D‖)`. Returns `None` if there is no `R`, as the product is then exact.
    #[inline]
    pub fn contraction(&self) -> Option<f64> {
        Some(self.gamma_h.abs() * self.reactions.as_ref()?.norm().min(self.diffusion_norm))
    }

    /// Inverts the reaction blocks for a new `γh`. The diffusion factor needs no preparation.
    pub fn factor(&mut self, gamma_h: f64) -> Result<(), Breakdown> {
        self.gamma_h = f64::NAN;
        self.reactions.as_mut().map_or(Ok(()), |reactions| reactions.invert(gamma_h))?;
        self.gamma_h = gamma_h;
        Ok(())
    }

    /// Overwrites `x` with `(I - γh D)⁻¹ (I - γh R)⁻¹ x`.
    pub fn solve(&mut self, x: &mut [f64]) {
        if let Some(reactions) = &mut self.reactions {
            reactions.solve(x);
        }
        let points = x.len() / self.species.len();
        for (solver, field) in self.species.iter_mut().zip(x.chunks_exact_mut(points)) {
            solver.solve(self.gamma_h, field);
        }
    }
}
