//! Special functions. Each returns its value and its first two derivatives, as [`lift`](crate::Scalar::lift) takes them.

use std::f64::consts::{FRAC_2_SQRT_PI, PI};

/// Beyond this order a Bessel function is NaN, as its cost grows with the order.
const HIGHEST_ORDER: f64 = 1000.0;
/// The argument of the gamma function is raised by this much, so that Stirling's series reaches full precision.
const STIRLING_SHIFT: u8 = 16;

pub(crate) fn erf(x: f64) -> [f64; 3] {
    let derivative = FRAC_2_SQRT_PI * (-x * x).exp();
    [libm::erf(x), derivative, -2.0 * x * derivative]
}

pub(crate) fn erfc(x: f64) -> [f64; 3] {
    let derivative = -FRAC_2_SQRT_PI * (-x * x).exp();
    [libm::erfc(x), derivative, -2.0 * x * derivative]
}

/// The derivatives come from the reflection formula, the recurrence and Stirling's series (Abramowitz and Stegun, 6.3 and 6.4).
pub(crate) fn log_gamma(x: f64) -> [f64; 3] {
    if x < 0.0 {
        let ([_, first, second], (sin, cos)) = (log_gamma(1.0 - x), (PI * x).sin_cos());
        return [libm::lgamma(x), first - PI * cos / sin, (PI / sin).powi(2) - second];
    }
    let r = (x + f64::from(STIRLING_SHIFT)).recip();
    let steps = (0..STIRLING_SHIFT).map(|k| (x + f64::from(k)).recip());
    let s = r * r;
    let first = -r.ln() - 0.5 * r - s * (1.0 / 12.0 - s * (1.0 / 120.0 - s * (1.0 / 252.0 - s / 240.0)));
    let second = r + 0.5 * s + r * s * (1.0 / 6.0 - s * (1.0 / 30.0 - s * (1.0 / 42.0 - s / 30.0)));
    [libm::lgamma(x), first - steps.clone().sum::<f64>(), second + steps.map(|r| r * r).sum::<f64>()]
}

pub(crate) fn bessel_j(order: f64, x: f64) -> [f64; 3] {
    bessel(libm::jn, -1.0, order, x)
}

pub(crate) fn bessel_y(order: f64, x: f64) -> [f64; 3] {
    bessel(libm::yn, -1.0, order, x)
}

pub(crate) fn bessel_i(order: f64, x: f64) -> [f64; 3] {
    bessel(modified_bessel_series, 1.0, order, x)
}

/// Differentiates by the recurrence `B'(n) = (B(n - 1) + sign B(n + 1)) / 2`. The order is truncated to a whole number.
fn bessel(function: fn(i32, f64) -> f64, sign: f64, order: f64, x: f64) -> [f64; 3] {
    if !(-HIGHEST_ORDER..=HIGHEST_ORDER).contains(&order) {
        return [f64::NAN; 3];
    }
    let [far_below, below, own, above, far_above] = [-2, -1, 0, 1, 2].map(|shift| function(order as i32 + shift, x));
    [own, 0.5 * (below + sign * above), 0.25 * (far_below + 2.0 * sign * own + far_above)]
}

/// The power series of `I(n)`. Its terms share their sign, so nothing cancels.
fn modified_bessel_series(order: i32, x: f64) -> f64 {
    let order = order.abs();
    let mut term: f64 = (1..=order).map(|k| 0.5 * x / f64::from(k)).product();
    let (mut sum, mut k) = (term, 0.0);
    while term.abs() > 0.5 * f64::EPSILON * sum.abs() {
        k += 1.0;
        term *= 0.25 * x * x / (k * (k + f64::from(order)));
        sum += term;
    }
    sum
}
