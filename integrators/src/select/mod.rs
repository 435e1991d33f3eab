//! The method that runs, and its changes between two steps where the user has named none.
//!
//! This folder only decides. The stepper carries a change out as a restart, so no engine knows of it.

mod ledger;
mod prices;
mod spectrum;
mod stiffness;

use crate::base::context::Context;
use crate::base::method::{Method, MethodRun};
use crate::base::system::Properties;
use crate::methods::{Engine, EngineConfig, Limit, factory};
use ledger::Ledger;

/// Up to this length of the state, an engine that is left is kept for its return.
const KEPT_SIZE: usize = 1000;

/// The methods that a solve may use beside QNDF and Kvaerno5.
#[derive(Debug, Clone, Copy)]
pub struct Candidates {
    /// Tsit5.
    pub has_explicit: bool,
    /// Rodas5P.
    pub has_rosenbrock: bool,
    /// Radau, whose iterates change their length.
    pub has_collocation: bool,
}

/// What has happened since the last review.
#[derive(Debug, Clone, Copy, Default)]
struct Tally {
    steps: usize,
    /// Those that no method would have made longer, and those that the engine found stiffness to hold.
    cut: usize,
    held: usize,
    restarts: usize,
    time: f64,
}

/// The point that a solve has reached.
pub(crate) struct Position<'a> {
    pub t: f64,
    pub y: &'a [f64],
    /// The signed next step.
    pub h: f64,
    /// The magnitude of the time to the end of the span.
    pub left: f64,
    /// What limits the steps, as the engine reports it.
    pub limit: Limit,
    /// Two vectors of the length of `y`, for the power iteration.
    pub scratch: [&'a mut [f64]; 2],
}

/// A method to change to.
pub(crate) struct Change {
    pub method: Method,
    /// The magnitude of the longest step that it should try.
    pub h: f64,
}

/// Owns the engine of the method that runs, and the policy by which that changes.
pub(crate) struct MethodSelector {
    method: Method,
    engine: Box<dyn Engine>,
    config: EngineConfig,
    /// The engines that have run before.
    idle: Vec<(Method, Box<dyn Engine>)>,
    /// Absent if the method is fixed.
    policy: Option<Box<Ledger>>,
    /// The methods that have been left, with their steps.
    finished_runs: Vec<MethodRun>,
    /// The time at which the present method took over, and the steps of the solve until then.
    run_start: (f64, usize),
}

impl MethodSelector {
    /// Starts at `t0` with `method`, or with the best of the `candidates` if there are any.
    pub fn new(
        method: Method,
        candidates: Option<Candidates>,
        config: EngineConfig,
        cx: &Context<'_>,
        t0: f64,
    ) -> Self {
        let policy = candidates.map(|candidates| Box::new(Ledger::new(candidates, cx, config.rtol)));
        let method = policy.as_ref().map_or(method, |policy| policy.method());
        let engine = factory::build(method, config, cx.properties);
        Self { method, engine, config, idle: Vec::new(), policy, finished_runs: Vec::new(), run_start: (t0, 0) }
    }

    /// The method that runs.
    pub fn method(&self) -> Method {
        self.method
    }

    #[inline]
    pub fn engine(&self) -> &dyn Engine {
        &*self.engine
    }

    #[inline]
    pub fn engine_mut(&mut self) -> &mut dyn Engine {
        &mut *self.engine
    }

    /// Counts an accepted step of the magnitude `h`. It `is_cut` if a stop or `max_step` has shortened it.
    #[inline]
    pub fn count_step(&mut self, h: f64, is_cut: bool, follows_restart: bool) {
        let Some(policy) = &mut self.policy else { return };
        let limit = self.engine.limit();
        let (is_held, is_cut) = (matches!(limit, Limit::Stiffness { .. }), is_cut || limit == Limit::Other);
        let tally = &mut policy.tally;
        (tally.steps, tally.time) = (tally.steps + 1, tally.time + h);
        tally.cut += usize::from(is_cut);
        tally.held += usize::from(is_held && !is_cut);
        tally.restarts += usize::from(follows_restart);
    }

    /// Whether [`review`](Self::review) is to be called before a step of the magnitude `h`.
    #[inline]
    pub fn is_review_due(&self, h: f64) -> bool {
        self.policy.as_ref().is_some_and(|policy| policy.is_due(h))
    }

    /// The change that has become worth its cost, if any.
    pub fn review(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> Option<Change> {
        self.policy.as_mut()?.review(cx, at)
    }

    /// Before the first step: the implicit method to start with instead of the explicit one, if the problem is plainly stiff.
    pub fn review_start(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> Option<Method> {
        self.policy.as_mut().filter(|policy| policy.is_explicit())?.first_change(cx, at)
    }

    /// The implicit method that takes over a step of `h` on which the explicit one keeps failing, unless that was named.
    pub fn leave_explicit(&mut self, cx: &Context<'_>, h: f64) -> Option<Change> {
        Some(self.policy.as_mut().filter(|policy| policy.is_explicit())?.give_up_explicit(cx, h))
    }

    /// Puts the engine of `method` in place at the time `t`, after `steps` steps. It must be restarted.
    pub fn install(&mut self, method: Method, properties: Properties, t: f64, steps: usize) {
        self.finished_runs.extend(Some(self.present_run(steps)).filter(|run| run.steps > 0));
        self.run_start = (t, steps);
        let engine = match self.idle.iter().position(|(idle, _)| *idle == method) {
            Some(place) => self.idle.swap_remove(place).1,
            None => factory::build(method, self.config, properties),
        };
        let left = (std::mem::replace(&mut self.method, method), std::mem::replace(&mut self.engine, engine));
        self.idle.extend((self.config.n <= KEPT_SIZE).then_some(left));
    }

    fn present_run(&self, steps: usize) -> MethodRun {
        let (start, earlier_steps) = self.run_start;
        MethodRun { method: self.method, start, steps: steps - earlier_steps }
    }

    /// The methods that have run, in a solve that has taken `steps` steps.
    pub fn runs(&self, steps: usize) -> Vec<MethodRun> {
        self.finished_runs.iter().copied().chain([self.present_run(steps)]).collect()
    }
}
