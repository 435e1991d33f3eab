//! The backend of `LinearSolver::Auto` for large sparse systems, which changes its solver during a solve.
//!
//! The best solver depends on the step size: short steps make `W` nearly diagonal and favour iteration, and long steps
//! favour a factorization. `policy` decides when to change, at the prices in `prices`. The solvers themselves are in
//! `grid` and `stored`.

pub(crate) mod grid;
mod policy;
mod prices;
mod stored;

use super::assembly::Assembly;
use super::matrix::SparseMatrix;
use super::{Backend, Choice, Terms};
use crate::model::derivatives::{Differentiator, Point};
use grid::GridSolvers;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::cost::in_newton_iterations;
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::system::{Costs, LinearRequest, Operations};
use halode_integrators::base::vector::all_finite;
use halode_linalg::sparse::work::middle_cut;
use policy::{Strategy, SwitchingPolicy};
use prices::{Price, Size};
use stored::MatrixSolvers;

/// The GMRES iterations that are assumed for a solve, when a Jacobian is priced against it.
const TYPICAL_ITERATIONS: f64 = 2.0;

pub(super) struct Automatic<'a> {
    policy: SwitchingPolicy,
    size: Size,
    /// The solvers of a grid, if the problem has one.
    grid: Option<GridSolvers<'a>>,
    /// The solvers on a sparse matrix. A grid has none until it turns to a factorization.
    stored: Option<MatrixSolvers>,
    changes: usize,
    /// Why the last set-up of a grid's solver failed, if it did.
    failure: Option<Breakdown>,
    /// A copy of the right-hand side, in case a solve must be repeated by a factorization.
    rhs: Vec<f64>,
}

impl<'a> Automatic<'a> {
    fn new(size: Size, grid: Option<GridSolvers<'a>>, matrix: Option<Assembly>) -> Self {
        let policy = SwitchingPolicy::new(Strategy::Light, size.n as usize);
        Self { policy, size, grid, stored: matrix.map(MatrixSolvers::new), changes: 0, failure: None, rhs: Vec::new() }
    }

    /// `Auto` on a sparse Jacobian. The first steps are short, so it starts with GMRES, unless a solve with the factors
    /// promises to be as cheap as one iteration.
    pub fn on_matrix(matrix: Assembly, has_mass: bool) -> Self {
        let (size, cut) = (Size::of(&matrix.jacobian.pattern), middle_cut(&matrix.jacobian.pattern));
        let mut automatic = Self::new(size, None, Some(matrix));
        automatic.policy.set_price(Strategy::Light, (!has_mass).then(|| size.unpreconditioned()));
        automatic.set_matrix_prices(cut);
        let is_thin =
            cut.is_some() && size.estimated_direct(cut).solve <= size.unpreconditioned().of_solve(1.0, size.n);
        automatic.policy.strategy = match () {
            () if is_thin && automatic.prepare(Strategy::Direct) => Strategy::Direct,
            () if has_mass && automatic.prepare(Strategy::Preconditioned) => Strategy::Preconditioned,
            () => Strategy::Light,
        };
        automatic
    }

    /// Estimates the prices of the strategies that need the matrix. `cut` is the size of a separator, if the pattern is
    /// a mesh.
    fn set_matrix_prices(&mut self, cut: Option<f64>) {
        self.policy.is_mesh = cut.is_some();
        let (assembly, direct) =
            (if self.stored.is_none() { self.size.assembly() } else { 0.0 }, self.size.estimated_direct(cut));
        self.policy.set_price(Strategy::Direct, Some(Price { preparation: direct.preparation + assembly, ..direct }));
        if self.grid.is_none() {
            self.policy.set_price(Strategy::Preconditioned, Some(self.size.incomplete(None)));
        }
    }

    /// Analyses the pattern for a strategy, which gives its true price. Returns whether the strategy can be used.
    fn prepare(&mut self, strategy: Strategy) -> bool {
        let price = self.stored.as_mut().and_then(|stored| stored.analyse(strategy, self.size));
        self.policy.set_price(strategy, price);
        price.is_some()
    }

    /// `Auto` on a grid. It starts with the light solver if there is one, and else with multigrid. Returns `None` if
    /// multigrid is needed and there is no memory for it.
    pub fn on_grid(grid: GridSolvers<'a>, terms: &mut Terms<'_>, n: usize) -> Option<Self> {
        let summary = grid.structure.summary();
        let size = Size {
            n: n as f64,
            entries: summary.species * summary.points * (summary.species + 2.0 * summary.dimensions),
        };
        let rhs = terms.work.operations.max(size.entries);
        let light = grid.light.as_ref().map(|light| match light.choice().solver {
            LinearSolver::Spectral => size.spectral(summary.species, rhs),
            _ => size.matrix_free(rhs),
        });
        let mut automatic = Self::new(size, Some(grid), None);
        automatic.policy.has_multigrid = true;
        automatic.policy.set_price(Strategy::Light, light);
        automatic.policy.set_price(Strategy::Preconditioned, Some(size.multigrid(summary.species, rhs)));
        automatic.set_matrix_prices(Some(summary.cut));
        if light.is_none() {
            automatic.prepare_multigrid(terms, n);
            automatic.policy.strategy = Strategy::Preconditioned;
        }
        automatic.grid_backend().is_some().then_some(automatic)
    }

    fn prepare_multigrid(&mut self, terms: &Terms<'_>, n: usize) {
        let Some(grid) = self.grid.as_mut().filter(|grid| grid.multigrid.is_none()) else { return };
        grid.make_multigrid(terms, n);
        let price = self.policy.price(Strategy::Preconditioned).filter(|_| grid.multigrid.is_some());
        self.policy.set_price(Strategy::Preconditioned, price.map(|price| Price { preparation: 0.0, ..price }));
    }

    /// Sets up multigrid, or the matrix and its LU, and updates the price of that strategy.
    fn prepare_on_grid(&mut self, strategy: Strategy, terms: &mut Terms<'_>, at: Point<'_>) {
        if strategy != Strategy::Direct {
            return self.prepare_multigrid(terms, at.y.len());
        }
        if let (None, Some(grid)) = (&self.stored, &self.grid) {
            self.stored = grid.assemble(terms, at).map(MatrixSolvers::new);
        }
        if self.direct_solver().is_none() {
            self.prepare(strategy);
        }
    }

    /// Whether a failed iterative solve must be repeated at once by a factorization, as no shorter step can cure it.
    fn may_fall_back(&self) -> bool {
        self.grid.as_ref().is_some_and(|grid| grid.cannot_shorten_step) && self.policy.price(Strategy::Direct).is_some()
    }

    /// Solves by the grid's solver, and changes to a factorization if that fails. The integrator learns of the change
    /// before its next attempt at a step.
    fn solve_or_factor(
        &mut self,
        mut terms: Terms<'_>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        b.clone_into(&mut self.rhs);
        let failure = match (self.failure, self.grid_backend_mut()) {
            (None, Some(grid_backend)) => match grid_backend.solve(terms.reborrow(), request, b, iterations) {
                Err(failure) if all_finite(&self.rhs) => failure,
                outcome => return outcome,
            },
            (failure, _) => failure.unwrap_or(Breakdown::BadJacobian),
        };
        let at = Point { t: request.t, y: request.y };
        self.prepare_on_grid(Strategy::Direct, &mut terms, at);
        if self.direct_solver().is_none() {
            return Err(failure);
        }
        self.change_to(Strategy::Direct);
        self.linearize(terms.reborrow(), at)?;
        self.factor(terms.mass, request.gamma_h)?;
        b.copy_from_slice(&self.rhs);
        self.stored.as_mut().ok_or(Breakdown::BadJacobian)?.solve(
            self.policy.strategy,
            terms.mass,
            request,
            b,
            iterations,
        )
    }

    fn price(&self) -> Price {
        self.policy.price(self.policy.strategy).unwrap_or_default()
    }

    /// The grid's own backend, if the present strategy uses one.
    fn grid_backend(&self) -> Option<&(dyn Backend + 'a)> {
        self.grid.as_ref()?.backend(self.policy.strategy)
    }

    fn grid_backend_mut(&mut self) -> Option<&mut (dyn Backend + 'a)> {
        self.grid.as_mut()?.backend_mut(self.policy.strategy)
    }

    fn direct_solver(&self) -> Option<LinearSolver> {
        self.stored.as_ref()?.direct_solver()
    }

    fn change_to(&mut self, strategy: Strategy) {
        self.policy.change_to(strategy);
        self.changes += 1;
    }
}

impl Backend for Automatic<'_> {
    fn operations(&self, work: &Differentiator) -> Operations {
        if let Some(grid_backend) = self.grid_backend() {
            return grid_backend.operations(work);
        }
        let (price, jacobian) = (self.price(), self.stored.as_ref().map_or(0.0, |it| it.matrix.jacobian.cost(work)));
        Operations { rhs: work.operations, jacobian, factorization: price.set_up, solve: price.solve }
    }

    fn costs(&self, work: &Differentiator) -> Costs {
        if let Some(grid_backend) = self.grid_backend() {
            return grid_backend.costs(work);
        }
        let iterations = if self.is_iterative() { TYPICAL_ITERATIONS } else { 0.0 };
        let solve = self.price().of_solve(iterations, self.size.n);
        in_newton_iterations(self.size.n as usize, Operations { solve, ..self.operations(work) })
    }

    fn choice(&self) -> Choice {
        if let Some(grid_backend) = self.grid_backend() {
            return Choice { changes: self.changes, ..grid_backend.choice() };
        }
        let (solver, is_preconditioned) = match self.policy.strategy {
            Strategy::Light => (LinearSolver::Gmres, false),
            Strategy::Preconditioned => (LinearSolver::Gmres, true),
            Strategy::Direct => (self.direct_solver().unwrap_or(LinearSolver::Sparse), false),
        };
        Choice { solver, is_preconditioned, changes: self.changes }
    }

    fn is_iterative(&self) -> bool {
        self.policy.strategy != Strategy::Direct
    }

    fn was_matrix_free(&self) -> bool {
        self.grid_backend().is_some_and(Backend::was_matrix_free)
    }

    fn may_change(&self) -> bool {
        true
    }

    fn reconsider(&mut self, mut terms: Terms<'_>, at: Point<'_>) {
        let Some(strategy) = self.policy.better_strategy() else { return };
        if let Some(estimate) = self.policy.price(strategy).filter(|price| price.preparation > 0.0) {
            if self.grid.is_some() {
                self.prepare_on_grid(strategy, &mut terms, at);
            } else {
                self.prepare(strategy);
            }
            // If the true price is far above the estimate, wait until the excess cost at that price calls for the
            // change.
            let weight = |price: Price| price.solve + 0.05 * price.set_up;
            if self.policy.price(strategy).is_none_or(|price| weight(price) > 1.5 * weight(estimate)) {
                return;
            }
        }
        self.change_to(strategy);
    }

    fn linearize(&mut self, mut terms: Terms<'_>, at: Point<'_>) -> Result<(), Breakdown> {
        if let Some(grid_backend) = self.grid_backend_mut() {
            return grid_backend.linearize(terms, at);
        }
        let stored = self.stored.as_mut().ok_or(Breakdown::BadJacobian)?;
        if stored.matrix.linearize(terms.reborrow(), at)? {
            let cut = middle_cut(&stored.matrix.jacobian.pattern);
            self.size = Size::of(&stored.matrix.jacobian.pattern);
            stored.forget_pattern();
            self.set_matrix_prices(cut);
            if self.policy.strategy != Strategy::Light && !self.prepare(self.policy.strategy) {
                // The LU no longer fits. The integrator learns of the change before its next attempt at a step.
                if self.grid.is_some() {
                    self.prepare_on_grid(Strategy::Preconditioned, &mut terms, at);
                    self.change_to(Strategy::Preconditioned);
                    return self.grid_backend_mut().ok_or(Breakdown::TooLarge)?.linearize(terms, at);
                }
                self.prepare(Strategy::Preconditioned);
                self.change_to(Strategy::Preconditioned);
            }
        }
        if let Some(stored) = self.stored.as_mut().filter(|_| self.policy.strategy != Strategy::Direct) {
            stored.load_for_products();
        }
        Ok(())
    }

    fn factor(&mut self, mass: Option<&SparseMatrix>, gamma_h: f64) -> Result<(), Breakdown> {
        self.policy.note_set_up();
        if let Some(grid_backend) = self.grid_backend_mut() {
            self.failure = grid_backend.factor(mass, gamma_h).err();
            // Hold back a failure from which the next solve can recover by a factorization.
            return self.failure.filter(|_| !self.may_fall_back()).map_or(Ok(()), Err);
        }
        self.stored.as_mut().map_or(Ok(()), |stored| stored.factor(self.policy.strategy, mass, gamma_h))
    }

    fn solve(
        &mut self,
        terms: Terms<'_>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        let before = *iterations;
        let may_fall_back = self.may_fall_back() || self.failure.is_some();
        let outcome = match self.grid_backend_mut() {
            Some(_) if may_fall_back => self.solve_or_factor(terms, request, b, iterations),
            Some(grid_backend) => grid_backend.solve(terms, request, b, iterations),
            None => self.stored.as_mut().ok_or(Breakdown::BadJacobian)?.solve(
                self.policy.strategy,
                terms.mass,
                request,
                b,
                iterations,
            ),
        };
        self.policy.note_solve(request.gamma_h, *iterations - before, outcome == Err(Breakdown::NoLinearConvergence));
        outcome
    }

    fn solve_each(&mut self, gamma_h: f64, b: &mut [f64]) -> bool {
        let n = self.size.n as usize;
        if self.policy.strategy != Strategy::Direct
            || !self.stored.as_mut().is_some_and(|stored| stored.solve_each(b, n))
        {
            return false;
        }
        b.chunks(n).for_each(|_| self.policy.note_solve(gamma_h, 0, false));
        true
    }

    fn add_defect(&mut self, x: &mut [f64]) {
        if let Some(grid_backend) = self.grid_backend_mut() {
            grid_backend.add_defect(x);
        } else if let Some(stored) = self.stored.as_mut().filter(|_| self.policy.strategy != Strategy::Direct) {
            stored.add_defect(x);
        }
    }

    fn product(&mut self, terms: Terms<'_>, v: &[f64], out: &mut [f64]) {
        if let Some(grid_backend) = self.grid_backend_mut() {
            grid_backend.product(terms, v, out);
        } else if let Some(stored) = &self.stored {
            stored.product(self.policy.strategy, v, out);
        }
    }

    fn magnitudes(&mut self, terms: Terms<'_>, x: &[f64], out: &mut [f64]) {
        if let Some(grid_backend) = self.grid_backend_mut() {
            grid_backend.magnitudes(terms, x, out);
        } else if let Some(jacobian) = self.stored.as_ref().map(|stored| &stored.matrix.jacobian) {
            jacobian.pattern.magnitudes(&jacobian.values, x, out);
        }
    }
}
