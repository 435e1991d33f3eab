//! What every other folder uses: errors, counters, vector kernels, the interface to the equations, and the result.

#[doc(hidden)]
pub mod breakdown;
pub mod communicator;
#[doc(hidden)]
pub mod context;
#[doc(hidden)]
pub mod cost;
#[doc(hidden)]
pub mod error;
#[doc(hidden)]
pub(crate) mod history;
pub mod linear;
#[doc(hidden)]
pub(crate) mod matrix;
pub mod memory;
pub mod message;
#[doc(hidden)]
pub mod method;
pub(crate) mod polynomial;
pub mod solution;
#[doc(hidden)]
pub mod stats;
#[doc(hidden)]
pub mod system;
pub mod tolerance;
#[doc(hidden)]
pub mod vector;
