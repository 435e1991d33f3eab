//! The events of a solve: which are due at the current time, and what they do. `crossing.rs` locates those that watch a
//! function, and the loop of the solve fires them.

mod crossing;
pub mod event;
mod monitor;

use crate::base::communicator::Communicator;
use crossing::Crossings;
use event::{Action, Event, Trigger};
use monitor::Parameters;
use std::cell::{Ref, RefCell};
use std::rc::Rc;

/// The events of a solve, sorted by what triggers them.
pub(crate) struct Events<'a> {
    /// The events that watch a function.
    pub crossings: Crossings<'a>,
    /// What each event does, by its number.
    actions: Vec<Action<'a>>,
    /// Every timed firing still to come, the next one last.
    schedule: Vec<TimedFiring>,
    /// The events that fire now.
    pub due: Vec<usize>,
    parameters: Parameters,
}

#[derive(Debug, Clone, Copy, PartialEq)]
struct TimedFiring {
    t: f64,
    index: usize,
}

impl<'a> Events<'a> {
    /// For a state of length `n`, which with its derivatives has the length `total`.
    pub fn new(
        events: Vec<Event<'a>>,
        (t0, t1): (f64, f64),
        n: usize,
        total: usize,
        parameters: Vec<f64>,
        comm: Communicator,
    ) -> Self {
        let (mut monitors, mut schedule, mut actions) = (Vec::new(), Vec::new(), Vec::new());
        let parameters = Rc::new(RefCell::new(parameters));
        for (index, Event { trigger, direction, action, .. }) in events.into_iter().enumerate() {
            match trigger {
                Trigger::Crossing(function) => {
                    let g = monitor::BoundFunction {
                        function,
                        n,
                        parameters: parameters.clone(),
                        comm,
                        differs_between_ranks: false,
                    };
                    monitors.push(monitor::Monitor::new(g, index, direction, &action));
                }
                Trigger::Times(times) => {
                    let in_span = times.into_iter().filter(|t| (t0.min(t1)..=t0.max(t1)).contains(t));
                    // Adding zero turns -0 into 0, so that the two sort together.
                    schedule.extend(in_span.map(|t| TimedFiring { t: t + 0.0, index }));
                }
            }
            actions.push(action);
        }
        schedule.sort_by(|a, b| if t1 < t0 { a.t.total_cmp(&b.t) } else { b.t.total_cmp(&a.t) });
        schedule.dedup();
        Self {
            crossings: Crossings::new(monitors, total),
            due: Vec::with_capacity(actions.len()),
            actions,
            schedule,
            parameters,
        }
    }

    /// The times of the timed events that are yet to fire.
    pub fn scheduled_times(&self) -> impl Iterator<Item = f64> {
        self.schedule.iter().map(|firing| firing.t)
    }

    /// Adds the timed events at `t` to those that are due.
    pub fn collect_scheduled(&mut self, t: f64) {
        while let Some(firing) = self.schedule.pop_if(|firing| firing.t == t) {
            self.due.push(firing.index);
        }
    }

    /// Whether an event that is due ends the step where it fires.
    pub fn interrupts(&self) -> bool {
        self.due.iter().any(|&index| self.acts(index))
    }

    pub fn is_reset_due(&self) -> bool {
        self.due.iter().any(|&index| self.has_reset(index))
    }

    pub fn is_terminal_due(&self) -> bool {
        self.due.iter().any(|&index| self.actions[index].is_terminal)
    }

    pub fn has_terminal(&self) -> bool {
        self.actions.iter().any(|action| action.is_terminal)
    }

    pub fn has_reset(&self, index: usize) -> bool {
        self.actions[index].reset.is_some()
    }

    /// Whether an event is linked, and its reset reads an algebraic component.
    pub fn reads_algebraic(&self, index: usize) -> bool {
        self.actions[index].link.is_some_and(|link| link.reads_algebraic)
    }

    /// Whether an event is terminal or has a reset, and so does more than be recorded.
    pub fn acts(&self, index: usize) -> bool {
        self.actions[index].is_terminal || self.has_reset(index)
    }

    pub fn is_timed(&self, index: usize) -> bool {
        self.crossings.position(index).is_none()
    }

    pub fn parameters(&self) -> Ref<'_, Vec<f64>> {
        self.parameters.borrow()
    }

    pub fn set_parameters(&mut self, parameters: &[f64]) {
        self.parameters.borrow_mut().copy_from_slice(parameters);
    }

    /// The function of an event at `x`, which lists the parameters, the state and the time.
    pub fn function_at(&mut self, index: usize, x: &[f64]) -> f64 {
        let (parameters, rest) = x.split_at(self.parameters().len());
        let function = self.crossings.function_of(index).zip(rest.split_last());
        function.map_or(f64::NAN, |(function, (&t, y))| function(t, y, parameters))
    }

    /// Runs the resets that are due.
    pub fn reset(&mut self, t: f64, y: &mut [f64]) {
        self.reset_with(t, y, &Rc::clone(&self.parameters).borrow());
    }

    /// Runs the resets that are due, with other parameters than the problem's.
    pub fn reset_with(&mut self, t: f64, y: &mut [f64], parameters: &[f64]) {
        for &index in &self.due {
            self.actions[index].reset.iter_mut().for_each(|reset| reset(t, y, parameters));
        }
    }
}
