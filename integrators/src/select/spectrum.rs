//! Tracks the dominant eigenvalue of `M⁻¹ J` along the solution, by the power method.
//!
//! The last iterate is kept, and starts the next estimate. The iteration thus goes on converging from one estimate to the next,
//! and each needs only two products with `J`.

use super::Position;
use crate::base::context::Context;
use crate::base::vector;
use crate::nonlinear::eigenvalue::{Eigenvalue, PowerIteration};

/// The share of a pseudorandom vector that is added to the kept iterate, so that a mode that had died out of it can come back.
const RANDOM_SHARE: f64 = 1e-2;

#[derive(Default)]
pub(super) struct Spectrum {
    /// It is allocated at the first estimate.
    iterate: Vec<f64>,
    dominant: Option<Eigenvalue>,
}

impl Spectrum {
    /// The last estimate, if one has been made.
    #[inline]
    pub fn dominant(&self) -> Option<Eigenvalue> {
        self.dominant
    }

    pub fn estimate_eigenvalue(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> Eigenvalue {
        let Position { t, y, h, scratch: [ref mut start, ref mut middle], .. } = *at;
        self.iterate.resize(y.len(), 0.0);
        let scale = Some(cx.norm(&self.iterate).recip()).filter(|scale| scale.is_normal());
        for (i, ((v, old), weight)) in start.iter_mut().zip(&self.iterate).zip(cx.weights).enumerate() {
            *v = RANDOM_SHARE * vector::pseudo_random(i) / weight + scale.map_or(0.0, |scale| scale * old);
        }
        let mut powers = PowerIteration::new([middle, &mut self.iterate[..], start]);
        for _ in 0..2 {
            // The factor `h` keeps the iterates from overflowing, whatever the unit of time.
            powers.step(|v, out| {
                cx.product(t, y, v, out);
                cx.system.solve_mass(out);
                vector::scale(out, h);
            });
        }
        let Eigenvalue { modulus, angle } = powers.dominant_eigenvalue(cx);
        // From a random start, a mixture of real modes can pass for a conjugate pair.
        let angle = angle.filter(|&angle| angle == 0.0 || scale.is_some());
        *self
            .dominant
            .insert(Eigenvalue { modulus: if modulus.is_nan() { f64::INFINITY } else { modulus / h.abs() }, angle })
    }
}
