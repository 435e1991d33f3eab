//! The solver `Auto` for large sparse systems, which changes its way of solving as the work suggests.

pub(crate) mod grid;
mod ledger;
mod prices;

use super::assembly::Assembly;
use super::matrix::SparseMatrix;
use super::{Backend, Choice, Terms};
use crate::model::derivatives::{Differentiator, Point};
use grid::Grid;
use halode_integrators::base::cost::in_newton_iterations;
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::system::{Breakdown, Costs, LinearRequest, Operations};
use halode_linalg::krylov::gmres::Gmres;
use halode_linalg::krylov::ilu::IncompleteLu;
use halode_linalg::krylov::operator::Operator;
use halode_linalg::sliced::Sliced;
use halode_linalg::sparse::lu::SparseLu;
use halode_linalg::sparse::work::middle_cut;
use ledger::{Ledger, Price, Way};
use prices::Size;

/// The iterations that a solve is taken to need, where that is not known.
const TYPICAL_ITERATIONS: f64 = 2.0;

pub(super) struct Automatic<'a> {
    ledger: Ledger,
    size: Size,
    grid: Option<Grid<'a>>,
    matrix: Option<Assembly>,
    /// Each is made when first wanted.
    gmres: Option<Gmres>,
    sliced: Option<Sliced>,
    ilu: Option<IncompleteLu>,
    lu: Option<SparseLu>,
    changes: usize,
    /// That of the last set-up on a grid.
    failure: Option<Breakdown>,
    /// The right-hand side of a solve that may have to be done again.
    rhs: Vec<f64>,
}

/// A stored Jacobian, whose product costs less than a pass of `f`.
struct Stored<'a> {
    jacobian: &'a Sliced,
    ilu: Option<&'a mut IncompleteLu>,
}

impl Operator for Stored<'_> {
    fn jacobian_times(&mut self, x: &[f64], out: &mut [f64]) {
        self.jacobian.times(x, out);
    }

    fn precondition(&mut self, b: &[f64], x: &mut [f64]) {
        x.copy_from_slice(b);
        if let Some(ilu) = &mut self.ilu {
            ilu.solve(x);
        }
    }

    fn is_trusted(&self) -> bool {
        true
    }

    fn conserves(&self) -> bool {
        self.ilu.is_none()
    }
}

impl<'a> Automatic<'a> {
    fn new(size: Size, grid: Option<Grid<'a>>, matrix: Option<Assembly>) -> Self {
        let ledger = Ledger::new(Way::Light, size.n as usize);
        Self {
            ledger,
            size,
            grid,
            matrix,
            gmres: None,
            sliced: None,
            ilu: None,
            lu: None,
            changes: 0,
            failure: None,
            rhs: Vec::new(),
        }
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
        (self.sliced, self.ilu, self.lu) = (None, None, None);
        self.ledger.is_mesh = cut.is_some();
        let (assembly, direct) =
            (if self.matrix.is_none() { self.size.assembly() } else { 0.0 }, self.size.unordered(cut));
        self.ledger.set_price(Way::Direct, Some(Price { preparation: direct.preparation + assembly, ..direct }));
        if self.grid.is_none() {
            self.ledger.set_price(Way::Incomplete, Some(self.size.incomplete(None)));
        }
    }

    /// Analyses the pattern for a way, which gives its true price. Returns whether the way is open.
    fn prepare(&mut self, way: Way) -> bool {
        let price = self.matrix.as_ref().and_then(|matrix| {
            let pattern = &matrix.jacobian.pattern;
            if way == Way::Direct {
                self.lu = SparseLu::if_worthwhile(pattern);
                return self.lu.as_ref().map(|lu| self.size.direct(lu.work()));
            }
            let ilu = self.ilu.insert(IncompleteLu::default());
            ilu.analyse(pattern.starts(), pattern.columns());
            Some(self.size.incomplete(Some(ilu.multiplications())))
        });
        self.ledger.set_price(way, price);
        price.is_some()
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

    fn change_to(&mut self, way: Way) {
        self.ledger.change_to(way);
        self.changes += 1;
    }

    fn solve_on_matrix(
        &mut self,
        mass: Option<&SparseMatrix>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        if let (Way::Direct, Some(lu)) = (self.ledger.way, &mut self.lu) {
            lu.solve(b);
            return Ok(());
        }
        let jacobian = self.sliced.as_ref().ok_or(Breakdown::BadJacobian)?;
        let ilu = self.ilu.as_mut().filter(|_| self.ledger.way == Way::Incomplete);
        let mass = mass.map(SparseMatrix::view);
        let gmres = self.gmres.get_or_insert_with(|| Gmres::new(b.len(), mass, Default::default()));
        gmres.solve(&mut Stored { jacobian, ilu }, mass, request, b, iterations)
    }
}

impl Backend for Automatic<'_> {
    fn operations(&self, work: &Differentiator) -> Operations {
        if let Some(delegate) = self.delegate() {
            return delegate.operations(work);
        }
        let (price, jacobian) = (self.price(), self.matrix.as_ref().map_or(0.0, |it| it.jacobian.cost(work)));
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
            Way::Direct => (self.lu.as_ref().map_or(LinearSolver::Sparse, SparseLu::name), false),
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
        let matrix = self.matrix.as_mut().ok_or(Breakdown::BadJacobian)?;
        if matrix.linearize(terms.reborrow(), at)? {
            let cut = middle_cut(&matrix.jacobian.pattern);
            self.size = Size::of(&matrix.jacobian.pattern);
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
        if let Some(Assembly { jacobian, .. }) = self.matrix.as_ref().filter(|_| self.ledger.way != Way::Direct) {
            self.sliced.get_or_insert_with(|| Sliced::new(&jacobian.pattern)).load(&jacobian.pattern, &jacobian.values);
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
        let Some(matrix) = self.matrix.as_mut().filter(|_| self.ledger.way != Way::Light) else { return Ok(()) };
        matrix.form(mass, gamma_h);
        match (self.ledger.way, &mut self.lu, &mut self.ilu) {
            (Way::Direct, Some(lu), _) => lu.factor(&matrix.jacobian.pattern, &matrix.values),
            (_, _, ilu) => ilu.as_mut().map_or(Ok(()), |ilu| ilu.factor(&matrix.values)),
        }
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
            None => self.solve_on_matrix(terms.mass, request, b, iterations),
        };
        self.ledger.note_solve(request.gamma_h, *iterations - before, outcome == Err(Breakdown::NoLinearConvergence));
        outcome
    }

    fn solve_each(&mut self, gamma_h: f64, b: &mut [f64]) -> bool {
        let (Way::Direct, Some(lu), n) = (self.ledger.way, &mut self.lu, self.size.n as usize) else { return false };
        lu.solve_each(b, n);
        b.chunks(n).for_each(|_| self.ledger.note_solve(gamma_h, 0, false));
        true
    }

    fn add_defect(&mut self, x: &mut [f64]) {
        if let Some(delegate) = self.delegate_mut() {
            delegate.add_defect(x);
        } else if let Some(gmres) = self.gmres.as_mut().filter(|_| self.ledger.way != Way::Direct) {
            gmres.add_defect(x);
        }
    }

    fn product(&mut self, terms: Terms<'_>, v: &[f64], out: &mut [f64]) {
        if let Some(delegate) = self.delegate_mut() {
            delegate.product(terms, v, out);
        } else if let Some(sliced) = self.sliced.as_ref().filter(|_| self.is_iterative()) {
            sliced.times(v, out);
        } else if let Some(Assembly { jacobian, .. }) = &self.matrix {
            jacobian.pattern.times(&jacobian.values, v, out);
        }
    }

    fn magnitudes(&mut self, terms: Terms<'_>, x: &[f64], out: &mut [f64]) {
        if let Some(delegate) = self.delegate_mut() {
            delegate.magnitudes(terms, x, out);
        } else if let Some(Assembly { jacobian, .. }) = &self.matrix {
            jacobian.pattern.magnitudes(&jacobian.values, x, out);
        }
    }
}
