//! The solvers of `Auto` that work on a stored sparse Jacobian: GMRES with and without ILU(0), and the sparse LU.

use super::policy::Strategy;
use super::prices::{Price, Size};
use crate::system::assembly::Assembly;
use crate::system::matrix::SparseMatrix;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::system::LinearRequest;
use halode_linalg::krylov::gmres::Gmres;
use halode_linalg::krylov::ilu::IncompleteLu;
use halode_linalg::krylov::operator::Operator;
use halode_linalg::sliced::Sliced;
use halode_linalg::sparse::lu::SparseLu;

/// A sparse Jacobian, and the solvers on it. Each solver is made when it is first needed.
pub(super) struct MatrixSolvers {
    pub matrix: Assembly,
    gmres: Option<Gmres>,
    /// A copy of `J` in a layout that makes products fast.
    sliced: Option<Sliced>,
    ilu: Option<IncompleteLu>,
    lu: Option<SparseLu>,
}

/// The operator for GMRES on a stored Jacobian, whose product costs less than a pass of `f`.
struct StoredOperator<'a> {
    jacobian: &'a Sliced,
    ilu: Option<&'a mut IncompleteLu>,
}

impl Operator for StoredOperator<'_> {
    fn jacobian_times(&mut self, x: &[f64], out: &mut [f64]) {
        self.jacobian.times(x, out);
    }

    fn precondition(&mut self, b: &[f64], x: &mut [f64]) {
        x.copy_from_slice(b);
        if let Some(ilu) = &mut self.ilu {
            ilu.solve(x);
        }
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn conserves(&self) -> bool {
        self.ilu.is_none()
    }
}

impl MatrixSolvers {
    pub fn new(matrix: Assembly) -> Self {
        Self { matrix, gmres: None, sliced: None, ilu: None, lu: None }
    }

    /// Drops all that depends on the pattern, after the pattern has grown.
    pub fn forget_pattern(&mut self) {
        (self.sliced, self.ilu, self.lu) = (None, None, None);
    }

    /// Analyses the pattern for the sparse LU or for ILU(0), and returns the true price. Returns `None` if the LU would
    /// fill in too much.
    pub fn analyse(&mut self, strategy: Strategy, size: Size) -> Option<Price> {
        let pattern = &self.matrix.jacobian.pattern;
        if strategy == Strategy::Direct {
            self.lu = SparseLu::if_worthwhile(pattern);
            return self.lu.as_ref().map(|lu| size.direct(lu.work()));
        }
        let ilu = self.ilu.insert(IncompleteLu::default());
        ilu.analyse(pattern.starts(), pattern.columns());
        Some(size.incomplete(Some(ilu.multiplications())))
    }

    /// Which LU the analysis chose, or `None` if there is no LU.
    pub fn direct_solver(&self) -> Option<LinearSolver> {
        self.lu.as_ref().map(SparseLu::name)
    }

    /// Copies a new Jacobian into the layout that GMRES multiplies by.
    pub fn load_for_products(&mut self) {
        let jacobian = &self.matrix.jacobian;
        self.sliced.get_or_insert_with(|| Sliced::new(&jacobian.pattern)).load(&jacobian.pattern, &jacobian.values);
    }

    pub fn factor(&mut self, strategy: Strategy, mass: Option<&SparseMatrix>, gamma_h: f64) -> Result<(), Breakdown> {
        if strategy == Strategy::Light {
            return Ok(());
        }
        self.matrix.form(mass, gamma_h);
        match (strategy, &mut self.lu, &mut self.ilu) {
            (Strategy::Direct, Some(lu), _) => lu.factor(&self.matrix.jacobian.pattern, &self.matrix.values),
            (_, _, ilu) => ilu.as_mut().map_or(Ok(()), |ilu| ilu.factor(&self.matrix.values)),
        }
    }

    pub fn solve(
        &mut self,
        strategy: Strategy,
        mass: Option<&SparseMatrix>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        if let (Strategy::Direct, Some(lu)) = (strategy, &mut self.lu) {
            lu.solve(b);
            return Ok(());
        }
        let jacobian = self.sliced.as_ref().ok_or(Breakdown::BadJacobian)?;
        let ilu = self.ilu.as_mut().filter(|_| strategy == Strategy::Preconditioned);
        let mass = mass.map(SparseMatrix::view);
        let gmres = self.gmres.get_or_insert_with(|| Gmres::new(b.len(), mass, Default::default()));
        gmres.solve(&mut StoredOperator { jacobian, ilu }, mass, request, b, iterations)
    }

    /// Solves by the LU for each vector of length `n` in `b`. Returns `false` if there is no LU.
    pub fn solve_each(&mut self, b: &mut [f64], n: usize) -> bool {
        self.lu.as_mut().map(|lu| lu.solve_each(b, n)).is_some()
    }

    /// See [`Gmres::add_defect`].
    pub fn add_defect(&mut self, x: &mut [f64]) {
        self.gmres.iter_mut().for_each(|gmres| gmres.add_defect(x));
    }

    /// `out = J v`. The sliced copy of `J` is current only while an iterative solver is in use.
    pub fn product(&self, strategy: Strategy, v: &[f64], out: &mut [f64]) {
        match &self.sliced {
            Some(sliced) if strategy != Strategy::Direct => sliced.times(v, out),
            _ => self.matrix.jacobian.pattern.times(&self.matrix.jacobian.values, v, out),
        }
    }
}
