//! The nonlinear equations of the implicit methods.
//!
//! Every implicit stage has the form `F(z) = M (z - base) - γh f(t, z) = 0`. This file solves it by the simplified Newton
//! iteration `z ← z - W⁻¹ F(z)`, where `W = M - γh J` is kept for as long as it serves.
//!
//! | File | Job |
//! |---|---|
//! | `iteration` | The stage equation, and the interface to a user's [`NonlinearSolver`] |
//! | `reuse`, `kept_matrix` | When to renew `W`, and its renewal |
//! | `convergence`, `probe`, `row_weights` | When a stage is solved; see `docs/convergence.md` |
//! | `stiffness_loss` | Whether a mode has lost its stiffness within a step |
//! | `eigenvalue` | The power method |
//! | `collocation`, `coupled`, `complex` | The coupled stages of Radau IIA |
//! | `damped` | Damped Newton's method, for a poor guess |

pub(crate) mod collocation;
mod complex;
mod convergence;
pub(crate) mod coupled;
#[doc(hidden)]
pub mod damped;
pub(crate) mod eigenvalue;
pub mod iteration;
mod kept_matrix;
mod probe;
mod reuse;
mod row_weights;
pub(crate) mod stiffness_loss;

use crate::base::breakdown::Breakdown;
use crate::base::context::Context;
use crate::base::method::{JacobianPolicy, Method};
use crate::base::system::Properties;
use crate::base::vector;
use convergence::{ConvergenceTest, Linearization, Update, Verdict};
use damped::newton::DampedNewton;
use damped::{DampingOptions, Failure, Problem};
use iteration::{Iteration, NonlinearSolver, PreparedSolver, Stage, StageEquation};
use kept_matrix::KeptMatrix;
use reuse::{Plan, ReusePolicy};
use stiffness_loss::SolvedStep;

/// The most iterations for one stage. Beyond this, a shorter step is cheaper.
const MAX_ITERATIONS: i32 = 6;
/// An iteration has failed if a correction is this share of the one before, or more.
const MAX_RATE: f64 = 0.9;

/// Solves stage equations, and decides when their matrix `W` is renewed.
pub(crate) struct StageSolver<'a> {
    solver: PreparedSolver<'a>,
    /// The method is Radau. The nonlinear solver has then worked on the coupled stages, and a single stage is only checked.
    is_coupled: bool,
    policy: JacobianPolicy,
    step_is_fixed: bool,
    /// Shorter steps have not helped, so damped Newton's method takes over a stage on which the iteration fails.
    allows_damped_newton: bool,
    convergence: ConvergenceTest,
    matrix: KeptMatrix,
    /// Its vectors are empty unless the step is fixed or there are constraints.
    damped: DampedNewton,
    /// The state at the start of a fixed step.
    step_start: Vec<f64>,
    linearization: Linearization,
    /// `F` at the current iterate.
    residual: Vec<f64>,
    /// The update of the current iterate.
    step: Vec<f64>,
    scratch: Vec<f64>,
}

impl<'a> StageSolver<'a> {
    pub fn new(
        solver: Box<dyn NonlinearSolver + 'a>,
        method: Method,
        policy: JacobianPolicy,
        step_is_fixed: bool,
        n: usize,
        properties: Properties,
    ) -> Self {
        let (mut solver, is_coupled) = (PreparedSolver::new(solver), method == Method::Radau);
        if !is_coupled {
            solver.prepared_for(n);
        }
        Self {
            solver,
            is_coupled,
            policy,
            step_is_fixed,
            allows_damped_newton: false,
            convergence: ConvergenceTest::new(n, properties.has_mass),
            damped: DampedNewton::new(if step_is_fixed || properties.has_constraints { n } else { 0 }),
            step_start: vec![0.0; if step_is_fixed { n } else { 0 }],
            matrix: KeptMatrix::new(method, n),
            linearization: Linearization::EarlierStage,
            residual: vec![0.0; n],
            step: vec![0.0; n],
            scratch: vec![0.0; n],
        }
    }

    /// Prepares for another method, whose first stage gets a new matrix.
    pub fn change_method(&mut self, method: Method) {
        (self.matrix.reuse, self.is_coupled) = (ReusePolicy::new(method), method == Method::Radau);
        self.convergence.forget_error_ratio();
    }

    /// The cost of the factorization that a change of the step size causes, in Newton iterations.
    pub fn refactorization_cost(&self, cx: &Context<'_>) -> f64 {
        match self.policy {
            JacobianPolicy::Reused => cx.properties.costs.factorization,
            JacobianPolicy::Fresh => 0.0,
        }
    }

    /// The `γh` of the kept factorization, if there is one.
    pub fn factored(&self) -> Option<f64> {
        self.matrix.reuse.factored
    }

    /// Makes the next stage evaluate a new Jacobian, as is needed when the equations may have changed.
    pub fn discard_matrix(&mut self) {
        self.convergence.forget_error_ratio();
        self.matrix.reuse.factored = None;
    }

    /// Gives the nonlinear solver back.
    pub fn into_solver(self) -> Box<dyn NonlinearSolver + 'a> {
        self.solver.into_inner()
    }

    /// Sets whether damped Newton's method takes over a stage on which the iteration fails, as it always does at a fixed step.
    /// Only a system with constraints may allow it.
    pub fn allow_damped_newton(&mut self, allows_damped_newton: bool) {
        self.allows_damped_newton = allows_damped_newton;
    }

    /// Notes that a step from `y` is about to be attempted.
    #[inline]
    pub fn begin_attempt(&mut self, y: &[f64]) {
        if self.step_is_fixed {
            self.step_start.copy_from_slice(y);
        }
        self.matrix.reuse.is_current = false;
    }

    /// Solves `stage` for `z`, starting from `guess`. After a failure with an old matrix it tries once more with a new one.
    pub fn solve(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        guess: &[f64],
        z: &mut [f64],
    ) -> Result<(), Breakdown> {
        self.linearization = Linearization::EarlierStage;
        let plan = self.matrix.reuse.plan(stage.gamma_h, &cx.properties);
        let mut outcome = self.iterate(plan, cx, stage, guess, z);
        let may_retry = self.policy == JacobianPolicy::Reused && self.matrix.reuse.factored.is_some();
        if outcome.is_err() && may_retry && self.matrix.reuse.can_improve(stage.gamma_h) {
            outcome = self.iterate(Plan::Relinearize, cx, stage, guess, z);
        }
        if outcome.is_err() && (self.step_is_fixed || self.allows_damped_newton) {
            outcome = self.fall_back_to_damped(cx, stage, guess, z);
        }
        if outcome.is_err() {
            self.discard_matrix();
        }
        outcome
    }

    /// Fails a step within which some mode has lost most of its stiffness.
    #[inline]
    pub fn check_stiffness_loss(&mut self, cx: &mut Context<'_>, step: &SolvedStep<'_>) -> Result<(), Breakdown> {
        stiffness_loss::check(cx, step, &mut self.matrix, &mut self.convergence.probe, &mut self.scratch)
    }

    /// The simplified Newton iteration, with the matrix that `plan` gives.
    fn iterate(
        &mut self,
        plan: Plan,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        guess: &[f64],
        z: &mut [f64],
    ) -> Result<(), Breakdown> {
        let fresh = self.wants_fresh_jacobians();
        self.update_matrix(if fresh { Plan::Relinearize } else { plan }, cx, stage, guess)?;
        stage.residual(cx, guess, &mut self.residual, &mut self.scratch);
        let (mut previous, mut rate, mut solves) = (None::<f64>, None, 0);
        // The first iteration reads `guess` in place of `z`, which saves a copy.
        let mut first = Some(guess);
        for iterations_left in (0..MAX_ITERATIONS).rev() {
            let (point, solves_before) = (first.unwrap_or(z), cx.stats.linear_solves);
            let scale = self.matrix.reuse.scale(stage.gamma_h, &cx.properties);
            let size = self.newton_correction(cx, stage, point, scale)?;
            if let Some(previous) = previous.replace(size) {
                let rate = *rate.insert(size / previous);
                // The error that would remain after the last iteration, if this rate held.
                let last_error = size * rate.powi(iterations_left + 1) / (1.0 - rate);
                if size > stage.tolerance && (rate >= MAX_RATE || last_error > stage.tolerance) {
                    break;
                }
            }
            let (mismatch, mut reported_rate) = ((1.0 - scale).abs(), None);
            if self.convergence.expects_more(stage, size, mismatch) && !self.is_coupled {
                reported_rate = self.apply_solver(cx, stage, point, scale)?;
                rate = reported_rate.or(rate);
            }
            solves += cx.stats.linear_solves - solves_before;
            match first.take() {
                Some(guess) => vector::map(z, [guess, &self.step], |_, guess, step| guess + step),
                None => vector::add_scaled(z, 1.0, &self.step),
            }
            let update =
                Update { z, step: &self.step, size, mismatch, reported_rate, linearization: self.linearization };
            match self.convergence.judge(cx, stage, update, &mut self.residual, &mut self.scratch)? {
                Verdict::Converged => {
                    self.matrix.reuse.record(solves, rate);
                    let was_newton_step = cx.stats.linear_solves == solves_before + 1;
                    return if cx.properties.leaves_defect {
                        self.restore_invariants(cx, stage, z, was_newton_step)
                    } else {
                        Ok(())
                    };
                }
                Verdict::Continue if fresh => self.update_matrix(Plan::Relinearize, cx, stage, z)?,
                Verdict::Continue => {}
                Verdict::Relinearize => {
                    self.update_matrix(Plan::Relinearize, cx, stage, z)?;
                    stage.residual(cx, z, &mut self.residual, &mut self.scratch);
                    (self.linearization, previous) = (Linearization::AfterFailedProbe, None);
                }
            }
        }
        Err(Breakdown::NoConvergence)
    }

    /// Restores the linear invariants of `f`, which an iterative linear solve violates within its tolerance. The linear solver
    /// knows only the defect of its last solve. So unless that solve gave Newton's correction, one more iteration comes first.
    fn restore_invariants(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        z: &mut [f64],
        was_newton_step: bool,
    ) -> Result<(), Breakdown> {
        if !was_newton_step {
            stage.residual(cx, z, &mut self.step, &mut self.scratch);
            vector::scale(&mut self.step, -1.0);
            cx.solve(stage.solve_at(z), &mut self.step)?;
            vector::add_scaled(z, 1.0, &self.step);
        }
        cx.system.add_defect(z);
        Ok(())
    }

    /// Solves an equation from a poor guess `z`, by damped Newton's method. That overwrites the system's matrix.
    pub fn solve_damped(
        &mut self,
        cx: &mut Context<'_>,
        problem: &mut dyn Problem,
        z: &mut [f64],
    ) -> Result<(), Failure> {
        self.damped.solve(cx, problem, self.solver.prepared_for(z.len()), DampingOptions::for_integrator(), z)
    }

    /// Solves a stage by damped Newton's method, where a shorter step is not allowed or has not helped.
    #[cold]
    fn fall_back_to_damped(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        guess: &[f64],
        z: &mut [f64],
    ) -> Result<(), Breakdown> {
        z.copy_from_slice(guess);
        let mut outcome = self.solve_damped(cx, &mut { *stage }, z);
        if outcome.is_err() && self.step_is_fixed {
            // A long step can throw the prediction out of the domain of `f`, or beyond a fold.
            z.copy_from_slice(&self.step_start);
            outcome = self.solve_damped(cx, &mut { *stage }, z);
        }
        outcome?;
        self.update_matrix(Plan::Relinearize, cx, stage, z)?;
        if cx.properties.leaves_defect { self.restore_invariants(cx, stage, z, false) } else { Ok(()) }
    }

    /// Whether every iteration is to have a new Jacobian.
    fn wants_fresh_jacobians(&self) -> bool {
        self.policy == JacobianPolicy::Fresh
    }

    /// A number that changes whenever a different `W` is factored.
    fn matrix_version(&self) -> usize {
        self.matrix.versions()
    }

    /// The user's nonlinear solver, prepared for iterates of this length.
    fn nonlinear_solver(&mut self, length: usize) -> &mut dyn NonlinearSolver {
        self.solver.prepared_for(length)
    }

    /// Carries out `plan` for `stage`, with any new Jacobian evaluated at `z`.
    #[inline]
    fn update_matrix(
        &mut self,
        plan: Plan,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        z: &[f64],
    ) -> Result<(), Breakdown> {
        if plan == Plan::Relinearize {
            self.linearization = Linearization::ThisStage;
        }
        self.matrix.update(plan, cx, stage, z, &mut self.convergence.probe)
    }

    /// Sets `step` to Newton's correction `-scale W⁻¹ F`, and returns its norm.
    #[inline]
    fn newton_correction(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        z: &[f64],
        scale: f64,
    ) -> Result<f64, Breakdown> {
        cx.stats.iterations += 1;
        vector::set_scaled(&mut self.step, -scale, &self.residual);
        cx.solve(stage.solve_at(z), &mut self.step)?;
        let size = cx.norm(&self.step);
        if size.is_finite() { Ok(size) } else { Err(Breakdown::NotFinite) }
    }

    /// Lets the nonlinear solver improve `step`, and returns the contraction that it reports.
    fn apply_solver(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        z: &[f64],
        scale: f64,
    ) -> Result<Option<f64>, Breakdown> {
        let (comm, equation) = (cx.comm(), &mut StageEquation { stage, scratch: &mut self.scratch });
        let mut iteration = Iteration::new(cx, equation, z, &self.residual, scale);
        comm.agree_on_breakdown(self.solver.prepared_for(z.len()).update(&mut iteration, &mut self.step))?;
        Ok(iteration.reported_contraction().filter(|ratio| (0.0..MAX_RATE).contains(ratio)))
    }
}
