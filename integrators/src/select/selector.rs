//! The owner of the running engine. It replaces the engine when the policy asks for that, and records which methods have run.

use super::policy::SwitchingPolicy;
use super::{Candidates, Change, Position};
use crate::base::context::Context;
use crate::base::method::{Method, MethodRun};
use crate::base::system::Properties;
use crate::methods::{Engine, EngineConfig, factory};

/// Up to this length of the state, an engine that is left is kept, so that a return to its method allocates nothing.
const MAX_KEPT_SIZE: usize = 1000;

/// Owns the engine of the method that runs, and the policy by which the method changes.
pub(crate) struct MethodSelector {
    method: Method,
    engine: Box<dyn Engine>,
    config: EngineConfig,
    /// The engines that have run before.
    idle: Vec<(Method, Box<dyn Engine>)>,
    /// Absent if the method is fixed.
    policy: Option<Box<SwitchingPolicy>>,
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
        let policy = candidates.map(|candidates| Box::new(SwitchingPolicy::new(candidates, cx, config.rtol)));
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
        if let Some(policy) = &mut self.policy {
            policy.count_step(h, self.engine.limit(), is_cut, follows_restart);
        }
    }

    /// Whether [`review`](Self::review) is to be called before a step of the magnitude `h`.
    #[inline]
    pub fn is_review_due(&self, h: f64) -> bool {
        self.policy.as_ref().is_some_and(|policy| policy.is_review_due(h))
    }

    /// The change that has become worth its cost, if any.
    pub fn review(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> Option<Change> {
        self.policy.as_mut()?.review(cx, at)
    }

    /// Before the first step: the implicit method to start with instead of the explicit one, if the problem is plainly stiff.
    pub fn review_start(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> Option<Method> {
        self.policy.as_mut().filter(|policy| policy.is_explicit())?.review_start(cx, at)
    }

    /// The implicit method that is to take over a step of size `h` on which the explicit method keeps failing. There is none if
    /// the method was named, or is implicit already.
    pub fn leave_explicit(&mut self, cx: &Context<'_>, h: f64) -> Option<Change> {
        Some(self.policy.as_mut().filter(|policy| policy.is_explicit())?.leave_explicit(cx, h))
    }

    /// Puts the engine of `method` in place at the time `t`, after `steps` steps. The caller must restart the engine.
    pub fn install(&mut self, method: Method, properties: Properties, t: f64, steps: usize) {
        self.finished_runs.extend(Some(self.present_run(steps)).filter(|run| run.steps > 0));
        self.run_start = (t, steps);
        let engine = match self.idle.iter().position(|(idle, _)| *idle == method) {
            Some(place) => self.idle.swap_remove(place).1,
            None => factory::build(method, self.config, properties),
        };
        let left = (std::mem::replace(&mut self.method, method), std::mem::replace(&mut self.engine, engine));
        self.idle.extend((self.config.n <= MAX_KEPT_SIZE).then_some(left));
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
