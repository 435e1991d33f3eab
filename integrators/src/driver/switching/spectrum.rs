//! The fastest mode of `M⁻¹ J`, by the power method. Its vector is kept, so each look needs only two products.

use crate::context::Context;
use crate::engines::mode;
use crate::vector;

/// Within this angle of the negative real axis, in degrees, a BDF of order 4 is stable.
const DAMPED: f64 = 66.0;
/// The cosine at which two powers are taken to be parallel.
const ALIGNED: f64 = 0.97;

#[derive(Debug, Clone, Copy)]
pub(super) struct Fastest {
    pub modulus: f64,
    pub is_undamped: bool,
    /// It is real and negative, and stands alone.
    pub decays: bool,
}

#[derive(Default)]
pub(super) struct Spectrum {
    /// `v`, `J v` and `J² v`. They are made at the first look.
    powers: [Vec<f64>; 3],
}

impl Spectrum {
    /// What is mixed into the kept vector, so that a mode that it had lost can come back.
    const SEED: f64 = 1e-2;

    /// `h` is a signed time, which keeps the powers within range.
    pub fn look(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64], h: f64) -> Fastest {
        self.powers.iter_mut().for_each(|power| power.resize(y.len(), 0.0));
        let [v, first, second] = &mut self.powers;
        let kept = Some(cx.norm(second).recip()).filter(|scale| scale.is_normal());
        for (i, ((v, old), weight)) in v.iter_mut().zip(&*second).zip(cx.weights).enumerate() {
            *v = Self::SEED * vector::scrambled(i) / weight + kept.map_or(0.0, |scale| scale * old);
        }
        let mut times = |v: &[f64], out: &mut [f64]| {
            cx.product(t, y, v, out);
            cx.system.solve_mass(out);
            vector::scale(out, h);
        };
        times(v, first);
        times(first, second);
        let eigenvalue = mode::complex_eigenvalue(cx, [v, first, second]);
        let modulus = eigenvalue.map_or_else(|| (cx.norm(second) / cx.norm(v)).sqrt(), |lambda| lambda.norm());
        let cosine = vector::weighted_dot(first, second, cx.weights) / (cx.norm(first) * cx.norm(second));
        let decays = cosine < -ALIGNED;
        let modulus = if decays { cx.norm(second) / cx.norm(first) } else { modulus };
        Fastest {
            decays,
            modulus: if modulus.is_nan() { f64::INFINITY } else { modulus / h.abs() },
            is_undamped: kept.is_some() && eigenvalue.is_some_and(|lambda| mode::angle(lambda) > DAMPED),
        }
    }
}
