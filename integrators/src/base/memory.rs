//! Asks for memory in a way that can be refused. A failed allocation would abort the process.

use super::error::{Error, ErrorKind, error};

/// Fewer bytes than this are not checked.
const LEAST_CHECKED: usize = 1 << 22;
/// Memory is asked for in pieces, as it will be used: an operating system that overcommits may still refuse one vast block.
const PIECE: usize = 1 << 28;

/// Refuses `what`, unless this many numbers could be allocated now.
pub fn require_memory(what: &str, numbers: usize) -> Result<(), Error> {
    /// No machine has this much, and asking for it piece by piece would take long.
    const MOST_POSSIBLE: usize = 1 << 43;
    let bytes = numbers.saturating_mul(size_of::<f64>());
    if bytes < LEAST_CHECKED {
        return Ok(());
    }
    let reserve = |_| {
        let mut piece = Vec::<u8>::new();
        piece.try_reserve_exact(PIECE.min(bytes)).ok().map(|()| std::hint::black_box(piece))
    };
    let is_granted =
        bytes < MOST_POSSIBLE && (0..bytes.div_ceil(PIECE)).map(reserve).collect::<Option<Vec<_>>>().is_some();
    if is_granted { Ok(()) } else { Err(out_of_memory(what, numbers)) }
}

#[cold]
pub(crate) fn out_of_memory(what: &str, numbers: usize) -> Error {
    let gigabytes = numbers as f64 * size_of::<f64>() as f64 * 1e-9;
    error(ErrorKind::TooLarge, format!("there is not enough memory for {what}, about {gigabytes:.2} GB"))
}
