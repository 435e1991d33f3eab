//! Finds the pattern of a Jacobian in near-linear time, without a tape.
//!
//! One call on [`DependencyBits`] tells which of [`Mask::BITS`] blocks of columns each row depends on. Blocks that share no row can
//! then use the same bits, so a few more calls split every block at once. That is repeated down to single columns.

use super::adapters::Generic;
use halode_expr::dependency_bits::{DependencyBits, Mask};
use halode_integrators::base::error::{Error, ErrorKind, error};
use halode_integrators::base::memory::require_memory;
use halode_linalg::colouring::Colouring;
use halode_linalg::pattern::Pattern;

/// The most entries that a sparse Jacobian may have. Each takes about 60 bytes in all.
pub(crate) const MAX_ENTRIES: usize = 100_000_000;
/// The limit on the length of the longest row times the number of unknowns. A Jacobian by colouring then takes about a minute.
const MAX_ROW_WORK: usize = 20_000_000_000;
/// The memory that detection takes on a stencil, in `f64` for each component.
const DETECTION_VECTORS: usize = 40;
/// Into how many parts a block is split at each level after the first.
const SPLIT: usize = 16;

/// Refuses a Jacobian with this many entries if that is too many.
pub(crate) fn check_entries(count: usize) -> Result<(), Error> {
    if count > MAX_ENTRIES {
        let advice = "use the linear solver gmres with a preconditioner of your own, which needs no matrix";
        return Err(error(ErrorKind::TooLarge, format!("the Jacobian has more than {MAX_ENTRIES} entries; {advice}")));
    }
    Ok(())
}

/// Refuses to colour a Jacobian of `n` components with a row of this length, if that would take too many calls of `f`.
pub(crate) fn check_longest_row(length: usize, n: usize) -> Result<(), Error> {
    if length.saturating_mul(n) > MAX_ROW_WORK {
        let message = format!(
            "a row of the Jacobian reads about {length} of {n} components, and each four cost a pass of f, \
             which cannot be recorded as it is a closure, uses threads or is too long; \
             use the linear solver auto or gmres, which then need no matrix"
        );
        return Err(error(ErrorKind::TooLarge, message));
    }
    Ok(())
}

/// The pattern of the Jacobian on the branches that `f` takes at `(t, y)`.
pub(crate) fn detect(f: &mut dyn Generic, t: f64, y: &[f64]) -> Result<Pattern, Error> {
    let n = y.len();
    require_memory("finding the Jacobian's pattern", DETECTION_VECTORS * n)?;
    let mut input: Vec<DependencyBits> = y.iter().map(|&y| DependencyBits::constant(y)).collect();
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
            f.dependency_bits(t, &input, &mut output);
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
        // The next level splits each part of a row, which costs as much as colouring that many more entries would.
        check_longest_row(blocks.longest_row() * part_size.min(SPLIT), n)?;
        if part_size == 1 {
            return Ok(blocks);
        }
        (part_size, split) = (part_size / SPLIT, SPLIT);
    }
}
