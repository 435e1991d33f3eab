//! `W` and its preconditioner, as GMRES sees them.

use crate::linear::Terms;
use crate::model::{Differentiator, Function, Point};

pub(in crate::linear) trait Operator {
    /// `out = J x`.
    fn jacobian_times(&mut self, x: &[f64], out: &mut [f64]);
    /// Overwrites `x` with an approximation of `W⁻¹ x`.
    fn precondition(&mut self, x: &mut [f64]);
    /// Both maps are known to be linear, so that a residual need not be computed anew.
    fn is_trusted(&self) -> bool {
        false
    }
    /// The preconditioner keeps every total that `f` conserves.
    fn conserves(&self) -> bool;
}

/// Products by passes of `f`.
pub(in crate::linear) struct MatrixFree<'a> {
    f: &'a mut dyn Function,
    work: &'a mut Differentiator,
    at: Point<'a>,
    precondition: &'a mut dyn FnMut(&mut [f64]),
    conserves: bool,
}

impl<'a> MatrixFree<'a> {
    pub fn new<'t: 'a>(
        terms: Terms<'t>,
        at: Point<'a>,
        precondition: &'a mut dyn FnMut(&mut [f64]),
        conserves: bool,
    ) -> Self {
        Self { f: terms.f, work: terms.work, at, precondition, conserves }
    }
}

impl Operator for MatrixFree<'_> {
    fn jacobian_times(&mut self, x: &[f64], out: &mut [f64]) {
        self.work.gmres_passes += self.work.jacobian_times(self.f, self.at, x, out);
    }

    fn precondition(&mut self, x: &mut [f64]) {
        (self.precondition)(x);
    }

    fn conserves(&self) -> bool {
        self.conserves
    }
}
