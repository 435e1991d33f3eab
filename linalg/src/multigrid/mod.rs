//! Geometric multigrid with semicoarsening, as a preconditioner for finite-volume schemes on rectangular grids.
//!
//! A discretizer fills a [`GridJacobian`] face by face. That eliminates the unknowns which are not cell values, and
//! leaves a stencil. `cycle` builds coarser stencils by `transfer`, and relaxes on them by `smoother`. On several
//! ranks, `halo` adds the terms that cross between blocks, and `agglomeration` gathers the coarsest levels.
//!
//! A *layer* is the set of cells with one index along an axis. A *line* is a row of cells along an axis. A *side* is a
//! boundary of the domain, and an *interface* is the boundary between the blocks of two ranks.

mod agglomeration;
mod cycle;
mod halo;
pub mod jacobian;
pub mod shape;
pub mod sides;
mod smoother;
pub mod stencil;
mod transfer;

use crate::krylov::operator::{Operator, shift};
use crate::matrix::SparseView;
use cycle::Cycle;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::communicator::Communicator;
use jacobian::GridJacobian;

/// The residual that is added back to a solution may be this share of it. That is more than other operators allow,
/// because the residual is smoothed first.
const DEFECT_SHARE: f64 = 0.1;

/// A Jacobian on a grid, with the multigrid cycle that preconditions `M - γh J`.
pub struct Multigrid {
    jacobian: GridJacobian,
    cycle: Cycle,
    /// The `γh` that the cycle was factored for.
    gamma_h: f64,
}

impl Multigrid {
    /// Takes the storage for the Jacobian. Call [`linearize`](Self::linearize) and [`factor`](Self::factor) before a solve.
    pub fn new(jacobian: GridJacobian) -> Self {
        Self { jacobian, cycle: Cycle::default(), gamma_h: f64::NAN }
    }

    /// The number of species.
    pub fn species(&self) -> usize {
        self.jacobian.stencil.species
    }

    /// Replaces the Jacobian by what `assemble` adds to one of zeros. All ranks must call this together.
    pub fn linearize(
        &mut self,
        mass: Option<SparseView<'_>>,
        comm: Communicator,
        assemble: &mut dyn FnMut(&mut GridJacobian),
    ) {
        self.jacobian.reset(mass);
        assemble(&mut self.jacobian);
        self.jacobian.is_singular = comm.any(self.jacobian.is_singular);
        self.jacobian.stencil.agree_on_pattern();
        self.jacobian.stencil.finish();
        self.cycle.invalidate();
    }

    /// Builds the coarse levels that this `γh` needs, and factors their smoothers.
    pub fn factor(&mut self, gamma_h: f64) -> Result<(), Breakdown> {
        if self.jacobian.is_singular {
            return Err(Breakdown::Singular);
        }
        self.gamma_h = gamma_h;
        self.cycle.factor(&self.jacobian.stencil, gamma_h)
    }
}

impl Operator for Multigrid {
    fn jacobian_times(&mut self, x: &[f64], out: &mut [f64]) {
        self.jacobian.times(x, out, |entry, x| entry * x);
    }

    fn shifted_times(&mut self, gamma_h: f64, x: &[f64], out: &mut [f64]) {
        if !self.jacobian.is_stencil_only(x.len()) {
            self.jacobian_times(x, out);
            return shift(gamma_h, x, out);
        }
        self.jacobian.stencil.times(x, out, |entry, x| entry * x, |first, out| shift(gamma_h, &x[first..], out));
        halo::add_halo_terms(&self.jacobian.stencil, x, out, |entry, x| -gamma_h * entry * x);
    }

    fn magnitudes(&mut self, x: &[f64], out: &mut [f64]) -> bool {
        self.jacobian.times(x, out, |entry, x| (entry * x).abs());
        true
    }

    fn precondition(&mut self, b: &[f64], x: &mut [f64]) {
        self.jacobian.solve(&mut self.cycle, self.gamma_h, b, x);
    }

    fn smooth_defect(&mut self, residual: &mut [f64], weights: &[f64]) {
        self.jacobian.smooth_defect(residual, weights);
    }

    fn defect_share(&self) -> f64 {
        DEFECT_SHARE
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn conserves(&self) -> bool {
        false
    }
}
