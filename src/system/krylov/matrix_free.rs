//! The operator for GMRES that takes each product `J v` from a pass of `f`.

use crate::model::adapters::Function;
use crate::model::derivatives::{Differentiator, Point};
use crate::system::Terms;
use halode_linalg::krylov::operator::Operator;

/// `J` at the point `at`, with a preconditioner.
pub(in crate::system) struct MatrixFree<'a> {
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

    fn precondition(&mut self, b: &[f64], x: &mut [f64]) {
        x.copy_from_slice(b);
        (self.precondition)(x);
    }

    fn conserves(&self) -> bool {
        self.conserves
    }
}
