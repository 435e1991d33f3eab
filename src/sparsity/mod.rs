//! Where a matrix is not zero.

pub(crate) mod colouring;
pub(crate) mod detect;
pub(crate) mod pattern;
