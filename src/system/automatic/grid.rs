//! `Auto` on a grid, which has no sparse matrix until it turns to a factorization.

use super::Automatic;
use super::ledger::{Price, Way};
use super::prices::Size;
use crate::model::derivatives::Point;
use crate::system::assembly::Assembly;
use crate::system::assembly::find_pattern;
use crate::system::grid::GridStructure;
use crate::system::multigrid::MultigridBackend;
use crate::system::{Backend, Terms};
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::system::{Breakdown, LinearRequest};

pub(in crate::system) struct Grid<'a> {
    pub structure: &'a dyn GridStructure,
    pub is_split: bool,
    /// A shorter step cannot cure a failed solve: the step is fixed, or there are algebraic equations.
    pub cannot_retreat: bool,
    /// The spectral path, or GMRES on passes of `f`.
    pub light: Option<Box<dyn Backend + 'a>>,
    /// Made when first wanted.
    pub multigrid: Option<MultigridBackend<'a>>,
}

impl<'a> Grid<'a> {
    pub(super) fn backend(&self, way: Way) -> Option<&(dyn Backend + 'a)> {
        match way {
            Way::Light => self.light.as_deref(),
            Way::Incomplete => Some(self.multigrid.as_ref()?),
            Way::Direct => None,
        }
    }

    pub(super) fn backend_mut(&mut self, way: Way) -> Option<&mut (dyn Backend + 'a)> {
        match way {
            Way::Light => self.light.as_deref_mut(),
            Way::Incomplete => Some(self.multigrid.as_mut()?),
            Way::Direct => None,
        }
    }
}

impl<'a> Automatic<'a> {
    /// It starts on the light way if there is one. Returns nothing if there is no memory for multigrid either.
    pub fn on_grid(grid: Grid<'a>, terms: &mut Terms<'_>, n: usize) -> Option<Self> {
        let outline = grid.structure.outline();
        let size = Size {
            n: n as f64,
            entries: outline.species * outline.points * (outline.species + 2.0 * outline.dimensions),
        };
        let rhs = terms.work.operations.max(size.entries);
        let light = grid.light.as_ref().map(|light| match light.choice().solver {
            LinearSolver::Spectral => size.spectral(outline.species, rhs),
            _ => size.matrix_free(rhs),
        });
        let mut automatic = Self::new(size, Some(grid), None);
        automatic.ledger.has_multigrid = true;
        automatic.ledger.set_price(Way::Light, light);
        automatic.ledger.set_price(Way::Incomplete, Some(size.multigrid(outline.species, rhs)));
        automatic.set_matrix_prices(Some(outline.cut));
        if light.is_none() {
            automatic.prepare_multigrid(terms, n);
            automatic.ledger.way = Way::Incomplete;
        }
        automatic.delegate().is_some().then_some(automatic)
    }

    fn prepare_multigrid(&mut self, terms: &Terms<'_>, n: usize) {
        let Some(grid) = self.grid.as_mut().filter(|grid| grid.multigrid.is_none()) else { return };
        grid.multigrid = MultigridBackend::new(grid.structure, terms, n, grid.is_split).ok();
        let price = self.ledger.price(Way::Incomplete).filter(|_| grid.multigrid.is_some());
        self.ledger.set_price(Way::Incomplete, price.map(|price| Price { preparation: 0.0, ..price }));
    }

    /// As [`prepare`](Self::prepare).
    pub(super) fn prepare_on_grid(&mut self, way: Way, terms: &mut Terms<'_>, at: Point<'_>) {
        if way != Way::Direct {
            return self.prepare_multigrid(terms, at.y.len());
        }
        if let (None, Some(grid)) = (&self.matrix, &self.grid) {
            let pattern = find_pattern(None, Some(grid.structure), terms, at, grid.is_split);
            self.matrix = pattern.ok().flatten().and_then(|pattern| Assembly::new(pattern, terms, at).ok());
        }
        if self.lu.is_none() {
            self.prepare(way);
        }
    }

    /// Whether a failure is to be met with a factorization at once.
    pub(super) fn may_rescue(&self) -> bool {
        self.grid.as_ref().is_some_and(|grid| grid.cannot_retreat) && self.ledger.price(Way::Direct).is_some()
    }

    /// The engines hear of a change before their next attempt.
    pub(super) fn solve_or_factor(
        &mut self,
        mut terms: Terms<'_>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        b.clone_into(&mut self.rhs);
        let failure = match (self.failure, self.delegate_mut()) {
            (None, Some(delegate)) => match delegate.solve(terms.reborrow(), request, b, iterations) {
                Err(failure) if halode_integrators::base::vector::all_finite(&self.rhs) => failure,
                outcome => return outcome,
            },
            (failure, _) => failure.unwrap_or(Breakdown::BadJacobian),
        };
        let at = Point { t: request.t, y: request.y };
        self.prepare_on_grid(Way::Direct, &mut terms, at);
        if self.lu.is_none() {
            return Err(failure);
        }
        self.change_to(Way::Direct);
        self.linearize(terms.reborrow(), at)?;
        self.factor(terms.mass, request.gamma_h)?;
        b.copy_from_slice(&self.rhs);
        self.solve_on_matrix(terms.mass, request, b, iterations)
    }
}
