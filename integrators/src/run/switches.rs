//! Time events that the user has not declared. A *switch* is a time at which a comparison in `f` on the time alone, such as
//! `t < 3.0`, changes its outcome. The system finds the next one, and it becomes a stop, as a declared discontinuity is.

use crate::base::system::{SwitchRequest, System};
use crate::step::Core;

/// A branch on the state can hide a switch. If `f` has one, it is analysed again after this many evaluations.
const EVALUATIONS_PER_ANALYSIS: usize = 400;
/// It is also analysed again before the time has moved on by this share of the span.
const SPAN_PER_ANALYSIS: f64 = 0.125;
/// Rounding noise in a comparison, or a fine staircase such as `(1e9 * t).floor()`, gives switches without end. After this many spurious
/// ones in a row, switches that follow each other so closely are left to the error control.
const MOST_SPURIOUS: usize = 100;
/// A switch is spurious if it follows the last within this share of the span, and `f` does not jump at it.
const LEAST_GAP: f64 = 1e-6;
/// A change of a component of `f` by less than this share is no jump.
const LEAST_JUMP: f64 = 1e-3;

/// How far the last analysis of `f` holds.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Analysis {
    /// The system made it during its set-up, and nothing has changed since. The next switch is yet to be found from it.
    FromSetUp,
    Outdated,
    /// It holds for any state.
    Current,
    /// It holds only for states like the one at this time and count of evaluations.
    Provisional {
        t: f64,
        evaluations: usize,
    },
}

pub(super) struct SwitchFinder {
    is_on: bool,
    analysis: Analysis,
    last_switch: f64,
    spurious_in_a_row: usize,
}

impl SwitchFinder {
    pub fn new(is_on: bool) -> Self {
        Self { is_on, analysis: Analysis::FromSetUp, last_switch: f64::NAN, spurious_in_a_row: 0 }
    }

    /// The state or the equations have jumped.
    pub fn invalidate(&mut self) {
        self.analysis = Analysis::Outdated;
    }

    /// Makes sure that the next stop is no later than the next switch.
    #[inline]
    pub fn before_step(&mut self, core: &mut Core<'_>, system: &mut dyn System) {
        let is_due = match self.analysis {
            Analysis::Current => false,
            Analysis::Provisional { t, evaluations } => {
                core.stats().rhs_evals >= evaluations + EVALUATIONS_PER_ANALYSIS
                    || (core.t() - t).abs() + core.next_step() > SPAN_PER_ANALYSIS * core.timeline().length()
            }
            Analysis::FromSetUp | Analysis::Outdated => true,
        };
        if is_due && self.is_on {
            self.find_next(core, system);
        }
    }

    fn find_next(&mut self, core: &mut Core<'_>, system: &mut dyn System) {
        let (now, is_chattering) = (core.t(), self.spurious_in_a_row >= MOST_SPURIOUS);
        let least_gap = if is_chattering { LEAST_GAP * core.timeline().length() } else { 0.0 };
        let mut is_as_set_up = self.analysis == Analysis::FromSetUp;
        let next = loop {
            core.timeline_mut().expect_switch(None);
            let (t, until) = core.timeline().rest_of_window();
            is_as_set_up &= t == now;
            let next = system.find_switch(&SwitchRequest { t, y: core.y(), until, least_gap, is_as_set_up });
            if next.switch != Some(now) || t != now {
                break next;
            }
            // The switch is at the present time, as that of `t > 0` is at the start. Search again from its far side.
            core.timeline_mut().leave_behind(now);
            core.request_restart();
            if core.timeline().rest_of_window().0 == now {
                return;
            }
        };
        core.timeline_mut().expect_switch(next.switch);
        self.analysis = match next.depends_on_state {
            true => Analysis::Provisional { t: now, evaluations: core.stats().rhs_evals },
            false => Analysis::Current,
        };
    }

    /// Moves the timeline to the far side of the switch that it is on.
    pub fn pass(&mut self, core: &mut Core<'_>, system: &mut dyn System) {
        let (t, length, window_before) = (core.t(), core.timeline().length(), core.timeline().window);
        core.timeline_mut().pass_jump();
        let is_close = (t - std::mem::replace(&mut self.last_switch, t)).abs() < LEAST_GAP * length;
        if self.spurious_in_a_row >= MOST_SPURIOUS {
            return;
        }
        let is_spurious = is_close && {
            let (mut cx, y, [near, far, scratch]) = core.context(system);
            let window_after = std::mem::replace(&mut cx.window, window_before);
            cx.whole_rhs(t, y, near, scratch);
            cx.window = window_after;
            cx.whole_rhs(t, y, far, scratch);
            // A jump that moves the state by less than its tolerance over the whole span is none either.
            let least_jump = |i: usize| (LEAST_JUMP * near[i].abs()).max((length * cx.weights[i]).recip());
            cx.comm().all((0..y.len()).all(|i| (far[i] - near[i]).abs() <= least_jump(i)))
        };
        self.spurious_in_a_row = if is_spurious { self.spurious_in_a_row + 1 } else { 0 };
    }
}
