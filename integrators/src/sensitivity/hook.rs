//! The hook that follows a differentiated solve: it checks each step, and takes the derivatives across each event and
//! discontinuity, or records them for an adjoint.

use super::inputs::{Inputs, refusal};
use super::jump::JumpCondition;
use super::limits::{LeftLimit, damp_stiff_modes};
use super::passage::{Arrival, Passage, RightLimit};
use super::smoothness::{SmoothnessCheck, algebraic_jump};
use super::tightening::Tightening;
use super::trajectory::Trajectory;
use crate::base::error::Error;
use crate::base::method::Method;
use crate::base::solution::Solution;
use crate::base::system::System;
use crate::nonlinear::iteration::NonlinearSolver;
use crate::run::driver::Driver;
use crate::run::hook::{Hook, Interruption, View};
use crate::run::settings::Settings;
use crate::step::Core;
use crate::step::settings::Derivatives;

use std::any::Any;

/// What is over within this share of the mean time between moving jumps is a transient.
const TRANSIENT_SHARE: f64 = 0.05;

/// Sets up a solve with checked settings, with the hook that its derivatives need, if it has any.
pub fn start<'a>(
    settings: Settings<'a>,
    method: Method,
    solver: Box<dyn NonlinearSolver + 'a>,
    system: &mut dyn System,
) -> Result<Driver<'a>, Error> {
    let hook = SensitivityHook::new(&settings)?.map(|hook| Box::new(hook) as Box<dyn Hook>);
    Driver::new(settings, method, solver, hook, system)
}

/// The derivative of the current state by an input, if the solve carries it.
pub fn sensitivity<'d>(driver: &'d Driver<'_>, input: usize) -> Option<&'d [f64]> {
    let hook = (driver.hook()? as &dyn Any).downcast_ref::<SensitivityHook>()?;
    let block = 1 + hook.inputs.forward().binary_search(&input).ok()?;
    Some(&driver.core().y()[block * driver.core().n()..][..driver.y().len()])
}

pub(super) struct SensitivityHook {
    inputs: Inputs,
    /// Present for an adjoint.
    trajectory: Option<Trajectory>,
    /// The user sees the derivatives of the events' times and states, so they are needed even for events that do not act.
    reports_events: bool,
    /// For each event so far, the derivative of its time by each input.
    time_derivatives: Vec<f64>,
    smoothness: SmoothnessCheck,
    tightening: Tightening,
    /// How many jumps in `y'` have had a time that moves.
    moving_jumps: usize,
    /// From `after_step` to `before_events`.
    arrival: Option<Arrival>,
    /// From `before_events` to `after_events`.
    passage: Option<Passage>,
}

impl SensitivityHook {
    fn new(settings: &Settings<'_>) -> Result<Option<Self>, Error> {
        let (inputs, trajectory) = match settings.derivatives {
            Derivatives::None | Derivatives::Adjoint(_) => return Ok(None),
            Derivatives::Forward(ref inputs) => (Inputs::Forward(inputs.clone()), None),
            Derivatives::Recorded(bytes) => {
                (Inputs::All, Some(Trajectory::new(bytes, settings.y0.len(), settings.span)?))
            }
        };
        Ok(Some(Self {
            inputs,
            trajectory,
            reports_events: !settings.is_for_loss,
            time_derivatives: Vec::new(),
            smoothness: SmoothnessCheck::default(),
            tightening: Tightening::default(),
            moving_jumps: 0,
            arrival: None,
            passage: None,
        }))
    }

    /// What `hook` has recorded, if it is one that serves an adjoint.
    pub fn into_trajectory(hook: Box<dyn Hook>) -> Option<Trajectory> {
        (hook as Box<dyn Any>).downcast::<Self>().ok()?.trajectory
    }

    /// Tightens the tolerances if the slope at the `right` limit of a moving jump is about to collapse.
    fn tighten_for_transient(&mut self, view: &mut View<'_, '_>, right: &RightLimit) -> Result<(), Error> {
        self.moving_jumps += 1;
        let (RightLimit { point, slope, .. }, timeline) = (right, view.core.timeline());
        let duration = TRANSIENT_SHARE * timeline.length() / self.moving_jumps as f64;
        // What is left of the slope after that time, by one step of backward Euler.
        let (mut lasting, gamma_h) = (vec![0.0; slope.len()], duration * timeline.direction);
        view.system.model().mass_times(slope, &mut lasting);
        damp_stiff_modes(view, point, gamma_h, &mut lasting);
        let weights = view.core.weights();
        let amplitude =
            |i: usize| duration * slope[i].abs() / (weights.size(i, point.y[i]) + duration * lasting[i].abs());
        let amplitude = (0..slope.len()).map(amplitude).fold(0.0, f64::max);
        if amplitude > self.tightening.factor(point.t) {
            self.tightening = Tightening::new(view.core.t(), duration, amplitude, weights.usable_rtol())?;
        }
        Ok(())
    }

    /// Takes the derivatives across the events that have just fired, or records how to.
    fn cross(&mut self, view: &mut View<'_, '_>, passage: &mut Passage, is_terminal: bool) -> Result<(), Error> {
        let (jump, right) = passage.finish(view, &self.inputs, is_terminal)?;
        if let Some(right) = right.as_ref().filter(|_| !jump.time_gradient.is_zero() && !is_terminal) {
            self.tighten_for_transient(view, right)?;
        }
        self.smoothness.begin_segment(right.filter(|right| right.follows_root).map(|right| right.point));
        match &mut self.trajectory {
            Some(trajectory) => {
                trajectory.begin_segment(JumpCondition { tightening: self.tightening, ..jump }, view.core.y());
                Ok(())
            }
            None => jump.apply(view.core, view.system, self.inputs.forward(), passage.before()),
        }
    }
}

impl Hook for SensitivityHook {
    fn after_step(&mut self, view: &mut View<'_, '_>) -> Result<(), Error> {
        let has_events = view.core.timeline().is_at_jump() || !view.events.due.is_empty();
        // A fault within the step comes first, so an error in the limit waits until the step has been checked.
        let left = has_events.then(|| LeftLimit::new(view, &self.inputs, self.reports_events)).transpose();
        if let Some(step) = view.core.last_interval() {
            let end = left.as_ref().ok().and_then(Option::as_ref).map(|left| &left.point);
            self.smoothness.check_step(view, &self.inputs, step, end).inspect_err(|_| {
                view.recorder.forget_after(step.start);
                view.core.retract(step.start);
            })?;
        }
        self.trajectory.iter_mut().try_for_each(|trajectory| trajectory.record(view.core, view.system))?;
        match left? {
            Some(left) => self.arrival = Some(Arrival::new(view, &self.inputs, left)?),
            None => view.core.set_tightening(self.tightening.factor(view.core.t())),
        }
        Ok(())
    }

    fn before_events(&mut self, view: &mut View<'_, '_>) -> Result<(), Error> {
        let passage = self.arrival.take().map(|arrival| Passage::new(view, &self.inputs, arrival, self.reports_events));
        self.passage = passage.transpose()?;
        Ok(())
    }

    fn after_events(&mut self, view: &mut View<'_, '_>, fired: Result<bool, Error>) -> Result<(), Error> {
        let Some(mut passage) = self.passage.take() else { return Ok(()) };
        passage.complete_records(view, &self.inputs, &mut self.time_derivatives);
        view.core.request_restart();
        let crossed = fired.and_then(|is_terminal| self.cross(view, &mut passage, is_terminal));
        crossed.inspect_err(|_| view.core.y_mut().copy_from_slice(passage.before()))?;
        view.core.set_tightening(self.tightening.factor(view.core.t()));
        Ok(())
    }

    fn interrupt(&mut self, core: &mut Core<'_>, cause: Interruption) -> Result<(), Error> {
        match cause {
            Interruption::Equations => {
                self.smoothness = SmoothnessCheck::default();
                Ok(())
            }
            Interruption::State => {
                let cause = "the state was changed from outside, in a way that the sensitivities cannot know";
                Err(refusal(cause).advise("use an Event's reset"))
            }
            Interruption::AlgebraicJump => Err(algebraic_jump(core)),
        }
    }

    fn finish(self: Box<Self>, solution: Solution) -> Solution {
        match self.inputs {
            Inputs::Forward(inputs) => solution.split_off_sensitivities(inputs, self.time_derivatives),
            Inputs::All => solution,
        }
    }
}
