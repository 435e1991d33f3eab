//! Finds a Jacobian's pattern in near-linear time.
//!
//! One traced pass tells which of [`Mask::BITS`] blocks of columns each row depends on. Blocks that
//! share no row can then share bits, so a few more passes split every block at once, and so on down
//! to single columns.

use super::{Colouring, Pattern};
use crate::ad::{Mask, Tracer};
use crate::model::{Generic, Point};
use halode_integrators::internal::error;
use halode_integrators::{Error, ErrorKind};

/// The most entries that a sparse Jacobian may have. Each takes about 60 bytes in all.
const MAX_ENTRIES: usize = 100_000_000;
/// Into how many parts a block is split at each level after the first.
const SPLIT: usize = 16;

pub(crate) fn check_entries(count: usize) -> Result<(), Error> {
    if count > MAX_ENTRIES {
        let advice = "use the linear solver gmres with a preconditioner of your own, which needs no matrix";
        return Err(error(ErrorKind::TooLarge, format!("the Jacobian has more than {MAX_ENTRIES} entries; {advice}")));
    }
    Ok(())
}

pub(crate) fn detect(f: &mut dyn Generic, at: Point<'_>) -> Result<Pattern, Error> {
    let n = at.y.len();
    let mut input: Vec<Tracer> = at.y.iter().map(|&y| Tracer::constant(y)).collect();
    let mut output = input.clone();
    let mut part_size = 1;
    while part_size * Mask::BITS < n {
        part_size *= SPLIT;
    }
    let (mut blocks, mut split) = (Pattern::from_sorted(n, 1, || (0..n).map(|row| (row, 0))), Mask::BITS);
    loop {
        let colouring = Colouring::of(&blocks);
        let colours_per_pass = Mask::BITS / split;
        let passes = colouring.count.div_ceil(colours_per_pass);
        let pass_of = |block: usize| colouring.of_column[block] / colours_per_pass;
        let first_bit = |block: usize| colouring.of_column[block] % colours_per_pass * split;
        let mut found: Vec<[u32; 2]> = Vec::new();
        for pass in 0..passes {
            for (part, columns) in input.chunks_mut(part_size).enumerate() {
                let block = part / split;
                let mask = if pass_of(block) == pass {
                    Mask::single(first_bit(block) + part % split)
                } else {
                    Mask::default()
                };
                columns.iter_mut().for_each(|column| column.mask = mask);
            }
            f.traced(at.t, &input, &mut output);
            for (row, f) in output.iter().enumerate() {
                for &block in blocks.row(row).iter().filter(|&&block| pass_of(block) == pass) {
                    found.extend(
                        f.mask.ones(first_bit(block), split).map(|part| [row as u32, (block * split + part) as u32]),
                    );
                }
                check_entries(found.len())?;
            }
        }
        if passes > 1 {
            found.sort_unstable();
        }
        blocks = Pattern::from_sorted(n, n.div_ceil(part_size), || {
            found.iter().map(|&[row, part]| (row as usize, part as usize))
        });
        if part_size == 1 {
            return Ok(blocks);
        }
        (part_size, split) = (part_size / SPLIT, SPLIT);
    }
}
