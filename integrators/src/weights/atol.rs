//! The absolute tolerance as users give it.

/// An absolute tolerance, converted from one `f64` or from an array, slice or `Vec` with one for
/// each component.
#[derive(Debug, Clone, PartialEq)]
pub struct Atol {
    pub(crate) values: Vec<f64>,
    /// One value serves all components.
    pub(crate) is_shared: bool,
}

impl Atol {
    /// The tolerance of component `i`.
    pub(crate) fn of(&self, i: usize) -> f64 {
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
