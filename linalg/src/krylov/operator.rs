//! `W` and its preconditioner, as GMRES sees them.

pub trait Operator {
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
    fn is_linear(&self) -> bool {
        false
    }
    /// A residual that is put back is noise in the stiff rows, which the next prediction magnifies. So that it dies
    /// out, it may be only this share of the answer.
    fn defect_share(&self) -> f64 {
        0.03
    }
    /// Spreads a residual that is to be put back, and keeps its conserved totals. `weights` are those of its rows.
    fn smooth_defect(&mut self, _residual: &mut [f64], _weights: &[f64]) {}
    /// The preconditioner keeps every total that `f` conserves.
    fn conserves(&self) -> bool;
}

/// Turns `out = J x` into `x - γh J x`.
pub fn shift(gamma_h: f64, x: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x - gamma_h * *out);
}
