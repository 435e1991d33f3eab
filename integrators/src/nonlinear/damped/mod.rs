//! The safeguarded solve of `F(z) = 0` from a poor guess: for the start of a DAE, the last resort of a
//! fixed step, and the root finder.
//!
//! Each iteration takes a new Jacobian. Progress and success are both judged on the simplified
//! correction, `-W⁻¹ F` at a trial point with the matrix at hand (Deuflhard, Newton Methods for
//! Nonlinear Problems, section 3.3). It has the units of `z`, so the scale of a row has no effect.
//! Where that path ends at a singular matrix, a second one from the start descends on `‖F‖`.

mod line_search;
mod termination;

use super::iteration::{Equation, NonlinearSolver, Stage, iteration};
use crate::base::communicator::Communicator;
use crate::base::context::Context;
use crate::base::system::Breakdown;
use crate::base::vector;
use line_search::Merit;

/// The first path is given up after this many iterations.
const FIRST_PATH: usize = 100;

/// An equation, and the part of the unknowns that may move.
pub trait Problem {
    /// The equation.
    fn stage(&self) -> Stage<'_>;

    /// Factors `W` at `z`. If that changes the equation, it must mend `residual`.
    fn linearize(&mut self, cx: &mut Context<'_>, z: &[f64], _residual: &mut [f64]) -> Result<(), Breakdown> {
        let Stage { t, gamma_h, .. } = self.stage();
        cx.linearize(t, z)?;
        cx.factor(gamma_h)
    }

    /// Removes the part of `step` that must not be taken.
    fn restrict(&mut self, _cx: &mut Context<'_>, _z: &[f64], _step: &mut [f64]) -> Result<(), Breakdown> {
        Ok(())
    }
}

impl Problem for Stage<'_> {
    fn stage(&self) -> Stage<'_> {
        *self
    }
}

/// When a search is done.
#[derive(Debug, Clone, Copy)]
pub enum Goal {
    /// Each component has settled to a small share of the context's tolerance.
    Tolerances,
    /// Each has settled relative to its own size, and no `|F_i|` is above this or its rounding error.
    Residual(f64),
}

/// How a search runs.
pub struct Rules<'a> {
    /// See [`Goal`].
    pub goal: Goal,
    /// The most updates.
    pub max_iterations: usize,
    /// Whether a line search guards them.
    pub is_damped: bool,
    /// Receives `max |F|` at the start and after each update.
    pub residuals: Option<&'a mut Vec<f64>>,
}

impl Rules<'_> {
    /// The rules within an integration.
    pub(crate) fn for_integrator() -> Self {
        Self { goal: Goal::Tolerances, max_iterations: 200, is_damped: true, residuals: None }
    }
}

/// Why a search found no root.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum Failure {
    /// See the message.
    #[error("the residual is infinite or NaN")]
    NotFinite,
    /// See the message.
    #[error("no step leads towards a root, as at a local minimum of the residual")]
    NoDescent,
    /// See the message.
    #[error("the limit on iterations was reached")]
    OutOfIterations,
    /// This component does.
    #[error("component {0} runs away, to where the residual is lost in rounding")]
    RunsAway(usize),
    /// The linear algebra or the nonlinear solver failed.
    #[error(transparent)]
    Broke(#[from] Breakdown),
}

impl From<Failure> for Breakdown {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Broke(breakdown) => breakdown,
            Failure::NotFinite => Self::NotFinite,
            _ => Self::NoConvergence,
        }
    }
}

/// The work space of a search.
pub struct DampedNewton {
    start: Vec<f64>,
    weights: Vec<f64>,
    /// The largest magnitude that each component has had.
    reach: Vec<f64>,
    residual: Vec<f64>,
    /// Newton's correction, and the step that is taken for it.
    newton: Vec<f64>,
    step: Vec<f64>,
    /// A trial point, with its residual and its simplified correction.
    trial: Vec<f64>,
    trial_residual: Vec<f64>,
    next: Vec<f64>,
    /// The simplified correction of an iterate that seems to have settled.
    settled: Vec<f64>,
    /// What the rounding of `F` does to each component.
    noise: Vec<f64>,
    scratch: Vec<f64>,
}

/// A search in progress.
struct Run<'r, 'c> {
    space: &'r mut DampedNewton,
    cx: &'r mut Context<'c>,
    problem: &'r mut dyn Problem,
    goal: Goal,
    merit: Merit,
    z: &'r mut [f64],
    iterations: usize,
    /// `max |F|` at the start.
    first_residual: f64,
}

impl DampedNewton {
    /// Room for `n` unknowns.
    pub fn new(n: usize) -> Self {
        let vector = || vec![0.0; n];
        Self {
            start: vector(),
            weights: vector(),
            reach: vector(),
            residual: vector(),
            newton: vector(),
            step: vector(),
            trial: vector(),
            trial_residual: vector(),
            next: vector(),
            settled: vector(),
            noise: vector(),
            scratch: vector(),
        }
    }

    /// Moves `z` to a root. After a failure it is the last iterate.
    pub fn solve(
        &mut self,
        cx: &mut Context<'_>,
        problem: &mut dyn Problem,
        solver: &mut dyn NonlinearSolver,
        mut rules: Rules<'_>,
        z: &mut [f64],
    ) -> Result<(), Failure> {
        self.start.copy_from_slice(z);
        let (goal, merit, limit) = (rules.goal, Merit::Correction, rules.max_iterations);
        let mut run = Run { space: self, cx, problem, goal, merit, z, iterations: 0, first_residual: 0.0 };
        rules.max_iterations = if rules.is_damped { limit.min(FIRST_PATH) } else { limit };
        match run.follow_path(solver, &mut rules) {
            Err(Failure::Broke(breakdown)) if run.iterations == 0 => Err(breakdown.into()),
            Err(failure) if failure.is_dead_end() && rules.is_damped && run.iterations < limit => {
                // The way back counts as an update.
                run.z.copy_from_slice(&run.space.start);
                (run.merit, rules.max_iterations) = (Merit::residual(), limit);
                run.iterations += 1;
                run.cx.stats.iterations += 1;
                run.follow_path(solver, &mut rules)
            }
            outcome => outcome,
        }
    }
}

impl Failure {
    fn is_dead_end(self) -> bool {
        matches!(self, Self::NoDescent | Self::OutOfIterations | Self::Broke(Breakdown::Singular))
    }
}

impl Run<'_, '_> {
    fn follow_path(&mut self, solver: &mut dyn NonlinearSolver, rules: &mut Rules<'_>) -> Result<(), Failure> {
        let Self { space, cx, problem, z, .. } = self;
        problem.stage().residual(cx, z, &mut space.residual, &mut space.scratch);
        space.reach.fill(0.0);
        space.newton.fill(f64::INFINITY);
        self.first_residual = cx.comm().max_norm(&space.residual);
        self.note_iterate(rules);
        self.iterate(solver, rules)
            .or_else(|failure| if failure.is_dead_end() && self.has_closed_in() { Ok(()) } else { Err(failure) })
    }

    fn iterate(&mut self, solver: &mut dyn NonlinearSolver, rules: &mut Rules<'_>) -> Result<(), Failure> {
        // An integrator needs the matrix even then.
        if self.first_residual == 0.0 && matches!(self.goal, Goal::Residual(_)) {
            return Ok(());
        }
        loop {
            if !self.comm().all_finite(&self.space.residual) {
                return Err(Failure::NotFinite);
            }
            self.find_correction()?;
            if self.is_within_rounding()? {
                return self.rule_out_runaway();
            }
            if self.iterations >= rules.max_iterations {
                return Err(Failure::OutOfIterations);
            }
            self.improve(solver)?;
            self.merit.note(self.cx.comm(), &self.space.residual);
            let descends = self.try_whole_step();
            if !descends && self.is_lost_in_noise() {
                return self.rule_out_runaway();
            }
            match (rules.is_damped, descends) {
                (true, true) => self.extend(),
                (true, false) => self.back_off()?,
                (false, true) => {}
                (false, false) => drop(self.try_whole_step()),
            }
            self.z.copy_from_slice(&self.space.trial);
            std::mem::swap(&mut self.space.residual, &mut self.space.trial_residual);
            self.iterations += 1;
            self.cx.stats.iterations += 1;
            self.note_iterate(rules);
            if descends && self.has_settled()? {
                return self.rule_out_runaway();
            }
        }
    }

    fn note_iterate(&mut self, rules: &mut Rules<'_>) {
        vector::map(&mut self.space.reach, [self.z; 2], |reach, z, _| reach.max(z.abs()));
        if let Some(residuals) = &mut rules.residuals {
            residuals.push(vector::max_norm(&self.space.residual));
        }
    }

    /// Sets `newton`, and the weights of this iteration's norm.
    fn find_correction(&mut self) -> Result<(), Breakdown> {
        let Self { space, cx, problem, z, .. } = self;
        problem.linearize(cx, z, &mut space.residual)?;
        vector::set_scaled(&mut space.next, -1.0, &space.residual);
        correct(cx, *problem, z, &mut space.next)?;
        if !cx.comm().all_finite(&space.next) {
            return Err(Breakdown::Singular);
        }
        std::mem::swap(&mut space.newton, &mut space.next);
        match self.goal {
            Goal::Tolerances => space.weights.copy_from_slice(cx.weights),
            Goal::Residual(_) => {
                /// Below this share of the largest component, one may be mere rounding error.
                const LEAST_SHARE: f64 = 1e-8;
                vector::map(&mut space.weights, [z, &space.newton], |_, z, newton| z.abs().max((z + newton).abs()));
                let least = (LEAST_SHARE * vector::max_norm(&space.weights)).max(f64::MIN_POSITIVE);
                space.weights.iter_mut().for_each(|size| *size = size.max(least).recip());
            }
        }
        Ok(())
    }

    /// Sets `step` to the nonlinear solver's update.
    fn improve(&mut self, solver: &mut dyn NonlinearSolver) -> Result<(), Breakdown> {
        let Self { space, cx, problem, z, .. } = self;
        space.step.copy_from_slice(&space.newton);
        let cx = &mut cx.with_weights(&space.weights);
        solver.update(
            &mut iteration(cx, Equation::Single(&problem.stage()), z, &space.residual, &mut space.scratch),
            &mut space.step,
        )?;
        if cx.comm().all(space.step == space.newton) { Ok(()) } else { problem.restrict(cx, z, &mut space.step) }
    }

    fn norm(&self, x: &[f64]) -> f64 {
        self.comm().norm(x, &self.space.weights)
    }

    fn comm(&self) -> Communicator {
        self.cx.comm()
    }
}

/// Overwrites `b` with the part of `W⁻¹ b` that may be taken.
fn correct(cx: &mut Context<'_>, problem: &mut dyn Problem, z: &[f64], b: &mut [f64]) -> Result<(), Breakdown> {
    cx.solve(problem.stage().solve_at(z), b)?;
    problem.restrict(cx, z, b)
}
