//! The solvers of `Auto` on a grid, which need no sparse matrix.

use super::policy::Strategy;
use crate::model::derivatives::Point;
use crate::system::assembly::{Assembly, find_pattern};
use crate::system::grid::GridStructure;
use crate::system::multigrid::MultigridBackend;
use crate::system::{Backend, Terms};

pub(in crate::system) struct GridSolvers<'a> {
    pub structure: &'a dyn GridStructure,
    pub is_split: bool,
    /// Whether a shorter step cannot cure a failed solve: the step is fixed, or there are algebraic equations.
    pub cannot_shorten_step: bool,
    /// The solver of [`Strategy::Light`]: the spectral solver, or matrix-free GMRES.
    pub light: Option<Box<dyn Backend + 'a>>,
    /// The solver of [`Strategy::Preconditioned`], which is made when it is first needed.
    pub multigrid: Option<MultigridBackend<'a>>,
}

impl<'a> GridSolvers<'a> {
    pub(super) fn backend(&self, strategy: Strategy) -> Option<&(dyn Backend + 'a)> {
        match strategy {
            Strategy::Light => self.light.as_deref(),
            Strategy::Preconditioned => Some(self.multigrid.as_ref()?),
            Strategy::Direct => None,
        }
    }

    pub(super) fn backend_mut(&mut self, strategy: Strategy) -> Option<&mut (dyn Backend + 'a)> {
        match strategy {
            Strategy::Light => self.light.as_deref_mut(),
            Strategy::Preconditioned => Some(self.multigrid.as_mut()?),
            Strategy::Direct => None,
        }
    }

    /// Sets up multigrid. That fails, and leaves it `None`, if there is not enough memory.
    pub(super) fn make_multigrid(&mut self, terms: &Terms<'_>, n: usize) {
        self.multigrid = MultigridBackend::new(self.structure, terms, n, self.is_split).ok();
    }

    /// The sparse matrix that a factorization needs, or `None` if it is too large.
    pub(super) fn assemble(&self, terms: &mut Terms<'_>, at: Point<'_>) -> Option<Assembly> {
        let pattern = find_pattern(None, Some(self.structure), terms, at, self.is_split).ok()??;
        Assembly::new(pattern, terms, at).ok()
    }
}
