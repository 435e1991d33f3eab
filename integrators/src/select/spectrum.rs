//! The fastest mode of `M⁻¹ J`, by the power method. Its vector is kept, so each look needs only two products.

use super::Position;
use crate::base::context::Context;
use crate::base::vector;
use crate::methods::mode;

/// Within this angle of the negative real axis, in degrees, a BDF of order 4 is stable.
const DAMPED: f64 = 66.0;
/// The cosine at which two powers are taken to be parallel.
const ALIGNED: f64 = 0.97;
/// What is mixed into the kept vector, so that a mode that it had lost can come back.
const SEED: f64 = 1e-2;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// Real and negative, with none as large beside it.
    Decaying,
    Undamped,
    Other,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Fastest {
    pub modulus: f64,
    pub kind: Kind,
}

#[derive(Default)]
pub(super) struct Spectrum {
    /// `J² v`. It is made at the first look.
    kept: Vec<f64>,
    /// What the last look showed.
    pub fastest: Option<Fastest>,
}

impl Spectrum {
    pub fn look(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> Fastest {
        let Position { t, y, h, scratch: [ref mut v, ref mut first], .. } = *at;
        self.kept.resize(y.len(), 0.0);
        let (v, first, second) = (&mut **v, &mut **first, &mut self.kept[..]);
        let kept = Some(cx.norm(second).recip()).filter(|scale| scale.is_normal());
        for (i, ((v, old), weight)) in v.iter_mut().zip(&*second).zip(cx.weights).enumerate() {
            *v = SEED * vector::scrambled(i) / weight + kept.map_or(0.0, |scale| scale * old);
        }
        // The step keeps the powers within range.
        let mut times = |v: &[f64], out: &mut [f64]| {
            cx.product(t, y, v, out);
            cx.system.solve_mass(out);
            vector::scale(out, h);
        };
        times(v, first);
        times(first, second);
        let sizes = [&*v, first, second].map(|power| cx.norm(power));
        let (reach, kind) = if vector::weighted_dot(first, second, cx.weights) < -ALIGNED * sizes[1] * sizes[2] {
            (sizes[2] / sizes[1], Kind::Decaying)
        } else if let Some(lambda) = mode::complex_eigenvalue(cx, [v, first, second]) {
            (lambda.norm(), if kept.is_some() && mode::angle(lambda) > DAMPED { Kind::Undamped } else { Kind::Other })
        } else {
            ((sizes[2] / sizes[0]).sqrt(), Kind::Other)
        };
        *self.fastest.insert(Fastest { modulus: if reach.is_nan() { f64::INFINITY } else { reach / h.abs() }, kind })
    }
}
