//! The stepper: it takes one accepted step towards a target time, and knows nothing of events or output.
//!
//! A caller goes through three phases for each step.
//!
//! 1. `Core::begin_step` says whether there is any time to step over.
//! 2. `Core::restart`, if the state or the equations have jumped, finds consistent values and a first step size.
//! 3. `Core::step` has the method attempt the step until one passes. `retry.rs` lists what is tried in between.
//!
//! The step can then be interpolated through `Core::last_step`.

mod diagnosis;
pub(crate) mod interpolator;
mod retry;
pub mod settings;
mod signs;
mod size;
pub(crate) mod timeline;

use crate::base::breakdown::Breakdown;
use crate::base::communicator::Communicator;
use crate::base::context::{Context, SystemState};
use crate::base::error::{Error, ErrorKind, error};
use crate::base::message::Component;
use crate::base::method::{Method, MethodRun};
use crate::base::stats::Stats;
use crate::base::system::{Properties, System};
use crate::base::vector;
use crate::initial::workspace::{StartTime, Workspace};
use crate::initial::{Initializer, Strategy};
use crate::message;
use crate::methods::{Accepted, EngineConfig, Step};
use crate::nonlinear::StageSolver;
use crate::nonlinear::iteration::NonlinearSolver;
use crate::select::selector::MethodSelector;
use crate::select::{Change, Position};
use crate::weights::ErrorWeights;
use diagnosis::{Diagnosis, Examination, FailedStep};
use interpolator::{Interpolator, StepInterval, StepView};
use retry::{FailureLog, Rejection, Remedy};
use settings::{CoreSettings, Derivatives};
use signs::{LARGEST_CLIP, SignChecks};
use size::StepSize;
use timeline::Timeline;

/// The factor on the step after a failure that gives no estimate of the error.
const BLIND_CUT: f64 = 0.3;
/// A fixed step that is longer than the last by more than this factor restarts the method, whose history is then too finely
/// spaced to extrapolate.
const MAX_FIXED_GROWTH: f64 = 2.0;
/// A BDF that takes over a DAE starts at order 1, with this share of the step that it is expected to reach.
const FIRST_ORDER_SHARE: f64 = 0.05;

/// How a call of [`Core::step`] has ended.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Outcome {
    /// A step was accepted.
    Stepped(StepInterval),
    /// The time is unchanged, but the algebraic components have jumped to a consistent state.
    AlgebraicJump,
}

/// An attempt that has passed.
#[derive(Clone, Copy)]
struct Passed {
    h: f64,
    /// The ratio of the next step to this one.
    ratio: f64,
}

/// What the remedies for a failed attempt have led to.
enum Recovery {
    /// Another attempt, with this count of failures in a row.
    Retry(usize),
    Passed(Passed),
    AlgebraicJump,
}

/// A solve between two steps. Every call must be given the same system.
pub(crate) struct Core<'a> {
    /// The state, followed by any derivatives.
    y: Vec<f64>,
    /// During a step, its end. After the step, its start.
    y_other: Vec<f64>,
    timeline: Timeline,
    size: StepSize,
    weights: ErrorWeights,
    state: SystemState,
    selector: MethodSelector,
    /// The largest parts are boxed, as moving them during set-up shows in the time of a small solve.
    stages: Box<StageSolver<'a>>,
    initializer: Initializer,
    signs: SignChecks,
    failures: FailureLog,
    interpolator: Box<Interpolator>,
    diagnosis: Diagnosis,
    /// Vectors of the length of `y` that hold nothing between two calls. They are passed to the parts that need room.
    scratch: [Vec<f64>; 3],
    needs_restart: bool,
}

// Setting up, and what a caller may read and change between steps.
impl<'a> Core<'a> {
    pub fn new(settings: CoreSettings<'a, '_>, system: &mut dyn System, properties: Properties) -> Self {
        let CoreSettings { y0: y, timeline, weights, derivatives, limits, .. } = settings;
        let (n, total) = (weights.state_length(), y.len());
        let Properties { has_constraints, is_split, comm, .. } = properties;
        let (strategy, first_derivative) = match derivatives {
            Derivatives::Adjoint(_) => (Strategy::Linear, Some(0)),
            Derivatives::Forward(_) if has_constraints => (Strategy::StateThenSensitivities, Some(n)),
            Derivatives::None if weights.index_scaling().is_some() => (Strategy::EulerLimit, None),
            _ => (Strategy::Newton, None),
        };
        let step_is_fixed = limits.fixed.is_some();
        let config = EngineConfig {
            n: total,
            rtol: weights.usable_rtol(),
            max_order: settings.max_order,
            step_is_fixed,
            has_higher_index: weights.has_declared_index(),
        };
        let mut state = SystemState::new(properties);
        let cx = &state.context(system, weights.values(), timeline.window);
        let selector = MethodSelector::new(settings.method, settings.candidates, config, cx, timeline.t);
        let checks_crossings = !has_constraints && !is_split && !matches!(derivatives, Derivatives::Adjoint(_));
        Self {
            y,
            y_other: vec![0.0; total],
            timeline,
            size: StepSize { next: 0.0, last: f64::INFINITY, first: settings.first_step, limits },
            weights,
            state,
            stages: Box::new(StageSolver::new(
                settings.solver,
                selector.method(),
                settings.policy,
                step_is_fixed,
                total,
                properties,
            )),
            selector,
            initializer: Initializer::new(strategy, total, has_constraints, settings.copies),
            signs: SignChecks::new(settings.non_negative, checks_crossings, comm),
            failures: FailureLog::new(first_derivative.filter(|_| has_constraints).map(|first| first..)),
            interpolator: Box::new(Interpolator::new(total)),
            diagnosis: Diagnosis::new(total),
            scratch: std::array::from_fn(|_| vec![0.0; total]),
            needs_restart: true,
        }
    }

    /// Ends the solve, and gives back the state and the nonlinear solver.
    #[inline]
    pub fn into_parts(self) -> (Vec<f64>, Box<dyn NonlinearSolver + 'a>) {
        (self.y, self.stages.into_solver())
    }

    #[inline]
    pub fn t(&self) -> f64 {
        self.timeline.t
    }

    /// The state, followed by any derivatives.
    #[inline]
    pub fn y(&self) -> &[f64] {
        &self.y
    }

    /// Whoever changes the state must have the solve restart.
    pub fn y_mut(&mut self) -> &mut [f64] {
        &mut self.y
    }

    /// The state at the start of the last step, or before an algebraic jump.
    pub fn y_before(&self) -> &[f64] {
        &self.y_other
    }

    /// The length of the state without its derivatives.
    #[inline]
    pub fn n(&self) -> usize {
        self.weights.state_length()
    }

    /// `y'` at the last restart.
    pub fn slope(&self) -> &[f64] {
        self.initializer.slope()
    }

    /// The magnitude that is proposed for the next step.
    #[inline]
    pub fn next_step(&self) -> f64 {
        self.size.next
    }

    pub fn set_next_step(&mut self, h: f64) {
        self.size.next = h;
    }

    #[inline]
    pub fn timeline(&self) -> &Timeline {
        &self.timeline
    }

    /// For adding and passing stops.
    pub fn timeline_mut(&mut self) -> &mut Timeline {
        &mut self.timeline
    }

    /// Starts on another span, at whose ends `f` may jump.
    pub fn set_span(&mut self, span: (f64, f64)) {
        self.timeline = Timeline::new(span, [span.0, span.1].into_iter());
        self.failures.forget_stagnation();
        self.invalidate();
    }

    pub fn weights(&self) -> &ErrorWeights {
        &self.weights
    }

    /// Divides the tolerances of the coming steps by `factor`.
    pub fn set_tightening(&mut self, factor: f64) {
        self.weights.set_tightening(factor);
    }

    #[inline]
    pub fn properties(&self) -> &Properties {
        &self.state.properties
    }

    #[inline]
    pub fn comm(&self) -> Communicator {
        self.state.properties.comm
    }

    #[inline]
    pub fn stats(&self) -> &Stats {
        &self.state.stats
    }

    pub fn method(&self) -> Method {
        self.selector.method()
    }

    /// The methods that have run.
    pub fn runs(&self) -> Vec<MethodRun> {
        self.selector.runs(self.stats().steps)
    }

    /// A context for work on the system between steps, with the state and the scratch space.
    pub fn context<'c>(&'c mut self, system: &'c mut dyn System) -> (Context<'c>, &'c [f64], [&'c mut [f64]; 3]) {
        let cx = self.state.context(system, self.weights.values(), self.timeline.window);
        (cx, &self.y, self.scratch.each_mut().map(Vec::as_mut_slice))
    }

    /// The last step, while it can be interpolated.
    #[inline]
    pub fn last_interval(&self) -> Option<StepInterval> {
        self.interpolator.interval()
    }

    /// The interpolant of the last step, whose `interval` that is.
    pub fn last_step<'v>(&'v mut self, system: &'v mut dyn System, interval: StepInterval) -> StepView<'v, 'a> {
        self.last_step_and_state(system, interval).0
    }

    fn last_step_and_state<'v>(
        &'v mut self,
        system: &'v mut dyn System,
        interval: StepInterval,
    ) -> (StepView<'v, 'a>, &'v mut [f64]) {
        self.load_interpolant();
        let cx = self.state.context(system, self.weights.values(), interval.window);
        (self.interpolator.view(cx, &mut self.stages, interval, self.signs.non_negative()), &mut self.y)
    }

    fn load_interpolant(&mut self) {
        self.interpolator.load(self.selector.engine(), &self.y_other, &self.state.matrix, self.size.is_adaptive());
    }

    /// Moves the time and the state back to the fraction `theta` of the last step.
    pub fn end_step_at(&mut self, system: &mut dyn System, interval: StepInterval, theta: f64) {
        let (mut view, y) = self.last_step_and_state(system, interval);
        view.state(theta, y);
        self.timeline.set(interval.time(theta));
    }

    /// Goes back to the time `t` and the state [`y_before`](Self::y_before).
    pub fn retract(&mut self, t: f64) {
        self.y.copy_from_slice(&self.y_other);
        self.timeline.set(t);
    }

    fn examine<'e>(&'e mut self, system: &'e mut dyn System) -> Examination<'e> {
        let cx = self.state.context(system, self.weights.values(), self.timeline.window);
        self.diagnosis.examine(cx, &self.weights, (self.timeline.t, self.timeline.direction), [&self.y, &self.y_other])
    }

    /// The error for a solve that has used up `max_steps`, and has passed so many `switches` of `f`.
    pub fn too_many_steps(&mut self, system: &mut dyn System, max_steps: usize, switches: usize) -> Error {
        let (method, h) = (self.method(), self.size.next);
        self.examine(system).too_many_steps(method, h, max_steps, switches)
    }

    /// After a failure: whether a component seems to have changed sign while it was below its `atol`.
    pub fn has_wrong_sign(&mut self, system: &mut dyn System) -> bool {
        self.examine(system).has_wrong_sign()
    }
}

// Restarts.
impl<'a> Core<'a> {
    #[inline]
    pub fn needs_restart(&self) -> bool {
        self.needs_restart
    }

    /// The state or the equations have jumped at the end of the last step, which can still be interpolated.
    pub fn request_restart(&mut self) {
        self.needs_restart = true;
    }

    /// The state or the equations have been changed, so that the last step no longer leads to them.
    pub fn invalidate(&mut self) {
        self.needs_restart = true;
        self.interpolator.forget_interval();
    }

    fn initialize<'w>(
        &'w mut self,
        system: &'w mut dyn System,
    ) -> (&'w mut Initializer, Workspace<'w, 'a>, &'w mut [f64]) {
        let Timeline { t, window, .. } = self.timeline;
        let can_step = !self.timeline.is_within_rounding(self.timeline.next_stop());
        let work = Workspace {
            system,
            state: &mut self.state,
            weights: &mut self.weights,
            stages: &mut self.stages,
            scratch: self.scratch.each_mut().map(Vec::as_mut_slice),
            time: StartTime { t, window, to_stop: self.timeline.time_scale(), can_step },
        };
        (&mut self.initializer, work, &mut self.y)
    }

    /// Checks the state and makes it consistent. Returns how far it moved, in tolerances.
    pub fn make_consistent(&mut self, system: &mut dyn System) -> Result<f64, Error> {
        let not_finite = |i: usize| {
            let cause = message![Component::State(i), format!(" was set to {}", self.y[i])];
            Err(error(ErrorKind::NotFinite, cause).advise("it must be finite"))
        };
        self.comm().agree(self.y.iter().position(|y| !y.is_finite()).map_or(Ok(()), not_finite))?;
        self.weights.update(&self.y)?;
        self.comm().agree(self.signs.check_given(&self.y, self.weights.values()))?;
        if self.y.is_empty() {
            return Ok(0.0);
        }
        // The interpolant needs the `γh` of the matrix that is about to be overwritten.
        if self.last_interval().is_some() {
            self.load_interpolant();
        }
        let (initializer, mut work, y) = self.initialize(system);
        let moved = initializer.make_consistent(&mut work, y)?;
        self.signs.raise_to_zero(&mut self.y);
        Ok(moved)
    }

    /// Makes some other state `y`, without derivatives, consistent at the time `t`, and writes its `slope`.
    pub fn find_slope_at(
        &mut self,
        system: &mut dyn System,
        t: f64,
        y: &mut [f64],
        slope: &mut [f64],
    ) -> Result<(), Error> {
        let (initializer, mut work, _) = self.initialize(system);
        initializer.make_state_consistent(&mut work, t, y, Some(slope)).map(drop)
    }

    /// Adds to the state the slope that a linear `system` has at the consistent state nearest to 0.
    pub fn add_slope_at_zero(&mut self, system: &mut dyn System) -> Result<(), Error> {
        self.invalidate();
        self.weights.update(&self.y)?;
        let (initializer, mut work, y) = self.initialize(system);
        initializer.find_slope_at_zero(&mut work)?;
        vector::add_scaled(y, 1.0, initializer.slope());
        Ok(())
    }

    /// Forgets the past, and prepares a first step towards `target`.
    pub fn restart(&mut self, system: &mut dyn System, target: f64) -> Result<(), Error> {
        let remaining = self.timeline.remaining(target);
        self.stages.discard_matrix();
        self.failures.forget_series();
        self.restart_method(system, remaining)?;
        self.size.last = f64::INFINITY;
        self.diagnosis.restart(&self.y);
        self.choose_first_step(system, remaining);
        let h = self.size.next.min(self.size.limits.max);
        if self.stats().steps == 0
            && let Some(method) = self.consult_selector(system, h, MethodSelector::review_start)
        {
            self.install(method);
            self.restart_engine(system);
            self.choose_first_step(system, remaining);
        }
        self.needs_restart = false;
        Ok(())
    }

    /// Restarts the method from a consistent state and its slope, and returns how far the state moved, in tolerances. `f` is
    /// called within the magnitude `remaining`.
    fn restart_method(&mut self, system: &mut dyn System, remaining: f64) -> Result<f64, Error> {
        let (moved, remaining) = (self.make_consistent(system)?, self.timeline.direction * remaining);
        let (initializer, mut work, y) = self.initialize(system);
        initializer.find_slope(&mut work, y, remaining)?;
        self.restart_engine(system);
        Ok(moved)
    }

    fn restart_engine(&mut self, system: &mut dyn System) {
        let cx = &mut self.state.context(system, self.weights.values(), self.timeline.window);
        self.selector.engine_mut().restart(cx, self.timeline.t, &self.y, self.initializer.slope());
    }

    fn choose_first_step(&mut self, system: &mut dyn System, remaining: f64) {
        self.size.next = self.size.limits.fixed.or(self.size.first).unwrap_or_else(|| {
            let power = self.selector.engine().first_error_power();
            let (initializer, mut work, y) = self.initialize(system);
            initializer.first_step(&mut work, y, remaining, power)
        });
    }

    /// Puts a question to the selector, before a step of the magnitude `h`.
    fn consult_selector<T>(
        &mut self,
        system: &mut dyn System,
        h: f64,
        question: impl FnOnce(&mut MethodSelector, &mut Context<'_>, &mut Position<'_>) -> T,
    ) -> T {
        let ([first, second, _], timeline) = (&mut self.scratch, &self.timeline);
        let mut at = Position {
            t: timeline.t,
            y: &self.y,
            h: h * timeline.direction,
            time_to_end: timeline.remaining(timeline.end()),
            limit: self.selector.engine().limit(),
            scratch: [first, second],
        };
        question(&mut self.selector, &mut self.state.context(system, self.weights.values(), timeline.window), &mut at)
    }

    fn install(&mut self, method: Method) {
        self.selector.install(method, self.state.properties, self.timeline.t, self.state.stats.steps);
        self.stages.change_method(method);
    }

    /// Carries out a change of method between two steps.
    fn change_method(&mut self, system: &mut dyn System, change: Change, remaining: f64) -> Result<(), Error> {
        let Change { method, h } = change;
        if self.properties().has_constraints {
            // The state is as consistent as the steps need. A search for a better one could fail, so the slope is the last step's.
            if self.size.has_stepped() {
                self.load_interpolant();
                self.interpolator.final_slope(self.size.last * self.timeline.direction, self.initializer.slope_mut());
            }
            self.install(method);
            self.restart_engine(system);
            self.size.next = if method == Method::Qndf { FIRST_ORDER_SHARE * h } else { h };
            return Ok(());
        }
        self.install(method);
        self.restart_method(system, remaining)?;
        self.size.next = h;
        if method == Method::Qndf {
            self.choose_first_step(system, remaining);
            self.size.next = self.size.next.min(h);
        }
        Ok(())
    }
}

// The step.
impl Core<'_> {
    /// Leaves the last step behind. Returns whether there is anything to step over on the way to `target`. If not, the caller
    /// just moves the timeline there.
    #[inline]
    pub fn begin_step(&mut self, target: f64) -> bool {
        self.interpolator.forget_interval();
        if self.needs_restart {
            self.timeline.restart();
        }
        !self.y.is_empty() && !self.timeline.is_within_rounding(target)
    }

    /// Takes one step towards `target`, and not beyond it. Any restart that is needed must have been made.
    #[inline]
    pub fn step(&mut self, system: &mut dyn System, target: f64) -> Result<Outcome, Error> {
        self.weights.update(&self.y)?;
        let remaining = self.timeline.remaining(target);
        let h = self.size.next.min(self.size.limits.max).min(remaining);
        if self.selector.is_review_due(h)
            && let Some(change) = self.consult_selector(system, h, MethodSelector::review)
        {
            self.change_method(system, change, remaining)?;
        }
        let least = self.size.least(&mut self.timeline);
        if self.size.next < least {
            // The least step grows with the time. The margin saves changes of step, each of which sets a BDF back.
            self.size.next = 2.0 * least;
        }
        self.stages.allow_damped_newton(false);
        let mut failures = 0;
        loop {
            let remaining = self.timeline.remaining(target);
            let h = self.prepare_attempt(system, remaining)?;
            let recovery = match self.attempt(system, h, remaining, failures > 0) {
                Ok(passed) => Recovery::Passed(passed),
                Err(rejection) => self.recover(system, rejection, failures + 1, h, remaining)?,
            };
            match recovery {
                Recovery::Passed(passed) => return Ok(Outcome::Stepped(self.accept(passed, remaining, target))),
                Recovery::Retry(count) => failures = count,
                Recovery::AlgebraicJump => {
                    self.needs_restart = true;
                    return Ok(Outcome::AlgebraicJump);
                }
            }
        }
    }

    /// Brings the linear solver and the weights up to date, and returns the magnitude of the step to attempt.
    #[inline]
    fn prepare_attempt(&mut self, system: &mut dyn System, remaining: f64) -> Result<f64, Error> {
        if self.properties().may_change && system.reconsider(self.timeline.rest_of_window().0, &self.y) {
            self.state.properties = system.properties();
            self.state.matrix.invalidate();
            self.stages.discard_matrix();
        }
        let h = self.size.attempt(&self.timeline, remaining);
        if self.weights.needs_storage_slopes(h) {
            let ([first, second, _], Timeline { t, window, .. }) = (&mut self.scratch, &self.timeline);
            self.weights.measure_storage(&self.y, [first, second], |weights, v, out| {
                self.state.context(system, weights, *window).product(*t, &self.y, v, out);
            });
        }
        self.weights.set_step(h, &self.y)?;
        if !self.size.is_adaptive() && h > MAX_FIXED_GROWTH * self.size.last {
            self.restart_method(system, remaining)?;
        }
        Ok(h)
    }

    /// Has the method write the end of a step of the magnitude `h` to `y_other`, and puts it to the tests.
    #[inline]
    fn attempt(
        &mut self,
        system: &mut dyn System,
        h: f64,
        remaining: f64,
        was_retried: bool,
    ) -> Result<Passed, Rejection> {
        let (&Timeline { t, direction, window, .. }, is_adaptive) = (&self.timeline, self.size.is_adaptive());
        let step = Step { t, y: &self.y, h: h * direction, remaining, limits: self.size.limits };
        let cx = &mut self.state.context(system, self.weights.values(), window);
        self.stages.begin_attempt(&self.y);
        let error = self.selector.engine_mut().attempt(cx, &mut self.stages, &step, &mut self.y_other)?;
        if error.is_nan() || !cx.comm().all_finite(&self.y_other) {
            return Err(Breakdown::NotFinite.into());
        }
        if is_adaptive && (self.weights.has_gained_scale(&self.y, &self.y_other) || error > 1.0) {
            return Err(Rejection::Inaccurate { error: error.max(1.0) });
        }
        let (cx, n) = (&mut self.state.context(system, self.weights.values(), window), self.weights.state_length());
        let was_clipped = self.signs.clip(cx, &mut self.y_other, is_adaptive)?;
        if is_adaptive && self.signs.may_have_crossed(cx, &self.y_other[..n]) {
            let [first, second, _] = &mut self.scratch;
            if self.signs.has_overshot(cx, (t + step.h, direction), [&self.y, &self.y_other], n, [first, second]) {
                return Err(Rejection::Overshot);
            }
        }
        let accepted =
            Accepted { error, was_retried, was_clipped, refactorization_cost: self.stages.refactorization_cost(cx) };
        Ok(Passed { h, ratio: self.selector.engine_mut().accept(cx, &step, &self.y_other, accepted)? })
    }

    /// Moves the time and the state to the end of an attempt that has passed.
    #[inline]
    fn accept(&mut self, Passed { h, ratio }: Passed, remaining: f64, target: f64) -> StepInterval {
        let (start, signed, ends_on_target) = (self.timeline.t, h * self.timeline.direction, h == remaining);
        if ends_on_target {
            self.timeline.set(target);
        } else {
            self.timeline.advance(h, target);
        }
        let follows_restart = !self.size.has_stepped() && self.stats().steps > 0;
        self.selector.count_step(h, self.size.is_cut(h, remaining), follows_restart);
        if let Some(scaling) = self.weights.index_scaling_mut() {
            // If components were replaced by extrapolation, the method's history still has the old values, and a tiny step.
            self.needs_restart |=
                scaling.finish_step(signed, ends_on_target, &self.y, &mut self.y_other) && ends_on_target;
        }
        self.state.stats.steps += 1;
        self.size.accept(h, ratio);
        std::mem::swap(&mut self.y, &mut self.y_other);
        let interval = StepInterval { start, end: self.timeline.t, h: signed, window: self.timeline.window };
        self.interpolator.set_interval(interval);
        interval
    }

    /// Applies the remedies for an attempt of the magnitude `h`, which is the last of so many `failures` in a row.
    #[cold]
    fn recover(
        &mut self,
        system: &mut dyn System,
        rejection: Rejection,
        failures: usize,
        h: f64,
        remaining: f64,
    ) -> Result<Recovery, Error> {
        self.state.stats.rejected += 1;
        for remedy in retry::remedies(rejection, failures) {
            let recovery = match remedy {
                Remedy::Shorten if self.shorten(system, rejection, h)? => None,
                Remedy::Shorten | Remedy::GiveUp => {
                    Some(self.leave_explicit(system, h, remaining)?.ok_or_else(|| self.give_up(system, rejection, h))?)
                }
                Remedy::ExtendDomain => system.extend_domain().then_some(Recovery::Retry(failures - 1)),
                Remedy::CrossKink => self.cross_kink(system, h, remaining).map(Recovery::Passed),
                Remedy::LeaveExplicit => self.leave_explicit(system, h, remaining)?,
                Remedy::AllowDampedNewton => {
                    self.stages.allow_damped_newton(self.weights.index_scaling().is_some());
                    None
                }
                Remedy::Reinitialize => self.reinitialize(system, remaining).then_some(Recovery::AlgebraicJump),
            };
            if let Some(recovery) = recovery {
                return Ok(recovery);
            }
        }
        Ok(Recovery::Retry(failures))
    }

    /// Proposes a shorter step than `h`, and returns whether that can be tried.
    fn shorten(&mut self, system: &mut dyn System, rejection: Rejection, h: f64) -> Result<bool, Error> {
        let ratio = match rejection {
            Rejection::Inaccurate { error } => {
                let cx = &self.state.context(system, self.weights.values(), self.timeline.window);
                self.selector.engine_mut().reject(cx, error, self.stages.refactorization_cost(cx))
            }
            Rejection::Negative { component, rank } if self.comm().value_of(rank, self.y[component]) == 0.0 => {
                // The component is at 0 already. If its own slope leads below, no shorter step will help.
                self.restart_method(system, h)?;
                let change = self.slope()[component] * h * self.timeline.direction;
                if self.comm().value_of(rank, -change * self.weights.values()[component]) > LARGEST_CLIP {
                    return Err(self.give_up(system, rejection, h));
                }
                BLIND_CUT
            }
            _ => BLIND_CUT,
        };
        self.size.next = h * ratio;
        let stagnates = self.failures.stagnates(&self.timeline);
        let is_too_short = self.size.next < self.size.least(&mut self.timeline);
        Ok(self.size.is_adaptive() && !is_too_short && !stagnates)
    }

    fn cross_kink(&mut self, system: &mut dyn System, h: f64, remaining: f64) -> Option<Passed> {
        let derivatives = self.failures.derivatives_at_kink(h, self.state.stats.steps, self.weights.usable_rtol())?;
        self.weights.exclude(derivatives.clone());
        let passed = self.attempt(system, h, remaining, true).ok();
        self.weights.include(derivatives);
        self.needs_restart |= passed.is_some();
        passed
    }

    fn leave_explicit(&mut self, system: &mut dyn System, h: f64, remaining: f64) -> Result<Option<Recovery>, Error> {
        let cx = &self.state.context(system, self.weights.values(), self.timeline.window);
        let Some(change) = self.selector.leave_explicit(cx, h) else { return Ok(None) };
        self.change_method(system, change, remaining).map(|()| Some(Recovery::Retry(1)))
    }

    /// Makes a DAE of index 1 consistent again, and returns whether its algebraic components have jumped by that. If no
    /// consistent state is found, the old one stays, as a shorter step may yet pass.
    fn reinitialize(&mut self, system: &mut dyn System, remaining: f64) -> bool {
        if !self.properties().has_constraints || self.weights.has_declared_index() {
            return false;
        }
        self.y_other.copy_from_slice(&self.y);
        let moved = self.restart_method(system, remaining).inspect_err(|_| self.y.copy_from_slice(&self.y_other));
        moved.is_ok_and(|moved| moved > 1.0) && self.size.has_stepped()
    }

    fn give_up(&mut self, system: &mut dyn System, rejection: Rejection, h: f64) -> Error {
        let (is_fixed, suggests_higher_index) = (!self.size.is_adaptive(), self.initializer.has_used_euler_steps());
        self.examine(system).failed_step(FailedStep { rejection, h, is_fixed, suggests_higher_index })
    }
}
