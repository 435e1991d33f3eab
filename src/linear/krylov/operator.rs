//! `W` and its preconditioner, as GMRES sees them.

use crate::linear::{SparseMatrix, Terms};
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
    pub fn new<'t: 'a>(terms: Terms<'t>, at: Point<'a>, precondition: &'a mut dyn FnMut(&mut [f64]), conserves: bool) -> Self {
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

/// One over the sum of each column of `M`, or 0 where its entries cancel.
pub(super) fn inverse_lumped_masses(mass: &SparseMatrix) -> Vec<f64> {
    const CANCELLED: f64 = 0.1;
    let (mut sums, mut sizes) = (vec![0.0; mass.height], vec![0.0; mass.height]);
    let mut has_mass = vec![false; mass.height];
    for (row, column, value) in mass.entries() {
        sums[column] += value;
        sizes[column] += value.abs();
        has_mass[row] |= row == column && value != 0.0;
    }
    let inverse = |i: usize| if has_mass[i] && f64::abs(sums[i]) > CANCELLED * sizes[i] { 1.0 / sums[i] } else { 0.0 };
    (0..mass.height).map(inverse).collect()
}
