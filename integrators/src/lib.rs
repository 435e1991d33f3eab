//! The time-stepping engines of `halode`. They work on slices of `f64`, and know neither automatic
//! differentiation nor a matrix type.
//!
//! Depend on `halode`, which re-exports everything documented here.

#[doc(hidden)]
pub mod context;
#[doc(hidden)]
pub mod driver;
mod engines;
#[doc(hidden)]
pub mod error;
#[doc(hidden)]
pub mod events;
#[doc(hidden)]
pub mod linear;
#[doc(hidden)]
pub mod memory;
#[doc(hidden)]
pub mod method;
#[doc(hidden)]
pub mod output;
#[doc(hidden)]
pub mod search;
#[doc(hidden)]
pub mod sensitivity;
#[doc(hidden)]
pub mod stage;
#[doc(hidden)]
pub mod stats;
#[doc(hidden)]
pub mod system;
#[doc(hidden)]
pub mod team;
#[doc(hidden)]
pub mod vector;

pub use driver::tolerance::Atol;
pub use error::{Error, ErrorKind};
pub use events::{Event, EventRecord};
pub use linear::{JacobianSource, LinearReport, LinearSolver};
pub use method::{JacobianPolicy, Method, MethodRun};
pub use output::solution::Solution;
pub use stage::iteration::{Iteration, NonlinearSolver};
pub use stats::Stats;
pub use system::Breakdown;
