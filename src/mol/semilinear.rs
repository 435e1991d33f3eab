//! A semilinear system, from a discretization that the user has assembled as a sparse matrix.

use crate::model::{Ode, SplitOde};
use crate::system::matrix::SparseMatrix;
use halode_expr::scalar::Scalar;
use halode_integrators::base::error::{Error, invalid};

/// The right-hand side `A y + g(t, y)`, with a constant sparse `A`.
///
/// Give it to [`Ivp::new`](crate::Ivp::new), or to [`Ivp::split`](crate::Ivp::split) to treat `g`
/// explicitly, and add any [`MassMatrix`](crate::MassMatrix) there.
///
/// ```
/// use halode::{Ivp, MassMatrix, Ode, Scalar, mol::Semilinear, sprs::CsMat};
///
/// struct Heating;
///
/// impl Ode for Heating {
///     fn rhs<S: Scalar>(&self, _t: S, _y: &[S], dy: &mut [S]) {
///         dy.fill(S::from(1.0));
///     }
/// }
///
/// let a = CsMat::new((2, 2), vec![0, 2, 4], vec![0, 1, 0, 1], vec![-2.0, 1.0, 1.0, -2.0]);
/// let solution = Ivp::new(Semilinear::new(&a, Heating)?, &[0.0, 0.0], (0.0, 100.0))
///     .mass_matrix(MassMatrix::diagonal(&[2.0, 2.0]))
///     .solve()?;
/// assert!((solution.final_state()[0] - 1.0).abs() < 1e-6);
/// # Ok::<(), halode::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Semilinear<G> {
    operator: SparseMatrix,
    source: G,
}

impl<G: Ode> Semilinear<G> {
    /// The sum of `operator` times the state, and `source`.
    ///
    /// # Errors
    /// `operator` is not square or not finite, or `source` declares another dimension.
    pub fn new(operator: impl Into<SparseMatrix>, source: G) -> Result<Self, Error> {
        let operator = operator.into();
        let n = operator.height;
        operator.check("the operator", n)?;
        match source.dimension() {
            Some(other) if other != n => {
                Err(invalid(format!("the operator is {n} by {n}, but the source has {other} components")))
            }
            _ => Ok(Self { operator, source }),
        }
    }

    /// Mutable access to the source `g`.
    pub fn source_mut(&mut self) -> &mut G {
        &mut self.source
    }
}

impl<G: Ode> Ode for Semilinear<G> {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        self.non_stiff(t, y, dy);
        self.stiff(t, y, dy);
    }

    fn dimension(&self) -> Option<usize> {
        Some(self.operator.pattern.height())
    }
}

impl<G: Ode> SplitOde for Semilinear<G> {
    fn stiff<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        dy.iter_mut()
            .enumerate()
            .for_each(|(row, dy)| *dy += self.operator.pattern.row_times(&self.operator.values, row, y));
    }

    fn non_stiff<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        self.source.rhs(t, y, dy);
    }

    fn dimension(&self) -> Option<usize> {
        Ode::dimension(self)
    }
}
