//! The Jacobian of a model as a sparse matrix, for a user who wants it outside a solve.

use crate::model::Ode;
use crate::model::adapters::{Whole, check_dimension};
use crate::model::analysis::Analysis;
use crate::model::derivatives::{Differentiator, Point};
use crate::model::domain::Resolution;
use crate::model::jacobian::sparse::SparseJacobian;
use crate::system::matrix::SparseMatrix;
use halode_integrators::base::error::{Error, ErrorKind, error, require_finite};
use sprs::CsMat;

/// The least increment of a component, where an infinite derivative forces a finite difference.
const LEAST_INCREMENT: f64 = 1e-12;

/// `∂f/∂y` at `(t, y)` in compressed rows, as the integrators find it: by automatic differentiation
/// on a detected pattern. An entry is stored wherever `f` reads a component, even if it is 0 here.
/// For a model file, that includes the components read only by a branch that is not taken at this point.
///
/// ```
/// use halode::{jacobian, problems::StiffProblem};
///
/// let matrix = jacobian(StiffProblem::Rober, 0.0, &[1.0, 0.0, 0.0])?;
/// assert_eq!(matrix.get(1, 0), Some(&0.04));
/// assert_eq!(matrix.get(2, 0), None);
/// # Ok::<(), halode::Error>(())
/// ```
///
/// # Errors
/// `y` is not finite or has the wrong length, or the matrix has over 100 million entries.
pub fn jacobian(ode: impl Ode, t: f64, y: &[f64]) -> Result<CsMat<f64>, Error> {
    let (f, at) = (&mut Whole(ode), Point { t, y });
    require_finite("y", y)?;
    check_dimension(f, "y", y.len())?;
    let operations = Analysis::new(f, at, Default::default())?.operations;
    let mut work = Differentiator::new(Resolution::uniform(y.len(), LEAST_INCREMENT), true, operations);
    let mut jacobian = SparseJacobian::new(work.find_pattern(f, at)?, f, at, &mut work)?;
    jacobian.update(f, at, &mut work).map_err(|breakdown| error(ErrorKind::TooLarge, breakdown.to_string()))?;
    Ok(SparseMatrix::new(jacobian.pattern, jacobian.values).into_sprs())
}
