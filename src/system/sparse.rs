//! The backend for a sparse Jacobian with a banded or supernodal LU.

use super::assembly::Assembly;
use super::matrix::SparseMatrix;
use super::{Backend, Choice, Terms};
use crate::model::derivatives::{Differentiator, Point};
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::system::{LinearRequest, Operations};
use halode_linalg::sparse::lu::SparseLu;
use halode_linalg::sparse::work::Work;

pub(super) struct SparseBackend {
    matrix: Assembly,
    lu: SparseLu,
    /// Whether the pattern has grown since `lu` was planned.
    is_outgrown: bool,
}

impl SparseBackend {
    pub fn new(matrix: Assembly, lu: SparseLu) -> Self {
        Self { matrix, lu, is_outgrown: false }
    }
}

impl Backend for SparseBackend {
    fn operations(&self, work: &Differentiator) -> Operations {
        let (jacobian, Work { factor, solve }) = (&self.matrix.jacobian, self.lu.work());
        let entries = jacobian.pattern.len() as f64;
        Operations { rhs: work.operations, jacobian: jacobian.cost(work), factorization: factor + entries, solve }
    }

    fn choice(&self) -> Choice {
        Choice::fixed(self.lu.name())
    }

    fn linearize(&mut self, terms: Terms<'_>, at: Point<'_>) -> Result<(), Breakdown> {
        self.is_outgrown |= self.matrix.linearize(terms, at)?;
        Ok(())
    }

    fn factor(&mut self, mass: Option<&SparseMatrix>, gamma_h: f64) -> Result<(), Breakdown> {
        if self.is_outgrown {
            self.lu = SparseLu::automatic(&self.matrix.jacobian.pattern).map_err(|_| Breakdown::TooLarge)?;
            self.is_outgrown = false;
        }
        self.matrix.form(mass, gamma_h);
        self.lu.factor(&self.matrix.jacobian.pattern, &self.matrix.values)
    }

    fn solve(&mut self, _: Terms<'_>, _: &LinearRequest<'_>, b: &mut [f64], _: &mut usize) -> Result<(), Breakdown> {
        self.lu.solve(b);
        Ok(())
    }

    fn solve_each(&mut self, _: f64, b: &mut [f64]) -> bool {
        self.lu.solve_each(b, self.matrix.jacobian.pattern.height());
        true
    }

    fn product(&mut self, _: Terms<'_>, v: &[f64], out: &mut [f64]) {
        let jacobian = &self.matrix.jacobian;
        jacobian.pattern.times(&jacobian.values, v, out);
    }

    fn magnitudes(&mut self, _: Terms<'_>, x: &[f64], out: &mut [f64]) {
        let jacobian = &self.matrix.jacobian;
        jacobian.pattern.magnitudes(&jacobian.values, x, out);
    }
}
