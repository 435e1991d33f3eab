//! The weights of the error norm.

use crate::error::{Error, ErrorKind, error};
use crate::vector;

/// The least tolerance, relative to a component, that rounding leaves room for.
pub(super) const FINEST: f64 = 4.0 * f64::EPSILON;

/// An absolute tolerance, converted from one `f64` or from an array, slice or `Vec` with one for
/// each component.
#[derive(Debug, Clone, PartialEq)]
pub struct Atol {
    pub(super) values: Vec<f64>,
    pub(super) is_shared: bool,
}

impl Atol {
    pub(super) fn of(&self, i: usize) -> f64 {
        self.values[if self.is_shared { 0 } else { i }]
    }
}

impl From<f64> for Atol {
    fn from(value: f64) -> Self {
        Self { values: vec![value], is_shared: true }
    }
}

impl From<Vec<f64>> for Atol {
    fn from(values: Vec<f64>) -> Self {
        Self { values, is_shared: false }
    }
}

impl<const N: usize> From<[f64; N]> for Atol {
    fn from(values: [f64; N]) -> Self {
        values.to_vec().into()
    }
}

impl<T: AsRef<[f64]> + ?Sized> From<&T> for Atol {
    fn from(values: &T) -> Self {
        values.as_ref().to_vec().into()
    }
}

/// Keeps the weights finite where `atol` is 0 and a component decays to nothing.
const LEAST_ATOL: f64 = 1e-300;

#[derive(Clone)]
pub(super) struct Tolerance {
    rtol: f64,
    atol: Atol,
    /// `1 / (atol + rtol |y|)` at the start of the step.
    pub weights: Vec<f64>,
}

impl Tolerance {
    pub fn new(rtol: f64, mut atol: Atol, n: usize) -> Self {
        atol.values.iter_mut().for_each(|atol| *atol = atol.max(LEAST_ATOL));
        Self { rtol, weights: vec![0.0; n], atol }
    }

    pub fn scale_atol(&mut self, factor: f64) {
        self.atol.values.iter_mut().for_each(|atol| *atol = (factor * *atol).max(LEAST_ATOL));
    }

    pub fn atol(&self, i: usize) -> f64 {
        self.atol.of(i)
    }

    #[inline]
    pub fn follow(&mut self, y: &[f64]) -> Result<(), Error> {
        let rtol = self.rtol;
        match self.atol.values[..] {
            [atol] => vector::map(&mut self.weights, [y, y], |_, _, y| 1.0 / (atol + rtol * y.abs())),
            ref each => vector::map(&mut self.weights, [each, y], |_, atol, y| 1.0 / (atol + rtol * y.abs())),
        }
        if self.rtol < FINEST
            && let Some(i) = y.iter().zip(&self.weights).position(|(y, weight)| FINEST * y.abs() * weight > 1.0)
        {
            let message = format!(
                "y[{i}] has grown to {:e}, where the tolerances ask for more digits than f64 has; raise rtol",
                y[i]
            );
            return Err(error(ErrorKind::ToleranceTooSmall, message));
        }
        Ok(())
    }
}
