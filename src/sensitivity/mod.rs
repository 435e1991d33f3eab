//! Derivatives of a solution: forward, by the adjoint, and at a root.

mod backward;
mod extended;
mod extension;
mod gradient;
mod messages;
mod root;
mod transposed;

pub(crate) use backward::{Backward, Term};
pub(crate) use extended::Extended;
pub(crate) use extension::Extension;
pub(crate) use gradient::unrecordable;
pub use gradient::{Gradient, GradientWay};
pub(crate) use messages::with_inputs;
pub(crate) use root::{at_regular_root, with_conserved_totals};
pub(crate) use transposed::is_recordable;
