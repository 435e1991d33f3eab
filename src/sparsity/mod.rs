//! Where a matrix is not zero.

mod colouring;
mod detect;
mod pattern;

pub(crate) use colouring::Colouring;
pub(crate) use detect::{check_entries, detect};
pub(crate) use pattern::Pattern;
