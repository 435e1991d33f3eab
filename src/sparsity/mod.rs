//! Where a matrix is not zero.

pub(crate) mod colouring;
pub(crate) mod pattern;
