//! Where a matrix is not zero.

mod colouring;
mod detect;
mod pattern;

pub(crate) use colouring::Colouring;
pub(crate) use detect::{MAX_ENTRIES, check_entries, check_longest_row, detect};
pub(crate) use pattern::Pattern;
