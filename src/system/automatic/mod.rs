//! The solver `Auto` for large sparse systems, which changes its way of solving as the work suggests.

pub(crate) mod grid;
mod ledger;
mod prices;
mod stored;

use super::assembly::Assembly;
use super::matrix::SparseMatrix;
use super::{Backend, Choice, Terms};
use crate::model::derivatives::{Differentiator, Point};
use grid::Grid;
use halode_integrators::base::cost::in_newton_iterations;
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::system::{Breakdown, Costs, LinearRequest, Operations};
use halode_integrators::base::vector::all_finite;
use halode_linalg::krylov::operator::Operator;
use halode_linalg::sparse::work::middle_cut;
use ledger::{Ledger, Way};
use prices::{Price, Size};
use stored::MatrixSolvers;

/// The iterations that a solve is taken to need, where that is not known.
const TYPICAL_ITERATIONS: f64 = 2.0;

pub(super) struct Automatic<'a> {
    ledger: Ledger,
    size: Size,
    grid: Option<Grid<'a>>,
    stored: Option<MatrixSolvers>,
    changes: usize,
    /// That of the last set-up on a grid.
    failure: Option<Breakdown>,
    /// The right-hand side of a solve that may have to be done again.
    rhs: Vec<f64>,
}

impl<'a> Automatic<'a> {
    fn new(size: Size, grid: Option<Grid<'a>>, matrix: Option<Assembly>) -> Self {
        let ledger = Ledger::new(Way::Light, size.n as usize);
        Self { ledger, size, grid, stored: matrix.map(MatrixSolvers::new), changes: 0, failure: None, rhs: Vec::new() }
    }

    /// The first steps are short, so it starts with an iteration unless the factors promise to be as cheap.
    pub fn on_matrix(matrix: Assembly, has_mass: bool) -> Self {
        let (size, cut) = (Size::of(&matrix.jacobian.pattern), middle_cut(&matrix.jacobian.pattern));
        let mut automatic = Self::new(size, None, Some(matrix));
        automatic.ledger.set_price(Way::Light, (!has_mass).then(|| size.plain()));
        automatic.set_matrix_prices(cut);
        let is_thin = cut.is_some() && size.unordered(cut).solve <= size.plain().of_solve(1.0, size.n);
        automatic.ledger.way = match () {
            () if is_thin && automatic.prepare(Way::Direct) => Way::Direct,
            () if has_mass && automatic.prepare(Way::Incomplete) => Way::Incomplete,
            () => Way::Light,
        };
        automatic
    }

    fn set_matrix_prices(&mut self, cut: Option<f64>) {
        self.ledger.is_mesh = cut.is_some();
        let (assembly, direct) =
            (if self.stored.is_none() { self.size.assembly() } else { 0.0 }, self.size.unordered(cut));
        self.ledger.set_price(Way::Direct, Some(Price { preparation: direct.preparation + assembly, ..direct }));
        if self.grid.is_none() {
            self.ledger.set_price(Way::Incomplete, Some(self.size.incomplete(None)));
        }
    }

    /// Analyses the pattern for a way, which gives its true price. Returns whether the way is open.
    fn prepare(&mut self, way: Way) -> bool {
        let price = self.stored.as_mut().and_then(|stored| stored.analyse(way, self.size));
        self.ledger.set_price(way, price);
        price.is_some()
    }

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
        grid.make_multigrid(terms, n);
        let price = self.ledger.price(Way::Incomplete).filter(|_| grid.multigrid.is_some());
        self.ledger.set_price(Way::Incomplete, price.map(|price| Price { preparation: 0.0, ..price }));
    }

    /// As [`prepare`](Self::prepare).
    fn prepare_on_grid(&mut self, way: Way, terms: &mut Terms<'_>, at: Point<'_>) {
        if way != Way::Direct {
            return self.prepare_multigrid(terms, at.y.len());
        }
        if let (None, Some(grid)) = (&self.stored, &self.grid) {
            self.stored = grid.assemble(terms, at).map(MatrixSolvers::new);
        }
        if self.direct_solver().is_none() {
            self.prepare(way);
        }
    }

    /// Whether a failure is to be met with a factorization at once.
    fn may_rescue(&self) -> bool {
        self.grid.as_ref().is_some_and(|grid| grid.cannot_retreat) && self.ledger.price(Way::Direct).is_some()
    }

    /// The engines hear of a change before their next attempt.
    fn solve_or_factor(
        &mut self,
        mut terms: Terms<'_>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        b.clone_into(&mut self.rhs);
        let failure = match (self.failure, self.delegate_mut()) {
            (None, Some(delegate)) => match delegate.solve(terms.reborrow(), request, b, iterations) {
                Err(failure) if all_finite(&self.rhs) => failure,
                outcome => return outcome,
            },
            (failure, _) => failure.unwrap_or(Breakdown::BadJacobian),
        };
        let at = Point { t: request.t, y: request.y };
        self.prepare_on_grid(Way::Direct, &mut terms, at);
        if self.direct_solver().is_none() {
            return Err(failure);
        }
        self.change_to(Way::Direct);
        self.linearize(terms.reborrow(), at)?;
        self.factor(terms.mass, request.gamma_h)?;
        b.copy_from_slice(&self.rhs);
        self.stored.as_mut().ok_or(Breakdown::BadJacobian)?.solve(self.ledger.way, terms.mass, request, b, iterations)
    }

    fn price(&self) -> Price {
        self.ledger.price(self.ledger.way).unwrap_or_default()
    }

    /// The backend of a grid that solves without the matrix, if one is in use.
    fn delegate(&self) -> Option<&(dyn Backend + 'a)> {
        self.grid.as_ref()?.backend(self.ledger.way)
    }

    fn delegate_mut(&mut self) -> Option<&mut (dyn Backend + 'a)> {
        self.grid.as_mut()?.backend_mut(self.ledger.way)
    }

    fn direct_solver(&self) -> Option<LinearSolver> {
        self.stored.as_ref()?.direct_solver()
    }

    fn change_to(&mut self, way: Way) {
        self.ledger.change_to(way);
        self.changes += 1;
    }
}

impl Backend for Automatic<'_> {
    fn operations(&self, work: &Differentiator) -> Operations {
        if let Some(delegate) = self.delegate() {
            return delegate.operations(work);
        }
        let (price, jacobian) = (self.price(), self.stored.as_ref().map_or(0.0, |it| it.matrix.jacobian.cost(work)));
        Operations { rhs: work.operations, jacobian, factorization: price.set_up, solve: price.solve }
    }

    fn costs(&self, work: &Differentiator) -> Costs {
        if let Some(delegate) = self.delegate() {
            return delegate.costs(work);
        }
        let iterations = if self.is_iterative() { TYPICAL_ITERATIONS } else { 0.0 };
        let solve = self.price().of_solve(iterations, self.size.n);
        in_newton_iterations(self.size.n as usize, Operations { solve, ..self.operations(work) })
    }

    fn choice(&self) -> Choice {
        if let Some(delegate) = self.delegate() {
            return Choice { changes: self.changes, ..delegate.choice() };
        }
        let (solver, is_preconditioned) = match self.ledger.way {
            Way::Light => (LinearSolver::Gmres, false),
            Way::Incomplete => (LinearSolver::Gmres, true),
            Way::Direct => (self.direct_solver().unwrap_or(LinearSolver::Sparse), false),
        };
        Choice { solver, is_preconditioned, changes: self.changes }
    }

    fn is_iterative(&self) -> bool {
        self.ledger.way != Way::Direct
    }

    fn was_matrix_free(&self) -> bool {
        self.delegate().is_some_and(Backend::was_matrix_free)
    }

    fn may_change(&self) -> bool {
        true
    }

    fn reconsider(&mut self, mut terms: Terms<'_>, at: Point<'_>) {
        let Some(way) = self.ledger.better_way() else { return };
        if let Some(estimate) = self.ledger.price(way).filter(|price| price.preparation > 0.0) {
            if self.grid.is_some() {
                self.prepare_on_grid(way, &mut terms, at);
            } else {
                self.prepare(way);
            }
            // At a price far above the estimate, the way must earn its entry anew.
            let weight = |price: Price| price.solve + 0.05 * price.set_up;
            if self.ledger.price(way).is_none_or(|price| weight(price) > 1.5 * weight(estimate)) {
                return;
            }
        }
        self.change_to(way);
    }

    fn linearize(&mut self, mut terms: Terms<'_>, at: Point<'_>) -> Result<(), Breakdown> {
        if let Some(delegate) = self.delegate_mut() {
            return delegate.linearize(terms, at);
        }
        let stored = self.stored.as_mut().ok_or(Breakdown::BadJacobian)?;
        if stored.matrix.linearize(terms.reborrow(), at)? {
            let cut = middle_cut(&stored.matrix.jacobian.pattern);
            self.size = Size::of(&stored.matrix.jacobian.pattern);
            stored.forget_pattern();
            self.set_matrix_prices(cut);
            if self.ledger.way != Way::Light && !self.prepare(self.ledger.way) {
                // The engines hear of the change before their next attempt.
                if self.grid.is_some() {
                    self.prepare_on_grid(Way::Incomplete, &mut terms, at);
                    self.change_to(Way::Incomplete);
                    return self.delegate_mut().ok_or(Breakdown::TooLarge)?.linearize(terms, at);
                }
                self.prepare(Way::Incomplete);
                self.change_to(Way::Incomplete);
            }
        }
        if let Some(stored) = self.stored.as_mut().filter(|_| self.ledger.way != Way::Direct) {
            stored.load_for_products();
        }
        Ok(())
    }

    fn factor(&mut self, mass: Option<&SparseMatrix>, gamma_h: f64) -> Result<(), Breakdown> {
        self.ledger.note_set_up();
        if let Some(delegate) = self.delegate_mut() {
            self.failure = delegate.factor(mass, gamma_h).err();
            // The next solve may yet turn to a factorization.
            return self.failure.filter(|_| !self.may_rescue()).map_or(Ok(()), Err);
        }
        self.stored.as_mut().map_or(Ok(()), |stored| stored.factor(self.ledger.way, mass, gamma_h))
    }

    fn solve(
        &mut self,
        terms: Terms<'_>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        let before = *iterations;
        let may_rescue = self.may_rescue() || self.failure.is_some();
        let outcome = match self.delegate_mut() {
            Some(_) if may_rescue => self.solve_or_factor(terms, request, b, iterations),
            Some(delegate) => delegate.solve(terms, request, b, iterations),
            None => self.stored.as_mut().ok_or(Breakdown::BadJacobian)?.solve(
                self.ledger.way,
                terms.mass,
                request,
                b,
                iterations,
            ),
        };
        self.ledger.note_solve(request.gamma_h, *iterations - before, outcome == Err(Breakdown::NoLinearConvergence));
        outcome
    }

    fn solve_each(&mut self, gamma_h: f64, b: &mut [f64]) -> bool {
        let n = self.size.n as usize;
        if self.ledger.way != Way::Direct || !self.stored.as_mut().is_some_and(|stored| stored.solve_each(b, n)) {
            return false;
        }
        b.chunks(n).for_each(|_| self.ledger.note_solve(gamma_h, 0, false));
        true
    }

    fn add_defect(&mut self, x: &mut [f64]) {
        if let Some(delegate) = self.delegate_mut() {
            delegate.add_defect(x);
        } else if let Some(stored) = self.stored.as_mut().filter(|_| self.ledger.way != Way::Direct) {
            stored.add_defect(x);
        }
    }

    fn product(&mut self, terms: Terms<'_>, v: &[f64], out: &mut [f64]) {
        if let Some(delegate) = self.delegate_mut() {
            delegate.product(terms, v, out);
        } else if let Some(stored) = &self.stored {
            stored.product(self.ledger.way, v, out);
        }
    }

    fn magnitudes(&mut self, terms: Terms<'_>, x: &[f64], out: &mut [f64]) {
        if let Some(delegate) = self.delegate_mut() {
            delegate.magnitudes(terms, x, out);
        } else if let Some(jacobian) = self.stored.as_ref().map(|stored| &stored.matrix.jacobian) {
            jacobian.pattern.magnitudes(&jacobian.values, x, out);
        }
    }
}
