//! The state between steps, and what is kept of it.

pub(crate) mod recorder;
pub mod streams;
