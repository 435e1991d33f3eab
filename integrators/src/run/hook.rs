//! How a part that the loop knows nothing of takes part in a solve. The sensitivities are such a hook.

use crate::base::error::Error;
use crate::base::solution::Solution;
use crate::base::system::System;
use crate::events::Events;
use crate::output::recorder::Recorder;
use crate::step::Core;
use std::any::Any;

/// The parts of a solve that act at the end of a step.
pub(crate) struct View<'v, 'a> {
    pub system: &'v mut dyn System,
    pub core: &'v mut Core<'a>,
    pub events: &'v mut Events<'a>,
    pub recorder: &'v mut Recorder,
}

/// A change that no event or known discontinuity accounts for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Interruption {
    /// The caller may have changed the equations, or a step has failed.
    Equations,
    /// The caller is about to change the state.
    State,
    /// The algebraic components have jumped from [`Core::y_before`].
    AlgebraicJump,
}

/// With a hook, every event ends the step at its time, even one that is only recorded. An error from a hook is final: the
/// solve cannot go on after it.
pub(crate) trait Hook: Any {
    /// Called at the start of the solve and after each step, before any discontinuity or event at that time is handled.
    fn after_step(&mut self, view: &mut View<'_, '_>) -> Result<(), Error>;

    /// Called if there is a discontinuity or an event: after the discontinuity is passed, and before the events fire.
    fn before_events(&mut self, view: &mut View<'_, '_>) -> Result<(), Error>;

    /// Called after the events have fired, or failed to. `fired` says whether one was terminal.
    fn after_events(&mut self, view: &mut View<'_, '_>, fired: Result<bool, Error>) -> Result<(), Error>;

    /// Fails if the hook cannot follow the change.
    fn interrupt(&mut self, core: &mut Core<'_>, cause: Interruption) -> Result<(), Error>;

    /// Adds what the hook has found to the solution.
    fn finish(self: Box<Self>, solution: Solution) -> Solution;
}
