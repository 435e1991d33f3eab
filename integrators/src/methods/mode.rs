//! The eigenvalue that a vector belongs to.

use crate::base::context::Context;
use num_complex::Complex64;

/// The share of a vector that one pair of eigenvalues may leave unexplained.
const MISFIT: f64 = 0.3;

/// From `v`, `A v` and `A² v`: an eigenvalue of `A` that is not real, if `A² v = a A v + b v` fits.
pub(crate) fn complex_eigenvalue(cx: &Context<'_>, [v, first, second]: [&[f64]; 3]) -> Option<Complex64> {
    let dot = |a: &[f64], b: &[f64]| cx.dot(a, b);
    let (vv, vf, ff, vs, fs) = (dot(v, v), dot(v, first), dot(first, first), dot(v, second), dot(first, second));
    let determinant = vv * ff - vf * vf;
    let (a, b) = ((vv * fs - vf * vs) / determinant, (ff * vs - vf * fs) / determinant);
    let (imaginary_squared, left) = (-b - 0.25 * a * a, 1.0 - (a * fs + b * vs) / dot(second, second));
    let is_plane = determinant > 1e-8 * vv * ff;
    (is_plane && imaginary_squared > 0.0 && left < MISFIT * MISFIT)
        .then(|| Complex64::new(0.5 * a, imaginary_squared.sqrt()))
}

/// The angle of `λ` from the negative real axis, in degrees.
pub(crate) fn angle(lambda: Complex64) -> f64 {
    lambda.im.abs().atan2(-lambda.re).to_degrees()
}
