//! Things that happen along a solution.

mod crossing;
mod watch;

use crate::base::communicator::Communicator;
use crossing::Crossings;

use std::cell::{Ref, RefCell};
use std::fmt;
use std::rc::Rc;

type EventFunction<'a> = Box<dyn FnMut(f64, &[f64], &[f64]) -> f64 + 'a>;
type Reset<'a> = Box<dyn FnMut(f64, &mut [f64], &[f64]) + 'a>;
type Parameters = Rc<RefCell<Vec<f64>>>;

/// A moment to record, and optionally to change the state or stop at.
///
/// Events at the same time all fire, and their resets run in the order in which they were added.
#[must_use]
pub struct Event<'a> {
    pub(crate) trigger: Trigger<'a>,
    direction: Direction,
    pub(crate) action: Action<'a>,
    pub(crate) reads_parameters: bool,
}

pub(crate) enum Trigger<'a> {
    Crossing(EventFunction<'a>),
    Times(Vec<f64>),
}

#[derive(Default)]
pub(crate) struct Action<'a> {
    pub reset: Option<Reset<'a>>,
    pub is_terminal: bool,
    pub link: Option<Link>,
}

/// Makes an event one that resets can set off, by carrying its function to zero or across. It fires once at one time.
#[derive(Debug, Clone, Copy)]
pub struct Link {
    /// It marks the zeros of its function: it also fires on one at the start, and not where the function jumps over zero.
    pub marks_zeros: bool,
    /// Its reset reads an algebraic component.
    pub reads_algebraic: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Direction {
    Either,
    Rising,
    Falling,
}

impl<'a> Event<'a> {
    /// Fires where `g(t, y)` reaches or crosses zero, as located on the interpolant.
    ///
    /// A zero at the start does not fire, and neither does a jump across zero made by a reset.
    pub fn when(mut g: impl FnMut(f64, &[f64]) -> f64 + 'a) -> Self {
        Self::on(Trigger::Crossing(Box::new(move |t, y, _| g(t, y))))
    }

    /// The same for `g(t, y, p)`, which reads the parameters of the problem. Sensitivities see them only so.
    pub fn when_with(g: impl FnMut(f64, &[f64], &[f64]) -> f64 + 'a) -> Self {
        Self { reads_parameters: true, ..Self::on(Trigger::Crossing(Box::new(g))) }
    }

    fn on(trigger: Trigger<'a>) -> Self {
        Self { trigger, direction: Direction::Either, action: Action::default(), reads_parameters: false }
    }

    /// Fires at each of these times that lies in the span, its ends included. The order does not
    /// matter, and a repeated time fires once.
    pub fn at_times(times: &[f64]) -> Self {
        Self::on(Trigger::Times(times.to_vec()))
    }

    /// Fires only where `g` comes from below as the integration proceeds.
    pub fn rising(self) -> Self {
        Self { direction: Direction::Rising, ..self }
    }

    /// Fires only where `g` comes from above as the integration proceeds.
    pub fn falling(self) -> Self {
        Self { direction: Direction::Falling, ..self }
    }

    /// Changes the state when the event fires. The integration restarts from the new state.
    pub fn reset(mut self, mut reset: impl FnMut(f64, &mut [f64]) + 'a) -> Self {
        self.action.reset = Some(Box::new(move |t, y, _| reset(t, y)));
        self
    }

    /// The same for `reset(t, y, p)`, which reads the parameters of the problem. Sensitivities see them only so.
    pub fn reset_with(mut self, reset: impl FnMut(f64, &mut [f64], &[f64]) + 'a) -> Self {
        self.action.reset = Some(Box::new(reset));
        Self { reads_parameters: true, ..self }
    }

    /// A description of all but its functions, by which ranks compare their events.
    pub(crate) fn description(&self) -> String {
        let times = if let Trigger::Times(times) = &self.trigger { Some(times) } else { None };
        format!("{self:?} {times:?} {}", self.action.reset.is_some())
    }

    /// The same event for a longer state, of which it sees the first `n` components.
    pub(crate) fn on_first(mut self, n: usize) -> Self {
        if let Trigger::Crossing(mut g) = self.trigger {
            self.trigger = Trigger::Crossing(Box::new(move |t, y, p| g(t, &y[..n], p)));
        }
        if let Some(mut reset) = self.action.reset {
            self.action.reset = Some(Box::new(move |t, y, p| reset(t, &mut y[..n], p)));
        }
        self
    }

    /// Ends the solve, successfully, when the event fires. A reset still runs.
    pub fn terminal(mut self) -> Self {
        self.action.is_terminal = true;
        self
    }
}

/// Gives an event its link.
pub fn linked(mut event: Event<'_>, link: Link) -> Event<'_> {
    event.action.link = Some(link);
    event
}

impl fmt::Debug for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Event")
            .field("direction", &self.direction)
            .field("terminal", &self.action.is_terminal)
            .finish_non_exhaustive()
    }
}

/// The events of a solve, sorted by what triggers them.
pub(crate) struct Events<'a> {
    pub crossings: Crossings<'a>,
    actions: Vec<Action<'a>>,
    /// Every timed firing still to come, the next one last.
    schedule: Vec<Appointment>,
    /// The events that fire now.
    pub due: Vec<usize>,
    parameters: Parameters,
}

#[derive(Debug, Clone, Copy, PartialEq)]
struct Appointment {
    t: f64,
    index: usize,
}

impl<'a> Events<'a> {
    /// The state has length `n`, and with its derivatives `total`.
    pub fn new(
        events: Vec<Event<'a>>,
        (t0, t1): (f64, f64),
        n: usize,
        total: usize,
        parameters: Vec<f64>,
        comm: Communicator,
    ) -> Self {
        let (mut watches, mut schedule, mut actions) = (Vec::new(), Vec::new(), Vec::new());
        let parameters = Rc::new(RefCell::new(parameters));
        for (index, Event { trigger, direction, action, .. }) in events.into_iter().enumerate() {
            match trigger {
                Trigger::Crossing(function) => {
                    let g = watch::Bound { function, n, parameters: parameters.clone(), comm, is_disputed: false };
                    watches.push(watch::Watch::new(g, index, direction, &action));
                }
                Trigger::Times(times) => {
                    let in_span = times.into_iter().filter(|t| (t0.min(t1)..=t0.max(t1)).contains(t));
                    // Adding zero turns -0 into 0, so that the two sort together.
                    schedule.extend(in_span.map(|t| Appointment { t: t + 0.0, index }));
                }
            }
            actions.push(action);
        }
        schedule.sort_by(|a, b| if t1 < t0 { a.t.total_cmp(&b.t) } else { b.t.total_cmp(&a.t) });
        schedule.dedup();
        Self {
            crossings: Crossings::new(watches, total),
            due: Vec::with_capacity(actions.len()),
            actions,
            schedule,
            parameters,
        }
    }

    pub fn scheduled_times(&self) -> impl Iterator<Item = f64> {
        self.schedule.iter().map(|appointment| appointment.t)
    }

    /// Adds the timed events at `t` to those that are due.
    pub fn collect_scheduled(&mut self, t: f64) {
        while let Some(appointment) = self.schedule.pop_if(|appointment| appointment.t == t) {
            self.due.push(appointment.index);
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

    /// Whether an event does more than be recorded.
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

    /// The function of an event, at the parameters, the state and the time that `x` lists.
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
