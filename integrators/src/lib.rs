//! The time integrators of `halode`. They work on slices of `f64`, and know neither automatic differentiation nor a matrix type.
//!
//! Depend on `halode`, which re-exports everything documented here.

#[doc(hidden)]
pub mod base;
#[doc(hidden)]
pub mod events;
mod initial;
mod methods;
#[doc(hidden)]
pub mod nonlinear;
#[doc(hidden)]
pub mod output;
#[doc(hidden)]
pub mod run;
#[doc(hidden)]
pub mod select;
#[doc(hidden)]
pub mod sensitivity;
#[doc(hidden)]
pub mod step;
#[doc(hidden)]
pub mod weights;

pub use base::breakdown::Breakdown;
pub use base::error::{Error, ErrorKind};
pub use base::linear::{JacobianSource, LinearReport, LinearSolver};
pub use base::method::{JacobianPolicy, Method, MethodRun};
pub use base::solution::Solution;
pub use base::solution::record::EventRecord;
pub use base::stats::Stats;
pub use events::event::Event;
pub use nonlinear::iteration::{Iteration, NonlinearSolver};
pub use weights::atol::Atol;
