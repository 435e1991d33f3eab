//! The interface through which GMRES sees `W = M - γh J` and its preconditioner.

/// The products with `J`, and a preconditioner for `W`. GMRES applies `M` itself.
pub trait Operator {
    /// `out = J x`.
    fn jacobian_times(&mut self, x: &[f64], out: &mut [f64]);
    /// `out = x - γh J x`, which is `W x` where `M = I`.
    fn shifted_times(&mut self, gamma_h: f64, x: &[f64], out: &mut [f64]) {
        self.jacobian_times(x, out);
        shift(gamma_h, x, out);
    }
    /// Sets `out = |J| |x|` and returns `true`, if the entries of `J` are stored. Otherwise GMRES estimates that
    /// product.
    fn magnitudes(&mut self, _x: &[f64], _out: &mut [f64]) -> bool {
        false
    }
    /// Sets `x` to an approximation of `W⁻¹ b`.
    fn precondition(&mut self, b: &[f64], x: &mut [f64]);
    /// Whether the product and the preconditioner are exactly linear maps. GMRES may then trust the residual from its
    /// recurrence, and need not compute the true one. A finite difference or a user's code is not known to be linear.
    fn is_linear(&self) -> bool {
        false
    }
    /// The largest norm of the defect, as a share of the norm of the solution. The defect is the residual that GMRES
    /// adds back to its solution. In the stiff rows it is noise, which the next predictor amplifies, so it must be
    /// small enough to die out.
    fn defect_share(&self) -> f64 {
        0.03
    }
    /// May replace the residual that is to be added back by a smoother one with the same conserved totals. `weights`
    /// are the error weights of its rows.
    fn smooth_defect(&mut self, _residual: &mut [f64], _weights: &[f64]) {}
    /// Whether a solve keeps every linear invariant of `f` by itself, so that no defect need be added back.
    fn conserves(&self) -> bool;
}

/// Turns `out = J x` into `x - γh J x`.
pub fn shift(gamma_h: f64, x: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x - gamma_h * *out);
}
