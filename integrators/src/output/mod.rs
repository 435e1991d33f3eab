//! The state between steps, and what is kept of it.

mod interpolator;
mod polynomial;
mod recorder;
mod sensitivities;
mod solution;
#[cfg(feature = "serde")]
mod stored;
mod streams;

pub(crate) use interpolator::{Interpolator, Piece, Span, StepView};
pub(crate) use polynomial::{MAX_DEGREE, Polynomial, evaluate};
pub(crate) use recorder::Recorder;
pub use recorder::Saving;
pub use sensitivities::without_sensitivities;
pub use solution::Solution;
pub(crate) use streams::Streams;
pub use streams::{Sink, Stream};
