//! The loop around an engine: stops, restarts, events and saving.

/// The [`Context`] of a driver. A method would borrow all of its fields.
macro_rules! context {
    ($driver:ident, $system:ident) => {
        Context {
            system: $system,
            properties: $driver.properties,
            stats: &mut $driver.stats,
            weights: &$driver.tolerance.weights,
            window: $driver.timeline.window,
        }
    };
}

/// The [`StepView`] of a driver's last step.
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

mod advance;
mod arrive;
mod failure;
mod lookout;
mod projector;
mod rerun;
mod restart;
mod settings;
mod start;
mod timeline;
mod tolerance;

pub use settings::{Observer, Progress, Settings};
pub use tolerance::Atol;

use crate::context::Context;
use crate::engines::{self, Engine, StepLimits};
use crate::error::{Error, ErrorKind, error, invalid};
use crate::events::Events;
use crate::memory::require_memory;
use crate::output::{Interpolator, Recorder, Span, StepView, Streams};
use crate::stage::StageSolver;
use crate::system::{Properties, System};
use crate::{EventRecord, LinearReport, Method, NonlinearSolver, Solution, Stats};
use lookout::Lookout;
use start::Start;
use timeline::{Headway, Timeline};
use tolerance::Tolerance;

/// The most vectors of the length of the state that a driver and its parts hold.
const VECTORS: usize = 80;

/// An integration in progress. Every call must be given the same system.
pub struct Driver<'a> {
    method: Method,
    properties: Properties,
    engine: Box<dyn Engine>,
    stages: StageSolver<'a>,
    timeline: Timeline,
    headway: Headway,
    lookout: Lookout,
    tolerance: Tolerance,
    start: Start,
    events: Events<'a>,
    interpolator: Interpolator,
    recorder: Recorder,
    streams: Streams<'a>,
    observer: Option<Observer<'a>>,
    progress: Option<Progress<'a>>,
    stats: Stats,
    y: Vec<f64>,
    /// During a step, its end; after it, its start.
    y_other: Vec<f64>,
    /// The state at the last restart, by which a failure is explained.
    y_restart: Vec<f64>,
    /// The magnitude of the next step.
    h: f64,
    /// That of the last step.
    last_h: f64,
    first_step: Option<f64>,
    limits: StepLimits,
    max_steps: usize,
    non_negative: Vec<usize>,
    /// The last step, while it can be interpolated.
    span: Option<Span>,
    needs_restart: bool,
    is_terminated: bool,
}

impl<'a> Driver<'a> {
    /// Sets up a solve with checked settings, and handles the events at its start.
    pub fn new(
        settings: Settings<'a>,
        method: Method,
        solver: Box<dyn NonlinearSolver + 'a>,
        system: &mut dyn System,
    ) -> Result<Self, Error> {
        let (n, properties) = (settings.y0.len(), system.properties());
        require_memory("the integrator's vectors", n.saturating_mul(VECTORS))?;
        let tolerance = Tolerance::new(settings.rtol, settings.atol, n);
        let events = Events::new(settings.events, settings.span, n);
        let timeline =
            Timeline::new(settings.span, settings.discontinuities.into_iter().chain(events.scheduled_times()));
        let step_is_fixed = settings.fixed_step.is_some();
        let mut driver = Self {
            method,
            properties,
            engine: engines::build(method, n, settings.max_order, step_is_fixed, properties),
            stages: StageSolver::new(solver, method, settings.policy, step_is_fixed, n, properties),
            start: Start::new(n, properties.has_constraints),
            interpolator: Interpolator::new(n),
            recorder: Recorder::new(settings.saving, method, timeline.t, timeline.direction, &settings.non_negative),
            streams: Streams::new(settings.streams, timeline.direction, n),
            timeline,
            headway: Headway::default(),
            lookout: Lookout::new(settings.finds_switches && properties.is_generic && n > 0),
            tolerance,
            events,
            observer: settings.observer,
            progress: settings.progress,
            stats: Stats::default(),
            y: settings.y0,
            y_other: vec![0.0; n],
            y_restart: vec![0.0; n],
            h: 0.0,
            last_h: f64::INFINITY,
            first_step: settings.first_step,
            limits: StepLimits { max: settings.max_step, fixed: settings.fixed_step },
            max_steps: settings.max_steps,
            non_negative: settings.non_negative,
            span: None,
            needs_restart: true,
            is_terminated: false,
        };
        // A terminal event may end the run before the room is needed.
        let may_end_early = driver.events.actions.iter().any(|action| action.is_terminal);
        driver.recorder.reserve_wanted(n).or_else(|failure| if may_end_early { Ok(()) } else { Err(failure) })?;
        let moved = driver.settle(system).map_err(|failure| match failure.kind() {
            ErrorKind::NotFinite => invalid(failure.to_string()),
            _ => failure,
        })?;
        if moved > 1.0 {
            driver.recorder.start_was_corrected(&driver.y);
        }
        driver.events.collect_scheduled(driver.timeline.t);
        match driver.arrive(system) {
            Ok(()) => Ok(driver),
            Err(failure) => Err(failure.at(driver.t()).with_solution(driver.into_solution(system.report()))),
        }
    }

    /// The current time.
    pub fn t(&self) -> f64 {
        self.timeline.t
    }

    /// The current state.
    pub fn y(&self) -> &[f64] {
        &self.y
    }

    /// The current state, to be changed.
    pub fn y_mut(&mut self) -> &mut [f64] {
        self.invalidate();
        &mut self.y
    }

    /// The state or the equations are about to change.
    pub fn invalidate(&mut self) {
        self.needs_restart = true;
        self.span = None;
        self.lookout.forget();
    }

    /// The method that runs.
    pub fn method(&self) -> Method {
        self.method
    }

    /// The work so far.
    pub fn stats(&self) -> Stats {
        self.stats
    }

    /// The events so far.
    pub fn events(&self) -> &[EventRecord] {
        self.recorder.events()
    }

    /// The switches found so far.
    pub fn switches(&self) -> &[f64] {
        self.recorder.switches()
    }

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
        let progress = |driver: &Self| driver.stats.steps.max(driver.recorder.switches().len());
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
        self.recorder.finish(self.timeline.t, self.y, self.stats, linear)
    }

    /// Writes the state at a time within the last step.
    pub fn interpolate(&mut self, system: &mut dyn System, t: f64, out: &mut [f64]) -> Result<(), Error> {
        if out.len() != self.y.len() {
            return Err(invalid(format!(
                "the output has length {}, but the state has length {}",
                out.len(),
                self.y.len()
            )));
        }
        let now = self.t();
        if t == now {
            out.copy_from_slice(&self.y);
            return Ok(());
        }
        let Some(span) = self.span.filter(|span| (span.start.min(now)..=span.start.max(now)).contains(&t)) else {
            let from = self.span.map_or(now, |span| span.start);
            return Err(error(
                ErrorKind::OutOfRange,
                format!("t = {t} lies outside the last step, from {from} to {now}"),
            ));
        };
        step_view!(self, system, span).state(span.fraction(t), out);
        Ok(())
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

    fn load_interpolant(&mut self) {
        self.interpolator.load(&*self.engine, &self.y_other, &self.stages);
        if self.limits.fixed.is_some() {
            self.interpolator.skip_check();
        }
    }
}
