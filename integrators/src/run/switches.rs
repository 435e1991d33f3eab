//! Switches of `f` in time that the user has not declared. Each is made a stop, as a declared one is.

use super::Driver;
use crate::base::context::Context;
use crate::base::error::Error;
use crate::base::system::{SwitchRequest, System};

/// A branch on the state can hide a switch, so `f` is then read again after this many evaluations, and after
/// this share of the span.
const EVALUATIONS_PER_LOOK: usize = 400;
const SHARE_PER_LOOK: f64 = 0.125;
/// Rounding noise in a comparison, or a time that `f` rounds finely, gives switches without end. After this many
/// in a row, each within this share of the span, at which `f` did not jump, those that come so thick are left to
/// error control.
const IDLE_SWITCHES: usize = 100;
const LEAST_GAP: f64 = 1e-6;
/// A change of a component of `f` by less than this share is no jump.
const LEAST_JUMP: f64 = 1e-3;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Knowledge {
    /// Nothing has changed since the system was set up.
    AsSetUp,
    Outdated,
    Current,
    /// It holds only for states like the one at this time and count of evaluations.
    Provisional {
        t: f64,
        evaluations: usize,
    },
}

pub(crate) struct Lookout {
    is_on: bool,
    knowledge: Knowledge,
    last_switch: f64,
    idle_switches: usize,
}

impl Lookout {
    pub fn new(is_on: bool) -> Self {
        Self { is_on, knowledge: Knowledge::AsSetUp, last_switch: f64::NAN, idle_switches: 0 }
    }

    /// The state or the equations have jumped.
    pub fn forget(&mut self) {
        self.knowledge = Knowledge::Outdated;
    }
}

impl Driver<'_> {
    /// Makes sure that the next stop is no later than the next switch.
    #[inline]
    pub(crate) fn look_ahead(&mut self, system: &mut dyn System) {
        let is_due = match self.lookout.knowledge {
            Knowledge::Current => false,
            Knowledge::Provisional { t, evaluations } => {
                self.state.stats.rhs_evals >= evaluations + EVALUATIONS_PER_LOOK
                    || (self.timeline.t - t).abs() + self.h > SHARE_PER_LOOK * self.timeline.length()
            }
            Knowledge::AsSetUp | Knowledge::Outdated => true,
        };
        if is_due && self.lookout.is_on {
            self.find_switch(system);
        }
    }

    fn find_switch(&mut self, system: &mut dyn System) {
        let (now, is_chattering) = (self.timeline.t, self.lookout.idle_switches >= IDLE_SWITCHES);
        let least_gap = if is_chattering { LEAST_GAP * self.timeline.length() } else { 0.0 };
        let mut is_as_set_up = self.lookout.knowledge == Knowledge::AsSetUp;
        let next_switch = loop {
            self.timeline.expect_switch(None);
            let (t, until) = self.timeline.rest_of_window();
            is_as_set_up &= t == now;
            let next_switch = system.find_switch(&SwitchRequest { t, y: &self.y, until, least_gap, is_as_set_up });
            if next_switch.switch != Some(now) || t != now {
                break next_switch;
            }
            // As with `t > 0` at the start.
            self.timeline.leave_behind(now);
            self.needs_restart = true;
            if self.timeline.rest_of_window().0 == now {
                return;
            }
        };
        self.timeline.expect_switch(next_switch.switch);
        self.lookout.knowledge = match next_switch.depends_on_state {
            true => Knowledge::Provisional { t: now, evaluations: self.state.stats.rhs_evals },
            false => Knowledge::Current,
        };
    }

    /// Moves the timeline to the far side of the switch that it is on.
    pub(crate) fn pass_switch(&mut self, system: &mut dyn System) -> Result<(), Error> {
        let (t, length, before) = (self.timeline.t, self.timeline.length(), self.timeline.window);
        self.timeline.pass_jump();
        let is_thick = (t - std::mem::replace(&mut self.lookout.last_switch, t)).abs() < LEAST_GAP * length;
        if self.lookout.idle_switches < IDLE_SWITCHES {
            let cx = &mut context!(self, system);
            let is_idle = is_thick && {
                let ([near, far, scratch], weights) = (&mut self.scratch, cx.weights);
                let after = std::mem::replace(&mut cx.window, before);
                cx.whole_rhs(t, &self.y, near, scratch);
                cx.window = after;
                cx.whole_rhs(t, &self.y, far, scratch);
                cx.comm().all((0..near.len()).all(|i| {
                    (far[i] - near[i]).abs() <= (LEAST_JUMP * near[i].abs()).max((length * weights[i]).recip())
                }))
            };
            self.lookout.idle_switches = if is_idle { self.lookout.idle_switches + 1 } else { 0 };
        }
        if self.timeline.is_at_end() { Ok(()) } else { self.recorder.add_switch(t) }
    }
}
