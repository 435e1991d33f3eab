//! The state between steps, and what is kept of it.

pub(crate) mod interpolator;
pub(crate) mod polynomial;
pub(crate) mod recorder;
pub mod sensitivities;
pub mod solution;
#[cfg(feature = "serde")]
mod stored;
pub mod streams;
