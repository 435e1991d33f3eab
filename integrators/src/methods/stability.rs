//! Notices when stability, and not accuracy, limits the step of a BDF.
//!
//! Above order 2, a mode near the imaginary axis grows over a band of steps. It then fills the highest differences, and
//! the error test holds the step at the edge of the band while the mode gains about a tolerance at each. So where
//! those differences stop falling, the eigenvalue that they belong to is measured, and the orders that it is unstable
//! for are kept below the band.

use super::history::MAX_ORDER;
use super::mode;
use crate::base::context::{Context, Solve};
use crate::base::vector;

/// The highest order that is stable for every mode that does not grow.
pub(super) const SAFE_ORDER: usize = 2;
/// Each order from 3 is stable within this angle of the negative real axis, in degrees (Shampine and Reichelt, 1997).
const SECTORS: [f64; MAX_ORDER - SAFE_ORDER] = [80.0, 66.0, 51.0];
/// Several modes together seem more damped than each is. Beyond the last angle a mode grows in truth.
const BLUR: f64 = 10.0;
const WIDEST_ANGLE: f64 = 110.0;
/// The `|hλ|` that each order from 3 is kept to, where a mode hardly grows, and those from which it is stable again.
const EDGES: [f64; MAX_ORDER - SAFE_ORDER] = [0.15, 0.25, 0.7];
const BAND_ENDS: [f64; MAX_ORDER - SAFE_ORDER] = [2.6, 6.0, 12.0];
/// A mode that holds this share of the state, and this many tolerances, is no disturbance, and accuracy limits the step anyway.
const GENUINE: f64 = 0.03;
const GENUINE_TOLERANCES: f64 = 20.0;
/// The steps between two measurements. They double while nothing is found.
const LEAST_PAUSE: usize = 8;
const LONGEST_PAUSE: usize = 96;
/// A mode has died down at the safe order once the step has not grown by the first of these for so many steps.
const GROWTH: f64 = 1.15;
const CURE: usize = 60;
/// The steps after which a mode is first forgotten.
const MEMORY: usize = 400;

#[derive(Clone, Copy)]
struct Mode {
    /// The largest and the least `|λ|` that have been found.
    modulus: f64,
    least_modulus: f64,
    angle: f64,
}

/// The safe order is kept until the mode has died down.
#[derive(Clone, Copy, Default)]
struct Cure {
    longest_step: f64,
    calm_steps: usize,
}

pub(super) struct Stability {
    mode: Option<Mode>,
    cure: Option<Cure>,
    /// Accepted steps since the mode was last found, and how many it is kept for.
    age: usize,
    memory: usize,
    pause: usize,
    waited: usize,
    /// The differences of the last step have stopped falling.
    pub is_suspect: bool,
}

impl Stability {
    pub fn new() -> Self {
        Self { mode: None, cure: None, age: 0, memory: MEMORY, pause: LEAST_PAUSE, waited: 0, is_suspect: false }
    }

    /// Counts an accepted step, and returns whether its differences are to be looked at.
    #[inline]
    pub fn is_due(&mut self, order: usize, h: f64) -> bool {
        if self.mode.is_some() {
            self.grow_older(h.abs());
        }
        self.waited += 1;
        order > SAFE_ORDER && self.waited >= self.pause && std::mem::take(&mut self.waited) > 0
    }

    fn grow_older(&mut self, h: f64) {
        self.cure = self.cure.and_then(|cure| match cure {
            _ if h > GROWTH * cure.longest_step => Some(Cure { longest_step: h, calm_steps: 0 }),
            _ => (cure.calm_steps < CURE).then_some(Cure { calm_steps: cure.calm_steps + 1, ..cure }),
        });
        self.age += usize::from(self.cure.is_none());
        if self.age > self.memory {
            (self.mode, self.memory) = (None, self.memory.saturating_mul(4));
        }
    }

    pub fn knows_mode(&self) -> bool {
        self.mode.is_some()
    }

    /// The longest step that an order may take instead of one of `h`, if that is unstable.
    #[inline]
    pub fn longest_step(&self, order: usize, h: f64) -> Option<f64> {
        let (mode, place) = (self.mode?, order.checked_sub(SAFE_ORDER + 1)?);
        let is_unstable = mode.angle + BLUR > SECTORS[place] && mode.least_modulus * h.abs() < BAND_ENDS[place];
        is_unstable.then(|| if self.cure.is_some() { 0.0 } else { EDGES[place] / mode.modulus })
    }

    /// Looks for a mode in `y - prediction` that is unstable at this order and step. The first of `powers` is the prediction.
    #[cold]
    pub fn examine(&mut self, cx: &mut Context<'_>, solve: Solve<'_>, powers: [&mut [f64]; 3], order: usize, h: f64) {
        self.is_suspect = false;
        let Some(place) = order.checked_sub(SAFE_ORDER + 1) else { return };
        vector::add_scaled(powers[0], -1.0, solve.y);
        let (difference, large) = (cx.norm(powers[0]), (GENUINE * cx.norm(solve.y)).max(GENUINE_TOLERANCES));
        let found = Self::measure(cx, solve, powers);
        let found = found.filter(|mode| {
            let reach = mode.modulus * h.abs();
            (1.1 * EDGES[place]..BAND_ENDS[place]).contains(&reach)
                && (SECTORS[place]..WIDEST_ANGLE).contains(&mode.angle)
                && (reach > 1.0 || difference < large * reach.powi(order as i32 + 1))
        });
        self.pause = if found.is_some() { LEAST_PAUSE } else { (2 * self.pause).min(LONGEST_PAUSE) };
        if let Some(found) = found {
            let known = self.mode.unwrap_or(found);
            let (modulus, least_modulus) = (found.modulus.max(known.modulus), found.modulus.min(known.least_modulus));
            self.mode = Some(Mode { modulus, least_modulus, angle: found.angle.max(known.angle) });
            (self.cure, self.age) = (Some(Cure::default()), 0);
        }
    }

    /// `W⁻¹ M` has the eigenvalues `1 / (1 - γhλ)`.
    fn measure(cx: &mut Context<'_>, solve: Solve<'_>, [v, first, second]: [&mut [f64]; 3]) -> Option<Mode> {
        let solve = Solve { tolerance: 0.01 * cx.norm(v), is_iterated: false, ..solve };
        // The part that `W⁻¹ M` leaves as it is belongs to the smooth solution.
        cx.system.mass_times(v, first);
        cx.estimate(solve, first).ok()?;
        vector::add_scaled(v, -1.0, first);
        // That is about `|γhλ|`, which tells whether the mode can lie in the band at all.
        if !(0.05..10.0).contains(&(cx.norm(v) / cx.norm(first))) {
            return None;
        }
        cx.system.mass_times(v, first);
        cx.estimate(solve, first).ok()?;
        cx.system.mass_times(first, second);
        cx.estimate(solve, second).ok()?;
        let gamma_h_lambda = 1.0 - mode::complex_eigenvalue(cx, [v, first, second])?.inv();
        let modulus = gamma_h_lambda.norm() / solve.gamma_h.abs();
        Some(Mode { modulus, least_modulus: modulus, angle: mode::angle(gamma_h_lambda) })
    }
}
