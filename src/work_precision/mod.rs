//! Work-precision experiments: the time of a solve against its error, for any problem.
//!
//! ```
//! use halode::work_precision::Sweep;
//! use halode::{Method, problems::StiffProblem};
//!
//! let rows = Sweep::new("hires", || StiffProblem::Hires.ivp())
//!     .methods(&[Method::Qndf, Method::Rodas5P])
//!     .rtols(&[1e-4, 1e-7])
//!     .atol_per_rtol(1e-4)
//!     .run()?;
//! assert!(rows[1].error < rows[0].error);
//! # Ok::<(), halode::Error>(())
//! ```

#[cfg(feature = "plot")]
mod diagram;
mod passes;
mod reference;
mod row;
mod run;
mod sweep;

#[cfg(feature = "plot")]
pub use diagram::diagram;
pub use row::Row;
pub use run::Progress;
pub use sweep::Sweep;

/// The row with the least time among those whose error is at most `error`.
pub fn fastest(rows: &[Row], error: f64) -> Option<&Row> {
    rows.iter().filter(|row| row.error <= error).min_by(|a, b| a.seconds.total_cmp(&b.seconds))
}

/// `‖state - reference‖₂ / ‖reference‖₂`, which on a uniform grid is the relative L² error. If the
/// reference is zero the error is absolute; if the lengths differ it is NaN.
pub fn relative_error(state: &[f64], reference: &[f64]) -> f64 {
    if state.len() != reference.len() {
        return f64::NAN;
    }
    let distance = state.iter().zip(reference).fold(0.0, |sum: f64, (y, exact)| sum.hypot(y - exact));
    let size = reference.iter().fold(0.0, |sum: f64, &exact| sum.hypot(exact));
    if size == 0.0 { distance } else { distance / size }
}
