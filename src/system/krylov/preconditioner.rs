//! The public interface for preconditioners, and the state that the GMRES backend keeps for one.

use crate::model::derivatives::Point;
use crate::system::Terms;
use crate::system::assembly::Assembly;
use crate::system::matrix::SparseMatrix;
use halode_integrators::base::breakdown::Breakdown;
use sprs::CsMatView;

/// An approximate inverse of `W = M - γh J`, for GMRES.
///
/// It is applied on the right, so GMRES tests the true residual. A poor preconditioner therefore costs time, and not
/// accuracy.
pub trait Preconditioner {
    /// Whether [`set_up`](Self::set_up) reads [`IterationMatrix::entries`]. If not, no Jacobian is
    /// ever formed.
    fn needs_matrix(&self) -> bool {
        false
    }

    /// Prepares for a new `W`.
    ///
    /// # Errors
    /// A [`Breakdown`] makes the integrator try a shorter step.
    fn set_up(&mut self, matrix: &IterationMatrix<'_>) -> Result<(), Breakdown>;

    /// Overwrites `x` with an approximation of `W⁻¹ x`. It must be the same linear map until the next set-up.
    fn apply(&mut self, x: &mut [f64]);
}

macro_rules! forward_preconditioner {
    ($($pointer:ty),*) => {$(
        impl<T: Preconditioner + ?Sized> Preconditioner for $pointer {
            fn needs_matrix(&self) -> bool {
                (**self).needs_matrix()
            }

            fn set_up(&mut self, matrix: &IterationMatrix<'_>) -> Result<(), Breakdown> {
                (**self).set_up(matrix)
            }

            fn apply(&mut self, x: &mut [f64]) {
                (**self).apply(x);
            }
        }
    )*};
}

forward_preconditioner!(&mut T, Box<T>);

/// The matrix `W = M - γh J(t, y)`, as a [`Preconditioner`] sees it.
#[derive(Debug, Clone, Copy)]
pub struct IterationMatrix<'a> {
    at: Point<'a>,
    gamma_h: f64,
    entries: Option<CsMatView<'a, f64>>,
}

impl<'a> IterationMatrix<'a> {
    /// The time at which `J` is taken.
    pub fn time(&self) -> f64 {
        self.at.t
    }

    /// The state at which `J` is taken.
    pub fn state(&self) -> &'a [f64] {
        self.at.y
    }

    /// The factor `γh`. It is negative when time runs backward.
    pub fn gamma_h(&self) -> f64 {
        self.gamma_h
    }

    /// `W` in compressed rows, with its whole diagonal stored, if the preconditioner
    /// [needs it](Preconditioner::needs_matrix).
    pub fn entries(&self) -> Option<CsMatView<'a, f64>> {
        self.entries
    }
}

/// An optional preconditioner, and the sparse matrix if the preconditioner needs one.
pub(in crate::system) struct Preconditioning<'a> {
    preconditioner: Option<Box<dyn Preconditioner + 'a>>,
    matrix: Option<Assembly>,
}

impl<'a> Preconditioning<'a> {
    pub fn new(preconditioner: Box<dyn Preconditioner + 'a>, matrix: Option<Assembly>) -> Self {
        Self { preconditioner: Some(preconditioner), matrix }
    }

    pub fn is_some(&self) -> bool {
        self.preconditioner.is_some()
    }

    pub fn none() -> Self {
        Self { preconditioner: None, matrix: None }
    }

    pub(super) fn linearize(&mut self, terms: Terms<'_>, at: Point<'_>) -> Result<(), Breakdown> {
        self.matrix.as_mut().map_or(Ok(()), |matrix| matrix.linearize(terms, at).map(drop))
    }

    pub(super) fn set_up(&mut self, at: Point<'_>, mass: Option<&SparseMatrix>, gamma_h: f64) -> Result<(), Breakdown> {
        let entries = self.matrix.as_mut().map(|matrix| {
            matrix.form(mass, gamma_h);
            let (pattern, n) = (&matrix.jacobian.pattern, at.y.len());
            CsMatView::new((n, n), pattern.starts(), pattern.columns(), &matrix.values[..])
        });
        self.preconditioner
            .as_mut()
            .map_or(Ok(()), |preconditioner| preconditioner.set_up(&IterationMatrix { at, gamma_h, entries }))
    }

    pub(super) fn apply(&mut self, x: &mut [f64]) {
        if let Some(preconditioner) = &mut self.preconditioner {
            preconditioner.apply(x);
        }
    }
}
