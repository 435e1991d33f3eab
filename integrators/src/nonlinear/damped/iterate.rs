//! The current iterate of damped Newton's method, its correction, and the trial point that may succeed it.

use super::{Goal, Problem};
use crate::base::breakdown::Breakdown;
use crate::base::communicator::Communicator;
use crate::base::context::Context;
use crate::base::vector;
use crate::nonlinear::iteration::{Iteration, NonlinearSolver, StageEquation};

/// Without tolerances, each component is weighted by its own size, but by no less than this share of the largest
/// component. A smaller one may be mere rounding error.
const MIN_RELATIVE_SIZE: f64 = 1e-8;

/// The storage of an [`Iterate`], which is kept between solves.
pub(super) struct Vectors {
    /// The weights of this iteration's norm.
    pub weights: Vec<f64>,
    /// `F(z)`.
    pub residual: Vec<f64>,
    /// Newton's correction, `-W⁻¹ F(z)`.
    pub newton: Vec<f64>,
    /// The update that is tried: the nonlinear solver's, or a multiple of Newton's correction.
    pub step: Vec<f64>,
    /// The trial point, `z` plus a multiple of `step`.
    pub trial: Vec<f64>,
    /// `F` at the trial point.
    pub trial_residual: Vec<f64>,
    /// The simplified Newton correction at the trial point.
    pub simplified: Vec<f64>,
    pub scratch: Vec<f64>,
}

impl Vectors {
    pub fn new(n: usize) -> Self {
        let vector = || vec![0.0; n];
        Self {
            weights: vector(),
            residual: vector(),
            newton: vector(),
            step: vector(),
            trial: vector(),
            trial_residual: vector(),
            simplified: vector(),
            scratch: vector(),
        }
    }
}

pub(super) struct Iterate<'r, 'c> {
    pub cx: &'r mut Context<'c>,
    pub problem: &'r mut dyn Problem,
    pub z: &'r mut [f64],
    pub vectors: &'r mut Vectors,
    /// The updates so far.
    pub count: usize,
}

impl Iterate<'_, '_> {
    /// Evaluates the residual at the starting point, which has no correction yet.
    pub fn start(&mut self) {
        let Self { vectors, cx, problem, z, .. } = self;
        problem.stage().residual(cx, z, &mut vectors.residual, &mut vectors.scratch);
        vectors.newton.fill(f64::INFINITY);
    }

    /// Factors `W` at `z`, and sets Newton's correction and the weights.
    pub fn compute_correction(&mut self, goal: Goal) -> Result<(), Breakdown> {
        let Self { vectors, cx, problem, z, .. } = self;
        problem.linearize(cx, z, &mut vectors.residual)?;
        // A failed solve must leave the previous correction in `newton`, for the tests of termination.
        vector::set_scaled(&mut vectors.simplified, -1.0, &vectors.residual);
        solve_restricted(cx, *problem, z, &mut vectors.simplified)?;
        if !cx.comm().all_finite(&vectors.simplified) {
            return Err(Breakdown::Singular);
        }
        std::mem::swap(&mut vectors.newton, &mut vectors.simplified);
        match goal {
            Goal::Tolerances => vectors.weights.copy_from_slice(cx.weights),
            Goal::Residual(_) => {
                vector::map(&mut vectors.weights, [z, &vectors.newton], |_, z, newton| z.abs().max((z + newton).abs()));
                let least = (MIN_RELATIVE_SIZE * vector::max_norm(&vectors.weights)).max(f64::MIN_POSITIVE);
                vectors.weights.iter_mut().for_each(|size| *size = size.max(least).recip());
            }
        }
        Ok(())
    }

    /// Sets `step` to the nonlinear solver's update.
    pub fn compute_step(&mut self, solver: &mut dyn NonlinearSolver) -> Result<(), Breakdown> {
        let Self { vectors, cx, problem, z, .. } = self;
        let Vectors { weights, residual, newton, step, scratch, .. } = vectors;
        step.copy_from_slice(newton);
        let cx = &mut cx.with_weights(weights);
        let equation = &mut StageEquation { stage: &problem.stage(), scratch };
        solver.update(&mut Iteration::new(cx, equation, z, residual, 1.0), step)?;
        if cx.comm().all(step == newton) { Ok(()) } else { problem.restrict(cx, z, step) }
    }

    /// Evaluates the trial point `z + length step`. Returns the norm of its simplified correction, or NaN if there is none.
    pub fn evaluate_trial(&mut self, length: f64) -> f64 {
        let Self { vectors, cx, problem, z, .. } = self;
        let Vectors { step, trial, trial_residual, simplified, scratch, .. } = vectors;
        vector::combine_from(trial, z, &[length], step);
        problem.stage().residual(cx, trial, trial_residual, scratch);
        vector::set_scaled(simplified, -1.0, trial_residual);
        let is_found = cx.comm().all_finite(simplified) && solve_restricted(cx, *problem, z, simplified).is_ok();
        if is_found { self.norm(&self.vectors.simplified) } else { f64::NAN }
    }

    /// Makes the trial point the iterate.
    pub fn accept_trial(&mut self) {
        self.z.copy_from_slice(&self.vectors.trial);
        std::mem::swap(&mut self.vectors.residual, &mut self.vectors.trial_residual);
        self.count_update();
    }

    pub fn count_update(&mut self) {
        self.count += 1;
        self.cx.stats.iterations += 1;
    }

    /// The inner product of the simplified correction with the step. It is positive if the trial point falls short of the
    /// root.
    pub fn simplified_dot_step(&self) -> f64 {
        self.comm().dot(&self.vectors.simplified, &self.vectors.step, &self.vectors.weights)
    }

    /// `max |F_i(z)|`.
    pub fn max_residual(&self) -> f64 {
        self.comm().max_norm(&self.vectors.residual)
    }

    pub fn norm(&self, x: &[f64]) -> f64 {
        self.comm().norm(x, &self.vectors.weights)
    }

    pub fn comm(&self) -> Communicator {
        self.cx.comm()
    }
}

/// Overwrites `b` with `W⁻¹ b`, projected onto the subspace in which the unknowns may move.
pub(super) fn solve_restricted(
    cx: &mut Context<'_>,
    problem: &mut dyn Problem,
    z: &[f64],
    b: &mut [f64],
) -> Result<(), Breakdown> {
    cx.solve(problem.stage().solve_at(z), b)?;
    problem.restrict(cx, z, b)
}
