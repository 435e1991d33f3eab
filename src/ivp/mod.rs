//! Initial value problems: the builder, and the ways to run it.

mod builder;
mod choice;
mod dae;
mod derivatives;
mod ensemble;
mod jacobian;
#[cfg(feature = "progress")]
mod progress;
mod ranks;
mod setup;
mod species;
mod stepper;

pub use builder::Ivp;
pub use ensemble::ensemble;
pub use jacobian::jacobian;
pub use ranks::across_ranks;
pub(crate) use setup::Run;
pub(crate) use species::reword_components;
pub use stepper::Stepper;
