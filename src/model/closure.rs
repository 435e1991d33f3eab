//! The adapter of a right-hand side that exists only for `f64`. Its derivatives come from the user or from differences.

use super::adapters::{Function, Generic, Holder};
use super::entries::JacobianEntries;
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
