//! The loop around an engine: stops, restarts, events and saving.

/// The [`Context`] of a driver. A method would borrow all of its fields.
#[macro_export]
#[doc(hidden)]
macro_rules! context {
    ($driver:ident, $system:ident) => {
        Context {
            system: $system,
            properties: $driver.state.properties,
            stats: &mut $driver.state.stats,
            matrix: &mut $driver.state.matrix,
            weights: &$driver.tolerance.values(),
            window: $driver.timeline.window,
        }
    };
}

/// The workspace of a driver's initializer.
macro_rules! workspace {
    ($driver:ident, $system:ident, $time:expr) => {
        &mut $crate::initial::workspace::Workspace {
            system: $system,
            state: &mut $driver.state,
            weights: &mut $driver.tolerance,
            stages: &mut $driver.stages,
            scratch: $driver.scratch.each_mut().map(|it| &mut it[..]),
            time: $time,
        }
    };
}

/// The [`StepView`] of a driver's last step.
#[macro_export]
#[doc(hidden)]
macro_rules! step_view {
    ($driver:ident, $system:ident, $span:ident) => {{
        $driver.load_interpolant();
        StepView {
            interpolator: &mut $driver.interpolator,
            cx: Context { window: $span.window, ..context!($driver, $system) },
            stages: &mut $driver.stages,
            span: $span,
            non_negative: &$driver.non_negative,
        }
    }};
}

mod access;
pub(crate) mod advance;
mod arrive;
mod assemble;
mod change;
mod follower;
mod rerun;
mod restart;
pub mod settings;
mod switches;

use crate::base::communicator::Communicator;
use crate::base::error::{Error, invalid};
use crate::base::linear::LinearReport;
use crate::base::solution::Solution;
use crate::base::solution::record::EventRecord;
use crate::base::system::System;
use crate::events::Events;
use crate::initial::Initializer;
use crate::methods::{Engine, StepLimits};
use crate::nonlinear::StageSolver;
use crate::output::recorder::Recorder;
use crate::output::streams::Streams;
use crate::select::selector::MethodSelector;
use crate::step::interpolator::{Interpolator, StepInterval};
use crate::step::kink::Kinks;
use crate::step::signs::Overshoot;
use crate::step::timeline::{Headway, Timeline};
use crate::weights::ErrorWeights;
use follower::Follower;

use settings::{Observer, Progress};
use switches::Lookout;

use std::cell::Cell;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Plain,
    /// The solve is differentiated.
    Followed,
    Adjoint,
}

/// An integration in progress. Every call must be given the same system.
pub struct Driver<'a> {
    pub(crate) selector: MethodSelector,
    pub(crate) has_higher_index: bool,
    pub(crate) stages: StageSolver<'a>,
    pub(crate) timeline: Timeline,
    pub(crate) headway: Headway,
    pub(crate) lookout: Lookout,
    pub(crate) tolerance: ErrorWeights,
    pub(crate) start: Initializer,
    pub(crate) events: Events<'a>,
    pub(crate) interpolator: Interpolator,
    pub(crate) recorder: Recorder,
    pub(crate) streams: Streams<'a>,
    pub(crate) observer: Option<Observer<'a>>,
    pub(crate) progress: Option<Progress<'a>>,
    pub(crate) role: Role,
    /// It is taken out while it is at work.
    pub(crate) follower: Option<Box<Follower>>,
    pub(crate) scratch: [Vec<f64>; 3],
    pub(crate) kinks: Kinks,
    pub(crate) overshoot: Overshoot,
    pub(crate) state: crate::base::context::SystemState,
    /// The length of the state, which any derivatives follow in `y`.
    pub(crate) n: usize,
    /// The length of the part that the user sees: all but the slopes of an implicit DAE.
    pub(crate) shown: usize,
    /// The events with that part alone, if there is another.
    pub(crate) shown_events: Vec<EventRecord>,
    pub(crate) y: Vec<f64>,
    /// During a step, its end; after it, its start.
    pub(crate) y_other: Vec<f64>,
    /// The state at the last restart, by which a failure is explained.
    pub(crate) y_restart: Vec<f64>,
    /// The magnitude of the next step.
    pub(crate) h: f64,
    /// That of the last step.
    pub(crate) last_h: f64,
    pub(crate) first_step: Option<f64>,
    pub(crate) limits: StepLimits,
    pub(crate) max_steps: usize,
    pub(crate) non_negative: Vec<usize>,

    /// On any rank.
    pub(crate) has_non_negative: bool,
    /// The rank of the component that a failure is blamed on.
    pub(crate) witness: Cell<Option<usize>>,
    /// The last step, while it can be interpolated.
    pub(crate) span: Option<StepInterval>,
    pub(crate) needs_restart: bool,
    /// Since the ranks last compared that.
    pub(crate) was_changed: bool,
    pub(crate) is_terminated: bool,
}

impl Driver<'_> {
    /// Whether the end of the span or a terminal event has been reached.
    #[inline]
    pub fn is_finished(&self) -> bool {
        self.is_terminated || self.timeline.is_at_end()
    }

    /// Takes one step.
    pub fn step(&mut self, system: &mut dyn System) -> Result<(), Error> {
        if self.is_finished() {
            return Ok(());
        }
        self.step_towards(system, self.timeline.end())
    }

    /// Steps until the time is exactly `t`, or a terminal event fires.
    pub fn advance_to(&mut self, system: &mut dyn System, t: f64) -> Result<(), Error> {
        let (now, end) = (self.t(), self.timeline.end());
        // A sum of equal increments can overshoot the end by rounding.
        let t = if (t - end) * self.timeline.direction > 0.0 && (t - end).abs() <= 1e-12 * self.timeline.length() {
            end
        } else {
            t
        };
        if !(now.min(end)..=now.max(end)).contains(&t) {
            return Err(invalid(format!("cannot advance to t = {t}: the rest of the span runs from {now} to {end}")));
        }
        // The time may lag behind its rounded value, but only a stop has to be reached beyond that.
        if t == now && t != self.timeline.next_stop() {
            return Ok(());
        }
        // Switches can lie too close for a step between them.
        let progress = |driver: &Self| driver.state.stats.steps.max(driver.recorder.switches().len());
        let last_allowed = progress(self).saturating_add(self.max_steps);
        while !self.is_terminated && (self.t() != t || self.timeline.remaining(t) > 0.0) {
            if progress(self) >= last_allowed {
                return Err(self.too_many_steps(system));
            }
            self.step_towards(system, t)?;
        }
        Ok(())
    }

    /// Integrates over the rest of the span.
    pub fn finish(mut self, system: &mut dyn System) -> Result<Solution, Error> {
        match self.advance_to(system, self.timeline.end()) {
            Ok(()) => Ok(self.into_solution(system.report())),
            Err(failure) => Err(failure.with_solution(self.into_solution(system.report()))),
        }
    }

    /// What has been computed so far.
    pub fn into_solution(self, linear: LinearReport) -> Solution {
        // The last state may be copied, which is not to raise the peak of memory.
        drop(self.stages);
        let solution = self.recorder.finish(
            self.timeline.t,
            self.y,
            self.state.stats,
            linear,
            self.selector.runs(self.state.stats.steps),
        );
        let solution = solution.with_first_of_each(self.shown, self.n);
        match self.follower.filter(|follower| follower.trajectory.is_none()) {
            Some(follower) => solution.split_off_sensitivities(follower.inputs, follower.delays),
            None => solution,
        }
    }

    #[inline]
    fn step_towards(&mut self, system: &mut dyn System, limit: f64) -> Result<(), Error> {
        self.look_ahead(system);
        let stop = self.timeline.next_stop();
        let target = if (limit - stop) * self.timeline.direction < 0.0 { limit } else { stop };
        self.span = None;
        self.move_towards(system, target).and_then(|()| self.arrive(system)).map_err(|failure| {
            // The engine may hold a half-finished step.
            self.invalidate();
            failure.at(self.t())
        })
    }

    #[inline]
    fn move_towards(&mut self, system: &mut dyn System, target: f64) -> Result<(), Error> {
        if self.needs_restart {
            self.timeline.restart();
        }
        if self.y.is_empty() || self.timeline.is_sliver(target) {
            return self.skip_to(system, target);
        }
        if self.needs_restart {
            self.restart(system, target)?;
        }
        let Some(span) = self.advance(system, target)? else {
            self.needs_restart = true;
            self.rule_out_algebraic_jump()?;
            return self.events.crossings.jump_to(self.timeline.t, &self.y, &mut self.events.due);
        };
        self.span = Some(span);
        if self.events.crossings.is_empty()
            && !self.recorder.looks_inside(span.end)
            && !self.streams.look_inside(span.end)
        {
            return Ok(());
        }
        self.look_inside(system, span)
    }

    /// The ranks that share the state.
    #[inline]
    pub fn comm(&self) -> Communicator {
        self.state.properties.comm
    }

    pub(crate) fn load_interpolant(&mut self) {
        self.interpolator.load(self.selector.engine(), &self.y_other, &self.state.matrix);
        if self.limits.fixed.is_some() {
            self.interpolator.skip_check();
        }
    }
}
