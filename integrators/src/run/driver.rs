//! An integration in progress, as `Ivp::solve` and `Stepper` drive it.
//!
//! Each pass of the loop takes one step towards the next stop, and cuts it short at an event that interrupts it. Then it
//! handles the discontinuity and the events at the time that was reached, and shows the state to the output.

use super::firing;
use super::hook::{Hook, Interruption, View};
use super::settings::Settings;
use super::switches::SwitchFinder;
use crate::base::communicator::Communicator;
use crate::base::error::{Error, ErrorKind, error, invalid};
use crate::base::linear::LinearReport;
use crate::base::method::Method;
use crate::base::solution::Solution;
use crate::base::solution::record::EventRecord;
use crate::base::stats::Stats;
use crate::base::system::System;
use crate::events::Events;
use crate::nonlinear::iteration::NonlinearSolver;
use crate::output::Output;
use crate::output::recorder::{Lengths, Recorder};
use crate::step::interpolator::StepInterval;
use crate::step::{Core, Outcome};

/// A time that the caller asks for may lie beyond the end by this share of the span, as a sum of equal increments can.
const END_SLACK: f64 = 1e-12;

/// An integration in progress. Every call must be given the same system.
pub struct Driver<'a> {
    core: Core<'a>,
    events: Events<'a>,
    switches: SwitchFinder,
    output: Output<'a>,
    hook: Option<Box<dyn Hook>>,
    /// The error that has ended the hook's work. Every later step returns it.
    hook_failure: Option<Error>,
    /// Room for the state on the near side of a discontinuity, in a DAE with events.
    saved_state: Vec<f64>,
    max_steps: usize,
    /// The caller has changed something on this rank since the ranks last compared that.
    was_changed: bool,
    is_terminated: bool,
}

/// What outlasts the loop of a solve.
pub(crate) struct Parts<'a> {
    pub core: Core<'a>,
    pub output: Output<'a>,
    pub hook: Option<Box<dyn Hook>>,
    pub max_steps: usize,
}

/// Makes the initial state consistent, and returns how far it moved, in tolerances. A value that is not finite is bad input here.
pub(crate) fn initialize(core: &mut Core<'_>, system: &mut dyn System) -> Result<f64, Error> {
    core.make_consistent(system).map_err(|failure| match failure.kind() {
        ErrorKind::NotFinite => failure.with_kind(ErrorKind::InvalidInput),
        _ => failure,
    })
}

impl<'a> Driver<'a> {
    /// Sets up a solve with checked settings, and handles the events at its start. If the settings have candidates, `method`
    /// is not used.
    pub(crate) fn new(
        mut settings: Settings<'a>,
        method: Method,
        solver: Box<dyn NonlinearSolver + 'a>,
        hook: Option<Box<dyn Hook>>,
        system: &mut dyn System,
    ) -> Result<Self, Error> {
        let (properties, n) = (system.properties(), settings.y0.len());
        let comm = properties.comm;
        let lengths = Lengths { visible: n - settings.slopes_of.len(), state: n, total: settings.total_length(comm)? };
        let mut given = std::mem::take(&mut settings.events);
        if lengths.visible < n {
            given = given.into_iter().map(|event| event.on_first(lengths.visible)).collect();
        }
        let events = Events::new(given, settings.span, n, lengths.total, settings.parameters.clone(), comm);
        let saving = std::mem::take(&mut settings.saving);
        let mut recorder = Recorder::new(saving, settings.span, lengths, &settings.non_negative, comm);
        let mut core = settings.take_core(method, solver, events.scheduled_times(), system, properties);
        // A terminal event may end the solve before the room is needed.
        recorder.reserve_wanted().or_else(|failure| if events.has_terminal() { Ok(()) } else { Err(failure) })?;
        if initialize(&mut core, system)? > 1.0 {
            recorder.start_was_corrected(core.y());
        }
        let saves_state = properties.has_constraints && !events.crossings.is_empty();
        let mut driver = Self {
            core,
            events,
            switches: SwitchFinder::new(settings.finds_switches && properties.is_generic && n > 0),
            output: Output::new(recorder, settings.streams, settings.observer, settings.progress, comm),
            hook,
            hook_failure: None,
            saved_state: Vec::with_capacity(if saves_state { lengths.total } else { 0 }),
            max_steps: settings.max_steps,
            was_changed: false,
            is_terminated: false,
        };
        let (t, events) = (driver.core.t(), &mut driver.events);
        events.collect_scheduled(t);
        if !events.is_reset_due() {
            events.crossings.trigger_linked(t, driver.core.y(), true, &mut events.due)?;
        }
        match driver.end_step(system) {
            Ok(()) => Ok(driver),
            Err(failure) => Err(failure.at(driver.t()).with_solution(driver.into_solution(system.report()))),
        }
    }

    /// The current time.
    pub fn t(&self) -> f64 {
        self.core.t()
    }

    /// The current state, as far as the user sees it.
    pub fn y(&self) -> &[f64] {
        &self.core.y()[..self.output.recorder.lengths().visible]
    }

    /// The current state, to be changed.
    pub fn y_mut(&mut self) -> &mut [f64] {
        self.invalidate();
        self.tell_hook(Interruption::State);
        &mut self.core.y_mut()[..self.output.recorder.lengths().visible]
    }

    /// Gives the events new parameters.
    pub fn set_parameters(&mut self, parameters: &[f64]) {
        self.events.set_parameters(parameters);
    }

    /// The state or the equations are about to change.
    pub fn invalidate(&mut self) {
        self.was_changed = true;
        self.core.invalidate();
        self.switches.invalidate();
        self.tell_hook(Interruption::Equations);
    }

    fn tell_hook(&mut self, cause: Interruption) {
        if let Some(Err(failure)) = self.hook.as_mut().map(|hook| hook.interrupt(&mut self.core, cause)) {
            self.hook_failure.get_or_insert(failure);
        }
    }

    /// Restarts all ranks, if the caller has changed one.
    pub fn agree_on_restart(&mut self) {
        if !self.comm().is_unanimous(std::mem::take(&mut self.was_changed).into()) {
            self.invalidate();
            self.was_changed = false;
        }
    }

    /// The ranks that share the state.
    pub fn comm(&self) -> Communicator {
        self.core.comm()
    }

    /// The method that runs.
    pub fn method(&self) -> Method {
        self.core.method()
    }

    /// The work so far.
    pub fn stats(&self) -> Stats {
        *self.core.stats()
    }

    /// The events so far.
    pub fn events(&self) -> &[EventRecord] {
        self.output.recorder.visible_events()
    }

    /// The switches found so far.
    pub fn switches(&self) -> &[f64] {
        self.output.recorder.switches()
    }

    pub(crate) fn core(&self) -> &Core<'a> {
        &self.core
    }

    pub(crate) fn hook(&self) -> Option<&dyn Hook> {
        self.hook.as_deref()
    }

    /// Whether the end of the span or a terminal event has been reached.
    #[inline]
    pub fn is_finished(&self) -> bool {
        self.is_terminated || self.core.timeline().is_at_end()
    }

    /// Writes the state at a time within the last step.
    pub fn interpolate(&mut self, system: &mut dyn System, t: f64, out: &mut [f64]) -> Result<(), Error> {
        let (Lengths { visible, total, .. }, now) = (self.output.recorder.lengths(), self.t());
        let message = || format!("the output has length {}, but the state has length {visible}", out.len());
        self.comm().agree(if out.len() == visible { Ok(()) } else { Err(invalid(message())) })?;
        self.comm().require_alike("the time to interpolate at", || format!("{t:?}"))?;
        if t == now {
            out.copy_from_slice(self.y());
            return Ok(());
        }
        let last = self.core.last_interval();
        let Some(interval) = last.filter(|step| (step.start.min(now)..=step.start.max(now)).contains(&t)) else {
            let from = last.map_or(now, |step| step.start);
            return Err(error(
                ErrorKind::OutOfRange,
                format!("t = {t} lies outside the last step, from {from} to {now}"),
            ));
        };
        let mut step = self.core.last_step(system, interval);
        if total > visible {
            let mut whole = vec![0.0; total];
            step.state(interval.fraction(t), &mut whole);
            out.copy_from_slice(&whole[..visible]);
        } else {
            step.state(interval.fraction(t), out);
        }
        Ok(())
    }

    /// Takes one step.
    pub fn step(&mut self, system: &mut dyn System) -> Result<(), Error> {
        if self.is_finished() { Ok(()) } else { self.step_towards(system, self.core.timeline().end()) }
    }

    /// Steps until the time is exactly `t`, or a terminal event fires.
    pub fn advance_to(&mut self, system: &mut dyn System, t: f64) -> Result<(), Error> {
        let timeline = self.core.timeline();
        let (now, end) = (timeline.t, timeline.end());
        let is_just_beyond = (t - end) * timeline.direction > 0.0 && (t - end).abs() <= END_SLACK * timeline.length();
        let t = if is_just_beyond { end } else { t };
        if !(now.min(end)..=now.max(end)).contains(&t) {
            return Err(invalid(format!("cannot advance to t = {t}: the rest of the span runs from {now} to {end}")));
        }
        // The true time may lag behind its rounded value `now`. Only a stop has to be reached to that precision.
        if t == now && t != timeline.next_stop() {
            return Ok(());
        }
        // Switches count too, as they can lie too close for a step between them.
        let count = |driver: &Self| driver.core.stats().steps.max(driver.switches().len());
        let last_allowed = count(self).saturating_add(self.max_steps);
        while !self.is_terminated && !self.core.timeline().has_reached(t) {
            if count(self) >= last_allowed {
                return Err(self.core.too_many_steps(system, self.max_steps, self.output.recorder.switches().len()));
            }
            self.step_towards(system, t)?;
        }
        Ok(())
    }

    /// Integrates over the rest of the span.
    pub(crate) fn advance_to_end(&mut self, system: &mut dyn System) -> Result<(), Error> {
        self.advance_to(system, self.core.timeline().end())
    }

    /// Integrates over the rest of the span, and returns the solution.
    pub fn finish(mut self, system: &mut dyn System) -> Result<Solution, Error> {
        match self.advance_to_end(system) {
            Ok(()) => Ok(self.into_solution(system.report())),
            Err(failure) => Err(failure.with_solution(self.into_solution(system.report()))),
        }
    }

    /// What has been computed so far.
    pub fn into_solution(self, linear: LinearReport) -> Solution {
        let Self { core, output, hook, .. } = self;
        let (t, stats, runs) = (core.t(), *core.stats(), core.runs());
        // The stepper is freed first, so that a copy of the last state does not raise the peak of memory.
        let (y, _) = core.into_parts();
        let solution = output.finish(t, y, stats, linear, runs);
        match hook {
            Some(hook) => hook.finish(solution),
            None => solution,
        }
    }

    pub(crate) fn into_parts(self) -> Parts<'a> {
        Parts { core: self.core, output: self.output, hook: self.hook, max_steps: self.max_steps }
    }

    /// One pass of the loop, which does not go beyond `limit`.
    #[inline]
    fn step_towards(&mut self, system: &mut dyn System, limit: f64) -> Result<(), Error> {
        self.switches.before_step(&mut self.core, system);
        let stop = self.core.timeline().next_stop();
        let target = if (limit - stop) * self.core.timeline().direction < 0.0 { limit } else { stop };
        self.move_towards(system, target).and_then(|()| self.end_step(system)).map_err(|failure| {
            // The method may hold a half-finished step.
            self.invalidate();
            failure.at(self.t())
        })
    }

    #[inline]
    fn move_towards(&mut self, system: &mut dyn System, target: f64) -> Result<(), Error> {
        self.check_hook()?;
        if !self.core.begin_step(target) {
            return self.skip_to(system, target);
        }
        if self.core.needs_restart() {
            self.restart(system, target)?;
        }
        match self.core.step(system, target)? {
            Outcome::Stepped(step) if self.events.crossings.is_empty() && !self.output.needs_interpolant(step.end) => {
                Ok(())
            }
            Outcome::Stepped(step) => self.look_within(system, step),
            Outcome::AlgebraicJump => {
                self.tell_hook(Interruption::AlgebraicJump);
                self.check_hook()?;
                self.events.crossings.jump_to(self.core.t(), self.core.y(), &mut self.events.due)
            }
        }
    }

    #[inline]
    fn check_hook(&self) -> Result<(), Error> {
        self.hook_failure.as_ref().map_or(Ok(()), |failure| Err(failure.clone()))
    }

    /// Restarts the stepper, and finds on which side of zero each event function leaves.
    fn restart(&mut self, system: &mut dyn System, target: f64) -> Result<(), Error> {
        self.core.restart(system, target)?;
        let (core, to_stop) = (&self.core, self.core.timeline().time_scale());
        let h = core.next_step().min(to_stop.abs()).copysign(to_stop);
        let dae_weights = core.properties().has_constraints.then(|| core.weights().values());
        self.events.crossings.restart(core.t(), core.y(), core.slope(), h, dae_weights)
    }

    /// Crosses a stretch of time in which the state cannot change.
    fn skip_to(&mut self, system: &mut dyn System, target: f64) -> Result<(), Error> {
        if self.core.needs_restart() && !self.events.crossings.is_empty() {
            self.restart(system, target)?;
        }
        self.output.recorder.record_constant(self.core.t(), target, self.core.y())?;
        self.core.timeline_mut().set(target);
        self.events.crossings.jump_to(target, self.core.y(), &mut self.events.due)
    }

    /// Records the events and the output within a step, and cuts it short at an event that interrupts it.
    fn look_within(&mut self, system: &mut dyn System, interval: StepInterval) -> Result<(), Error> {
        let step = &mut self.core.last_step(system, interval);
        let (end, located) = firing::locate(&mut self.events, &mut self.output.recorder, step, self.hook.is_some());
        let recorded = self.output.within_step(step, end);
        if end < 1.0 {
            self.core.end_step_at(system, interval, end);
        }
        located.and(recorded).inspect_err(|_| self.events.due.clear())
    }

    /// Handles the discontinuity and the events at the current time, and shows the state to the output.
    #[inline]
    fn end_step(&mut self, system: &mut dyn System) -> Result<(), Error> {
        if self.hook.is_some() || self.core.timeline().is_at_jump() || !self.events.due.is_empty() {
            self.handle_events(system).inspect_err(|failure| {
                self.hook_failure = self.hook.is_some().then(|| failure.clone());
            })?;
        }
        self.output.end_of_step(self.core.t(), self.core.y(), self.core.timeline().is_at_end())
    }

    fn handle_events(&mut self, system: &mut dyn System) -> Result<(), Error> {
        let Self { core, events, switches, output, hook, saved_state, .. } = self;
        let (is_at_jump, view) =
            (core.timeline().is_at_jump(), &mut View { system, core, events, recorder: &mut output.recorder });
        hook.iter_mut().try_for_each(|hook| hook.after_step(view))?;
        if is_at_jump {
            pass_discontinuity(view, switches)?;
            firing::collect_at_discontinuity(view, hook.is_some(), saved_state)?;
        } else if view.events.due.is_empty() {
            return Ok(());
        }
        hook.iter_mut().try_for_each(|hook| hook.before_events(view))?;
        if view.events.is_reset_due() {
            switches.invalidate();
        }
        let fired = firing::fire(view);
        hook.iter_mut().try_for_each(|hook| hook.after_events(view, fired.clone()))?;
        self.is_terminated = fired?;
        Ok(())
    }
}

/// Moves to the far side of the discontinuity at the current time.
fn pass_discontinuity(view: &mut View<'_, '_>, switches: &mut SwitchFinder) -> Result<(), Error> {
    if view.core.timeline().expects_switch() {
        switches.pass(view.core, view.system);
        if !view.core.timeline().is_at_end() {
            view.recorder.add_switch(view.core.t())?;
        }
    } else {
        view.core.timeline_mut().pass_jump();
    }
    switches.invalidate();
    view.core.request_restart();
    Ok(())
}
