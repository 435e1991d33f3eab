//! Initial value problems: the builder, and the ways to run it.

pub(crate) mod builder;
mod choice;
mod dae;
mod derivatives;
pub(crate) mod ensemble;
mod implicit;
pub(crate) mod jacobian;
mod names;
pub(crate) mod options;
#[cfg(feature = "progress")]
mod progress;
mod ranks;
pub(crate) mod run;
pub(crate) mod setup;
pub(crate) mod species;
pub(crate) mod stepper;
