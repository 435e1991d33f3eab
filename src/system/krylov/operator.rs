//! `W` and its preconditioner, as GMRES sees them.

use crate::model::adapters::Function;
use crate::model::derivatives::{Differentiator, Point};
use crate::system::Terms;

pub(in crate::system) trait Operator {
    /// `out = J x`.
    fn jacobian_times(&mut self, x: &[f64], out: &mut [f64]);
    /// `out = x - γh J x`.
    fn shifted_times(&mut self, gamma_h: f64, x: &[f64], out: &mut [f64]) {
        self.jacobian_times(x, out);
        shift(gamma_h, x, out);
    }
    /// `out = |J| |x|`, if that is at hand.
    fn magnitudes(&mut self, _x: &[f64], _out: &mut [f64]) -> bool {
        false
    }
    /// Sets `x` to an approximation of `W⁻¹ b`.
    fn precondition(&mut self, b: &[f64], x: &mut [f64]);
    /// Both maps are known to be linear, so that a residual need not be computed anew.
    fn is_trusted(&self) -> bool {
        false
    }
    /// A residual that is put back is noise in the stiff rows, which the next prediction magnifies. So that it dies
    /// out, it may be only this share of the answer.
    fn defect_share(&self) -> f64 {
        0.03
    }
    /// Spreads a residual that is to be put back, and keeps its conserved totals. `weights` are those of its rows.
    fn spread(&mut self, _residual: &mut [f64], _weights: &[f64]) {}
    /// The preconditioner keeps every total that `f` conserves.
    fn conserves(&self) -> bool;
}

/// Turns `out = J x` into `x - γh J x`.
pub(in crate::system) fn shift(gamma_h: f64, x: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x - gamma_h * *out);
}

/// Products by passes of `f`.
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
