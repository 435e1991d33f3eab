//! ILU(0) as a public [`Preconditioner`].

use super::preconditioner::{IterationMatrix, Preconditioner};
use halode_integrators::base::breakdown::Breakdown;
use halode_linalg::krylov::ilu::IncompleteLu;

/// Incomplete LU with no fill: the factors keep the pattern of the matrix.
///
/// Unknowns with many neighbours, such as the radicals of a reaction mechanism, are eliminated last. Eliminating one
/// early would couple all of its neighbours, and all of that fill would be dropped.
#[derive(Debug, Clone, Default)]
pub struct Ilu0 {
    factors: IncompleteLu,
}

impl Preconditioner for Ilu0 {
    fn needs_matrix(&self) -> bool {
        true
    }

    fn set_up(&mut self, matrix: &IterationMatrix<'_>) -> Result<(), Breakdown> {
        let matrix = matrix.entries().ok_or(Breakdown::BadJacobian)?;
        let starts = matrix.indptr();
        if !self.factors.fits(starts.raw_storage(), matrix.indices()) {
            self.factors.analyse(starts.raw_storage(), matrix.indices());
        }
        self.factors.factor(matrix.data())
    }

    fn apply(&mut self, x: &mut [f64]) {
        self.factors.solve(x);
    }
}
