//! The events that a file declares with `global`, and the assignments that they and the initial values make.

use super::document::Trigger;
use crate::formats::interpreted::Interpreted;
use halode_expr::op::Arguments;
use halode_integrators::events::event::{Event, Link, linked};

/// New values for some components, all computed from the state before.
#[derive(Debug, Clone, Default)]
pub(super) struct Assignments {
    pub targets: Vec<usize>,
    pub values: Interpreted,
}

impl Assignments {
    pub fn apply(&self, t: f64, y: &mut [f64], p: &[f64]) {
        self.targets.iter().zip(self.values.values(t, y, p)).for_each(|(&target, value)| y[target] = value);
    }
}

/// One `global` statement. It acts where its condition crosses zero.
#[derive(Debug, Clone)]
pub(super) struct FileEvent {
    pub trigger: Trigger,
    pub condition: Interpreted,
    pub changes: Assignments,
    pub is_terminal: bool,
    /// Whether an assignment reads an algebraic variable, which must then be consistent first.
    pub reads_algebraic: bool,
}

impl FileEvent {
    fn condition_at(&self, t: f64, y: &[f64], p: &[f64]) -> f64 {
        let mut value = [0.0];
        self.condition.run(Arguments { t, y, p }, &mut value);
        value[0]
    }

    /// Whether it acts at the start. XPPAUT's files compute initial values that way, by `global 0 t {…}`.
    pub fn fires_at_start(&self, t: f64, y: &[f64], p: &[f64]) -> bool {
        self.trigger == Trigger::Zero && self.condition_at(t, y, p) == 0.0
    }

    /// The event for a solve. It reads the parameters `own` if those are given, and else the parameters of the solve.
    pub fn to_event<'a>(&'a self, own: Option<&'a [f64]>) -> Event<'a> {
        let event = match own {
            Some(p) => {
                Event::when(move |t, y| self.condition_at(t, y, p)).reset(move |t, y| self.changes.apply(t, y, p))
            }
            None => {
                Event::when_with(|t, y, p| self.condition_at(t, y, p)).reset_with(|t, y, p| self.changes.apply(t, y, p))
            }
        };
        let event = match self.trigger {
            Trigger::Rising => event.rising(),
            Trigger::Falling => event.falling(),
            Trigger::Zero => event,
        };
        let link = Link { marks_zeros: self.trigger == Trigger::Zero, reads_algebraic: self.reads_algebraic };
        linked(if self.is_terminal { event.terminal() } else { event }, link)
    }
}
