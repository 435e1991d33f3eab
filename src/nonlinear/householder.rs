//! Householder's method in one variable.

use super::failure::{BAD_TOLERANCE, OUT_OF_ITERATIONS, RootError};
use super::{DEFAULT_MAX_ITERATIONS, DEFAULT_TOLERANCE};
use halode_expr::scalar::Scalar;
use halode_expr::taylor::Taylor;
use halode_integrators::base::error::ErrorKind;

/// A step that leaves the function's domain is halved up to this many times.
const MAX_HALVINGS: usize = 60;
/// A root within this share of `x` is as near as rounding allows.
const ROUNDING_RADIUS: f64 = 64.0 * f64::EPSILON;

/// A small residual marks a root once Newton's step is below this share of the largest iterate.
const CONVERGED: f64 = 1e-10;
/// The share that must do at a multiple root, where the convergence is only linear.
const ROUGHLY_CONVERGED: f64 = 1e-4;
/// The convergence is taken to be linear if Newton's step is above this share of the last step.
const LINEAR_RATE: f64 = 0.01;
/// An `f` that has underflowed is still zero at this share of the last step back. At a true root it is not.
const SHARE_BACK: f64 = 1e-5;
const FADES: &str = "f fades to zero while x runs away; there may be no root at a finite distance";

/// Householder's method of order `P`, with the step `P Dᴾ⁻¹(1/f) / Dᴾ(1/f)`, where `D` is `d/dx`. It converges with
/// order `P + 1`: 1 is Newton's method and 2 is Halley's. It does not allocate.
///
/// A step that points against Newton's, or is not finite, is replaced by Newton's.
///
/// ```
/// use halode::{Householder, Scalar};
///
/// let root = Householder::<3>::default().solve(|x| x - (-x).exp(), 0.0)?;
/// assert!((root.x - 0.567143290409784).abs() < 1e-14);
/// assert_eq!(root.iterations, 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
#[must_use]
pub struct Householder<const P: usize> {
    tolerance: f64,
    max_iterations: usize,
}

/// Where [`Householder`] stopped.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ScalarRoot {
    /// The last iterate.
    pub x: f64,
    /// `|f(x)|`.
    pub residual: f64,
    /// The steps taken.
    pub iterations: usize,
}

impl<const P: usize> Default for Householder<P> {
    fn default() -> Self {
        Self { tolerance: DEFAULT_TOLERANCE, max_iterations: DEFAULT_MAX_ITERATIONS }
    }
}

impl<const P: usize> Householder<P> {
    /// Stop at `|f| ≤ tolerance`, 1e-12 by default, once `x` has converged too. A sign change within rounding
    /// error of `x` also counts.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// The most steps, 200 by default.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    /// Finds a root of `f` from `x0`. `f` may be a closure or a function generic over [`Scalar`](crate::Scalar).
    ///
    /// # Errors
    /// `P` is 0, `f` is not finite, its derivative is 0, it tends to 0 without a root, or the steps run out.
    #[inline]
    pub fn solve(
        &self,
        mut f: impl FnMut(Taylor<P>) -> Taylor<P>,
        x0: f64,
    ) -> Result<ScalarRoot, RootError<ScalarRoot>> {
        let mut at = ScalarRoot { x: x0, residual: f64::NAN, iterations: 0 };
        let fail = |kind, message: &'static str, at| Err(RootError::new(kind, message, at));
        if P == 0 || !x0.is_finite() {
            return fail(ErrorKind::InvalidInput, "the order must be at least 1, and the start must be finite", at);
        }
        if !(0.0..f64::INFINITY).contains(&self.tolerance) {
            return fail(ErrorKind::InvalidInput, BAD_TOLERANCE, at);
        }
        let (mut before, mut halvings, mut largest) = (x0, 0, x0.abs());
        // The signs that `f` has had while it was within the tolerance. If it has had both, it is down to its rounding error.
        let mut small_signs = [false; 2];
        loop {
            let series = f(Taylor::variable(at.x));
            at.residual = series.value().abs();
            if at.residual <= self.tolerance {
                let (size, last_step) = (largest.max(at.x.abs()), (at.x - before).abs());
                if at.residual == 0.0 && at.iterations > 1 && last_step > ROUGHLY_CONVERGED * size {
                    let has_faded = f(Taylor::variable(at.x + SHARE_BACK * (before - at.x))).value() == 0.0;
                    return if has_faded { fail(ErrorKind::NoConvergence, FADES, at) } else { Ok(at) };
                }
                small_signs[usize::from(series.value() > 0.0)] = true;
                let is_noise = at.iterations >= self.max_iterations && small_signs == [true; 2];
                let newton_step = at.residual / series.coefficient(1).abs();
                let share = if at.iterations > 0 && newton_step > LINEAR_RATE * last_step {
                    ROUGHLY_CONVERGED
                } else {
                    CONVERGED
                };
                if at.residual == 0.0 || newton_step <= share.max(self.tolerance) * size || is_noise {
                    return Ok(at);
                }
            }
            if !at.residual.is_finite() {
                if at.iterations == 0 || halvings == MAX_HALVINGS {
                    return fail(ErrorKind::NotFinite, "f is infinite or NaN; start within its domain", at);
                }
                (at.x, halvings) = (0.5 * (before + at.x), halvings + 1);
                continue;
            }
            let newton = -series.value() / series.coefficient(1);
            if !newton.is_finite() || newton == 0.0 {
                return fail(ErrorKind::Singular, "the slope of f is zero or not finite; start elsewhere", at);
            }
            let radius = ROUNDING_RADIUS * at.x.abs();
            if newton.abs() < 0.5 * radius
                && f(Taylor::variable(at.x + radius.copysign(newton))).value() * series.value().signum() <= 0.0
            {
                return Ok(at);
            }
            if at.iterations >= self.max_iterations {
                return fail(ErrorKind::LimitReached, OUT_OF_ITERATIONS, at);
            }
            let step = if P == 1 { newton } else { householder_step(&series) };
            (before, halvings, largest) = (at.x, 0, largest.max(at.x.abs()));
            at.x += if step * newton > 0.0 && step.is_finite() { step } else { newton };
            at.iterations += 1;
        }
    }
}

/// With `d_k = fᵏ⁺¹ Dᵏ(1/f) / k!`, where `D` is `d/dx`, the step is `f d_(P-1) / d_P`. Unlike the series of `1/f`
/// itself, the `d_k` need no division and stay finite near the root.
#[inline(always)]
fn householder_step<const P: usize>(series: &Taylor<P>) -> f64 {
    let (mut scaled, mut power) = ([0.0; P], 1.0);
    for (k, term) in scaled.iter_mut().enumerate() {
        *term = series.coefficient(k + 1) * -power;
        power *= series.value();
    }
    // `d[k - 1]` is `d_k`, and `d_0` is 1.
    let mut d = [0.0; P];
    for k in 1..P + 1 {
        d[k - 1] = (1..k).fold(scaled[k - 1], |sum, j| sum + scaled[j - 1] * d[k - j - 1]);
    }
    let d = Taylor::new(1.0, d);
    series.value() * d.coefficient(P - 1) / d.coefficient(P)
}
