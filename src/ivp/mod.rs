//! Initial value problems: the builder, and the ways to run it.

mod builder;
mod ensemble;
mod jacobian;
#[cfg(feature = "progress")]
mod progress;
mod setup;
mod species;
mod stepper;

pub use builder::Ivp;
pub use ensemble::ensemble;
pub use jacobian::jacobian;
pub use stepper::Stepper;
