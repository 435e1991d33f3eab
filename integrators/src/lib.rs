//! The time-stepping engines of `halode`. They work on slices of `f64`, and know neither automatic
//! differentiation nor a matrix type.
//!
//! Depend on `halode`, which re-exports everything documented here.

mod context;
mod driver;
mod engines;
mod error;
mod events;
mod linear;
mod memory;
mod method;
mod output;
mod search;
mod sensitivity;
mod stage;
mod stats;
mod system;
mod team;
mod vector;

pub use driver::Atol;
pub use error::{Error, ErrorKind};
pub use events::{Event, EventRecord};
pub use linear::{JacobianSource, LinearReport, LinearSolver};
pub use method::{JacobianPolicy, Method, MethodRun};
pub use output::Solution;
pub use stage::{Iteration, NonlinearSolver};
pub use stats::Stats;
pub use system::Breakdown;

/// The seam to the `halode` crate, which pins this one's exact version. Not a stable interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::context::{Context, Window};
    pub use crate::driver::{Driver, Observer, Progress, Repertoire, Settings, Wavering};
    pub use crate::error::{
        ERROR_KINDS, error, invalid, parse_name, require_finite, reworded, with_cause, with_solution, with_time,
    };
    pub use crate::events::{Link, linked};
    pub use crate::memory::require_memory;
    pub use crate::output::{Saving, Sink, Stream, without_sensitivities};
    pub use crate::search::{Failure, Goal, Rules, Search};
    pub use crate::sensitivity::{Derivatives, Jump, Model, Significance, Trail, check_dependence, usable_rtol};
    pub use crate::stage::{Stage, residual_squared, team_of};
    pub use crate::system::{
        ComplexMatrix, Costs, LinearRequest, Operations, Outlook, Properties, SwitchRequest, System,
    };
    pub use crate::team::{Ranks, Team};
    pub use crate::vector::{
        Rows, add_scaled, all_finite, combine, combine_onto, max_norm, scrambled, vectorized, weighted_dot,
        weighted_norm,
    };
}
