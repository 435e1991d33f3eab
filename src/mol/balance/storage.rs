//! Tells which species store a linear function of the values. Those need only a mass matrix, and no further unknown.
//!
//! The answer is read from a trace of the law's `storage`. The position is a plain number there, and may lead to another formula,
//! so the kernel is traced at each point in turn, into the same few nodes.

use super::law::Law;
use crate::grid::{Grid, Site};
use halode_expr::op::{Arguments, Op};
use halode_expr::passes::degree::{Degree, Degrees};
use halode_expr::passes::dependence::{Grade, grade};
use halode_expr::scalar::Scalar;
use halode_expr::taylor::Taylor;
use halode_expr::traced::Tracer;
use halode_integrators::base::vector::scrambled;
use std::array::from_fn;

/// Where a trace cannot tell, a stored amount counts as linear if its tangent at 0 also fits near each of these values.
const SAMPLES: [f64; 9] = [1e-3, 1.0, -1.0, 30.0, 1e3, -1e3, 1e6, 1e12, 1e30];
/// The relative misfit at a sample that is put down to rounding.
const SAMPLE_TOLERANCE: f64 = 1e-13;

/// How the stored amount of a species depends on the values. Each kind is a special case of the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Storage {
    /// It is the species' own value, up to a constant.
    Plain,
    /// It is a linear function of the values. That includes storing nothing.
    Linear,
    Nonlinear,
}

/// The stored amounts at `u`, with their derivatives along `direction`.
#[inline]
pub(super) fn storage_along<const M: usize, const K: usize>(
    law: &impl Law<M, K>,
    site: Site,
    u: [f64; M],
    direction: [f64; M],
) -> [Taylor<1>; M] {
    law.storage(site, from_fn(|s| Taylor::line(u[s], direction[s])))
}

/// The most general kind of storage that each species has anywhere on the grid, on any rank.
pub(super) fn classify<const M: usize, const K: usize>(law: &impl Law<M, K>, grid: &Grid) -> [Storage; M] {
    let uneven = |turn: usize, size: f64| -> [f64; M] { from_fn(|s| size * (1.0 + 0.4 * scrambled(turn * M + s))) };
    let (direction, samples) = (uneven(0, 1.0), from_fn(|turn| uneven(turn + 1, SAMPLES[turn])));
    let mut classifier = Classifier { tracer: Tracer::default(), degrees: Degrees::default(), direction, samples };
    let mut kinds = [Storage::Plain; M];
    for site in grid.sites() {
        let here = classifier.by_trace(law, site).unwrap_or_else(|| classifier.by_samples(law, site));
        kinds = from_fn(|s| kinds[s].max(here[s]));
        if kinds == [Storage::Nonlinear; M] {
            break;
        }
    }
    kinds.map(|kind| {
        [Storage::Plain, Storage::Linear, Storage::Nonlinear][grid.comm().max(f64::from(kind as u8)) as usize]
    })
}

/// Classifies the storage at one point after another.
struct Classifier<const M: usize> {
    tracer: Tracer,
    degrees: Degrees,
    /// A direction in which no two species move alike.
    direction: [f64; M],
    samples: [[f64; M]; SAMPLES.len()],
}

impl<const M: usize> Classifier<M> {
    /// Returns nothing if the law reads plain values, or branches on them: the trace then shows only one of its formulas.
    fn by_trace<const K: usize>(&mut self, law: &impl Law<M, K>, site: Site) -> Option<[Storage; M]> {
        let at = Arguments { t: 0.0, y: &self.direction, p: &[] };
        let graph =
            self.tracer.whole(at, M, |at, out| out.copy_from_slice(&law.storage(site, from_fn(|s| at.y[s]))))?;
        if grade(graph) != Grade::Closed {
            return None;
        }
        if (0..M).all(|s| graph.op(graph.outputs()[s]) == Op::State(s as u32)) {
            return Some([Storage::Plain; M]);
        }
        let mut degrees = self.degrees.of_outputs(graph);
        // The mass matrix is the derivative at 0, which a term such as `0 * u.sqrt()` leaves undefined.
        let derivatives = storage_along(law, site, [0.0; M], self.direction).map(|amount| amount.coefficient(1));
        Some(from_fn(|s| match degrees.next().is_some_and(|degree| degree <= Degree::Linear) {
            true if derivatives[s] == self.direction[s] => Storage::Plain,
            true if derivatives[s].is_finite() => Storage::Linear,
            _ => Storage::Nonlinear,
        }))
    }

    fn by_samples<const K: usize>(&self, law: &impl Law<M, K>, site: Site) -> [Storage; M] {
        let (mut kinds, at_zero) = ([Storage::Plain; M], storage_along(law, site, [0.0; M], self.direction));
        for u in self.samples {
            let (at_sample, tangent) =
                (storage_along(law, site, u, self.direction), storage_along(law, site, [0.0; M], u));
            for (s, kind) in kinds.iter_mut().enumerate() {
                let (derivative, offset, rise) =
                    (at_zero[s].coefficient(1), at_zero[s].value(), tangent[s].coefficient(1));
                let misfit = at_sample[s].value() - offset - rise;
                let is_linear = at_sample[s].coefficient(1) == derivative
                    && misfit.abs() <= SAMPLE_TOLERANCE * (offset.abs() + rise.abs());
                *kind = (*kind).max(match is_linear {
                    true if derivative == self.direction[s] && rise == u[s] => Storage::Plain,
                    true => Storage::Linear,
                    false => Storage::Nonlinear,
                });
            }
        }
        kinds
    }
}
