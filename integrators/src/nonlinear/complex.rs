//! Solves with `M - γh J` for a complex `γ`, by real solves with `W = M - γ₀h J`. So Radau IIA runs on any linear solver, with
//! one factorization.
//!
//! With `ρ = γ / γ₀` and `R = W⁻¹ M`, the preconditioned matrix is `W⁻¹ (M - γh J) = ρ + (1 - ρ) R`. For a mode that does not
//! grow, the eigenvalue of `R` lies in the disc of radius 1/2 around 1/2, however stiff the mode is. Richardson's iteration
//! with the step length `1 / (ρ + (1 - ρ) s)` removes the error of the modes at the point `s` of that disc.

use crate::base::breakdown::Breakdown;
use crate::base::context::{Context, Solve};
use crate::base::vector;
use num_complex::Complex64;

/// The point `s` of each iteration. `s = 1` is exact for the linear invariants of `f`, and `s = 0` for algebraic constraints. For
/// Radau IIA of order 5, three iterations leave a sixth of the error of an undamped mode, and a thirtieth of that of a real mode.
const SHIFTS: [f64; 9] = [1.0, 0.0, 0.5, 0.0, 1.0, 0.5, 0.0, 1.0, 0.5];
/// The iteration ends at an update below this share of the solution. The nonlinear iteration corrects the rest.
const RELATIVE_TOLERANCE: f64 = 0.04;

/// The work space. Each vector holds the real parts, and then the imaginary parts.
pub(super) struct ComplexRichardson {
    update: Vec<f64>,
    /// `W⁻¹ b` in the first iteration, and after that `(R - s) update`, with the `s` of that update.
    image: Vec<f64>,
}

impl ComplexRichardson {
    pub fn new(n: usize) -> Self {
        Self { update: vec![0.0; 2 * n], image: vec![0.0; 2 * n] }
    }

    /// Sets `update` to `factor` times `image`.
    fn multiply(&mut self, factor: Complex64) {
        let n = self.image.len() / 2;
        let (re, im) = self.update.split_at_mut(n);
        vector::combine(re, &[factor.re, -factor.im], &self.image);
        vector::combine(im, &[factor.im, factor.re], &self.image);
    }

    /// Overwrites `b` with `(M - γh J)⁻¹ b`, approximately. `real` describes the solves with `W`.
    pub fn solve(
        &mut self,
        cx: &mut Context<'_>,
        real: Solve<'_>,
        gamma_h: Complex64,
        b: &mut [f64],
    ) -> Result<(), Breakdown> {
        let (n, rho) = (b.len() / 2, gamma_h / real.gamma_h);
        let size = |cx: &Context<'_>, x: &[f64]| cx.norm(&x[..n]).hypot(cx.norm(&x[n..]));
        self.image.copy_from_slice(b);
        b.fill(0.0);
        for (k, shift) in SHIFTS.into_iter().enumerate() {
            for (image, update) in self.image.chunks_exact_mut(n).zip(self.update.chunks_exact(n)) {
                if k > 0 {
                    cx.system.mass_times(update, image);
                }
                cx.solve_conserving(real, image)?;
                if k > 0 {
                    vector::add_scaled(image, -SHIFTS[k - 1], update);
                }
            }
            self.multiply(if k > 0 { rho - 1.0 } else { 1.0.into() } / (rho + (1.0 - rho) * shift));
            vector::add_scaled(b, 1.0, &self.update);
            if k > 0 && size(cx, &self.update) <= (RELATIVE_TOLERANCE * size(cx, b)).max(real.tolerance) {
                break;
            }
        }
        Ok(())
    }
}
