//! A file's `global` flags, as events.

use super::document::Trigger;
use super::program::Program;
use crate::Event;
use halode_integrators::internal::reset_or_stop;
use std::ops::ControlFlow;

/// New values for some components, all computed from the state before.
#[derive(Debug, Clone, Default)]
pub(super) struct Changes {
    pub targets: Vec<usize>,
    pub values: Program,
}

impl Changes {
    pub fn apply(&self, t: f64, y: &mut [f64], p: &[f64]) {
        self.targets.iter().zip(self.values.values(t, y, p)).for_each(|(&target, value)| y[target] = value);
    }
}

#[derive(Debug, Clone)]
pub(super) struct Flag {
    pub trigger: Trigger,
    pub condition: Program,
    pub changes: Changes,
    pub is_terminal: bool,
}

impl Flag {
    fn level(&self, t: f64, y: &[f64], p: &[f64]) -> f64 {
        let mut level = [0.0];
        self.condition.run(t, y, p, &mut level);
        level[0]
    }

    fn fires_on_jump(&self, before: f64, after: f64) -> bool {
        match self.trigger {
            Trigger::Rising => before < 0.0 && after > 0.0,
            Trigger::Falling => before > 0.0 && after < 0.0,
            Trigger::Zero => before != 0.0 && after == 0.0,
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Flags(pub Vec<Flag>);

impl Flags {
    /// Makes the changes of one flag, and then of each that they carry across zero. None acts twice.
    fn fire(&self, first: usize, t: f64, y: &mut [f64], p: &[f64]) -> ControlFlow<()> {
        let mut waiting: Vec<(&Flag, f64)> = self.0.iter().map(|flag| (flag, flag.level(t, y, p))).collect();
        let (mut next, mut stops) = (Some(first), false);
        while let Some(position) = next {
            let (flag, _) = waiting.remove(position);
            flag.changes.apply(t, y, p);
            stops |= flag.is_terminal;
            next = waiting.iter().position(|&(flag, before)| flag.fires_on_jump(before, flag.level(t, y, p)));
        }
        if stops { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    pub fn may_fire_at_start(&self) -> bool {
        self.0.iter().any(|flag| flag.trigger == Trigger::Zero)
    }

    /// `global 0 t {…}` is XPPAUT's way to compute initial values.
    pub fn fire_at_start(&self, t: f64, y: &mut [f64], p: &[f64]) {
        let due = self.0.iter().filter(|flag| flag.trigger == Trigger::Zero && flag.level(t, y, p) == 0.0);
        due.collect::<Vec<_>>().iter().for_each(|flag| flag.changes.apply(t, y, p));
    }

    /// They read the parameters of the solve, unless `own` ones are given.
    pub fn events<'a>(&'a self, own: Option<&'a [f64]>) -> impl Iterator<Item = Event<'a>> {
        self.0.iter().enumerate().map(move |(index, flag)| {
            let event = match own {
                Some(p) => Event::when(move |t, y| flag.level(t, y, p)),
                None => Event::when_with(|t, y, p| flag.level(t, y, p)),
            };
            let event = reset_or_stop(event, move |t, y, p| self.fire(index, t, y, own.unwrap_or(p)));
            match flag.trigger {
                Trigger::Rising => event.rising(),
                Trigger::Falling => event.falling(),
                Trigger::Zero => event,
            }
        })
    }
}
