//! Detects when stability, and not accuracy, limits the step size of a BDF.
//!
//! Above order 2, a BDF is unstable for an eigenvalue `λ` near the imaginary axis over a band of `|hλ|`. The mode then grows until
//! it dominates the highest differences of the solution. The error test keeps the step size at the start of the band, while the
//! mode gains about one tolerance in each step. So when the differences stop falling with their degree, this file estimates the
//! eigenvalue that dominates them. If that is unstable, the method drops to order 2 until the mode has decayed, and afterwards
//! keeps its higher orders out of the band.

use super::differences::MAX_ORDER;
use crate::base::context::{Context, Solve};
use crate::base::vector;
use crate::nonlinear::eigenvalue::{Eigenvalue, PowerIteration};

/// The highest order that is stable for every mode that does not grow.
pub(super) const A_STABLE_ORDER: usize = 2;
/// For orders 3 to 5, the angle from the negative real axis within which every step size is stable, in degrees (Shampine and
/// Reichelt, 1997). These are the angles of the NDFs. Those of the BDFs (86, 73, 51) are no smaller, so one table serves both.
const STABILITY_ANGLES: [f64; MAX_ORDER - A_STABLE_ORDER] = [80.0, 66.0, 51.0];
/// This many degrees are added to an estimated angle, because a mixture of modes appears more damped than each of them is.
const ANGLE_MARGIN: f64 = 10.0;
/// Beyond this angle a mode grows in the true solution too, so its growth is no instability of the method.
const MAX_ANGLE: f64 = 110.0;
/// For orders 3 to 5, the `|hλ|` up to which an undamped mode hardly grows.
const BAND_STARTS: [f64; MAX_ORDER - A_STABLE_ORDER] = [0.15, 0.25, 0.7];
/// For orders 3 to 5, the `|hλ|` beyond which an undamped mode is stable again.
const BAND_ENDS: [f64; MAX_ORDER - A_STABLE_ORDER] = [2.6, 6.0, 12.0];
/// A resolved mode whose amplitude is above this share of the state is part of the solution, and accuracy limits the step anyway.
const SOLUTION_SHARE: f64 = 0.03;
/// To count as part of the solution, a mode must also have an amplitude of this many tolerances.
const SOLUTION_TOLERANCES: f64 = 20.0;
/// The steps between two checks of the differences. The interval doubles after each estimate that finds no unstable mode.
const MIN_INTERVAL: usize = 8;
/// The longest interval between two checks, in steps.
const MAX_INTERVAL: usize = 96;
/// While a mode decays at order 2, the step size keeps growing. A growth by this factor counts as progress.
const RECOVERY_GROWTH: f64 = 1.15;
/// The mode has decayed after this many steps without such progress.
const RECOVERY_STEPS: usize = 60;
/// A mode is forgotten after this many steps at the higher orders. The number is multiplied by 4 each time.
const FIRST_LIFETIME: usize = 400;

/// The range of the unstable eigenvalues that have been found.
#[derive(Clone, Copy)]
struct UnstableMode {
    /// The largest and the least `|λ|`.
    modulus: f64,
    least_modulus: f64,
    /// The largest angle from the negative real axis, in degrees.
    angle: f64,
}

/// The phase in which the order is kept at 2, until the mode has decayed.
#[derive(Clone, Copy, Default)]
struct Recovery {
    longest_step: f64,
    steps_without_growth: usize,
}

pub(super) struct StabilityLimitDetector {
    mode: Option<UnstableMode>,
    recovery: Option<Recovery>,
    /// The accepted steps since the recovery from the mode ended.
    age: usize,
    /// The age at which the mode is forgotten.
    lifetime: usize,
    interval: usize,
    steps_since_check: usize,
    /// The differences of the last step have stopped falling with their degree, so the next attempt is to be examined.
    pub suspects_instability: bool,
}

impl StabilityLimitDetector {
    pub fn new() -> Self {
        Self {
            mode: None,
            recovery: None,
            age: 0,
            lifetime: FIRST_LIFETIME,
            interval: MIN_INTERVAL,
            steps_since_check: 0,
            suspects_instability: false,
        }
    }

    /// Counts an accepted step, and returns whether its differences are to be checked.
    #[inline]
    pub fn is_due(&mut self, order: usize, h: f64) -> bool {
        if self.mode.is_some() {
            self.age_mode(h.abs());
        }
        self.steps_since_check += 1;
        order > A_STABLE_ORDER
            && self.steps_since_check >= self.interval
            && std::mem::take(&mut self.steps_since_check) > 0
    }

    fn age_mode(&mut self, h: f64) {
        self.recovery = self.recovery.and_then(|recovery| match recovery {
            _ if h > RECOVERY_GROWTH * recovery.longest_step => {
                Some(Recovery { longest_step: h, steps_without_growth: 0 })
            }
            _ => (recovery.steps_without_growth < RECOVERY_STEPS)
                .then_some(Recovery { steps_without_growth: recovery.steps_without_growth + 1, ..recovery }),
        });
        self.age += usize::from(self.recovery.is_none());
        if self.age > self.lifetime {
            (self.mode, self.lifetime) = (None, self.lifetime.saturating_mul(4));
        }
    }

    pub fn has_found_mode(&self) -> bool {
        self.mode.is_some()
    }

    /// If a step of size `h` is unstable at this order, the longest stable step below it. That is 0 during the recovery.
    #[inline]
    pub fn longest_step(&self, order: usize, h: f64) -> Option<f64> {
        let (mode, place) = (self.mode?, order.checked_sub(A_STABLE_ORDER + 1)?);
        let is_unstable =
            mode.angle + ANGLE_MARGIN > STABILITY_ANGLES[place] && mode.least_modulus * h.abs() < BAND_ENDS[place];
        is_unstable.then(|| if self.recovery.is_some() { 0.0 } else { BAND_STARTS[place] / mode.modulus })
    }

    /// Looks for a mode in `y - prediction` that is unstable at this order and step size, where `y` is that of `solve`.
    /// Overwrites `prediction`.
    #[cold]
    pub fn examine(
        &mut self,
        cx: &mut Context<'_>,
        solve: Solve<'_>,
        prediction: &mut [f64],
        scratch: [&mut [f64]; 2],
        order: usize,
        h: f64,
    ) {
        self.suspects_instability = false;
        let Some(place) = order.checked_sub(A_STABLE_ORDER + 1) else { return };
        vector::add_scaled(prediction, -1.0, solve.y);
        let (difference, large) = (cx.norm(prediction), (SOLUTION_SHARE * cx.norm(solve.y)).max(SOLUTION_TOLERANCES));
        let found = estimate_eigenvalue(cx, solve, prediction, scratch).filter(|lambda| {
            let h_lambda = lambda.modulus * h.abs();
            // The estimate is rough, so it must lie a tenth inside the band.
            // A mode of the amplitude `a` contributes about `a |hλ|^(order + 1)` to the difference.
            (1.1 * BAND_STARTS[place]..BAND_ENDS[place]).contains(&h_lambda)
                && lambda.angle.is_some_and(|angle| (STABILITY_ANGLES[place]..MAX_ANGLE).contains(&angle))
                && (h_lambda > 1.0 || difference < large * h_lambda.powi(order as i32 + 1))
        });
        self.interval = if found.is_some() { MIN_INTERVAL } else { (2 * self.interval).min(MAX_INTERVAL) };
        if let Some(Eigenvalue { modulus, angle: Some(angle) }) = found {
            let known = self.mode.unwrap_or(UnstableMode { modulus, least_modulus: modulus, angle });
            self.mode = Some(UnstableMode {
                modulus: modulus.max(known.modulus),
                least_modulus: modulus.min(known.least_modulus),
                angle: angle.max(known.angle),
            });
            (self.recovery, self.age) = (Some(Recovery::default()), 0);
        }
    }
}

/// The complex eigenvalue `λ` of `M⁻¹ J` that dominates `v`, if there is one. The power method runs on `W⁻¹ M`, whose eigenvalues
/// are `1 / (1 - γhλ)`, because its factors are at hand and it damps the stiff modes. Overwrites `v`.
fn estimate_eigenvalue(
    cx: &mut Context<'_>,
    solve: Solve<'_>,
    v: &mut [f64],
    [first, second]: [&mut [f64]; 2],
) -> Option<Eigenvalue> {
    let solve = Solve { tolerance: 0.01 * cx.norm(v), is_iterated: false, ..solve };
    let apply = |cx: &mut Context<'_>, x: &[f64], out: &mut [f64]| {
        cx.system.mass_times(x, out);
        cx.estimate(solve, out).ok()
    };
    // The part of `v` that `W⁻¹ M` leaves unchanged belongs to the smooth solution, and is removed.
    apply(cx, v, first)?;
    vector::add_scaled(v, -1.0, first);
    // This ratio is about `|γhλ|`. Far outside the unstable band, the further solves are spared.
    if !(0.05..10.0).contains(&(cx.norm(v) / cx.norm(first))) {
        return None;
    }
    let mut powers = PowerIteration::new([first, second, v]);
    for _ in 0..2 {
        powers.step(|x, out| apply(cx, x, out))?;
    }
    let gamma_h_lambda = 1.0 - powers.complex_eigenvalue(cx)?.inv();
    Some(Eigenvalue::from_complex(gamma_h_lambda).divided_by(solve.gamma_h.abs()))
}
