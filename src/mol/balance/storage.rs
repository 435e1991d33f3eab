//! Tells which species store a fixed linear form of the values, and so need only a mass matrix.

use super::law::Law;
use crate::grid::{Grid, Site};
use halode_expr::taylor::Taylor;
use halode_integrators::base::vector::scrambled;
use std::array::from_fn;

/// A stored amount is linear if its slope and its offset are the same at 0 and near each of these.
const SAMPLES: [f64; 9] = [1e-3, 1.0, -1.0, 30.0, 1e3, -1e3, 1e6, 1e12, 1e30];
const ROUNDING: f64 = 1e-13;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Storage {
    /// The species' own value.
    Plain,
    /// That includes none at all.
    Linear,
    Nonlinear,
}

/// The stored amounts at `u`, with their slopes along `direction`.
#[inline]
pub(super) fn storage_along<const M: usize, const K: usize>(
    law: &impl Law<M, K>,
    site: Site,
    u: [f64; M],
    direction: [f64; M],
) -> [Taylor<1>; M] {
    law.storage(site, from_fn(|s| Taylor::line(u[s], direction[s])))
}

pub(super) fn classify<const M: usize, const K: usize>(law: &impl Law<M, K>, grid: &Grid) -> [Storage; M] {
    let uneven = |turn: usize, size: f64| -> [f64; M] { from_fn(|s| size * (1.0 + 0.4 * scrambled(turn * M + s))) };
    let direction = uneven(0, 1.0);
    let samples: [[f64; M]; SAMPLES.len()] = from_fn(|turn| uneven(turn + 1, SAMPLES[turn]));
    let mut kinds = [Storage::Plain; M];
    for site in grid.sites() {
        let at_zero = storage_along(law, site, [0.0; M], direction);
        for u in samples {
            let (found, foreseen) = (storage_along(law, site, u, direction), storage_along(law, site, [0.0; M], u));
            for (s, kind) in kinds.iter_mut().enumerate() {
                let (slope, offset, change) = (at_zero[s].terms[0], at_zero[s].value, foreseen[s].terms[0]);
                let miss = found[s].value - offset - change;
                let is_linear = found[s].terms[0] == slope && miss.abs() <= ROUNDING * (offset.abs() + change.abs());
                *kind = (*kind).max(match is_linear {
                    true if slope == direction[s] && change == u[s] => Storage::Plain,
                    true => Storage::Linear,
                    false => Storage::Nonlinear,
                });
            }
        }
        if kinds == [Storage::Nonlinear; M] {
            break;
        }
    }
    kinds.map(|kind| {
        [Storage::Plain, Storage::Linear, Storage::Nonlinear][grid.comm().max(f64::from(kind as u8)) as usize]
    })
}
