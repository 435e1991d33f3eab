//! The loop of a solve: around the stepper, it handles discontinuities, events and output, and calls any hook.

pub mod driver;
mod firing;
pub(crate) mod hook;
pub mod rerun;
pub mod settings;
mod switches;
