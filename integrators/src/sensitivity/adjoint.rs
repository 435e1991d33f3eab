//! The two integrations of an adjoint. Neither has events or output, so each drives a bare stepper, outside the loop.
//!
//! [`Replay`] has the finished forward solve, and repeats parts of it from checkpoints. [`BackwardSolve`] integrates the
//! adjoint equations back over the trajectory. Both go over one smooth segment at a time.

use super::hook::SensitivityHook;
use super::smoothness::algebraic_jump;
use super::trajectory::{SHORTEST_STEP, Trajectory};
use crate::base::error::{Error, invalid};
use crate::base::method::Method;
use crate::base::solution::Solution;
use crate::base::stats::Stats;
use crate::base::system::System;
use crate::nonlinear::iteration::NonlinearSolver;
use crate::run::driver::{Driver, Parts, initialize};
use crate::run::settings::Settings;
use crate::step::{Core, Outcome};

/// A backward step that is too long is cut to this share of the longest, so that it need not be cut again at once.
const CUT: f64 = 0.6;

/// Moves towards `target` by one step, after a restart if that is needed. Returns nothing if the time was too short for one.
fn step_towards(core: &mut Core<'_>, system: &mut dyn System, target: f64) -> Result<Option<Outcome>, Error> {
    if !core.begin_step(target) {
        core.timeline_mut().set(target);
        return Ok(None);
    }
    if core.needs_restart() {
        core.restart(system, target)?;
    }
    core.step(system, target).map(Some)
}

/// A forward solve that has finished, with its trajectory.
pub struct Replay<'a> {
    core: Core<'a>,
    trajectory: Trajectory,
    max_steps: usize,
}

impl<'a> Replay<'a> {
    /// Integrates a solve that records its trajectory over the rest of its span.
    pub fn finish(mut driver: Driver<'a>, system: &mut dyn System) -> Result<(Solution, Self), Error> {
        if let Err(failure) = driver.advance_to_end(system) {
            return Err(failure.with_solution(driver.into_solution(system.report())));
        }
        let Parts { core, output, hook, max_steps } = driver.into_parts();
        let trajectory = hook.and_then(SensitivityHook::into_trajectory);
        let trajectory = trajectory.ok_or_else(|| invalid("the solve has not recorded its trajectory"))?;
        let solution = output.finish(core.t(), core.y().to_vec(), *core.stats(), system.report(), core.runs());
        Ok((solution, Self { core, trajectory, max_steps }))
    }

    /// The trajectory, as far back as it is in memory.
    pub fn trajectory(&self) -> &Trajectory {
        &self.trajectory
    }

    /// The trajectory, for leaving a segment.
    pub fn trajectory_mut(&mut self) -> &mut Trajectory {
        &mut self.trajectory
    }

    /// The time at which `f` is called for the stepper's state. Before any replay, that is the final state.
    pub fn last_call_time(&self) -> f64 {
        self.core.timeline().window.clamp(self.core.t())
    }

    /// Makes the trajectory in memory lead up to `t`, and returns the earliest time that it then covers. It has no piece if that
    /// time is within the rounding of `t`.
    pub fn restore(&mut self, system: &mut dyn System, t: f64) -> Result<f64, Error> {
        let Some(checkpoint) = self.trajectory.rewind(t) else { return Ok(self.trajectory.earliest().unwrap_or(t)) };
        self.core.y_mut().copy_from_slice(&checkpoint.y);
        self.core.set_span((checkpoint.t, t));
        let last_allowed = self.core.stats().steps.saturating_add(self.max_steps);
        while !self.core.timeline().has_reached(t) {
            if self.core.stats().steps >= last_allowed {
                return Err(self.core.too_many_steps(system, self.max_steps, 0));
            }
            self.repeat_step(system, t).map_err(|failure| failure.at(self.core.t()))?;
        }
        Ok(self.trajectory.earliest().unwrap_or(checkpoint.t))
    }

    fn repeat_step(&mut self, system: &mut dyn System, target: f64) -> Result<(), Error> {
        self.core.set_tightening(self.trajectory.tightening(self.core.t()));
        match step_towards(&mut self.core, system, target)? {
            Some(Outcome::AlgebraicJump) => Err(algebraic_jump(&mut self.core)),
            _ => self.trajectory.record(&mut self.core, system),
        }
    }
}

/// The integration of the adjoint `λ`, followed by the derivative `μ` of the loss by each parameter. It runs in the local time
/// of a segment.
pub struct BackwardSolve {
    core: Core<'static>,
    max_steps: usize,
}

impl BackwardSolve {
    /// Sets it up at `λ = 0`, with settings for an adjoint.
    pub fn new(
        mut settings: Settings<'static>,
        method: Method,
        solver: Box<dyn NonlinearSolver>,
        system: &mut dyn System,
    ) -> Result<Self, Error> {
        let properties = system.properties();
        settings.total_length(properties.comm)?;
        let mut core = settings.take_core(method, solver, std::iter::empty(), system, properties);
        initialize(&mut core, system)?;
        Ok(Self { core, max_steps: settings.max_steps })
    }

    /// `λ` and `μ`.
    pub fn state(&self) -> (&[f64], &[f64]) {
        self.core.y().split_at(self.core.n())
    }

    /// `λ` and `μ`, to be changed.
    pub fn state_mut(&mut self) -> (&mut [f64], &mut [f64]) {
        self.core.invalidate();
        let n = self.core.n();
        self.core.y_mut().split_at_mut(n)
    }

    /// The work so far.
    pub fn stats(&self) -> Stats {
        *self.core.stats()
    }

    /// Adds to `λ` and `μ` the slope that `system`, which ignores the time, has at the consistent state nearest to 0.
    pub fn add_slope_at_zero(&mut self, system: &mut dyn System) -> Result<(), Error> {
        self.core.add_slope_at_zero(system)
    }

    /// Starts on another span of local time.
    pub fn set_span(&mut self, span: (f64, f64)) {
        self.core.set_span(span);
    }

    /// Steps until the local time is `until`, without leaping over any part of the trajectory.
    pub fn advance_to(&mut self, system: &mut dyn System, trajectory: &Trajectory, until: f64) -> Result<(), Error> {
        while self.core.t() != until {
            self.step(system, trajectory, until).map_err(|failure| failure.at(trajectory.origin() + self.core.t()))?;
        }
        Ok(())
    }

    fn step(&mut self, system: &mut dyn System, trajectory: &Trajectory, until: f64) -> Result<(), Error> {
        let core = &mut self.core;
        if core.stats().steps >= self.max_steps {
            return Err(core.too_many_steps(system, self.max_steps, 0));
        }
        core.set_tightening(trajectory.tightening(trajectory.origin() + core.t()));
        // The restart comes first, as it proposes the step that is limited below.
        if core.needs_restart() && !core.timeline().is_within_rounding(until) {
            core.restart(system, until)?;
        }
        // The local time runs towards 0. Counted from the last restart, it would be too coarse there.
        core.timeline_mut().move_origin();
        let longest = trajectory.longest_step(core.t()).max(SHORTEST_STEP * core.t().abs());
        if core.next_step() > longest {
            core.set_next_step(CUT * longest);
        }
        step_towards(core, system, until).map(drop)
    }
}
