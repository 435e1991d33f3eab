//! One measurement, and its CSV form.

use crate::export::csv::text_field;
use halode_integrators::base::error::Error;
use halode_integrators::base::method::{JacobianPolicy, Method};
use halode_integrators::base::stats::Stats;

/// The result for one combination of method, nonlinear solver, Jacobian policy and tolerance.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Row {
    /// The problem's name.
    pub problem: String,
    /// The method.
    pub method: Method,
    /// The nonlinear solver's name; `none` for a method that uses none.
    pub solver: String,
    /// The Jacobian policy; always fresh for a method that uses no nonlinear solver.
    pub jacobian: JacobianPolicy,
    /// The relative tolerance.
    pub rtol: f64,
    /// The absolute tolerance.
    pub atol: f64,
    /// Why the solve failed, if it did.
    pub failure: Option<Error>,
    /// The [`relative_error`](super::relative_error) of the final state or the trajectory; NaN after a failure.
    pub error: f64,
    /// Whether the error was measured [along the trajectory](crate::work_precision::sweep::Sweep::along_trajectory), and not at its end.
    pub is_along_trajectory: bool,
    /// The least time of set-up and solve over the repeats.
    pub seconds: f64,
    /// The work done, up to any failure.
    pub stats: Stats,
}

impl Row {
    /// The header of [`to_csv`](Self::to_csv). Later releases may add columns at its end.
    pub const CSV_HEADER: &'static str = "problem,method,solver,jacobian,rtol,atol,status,error,error_squared,seconds,\
        steps,rejected,rhs_evals,jacobians,factorizations,iterations,linear_solves,linear_iterations,error_at";

    /// The square of [`error`](Self::error), which is what Tan, Miao, Edelman and Rackauckas plot.
    pub fn error_squared(&self) -> f64 {
        self.error * self.error
    }

    /// `ok`, or the kind of failure in lower case, such as `step-too-small`.
    pub fn status(&self) -> String {
        let Some(failure) = &self.failure else { return "ok".to_string() };
        let words = format!("{:?}", failure.kind())
            .chars()
            .flat_map(|c| c.is_uppercase().then_some('-').into_iter().chain([c]))
            .collect::<String>();
        words.trim_start_matches('-').to_lowercase()
    }

    /// The row as a line of CSV, without its line break.
    pub fn to_csv(&self) -> String {
        let Self { method, jacobian, rtol, atol, error, seconds, stats, .. } = self;
        let counts = [
            stats.steps,
            stats.rejected,
            stats.rhs_evals,
            stats.jacobians,
            stats.factorizations,
            stats.iterations,
            stats.linear_solves,
            stats.linear_iterations,
        ];
        format!(
            "{},{},{},{jacobian},{rtol:e},{atol:e},{},{error:e},{:e},{seconds:e},{},{}",
            text_field(&self.problem),
            method.to_string().to_lowercase(),
            text_field(&self.solver),
            self.status(),
            self.error_squared(),
            counts.map(|count| count.to_string()).join(","),
            if self.is_along_trajectory { "trajectory" } else { "end" },
        )
    }
}
