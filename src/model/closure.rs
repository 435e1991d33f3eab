//! Right-hand sides that exist only for `f64`.

use super::adapters::{Function, Generic, Holder};
use halode_linalg::pattern::Pattern;
use std::fmt;

type Rhs<'a> = Box<dyn FnMut(f64, &[f64], &mut [f64]) + 'a>;
type Jacobian<'a> = Box<dyn FnMut(f64, &[f64], &mut JacobianEntries<'_>) + 'a>;

/// The model of an [`Ivp::from_fn`](crate::Ivp::from_fn).
pub struct Closure<'a> {
    pub(crate) rhs: Rhs<'a>,
    pub(crate) jacobian: Option<Jacobian<'a>>,
}

impl fmt::Debug for Closure<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Closure").field("has_jacobian", &self.jacobian.is_some()).finish_non_exhaustive()
    }
}

/// Receives the entries of an analytic Jacobian, whether it is stored dense or sparse.
#[derive(Debug)]
pub struct JacobianEntries<'a> {
    n: usize,
    /// Without one, `values` is dense, by columns.
    pattern: Option<&'a Pattern>,
    values: &'a mut [f64],
    /// An entry that has no place.
    pub(crate) stray: Option<(usize, usize)>,
}

impl<'a> JacobianEntries<'a> {
    pub(crate) fn new(n: usize, pattern: Option<&'a Pattern>, values: &'a mut [f64]) -> Self {
        values.fill(0.0);
        Self { n, pattern, values, stray: None }
    }

    /// Adds `value` to `∂f[row]/∂y[column]`. All entries start at zero. A non-zero entry outside the
    /// matrix or its declared pattern ends the solve with an error.
    #[inline]
    pub fn add(&mut self, row: usize, column: usize, value: f64) {
        let position = match self.pattern {
            _ if row >= self.n || column >= self.n => None,
            Some(pattern) => pattern.position(row, column),
            None => Some(column * self.n + row),
        };
        match position {
            Some(position) => self.values[position] += value,
            None if value != 0.0 => self.stray = Some((row, column)),
            None => {}
        }
    }
}

pub(crate) struct ClosureHolder<'a>(pub Closure<'a>);

impl Function for ClosureHolder<'_> {
    fn call(&mut self, t: f64, y: &[f64], dy: &mut [f64]) {
        dy.fill(0.0);
        (self.0.rhs)(t, y, dy);
    }

    fn generic(&mut self) -> Option<&mut dyn Generic> {
        None
    }

    fn analytic_jacobian(&mut self, t: f64, y: &[f64], entries: &mut JacobianEntries<'_>) -> bool {
        self.0.jacobian.as_mut().map(|jacobian| jacobian(t, y, entries)).is_some()
    }
}

impl<'a> Holder<Closure<'a>> for ClosureHolder<'a> {
    fn model(&self) -> &Closure<'a> {
        &self.0
    }

    fn model_mut(&mut self) -> &mut Closure<'a> {
        &mut self.0
    }
}
