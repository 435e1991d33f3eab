//! Consistent initial values of an ODE or a DAE of index 1, as IDA's `CalcIC` gives them: `y`, then `y'`, then a first step.
//!
//! The three come in that order, and each reads the `f(t, y)` that the call before it has left.

use super::projector::Projector;
use super::workspace::StartTime;
use crate::base::breakdown::Breakdown;
use crate::base::context::Context;
use crate::base::error::{Error, ErrorKind, error};
use crate::base::message::Component;
use crate::base::vector;
use crate::message;
use crate::nonlinear::damped::{Failure, Problem};

/// The error for a search for a consistent state that has failed.
pub(super) fn inconsistent(failure: impl Into<Failure>) -> Error {
    let (cause, advice) = match failure.into() {
        Failure::Broke(Breakdown::Singular) => (
            "the algebraic equations do not determine the algebraic components".to_string(),
            "if the DAE has index 2 or 3, declare that with component_index; if not, give the algebraic components a closer guess",
        ),
        failure @ Failure::Broke(Breakdown::NoLinearConvergence) => {
            (failure.to_string(), "try a better preconditioner or a direct linear solver")
        }
        failure => (
            failure.to_string(),
            "check that the algebraic equations have a solution, and give the algebraic components a closer guess; \
             an index of 2 or 3 must be declared with component_index",
        ),
    };
    error(ErrorKind::Inconsistent, format!("no consistent state was found, because {cause}")).advise(advice)
}

pub(super) struct IndexOne {
    /// `f(t, y)` at the latest state.
    f: Vec<f64>,
    /// Absent if there are no algebraic equations, so that `y' = M⁻¹ f`.
    projector: Option<Box<Projector>>,
}

impl IndexOne {
    pub fn new(n: usize, has_constraints: bool) -> Self {
        Self { f: vec![0.0; n], projector: has_constraints.then(|| Box::new(Projector::new(n))) }
    }

    /// Evaluates `f(t, y)`, and checks that it is finite.
    pub fn evaluate(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64], scratch: &mut [f64]) -> Result<(), Error> {
        cx.whole_rhs(t, y, &mut self.f, scratch);
        let fault = |i: usize| {
            let value = format!(" is {} at the starting state", self.f[i]);
            let cause = message!["the right-hand side ", Component::Rhs(i), value];
            Err(error(ErrorKind::NotFinite, cause).advise("it must be finite"))
        };
        cx.comm().agree(self.f.iter().position(|f| !f.is_finite()).map_or(Ok(()), fault))
    }

    /// Solves the algebraic equations for `y` by `damped_newton`, and returns how far `y` moved, in tolerances.
    pub fn solve_constraints(
        &mut self,
        cx: &mut Context<'_>,
        time: StartTime,
        y: &mut [f64],
        trial: &mut [f64],
        damped_newton: impl FnOnce(&mut Context<'_>, &mut dyn Problem, &mut [f64]) -> Result<(), Failure>,
    ) -> Result<f64, Error> {
        let Some(projector) = &mut self.projector else { return Ok(0.0) };
        projector.pose(time.t, y, time.to_stop);
        trial.copy_from_slice(y);
        damped_newton(cx, &mut **projector, trial).map_err(inconsistent)?;
        let moved = cx.distance(trial, y);
        y.copy_from_slice(trial);
        cx.rhs(time.t, y, &mut self.f);
        Ok(moved)
    }

    /// Solves algebraic equations that are linear in all that is not yet consistent, and returns how far `y` moved.
    ///
    /// It takes one Newton step and one refinement, with no test of convergence. The terms of such equations may cancel to
    /// nothing, and then no size of a correction would show that they are solved.
    pub fn solve_linear_constraints(
        &mut self,
        cx: &mut Context<'_>,
        time: StartTime,
        y: &mut [f64],
        [given, correction, scratch]: [&mut [f64]; 3],
    ) -> Result<f64, Error> {
        let Some(projector) = &mut self.projector else { return Ok(0.0) };
        projector.pose(time.t, y, time.to_stop);
        given.copy_from_slice(y);
        projector.linearize(cx, y, correction).map_err(inconsistent)?;
        for is_refinement in [false, true] {
            if is_refinement {
                projector.stage().residual(cx, y, correction, scratch);
            }
            projector.correct(cx, y, correction).map_err(inconsistent)?;
            vector::add_scaled(y, -1.0, correction);
        }
        self.evaluate(cx, time.t, y, scratch).map(|()| cx.distance(given, y))
    }

    /// Writes `y'` at a consistent state. `f` is called between `t` and `t + remaining`.
    pub fn find_slope(
        &mut self,
        cx: &mut Context<'_>,
        t: f64,
        y: &[f64],
        remaining: f64,
        slope: &mut [f64],
    ) -> Result<(), Error> {
        let Some(projector) = &mut self.projector else {
            slope.copy_from_slice(&self.f);
            cx.system.solve_mass(slope);
            return Ok(());
        };
        cx.time_derivative(t, y, &self.f, 1e-3 * remaining, slope);
        projector.find_slope(cx, y, &self.f, slope).map_err(inconsistent)
    }

    /// The magnitude of a first step from `y` with this `slope`, for a method whose error estimate grows as `h^power`.
    ///
    /// It follows Hairer, Nørsett and Wanner (section II.4): a trial step of explicit Euler, of the magnitude `remaining` at
    /// most, measures `y''`. Unlike their rule, this one does not depend on the unit of time.
    pub fn first_step(
        &mut self,
        cx: &mut Context<'_>,
        StartTime { t, to_stop, .. }: StartTime,
        [y, slope]: [&[f64]; 2],
        remaining: f64,
        power: f64,
        [trial, change, scratch]: [&mut [f64]; 3],
    ) -> f64 {
        let speed = cx.norm(slope);
        let h = (0.01 * cx.norm(y).max(1.0) / speed).min(1e-3 * to_stop.abs()).min(remaining).max(f64::MIN_POSITIVE);
        vector::combine_from(trial, y, &[h * to_stop.signum()], slope);
        cx.whole_rhs(t + h * to_stop.signum(), trial, change, scratch);
        vector::add_scaled(change, -1.0, &self.f);
        cx.system.solve_mass(change);
        let is_solved = self.projector.as_mut().is_none_or(|projector| projector.solve_mass(cx, y, change).is_ok());
        let change = cx.norm(change);
        if !(is_solved && change.is_finite()) {
            return h;
        }
        // The step at which `h² ‖y''‖` is one tolerance.
        let euler_step = (h / change).sqrt();
        // Each further derivative is taken to be larger by one over `‖y'‖ / ‖y''‖`.
        let time_scale = h * speed / change;
        let gain = (time_scale / euler_step).max(1.0).powf(1.0 - 2.0 / power);
        (0.5 * euler_step * gain).min(100.0 * h).min(0.01 * to_stop.abs()).max(f64::MIN_POSITIVE)
    }
}
