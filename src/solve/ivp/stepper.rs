//! An integration that the caller drives.

use super::run::Run;
use crate::model::adapters::Holder;
use halode_integrators::base::error::Error;
use halode_integrators::base::linear::LinearReport;
use halode_integrators::base::method::Method;
use halode_integrators::base::solution::Solution;
use halode_integrators::base::solution::record::EventRecord;
use halode_integrators::base::stats::Stats;
use halode_integrators::sensitivity::hook::sensitivity;
use std::fmt;

/// An integration in progress, from [`Ivp::stepper`](crate::Ivp::stepper): for operator splitting,
/// co-simulation and control loops.
///
/// Stepping, interpolating and restarting allocate nothing beyond what is being saved, unless there are
/// sensitivities or other ranks, the index is above 1 or the method changes. Radau allocates in its first steps.
/// After an error the stepper stays at the last good state, and can go on once the cause is mended.
///
/// ```
/// use halode::{Ivp, Ode, Scalar};
///
/// struct Tank { inflow: f64 }
///
/// impl Ode for Tank {
///     fn rhs<S: Scalar>(&self, _t: S, y: &[S], dy: &mut [S]) {
///         dy[0] = self.inflow - y[0];
///     }
/// }
///
/// let mut stepper = Ivp::new(Tank { inflow: 0.0 }, &[0.0], (0.0, 20.0)).stepper()?;
/// for second in 1..=20 {
///     stepper.ode_mut().inflow += 0.5 * (1.0 - stepper.state()[0]);
///     stepper.advance_to(f64::from(second))?;
/// }
/// assert!((stepper.state()[0] - 1.0).abs() < 1e-3);
/// # Ok::<(), halode::Error>(())
/// ```
pub struct Stepper<'a, F> {
    pub(super) holder: Box<dyn Holder<F> + 'a>,
    pub(super) run: Run<'a>,
}

impl<F> Stepper<'_, F> {
    /// Takes one step, or none if the integration [is finished](Self::is_finished).
    ///
    /// # Errors
    /// The step failed. The error carries no solution; see [`into_solution`](Self::into_solution).
    pub fn step(&mut self) -> Result<(), Error> {
        self.run.drive(&mut *self.holder, |driver, system| driver.step(system))
    }

    /// Steps until the time is exactly `t`, or a terminal event fires. The right-hand side is not
    /// called beyond `t`, except to restart a DAE of higher index.
    ///
    /// # Errors
    /// `t` is not in the rest of the span, or a step failed.
    pub fn advance_to(&mut self, t: f64) -> Result<(), Error> {
        self.run.drive(&mut *self.holder, |driver, system| {
            driver.comm().require_alike("the time to advance to", || format!("{t:?}"))?;
            driver.advance_to(system, t)
        })
    }

    /// Writes the state at a time within the last step.
    ///
    /// # Errors
    /// `t` is outside the last step, the state or the model has been changed since, or `state` has
    /// the wrong length.
    pub fn interpolate(&mut self, t: f64, state: &mut [f64]) -> Result<(), Error> {
        self.run.drive(&mut *self.holder, |driver, system| driver.interpolate(system, t, state))
    }

    /// The current time.
    pub fn time(&self) -> f64 {
        self.run.driver.t()
    }

    /// The current state.
    pub fn state(&self) -> &[f64] {
        self.run.driver.y()
    }

    /// The current state, to be changed. The next step restarts from it, after making a DAE's
    /// algebraic components consistent. Sensitivities cannot follow such a change, so with them that step fails.
    pub fn state_mut(&mut self) -> &mut [f64] {
        self.run.driver.y_mut()
    }

    /// The derivative of the current state by an input, if it is among the [sensitivities](crate::Ivp::sensitivities).
    pub fn sensitivity(&self, input: usize) -> Option<&[f64]> {
        sensitivity(&self.run.driver, input)
    }

    /// The parameters of an [`Ivp::parametric`](crate::Ivp::parametric). Other problems have none.
    pub fn parameters(&self) -> &[f64] {
        self.holder.parameter_values()
    }

    /// The parameters, to be changed. The next step restarts. A sensitivity stays valid: it is the derivative by an
    /// offset that is added to every value that its parameter has had.
    pub fn parameters_mut(&mut self) -> &mut [f64] {
        self.run.driver.invalidate();
        self.run.has_new_parameters = true;
        self.holder.parameters().map_or(&mut [], |parameters| parameters.values_mut())
    }

    /// The model.
    pub fn ode(&self) -> &F {
        self.holder.model()
    }

    /// The model, to be changed. The next step restarts. The spectral solver keeps the grid and
    /// coefficients that it was set up with, which after a change can cost it iterations.
    pub fn ode_mut(&mut self) -> &mut F {
        self.run.driver.invalidate();
        self.holder.model_mut()
    }

    /// Whether the end of the span or a terminal event has been reached.
    pub fn is_finished(&self) -> bool {
        self.run.driver.is_finished()
    }

    /// The events so far.
    pub fn events(&self) -> &[EventRecord] {
        self.run.driver.events()
    }

    /// The switches of `f` found so far; see [`Solution::switches`].
    pub fn switches(&self) -> &[f64] {
        self.run.driver.switches()
    }

    /// The linear algebra so far; see [`Solution::linear_report`].
    pub fn linear_report(&self) -> LinearReport {
        self.run.system.algebra.report()
    }

    /// The work so far.
    pub fn stats(&self) -> Stats {
        self.run.driver.stats()
    }

    /// The method that runs now, whether named or chosen.
    pub fn method(&self) -> Method {
        self.run.driver.method()
    }

    /// Integrates over the rest of the span.
    ///
    /// # Errors
    /// As [`Ivp::solve`](crate::Ivp::solve).
    pub fn finish(mut self) -> Result<Solution, Error> {
        self.run.finish(&mut *self.holder)
    }

    /// Stops here, and returns what has been computed.
    pub fn into_solution(self) -> Solution {
        let report = self.linear_report();
        self.run.driver.into_solution(report)
    }
}

impl<F> fmt::Debug for Stepper<'_, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stepper")
            .field("time", &self.time())
            .field("method", &self.method())
            .field("stats", &self.stats())
            .finish_non_exhaustive()
    }
}
