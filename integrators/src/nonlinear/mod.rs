//! The loop that solves every implicit stage.

pub(crate) mod collocation;
mod complex;
mod convergence;
pub(crate) mod coupled;
#[doc(hidden)]
pub mod damped;
pub mod iteration;
mod probe;
mod reuse;
pub(crate) mod stiffness_loss;

use crate::base::context::Context;
use crate::base::matrix::Generation;
use crate::base::method::{JacobianPolicy, Method};
use crate::base::system::{Breakdown, Properties};
use crate::base::vector;
use convergence::{ConvergenceTest, Linearization, Update, Verdict};
use damped::{DampedNewton, Failure, Problem, Rules};
use iteration::{Equation, NonlinearSolver, Prepared, Stage, iteration};
use reuse::{Plan, ReusePolicy};

/// Past this a shorter step is cheaper than more iterations.
const MAX_ITERATIONS: i32 = 6;
/// An iteration that contracts more slowly than this has failed.
const MAX_RATE: f64 = 0.9;

/// Solves stage equations, and owns the decisions about the matrix `W`.
pub(crate) struct StageSolver<'a> {
    solver: Prepared<'a>,
    /// The solver has had its turn on the coupled stages, and a single one is only checked.
    is_coupled: bool,
    policy: JacobianPolicy,
    step_is_fixed: bool,
    /// Shorter steps have not helped, so a stage that the iteration fails on is searched for.
    allows_damped_newton: bool,
    convergence: ConvergenceTest,
    reuse: ReusePolicy,
    /// Counts the factorizations of different matrices.
    generation: usize,
    /// It has no room unless the step is fixed or there are constraints.
    damped: DampedNewton,
    /// The state at the start of a fixed step.
    step_start: Vec<f64>,
    /// Where the Jacobian was evaluated.
    jacobian_time: f64,
    jacobian_state: Vec<f64>,
    linearization: Linearization,
    /// The generation of that Jacobian. If the system holds another, it has been overwritten, and is evaluated again.
    jacobian: Generation,
    residual: Vec<f64>,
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
        let (mut solver, is_coupled) = (Prepared { solver, length: None }, method == Method::Radau);
        if !is_coupled {
            solver.prepared_for(n);
        }
        Self {
            solver,
            is_coupled,
            generation: 0,
            policy,
            step_is_fixed,
            allows_damped_newton: false,
            convergence: ConvergenceTest::new(n, properties.has_mass),
            damped: DampedNewton::new(if step_is_fixed || properties.has_constraints { n } else { 0 }),
            step_start: vec![0.0; if step_is_fixed { n } else { 0 }],
            reuse: ReusePolicy::new(method),
            jacobian_time: 0.0,
            jacobian_state: vec![0.0; n],
            linearization: Linearization::EarlierStage,
            jacobian: Generation::default(),
            residual: vec![0.0; n],
            step: vec![0.0; n],
            scratch: vec![0.0; n],
        }
    }

    /// Two vectors that hold nothing between stages.
    pub fn spare(&mut self) -> [&mut Vec<f64>; 2] {
        [&mut self.residual, &mut self.step]
    }

    /// Another method takes over.
    pub fn change_method(&mut self, method: Method) {
        (self.reuse, self.is_coupled) = (ReusePolicy::new(method), method == Method::Radau);
        self.convergence.forget();
    }

    /// What a change of step costs in iterations, through the factorization that follows it.
    pub fn price_of_change(&self, cx: &Context<'_>) -> f64 {
        match self.policy {
            JacobianPolicy::Reused => cx.properties.costs.factorization,
            JacobianPolicy::Fresh => 0.0,
        }
    }

    /// The `γh` of the matrix at hand.
    pub fn factored(&self) -> Option<f64> {
        self.reuse.factored
    }

    /// The equations may have changed.
    pub fn discard_matrix(&mut self) {
        self.convergence.forget();
        self.reuse.factored = None;
    }

    /// Gives the nonlinear solver back.
    pub fn into_solver(self) -> Box<dyn NonlinearSolver + 'a> {
        self.solver.solver
    }

    /// Whether to search for a stage that the iteration fails on, as at a fixed step. Only for a DAE.
    pub fn allow_damped_newton(&mut self, allows_damped_newton: bool) {
        self.allows_damped_newton = allows_damped_newton;
    }

    /// A step from `y` is about to be tried.
    #[inline]
    pub fn begin_attempt(&mut self, y: &[f64]) {
        if self.step_is_fixed {
            self.step_start.copy_from_slice(y);
        }
        self.reuse.is_current = false;
    }

    /// Solves `stage` for `z`, starting from `guess`.
    pub fn solve(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        guess: &[f64],
        z: &mut [f64],
    ) -> Result<(), Breakdown> {
        self.linearization = Linearization::EarlierStage;
        let plan = self.reuse.plan(stage.gamma_h, &cx.properties);
        let mut outcome = self.iterate(plan, cx, stage, guess, z);
        let may_retry = self.policy == JacobianPolicy::Reused && self.reuse.factored.is_some();
        if outcome.is_err() && may_retry && self.reuse.can_improve(stage.gamma_h) {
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

    fn iterate(
        &mut self,
        plan: Plan,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        guess: &[f64],
        z: &mut [f64],
    ) -> Result<(), Breakdown> {
        let fresh = self.policy == JacobianPolicy::Fresh;
        self.update_matrix(if fresh { Plan::Relinearize } else { plan }, cx, stage, guess)?;
        stage.residual(cx, guess, &mut self.residual, &mut self.scratch);
        let (mut previous, mut rate, mut solves) = (None::<f64>, None, 0);
        // The first iterate is read where it is, which saves a pass over the state.
        let mut first = Some(guess);
        for iterations_left in (0..MAX_ITERATIONS).rev() {
            let (point, solves_before) = (first.unwrap_or(z), cx.stats.linear_solves);
            let scale = self.reuse.scale(stage.gamma_h, &cx.properties);
            let size = self.newton_correction(cx, stage, point, scale)?;
            if let Some(previous) = previous.replace(size) {
                let rate = *rate.insert(size / previous);
                let last_error = size * rate.powi(iterations_left + 1) / (1.0 - rate);
                if size > stage.tolerance && (rate >= MAX_RATE || last_error > stage.tolerance) {
                    break;
                }
            }
            let (mismatch, mut reported) = ((1.0 - scale).abs(), None);
            if self.convergence.expects_more(stage, size, mismatch) && !self.is_coupled {
                reported = self.apply_solver(cx, stage, point, scale)?;
                rate = reported.or(rate);
            }
            solves += cx.stats.linear_solves - solves_before;
            match first.take() {
                Some(guess) => vector::map(z, [guess, &self.step], |_, guess, step| guess + step),
                None => vector::add_scaled(z, 1.0, &self.step),
            }
            let update = Update { z, step: &self.step, size, mismatch, reported, linearization: self.linearization };
            match self.convergence.judge(cx, stage, update, &mut self.residual, &mut self.scratch)? {
                Verdict::Converged => {
                    self.reuse.record(solves, rate);
                    let is_newtons = cx.stats.linear_solves == solves_before + 1;
                    return if cx.properties.leaves_defect { self.conserve(cx, stage, z, is_newtons) } else { Ok(()) };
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

    /// Restores the totals that `f` conserves. The linear solver knows only what its last solve left, so unless
    /// that was Newton's correction, one follows.
    fn conserve(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        z: &mut [f64],
        is_newtons: bool,
    ) -> Result<(), Breakdown> {
        if !is_newtons {
            stage.residual(cx, z, &mut self.step, &mut self.scratch);
            vector::scale(&mut self.step, -1.0);
            cx.solve(stage.solve_at(z), &mut self.step)?;
            vector::add_scaled(z, 1.0, &self.step);
        }
        cx.system.add_defect(z);
        Ok(())
    }

    /// Solves an equation from a poor guess `z`, with the nonlinear solver. That overwrites the system's matrix.
    pub fn solve_damped(
        &mut self,
        cx: &mut Context<'_>,
        problem: &mut dyn Problem,
        z: &mut [f64],
    ) -> Result<(), Failure> {
        self.damped.solve(cx, problem, self.solver.prepared_for(z.len()), Rules::for_integrator(), z)
    }

    /// A fixed step cannot be shortened, so its stage is searched for.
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
        if cx.properties.leaves_defect { self.conserve(cx, stage, z, false) } else { Ok(()) }
    }

    #[inline]
    fn update_matrix(
        &mut self,
        plan: Plan,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        z: &[f64],
    ) -> Result<(), Breakdown> {
        let is_overwritten = cx.matrix.generation() != self.jacobian;
        if plan == Plan::Keep && !is_overwritten {
            return Ok(());
        }
        let kept = self.reuse.factored.take();
        if plan == Plan::Relinearize {
            self.jacobian_time = stage.t;
            self.jacobian_state.copy_from_slice(z);
            self.linearization = Linearization::ThisStage;
            self.reuse.linearized();
        }
        if is_overwritten || plan == Plan::Relinearize {
            cx.linearize(self.jacobian_time, &self.jacobian_state)?;
            self.jacobian = cx.matrix.generation();
        }
        if let (Plan::Keep, Some(gamma_h)) = (plan, kept) {
            cx.factor(gamma_h)?;
            self.reuse.factored = kept;
        } else {
            cx.factor(stage.gamma_h)?;
            self.reuse.factored(stage.gamma_h);
            self.generation += 1;
            self.convergence.probe.matrix_is_new(self.jacobian_time, stage.gamma_h);
        }
        Ok(())
    }

    /// Sets `step` from `residual`, and returns its size.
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
        let mut iteration = iteration(cx, Equation::Single(stage), z, &self.residual, &mut self.scratch);
        iteration.scale = scale;
        let comm = iteration.cx.comm();
        comm.agree_on_breakdown(self.solver.prepared_for(z.len()).update(&mut iteration, &mut self.step))?;
        Ok(iteration.contraction.filter(|ratio| (0.0..MAX_RATE).contains(ratio)))
    }
}
