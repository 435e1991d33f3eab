//! The dominant eigenvalue of a linear operator `A`, by the power method.
//!
//! | User | Operator | Question |
//! |---|---|---|
//! | The choice of method | `h M⁻¹ J` | Does stability limit the explicit method? |
//! | The explicit method | `h M⁻¹ J`, from its last two stages | Is this step stable? |
//! | The BDFs | `W⁻¹ M` | Is a mode unstable at this order? |
//! | The convergence test | The iteration's error matrix `K` | How fast does the slowest mode converge? |
//!
//! Each user can afford only a few products, so the answer is an estimate, good to about one digit.

use crate::base::context::Context;
use crate::base::vector;
use num_complex::Complex64;

/// Two successive iterates count as opposite in direction if the cosine of their angle is below minus this.
const PARALLEL_COSINE: f64 = 0.97;
/// `v` and `A v` span a plane if the squared sine of their angle exceeds this.
const MIN_SINE_SQUARED: f64 = 1e-8;
/// The share of `A² v` that may lie outside that plane, if one conjugate pair is to dominate.
const MAX_MISFIT: f64 = 0.3;

/// An estimate of a dominant eigenvalue.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Eigenvalue {
    pub modulus: f64,
    /// The angle from the negative real axis, in degrees, if the iterates show it: 0 for a negative eigenvalue, 90 for an
    /// imaginary one, and 180 for a positive one.
    pub angle: Option<f64>,
}

impl Eigenvalue {
    pub fn from_modulus(modulus: f64) -> Self {
        Self { modulus, angle: None }
    }

    pub fn from_complex(lambda: Complex64) -> Self {
        Self { modulus: lambda.norm(), angle: Some(lambda.im.abs().atan2(-lambda.re).to_degrees()) }
    }

    pub fn is_negative(self) -> bool {
        self.angle == Some(0.0)
    }

    /// The eigenvalue of `A / divisor`, for a positive divisor.
    pub fn divided_by(self, divisor: f64) -> Self {
        Self { modulus: self.modulus / divisor, ..self }
    }
}

/// The last `KEPT` iterates of `v ← A v`, in vectors that the caller provides.
pub(crate) struct PowerIteration<'v, const KEPT: usize> {
    /// Oldest first.
    iterates: [&'v mut [f64]; KEPT],
}

impl<'v, const KEPT: usize> PowerIteration<'v, KEPT> {
    /// The last of `vectors` holds the starting vector. The steps write to the others in turn, from the first.
    pub fn new(vectors: [&'v mut [f64]; KEPT]) -> Self {
        Self { iterates: vectors }
    }

    /// Calls `operator` with the newest iterate `v`, and with the vector to which it must write `A v`.
    #[inline]
    pub fn step<T>(&mut self, operator: impl FnOnce(&[f64], &mut [f64]) -> T) -> T {
        self.iterates.rotate_left(1);
        let (older, newest) = self.iterates.split_at_mut(KEPT - 1);
        operator(older[KEPT - 2], newest[0])
    }

    /// Divides the newest iterate by its `size`, in whichever norm the caller uses.
    pub fn normalize(&mut self, size: f64) {
        vector::scale(self.iterates[KEPT - 1], size.recip());
    }

    /// The real eigenvalue of this modulus that has the sign of the Rayleigh quotient.
    pub fn real_eigenvalue(&self, cx: &Context<'_>, modulus: f64) -> Eigenvalue {
        let is_negative = cx.dot(self.iterates[KEPT - 2], self.iterates[KEPT - 1]).is_sign_negative();
        Eigenvalue { modulus, angle: Some(if is_negative { 0.0 } else { 180.0 }) }
    }
}

/// What `v`, `A v` and `A² v` show, after two steps with no normalization between them.
impl PowerIteration<'_, 3> {
    /// One of a conjugate pair of eigenvalues, if such a pair dominates. Then `A² v = a A v + b v` nearly holds, and the pair
    /// are the roots of `λ² = a λ + b`. The coefficients come from a least-squares fit.
    pub fn complex_eigenvalue(&self, cx: &Context<'_>) -> Option<Complex64> {
        let dot = |i: usize, j: usize| cx.dot(self.iterates[i], self.iterates[j]);
        let (g00, g01, g11, g02, g12) = (dot(0, 0), dot(0, 1), dot(1, 1), dot(0, 2), dot(1, 2));
        let determinant = g00 * g11 - g01 * g01;
        let (a, b) = ((g00 * g12 - g01 * g02) / determinant, (g11 * g02 - g01 * g12) / determinant);
        let (imaginary_squared, misfit_squared) = (-b - 0.25 * a * a, 1.0 - (a * g12 + b * g02) / dot(2, 2));
        let is_plane = determinant > MIN_SINE_SQUARED * g00 * g11;
        (is_plane && imaginary_squared > 0.0 && misfit_squared < MAX_MISFIT * MAX_MISFIT)
            .then(|| Complex64::new(0.5 * a, imaginary_squared.sqrt()))
    }

    /// A negative eigenvalue or a conjugate pair, if either dominates. Otherwise the mean growth of the iterates, with no angle.
    pub fn dominant_eigenvalue(&self, cx: &Context<'_>) -> Eigenvalue {
        let sizes = self.iterates.each_ref().map(|iterate| cx.norm(iterate));
        if cx.dot(self.iterates[1], self.iterates[2]) < -PARALLEL_COSINE * sizes[1] * sizes[2] {
            return Eigenvalue { modulus: sizes[2] / sizes[1], angle: Some(0.0) };
        }
        let mean_growth = || Eigenvalue::from_modulus((sizes[2] / sizes[0]).sqrt());
        self.complex_eigenvalue(cx).map_or_else(mean_growth, Eigenvalue::from_complex)
    }
}

/// One step of the power method on `h J` that costs no product, from two nearby `points` and their `slopes` at one time:
/// `f(a) - f(b) ≈ J (a - b)`. Returns the estimate and `‖a - b‖` (Hairer and Wanner, section IV.2).
#[inline]
pub(crate) fn from_secant(cx: &Context<'_>, h: f64, points: [&[f64]; 2], slopes: [&[f64]; 2]) -> (Eigenvalue, f64) {
    let distance = cx.distance(points[0], points[1]);
    (Eigenvalue::from_modulus(h.abs() * cx.distance(slopes[0], slopes[1]) / distance), distance)
}
