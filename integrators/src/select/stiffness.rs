//! Whether stiffness holds the explicit method, or would.
//!
//! The engine's own measure is free, but where `J` is far from normal it misses the modes of waves and overstates those of
//! an orbit. So the spectrum is looked at now and then, and before each change.

use super::spectrum::{Fastest, Kind, Spectrum};
use super::{Position, Tally};
use crate::base::context::Context;
use crate::methods::Limit;

/// The most `|hλ|` that the method is expected to reach, and the least that is learnt of it.
const REACH: f64 = 2.5;
const LEAST_REACH: f64 = 0.75;
/// It comes back only at this share of the `|hλ|` at which it was left.
const RETURN: f64 = 0.6;
/// An undamped mode grows a little at each step beyond this `|hλ|`.
const UNSTABLE: f64 = 0.5;
/// A mode as large as the solution allows about half this `|hλ|`, times the fifth root of `rtol`.
const RESOLVED: f64 = 7.0;
/// A solve starts implicitly if a mode would hold its first step, or decays this many times within the span.
const STIFF_SPAN: f64 = 1e4;
/// The explicit steps between two looks, which double.
const FIRST_LOOK: usize = 8;
const RAREST_LOOK: usize = 64;
/// The share of the steps that counts as held where a mode may or may not be to blame.
const DOUBTFUL: f64 = 0.1;

pub(super) struct Stiffness {
    pub spectrum: Spectrum,
    /// The `|hλ|` at which the method was last held.
    reach: f64,
    /// The `|hλ|` beyond which a mode is not resolved, so that it can only be there if it is faint.
    resolved: f64,
    /// The same without its bounds.
    own_reach: f64,
    /// The steps since the last look, and between two.
    pub age: usize,
    between_looks: usize,
    pub has_undamped_modes: bool,
}

impl Stiffness {
    pub fn new(rtol: f64) -> Self {
        let own_reach = RESOLVED * rtol.powf(0.2);
        Self {
            own_reach,
            spectrum: Spectrum::default(),
            reach: REACH,
            resolved: own_reach.clamp(UNSTABLE, 2.0),
            age: 0,
            between_looks: FIRST_LOOK,
            has_undamped_modes: false,
        }
    }

    pub fn look(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> Fastest {
        self.age = 0;
        self.spectrum.look(cx, at)
    }

    /// The longest explicit step that is worth changing for.
    pub fn longest_step(&self) -> f64 {
        self.spectrum.fastest.map_or(f64::INFINITY, |Fastest { modulus, kind }| {
            (if kind == Kind::Undamped || self.has_undamped_modes { UNSTABLE } else { RETURN * self.reach }) / modulus
        })
    }

    /// About how many times longer the solution itself would let a step of order 5 be.
    pub fn headroom(&self, limit: Limit) -> f64 {
        match (limit, self.spectrum.fastest) {
            (Limit::Stiffness { turn, .. }, _) => 0.5 * self.own_reach / turn,
            // The engine sees such a mode well, and finds the solution nearly as fast.
            (_, Some(Fastest { kind: Kind::Decaying, .. })) => 1.0,
            _ => f64::INFINITY,
        }
    }

    pub fn is_stiff_from_start(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> bool {
        let (holds_first_step, fills_span) = (REACH / at.h.abs(), STIFF_SPAN / at.left);
        if self.look(cx, at).modulus <= holds_first_step.min(fills_span) {
            return false;
        }
        let Fastest { modulus, kind } = self.look(cx, at);
        self.has_undamped_modes = modulus > holds_first_step && kind == Kind::Undamped;
        modulus > holds_first_step || (kind == Kind::Decaying && modulus > fills_span)
    }

    /// An explicit step far beyond an undamped mode pumps it up to the tolerance, which then holds any method back.
    #[inline]
    pub fn would_excite(&self, h: f64) -> bool {
        self.spectrum.fastest.is_some_and(|it| it.kind == Kind::Undamped && it.modulus * h > self.resolved.max(1.0))
    }

    /// The same, after a new look.
    pub fn is_about_to_excite(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> bool {
        if !self.would_excite(at.h.abs()) {
            return false;
        }
        self.look(cx, at);
        self.has_undamped_modes |= self.would_excite(at.h.abs());
        self.would_excite(at.h.abs())
    }

    fn blame(&self, h: f64) -> f64 {
        let Some(Fastest { modulus, kind }) = self.spectrum.fastest else { return 0.0 };
        match (modulus * h, kind) {
            (reach, Kind::Decaying) if reach > self.resolved && reach < 0.8 * REACH => DOUBTFUL,
            (reach, _) if reach > self.resolved => 1.0,
            // It may be all that there is to the solution, but if not, its growth would end in the answer.
            (reach, Kind::Undamped) if reach > UNSTABLE => 0.5 * DOUBTFUL,
            _ => 0.0,
        }
    }

    /// The share of the last explicit steps that stiffness held.
    pub fn held_share(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>, tally: Tally) -> f64 {
        let steps = tally.steps as f64;
        let h = (tally.time / steps).min(at.h.abs());
        if self.age >= self.between_looks || self.blame(h) == 1.0 {
            self.look(cx, at);
            self.between_looks = (2 * self.between_looks).min(RAREST_LOOK);
        }
        self.blame(h).max(tally.held as f64 / steps) * (1.0 - tally.cut as f64 / steps)
    }

    /// If a look bears out that the method is held: the factor on the step with which an implicit one should start.
    pub fn confirm(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> Option<f64> {
        let Fastest { modulus, kind } = if self.age == 0 { self.spectrum.fastest? } else { self.look(cx, at) };
        if kind != Kind::Decaying && modulus * at.h.abs() < UNSTABLE {
            return None;
        }
        if let Limit::Stiffness { reach, .. } = at.limit {
            self.reach = reach.clamp(LEAST_REACH, REACH);
        }
        self.has_undamped_modes |= kind == Kind::Undamped;
        // Only a step far beyond an undamped mode damps what has grown in it.
        Some(if kind == Kind::Decaying { 2.0 } else { 10.0 })
    }
}
