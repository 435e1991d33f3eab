//! Solves with `M - γh J` for a complex `γ`, by real solves with `W`. So any linear solver serves, on one factorization.
//!
//! With `ρ` the ratio of the two `γ`, `W⁻¹` times that matrix is `ρ + (1 - ρ) R`, where `R = W⁻¹ M`. A mode that does not
//! grow has an eigenvalue of `R` within 1/2 of 1/2, however stiff it is. Each step of Richardson's iteration removes the
//! error at one point of that disc.

use crate::base::context::{Context, Solve};
use crate::base::system::Breakdown;
use crate::base::vector;
use num_complex::Complex64;

/// The first is exact for conserved totals, and the second for constraints. At order 5, each three leave a sixth of the
/// error of an undamped mode, and a thirtieth of that of a real one.
const SHIFTS: [f64; 9] = [1.0, 0.0, 0.5, 0.0, 1.0, 0.5, 0.0, 1.0, 0.5];
/// It ends at an update below this share of the answer. The nonlinear iteration corrects the rest.
const RELATIVE_TOLERANCE: f64 = 0.04;

/// Each vector holds real parts and then imaginary ones.
pub(super) struct ComplexRichardson {
    update: Vec<f64>,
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
