//! What the solvers ask about a mass matrix: whether it is diagonal, whether it is singular, and its factors.

use super::matrix::SparseMatrix;
use halode_integrators::base::error::{Error, ErrorKind, error};
use halode_linalg::sparse::lu::SparseLu;

/// Stands for infinity. It is finite, so that its product with a residual of zero is zero.
pub(super) const UNBOUNDED: f64 = 1e150;

/// `1 / |M_ii|` for each row that holds nothing but its diagonal entry, and [`UNBOUNDED`] for every other row.
pub(super) fn inverse_masses(mass: &SparseMatrix) -> Vec<f64> {
    let mut inverses = vec![UNBOUNDED; mass.pattern.height()];
    let entries = || mass.entries().filter(|&(.., value)| value != 0.0);
    entries().for_each(|(row, _, value)| inverses[row] = value.abs().recip().min(UNBOUNDED));
    entries().filter(|(row, column, _)| row != column).for_each(|(row, ..)| inverses[row] = UNBOUNDED);
    inverses
}

/// Whether a mass matrix is diagonal and invertible.
pub(crate) fn is_scaling(mass: &SparseMatrix) -> bool {
    !inverse_masses(mass).contains(&UNBOUNDED)
}

/// The factors of a square matrix, unless it is singular.
fn invert(matrix: &SparseMatrix) -> Result<Option<SparseLu>, Error> {
    let n = matrix.pattern.height();
    let mut lu = SparseLu::automatic(&matrix.pattern)?;
    if lu.factor(&matrix.pattern, &matrix.values).is_err() {
        return Ok(None);
    }
    // A matrix that is singular to working precision may still factor. It then fails to recover a known vector.
    let known: Vec<f64> = (0..n).map(|i| 1.0 + ((i + 1) as f64).sin().abs()).collect();
    let mut found = vec![0.0; n];
    matrix.times(&known, &mut found);
    lu.solve(&mut found);
    Ok(found.iter().zip(&known).all(|(found, known)| (found - known).abs() < 1e-4).then_some(lu))
}

/// Whether a square matrix is singular to working precision.
pub(crate) fn is_singular(matrix: &SparseMatrix) -> bool {
    matches!(invert(matrix), Ok(None))
}

/// The factors of `M`, for a method that must solve with it. A singular `M` is an error.
pub(super) fn factor_mass(mass: &SparseMatrix) -> Result<SparseLu, Error> {
    let message = "KenCarp4 as an IMEX method cannot solve a DAE, as its explicit half needs an invertible mass matrix; \
                   name another method, which treats both parts implicitly";
    invert(mass)?.ok_or_else(|| error(ErrorKind::Unsupported, message))
}
