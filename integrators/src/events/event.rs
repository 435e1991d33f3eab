//! An event as the user describes it.

use std::fmt;

/// `g(t, y, p)`.
pub(super) type EventFunction<'a> = Box<dyn FnMut(f64, &[f64], &[f64]) -> f64 + 'a>;
/// `reset(t, y, p)`.
type Reset<'a> = Box<dyn FnMut(f64, &mut [f64], &[f64]) + 'a>;

/// A moment to record, and optionally to change the state or stop at.
///
/// Events at the same time all fire, and their resets run in the order in which they were added.
#[must_use]
pub struct Event<'a> {
    pub(crate) trigger: Trigger<'a>,
    pub(super) direction: Direction,
    pub(crate) action: Action<'a>,
    pub(crate) reads_parameters: bool,
}

/// What makes an event fire.
pub(crate) enum Trigger<'a> {
    Crossing(EventFunction<'a>),
    Times(Vec<f64>),
}

/// What an event does, besides being recorded.
#[derive(Default)]
pub(crate) struct Action<'a> {
    pub reset: Option<Reset<'a>>,
    pub is_terminal: bool,
    pub link: Option<Link>,
}

/// A *linked* event also fires when the reset of another carries its function to zero or across it, as in a model file. It
/// fires at most once at one time.
#[derive(Debug, Clone, Copy)]
pub struct Link {
    /// The event fires only at true zeros of its function, one at the start included, and not where the function jumps over zero.
    pub marks_zeros: bool,
    /// The reset of the event reads an algebraic component.
    pub reads_algebraic: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Direction {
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

    /// As [`when`](Self::when), for a `g(t, y, p)` that reads the parameters of the problem. Sensitivities account for a
    /// parameter in `g` only if it is read from `p`.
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

    /// As [`reset`](Self::reset), for a `reset(t, y, p)` that reads the parameters of the problem. Sensitivities account for a
    /// parameter in the reset only if it is read from `p`.
    pub fn reset_with(mut self, reset: impl FnMut(f64, &mut [f64], &[f64]) + 'a) -> Self {
        self.action.reset = Some(Box::new(reset));
        Self { reads_parameters: true, ..self }
    }

    /// A description of all but its functions, by which ranks compare their events.
    pub(crate) fn description(&self) -> String {
        let times = if let Trigger::Times(times) = &self.trigger { Some(times) } else { None };
        format!("{self:?} {times:?} {}", self.action.reset.is_some())
    }

    /// Adapts the event to a longer state, of which it sees the first `n` components.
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

/// Makes an event a linked one.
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
