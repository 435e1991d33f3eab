//! Tells which species store a linear function of the values. Those need only a mass matrix, and no further unknown.
//!
//! The answer is read from a trace of the law's `storage`. The position is a plain number there, and may lead to another formula,
//! so the kernel is traced for every point. Each trace is dropped before the next, so the memory does not grow with the grid.

use super::law::Law;
use crate::grid::{Grid, Site};
use halode_expr::op::{Arguments, Binary, Op};
use halode_expr::passes::degree::{Degree, Degrees};
use halode_expr::passes::dependence::{Grade, grade};
use halode_expr::scalar::Scalar;
use halode_expr::taylor::Taylor;
use halode_expr::tracer::Tracer;
use halode_integrators::base::vector::pseudo_random;
use std::array::from_fn;

/// The kernels of this many points share a trace, and so the cost of starting and ending it.
const BATCH: usize = 32;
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
    let uneven = |turn: usize, size: f64| -> [f64; M] { from_fn(|s| size * (1.0 + 0.4 * pseudo_random(turn * M + s))) };
    let (direction, samples) = (uneven(0, 1.0), from_fn(|turn| uneven(turn + 1, SAMPLES[turn])));
    let mut classifier = Classifier { tracer: Tracer::default(), degrees: Degrees::default(), direction, samples };
    let (mut kinds, mut sites, mut batch) = ([Storage::Plain; M], grid.sites().peekable(), Vec::new());
    while sites.peek().is_some() && kinds != [Storage::Nonlinear; M] {
        batch.clear();
        batch.extend(sites.by_ref().take(BATCH));
        kinds = more_general(kinds, classifier.at(law, &batch));
    }
    kinds.map(|kind| {
        [Storage::Plain, Storage::Linear, Storage::Nonlinear][grid.comm().max(f64::from(kind as u8)) as usize]
    })
}

fn more_general<const M: usize>(a: [Storage; M], b: [Storage; M]) -> [Storage; M] {
    from_fn(|s| a[s].max(b[s]))
}

/// Classifies the storage at a few points at a time.
struct Classifier<const M: usize> {
    tracer: Tracer,
    degrees: Degrees,
    /// A direction in which no two species move alike.
    direction: [f64; M],
    samples: [[f64; M]; SAMPLES.len()],
}

impl<const M: usize> Classifier<M> {
    /// The most general kinds at these points. A point is sampled only if its own trace cannot tell.
    fn at<const K: usize>(&mut self, law: &impl Law<M, K>, sites: &[Site]) -> [Storage; M] {
        self.by_trace(law, sites).unwrap_or_else(|| match *sites {
            [site] => self.by_samples(law, site),
            _ => sites.iter().fold([Storage::Plain; M], |kinds, &site| more_general(kinds, self.at(law, &[site]))),
        })
    }

    /// Returns nothing if the law reads plain values, or branches on them: the trace then shows only one of its formulas.
    fn by_trace<const K: usize>(&mut self, law: &impl Law<M, K>, sites: &[Site]) -> Option<[Storage; M]> {
        let at = Arguments { t: 0.0, y: &self.direction, p: &[] };
        let graph = self.tracer.whole(at, M * sites.len(), |at, out| {
            let u = from_fn(|s| at.y[s]);
            out.chunks_exact_mut(M).zip(sites).for_each(|(out, &site)| out.copy_from_slice(&law.storage(site, u)));
        })?;
        if grade(graph) != Grade::Closed {
            return None;
        }
        let is_zero = |node| graph.constant(node) == Some(0.0);
        let has_zero_factor = graph
            .nodes()
            .iter()
            .any(|op| matches!(*op, Op::Binary(Binary::Multiply, a, b) if is_zero(a) || is_zero(b)));
        let (mut kinds, mut degrees) = ([Storage::Plain; M], self.degrees.of_outputs(graph));
        for &site in sites {
            // The mass matrix is the derivative at 0, which a term such as `0 * u.sqrt()` leaves undefined.
            let derivatives = storage_along(law, site, [0.0; M], self.direction).map(|amount| amount.coefficient(1));
            let here = from_fn(|s| match degrees.next().is_some_and(|degree| degree <= Degree::Linear) {
                true if derivatives[s] == self.direction[s] => Storage::Plain,
                true if derivatives[s].is_finite() => Storage::Linear,
                _ => Storage::Nonlinear,
            });
            kinds = more_general(kinds, here);
        }
        drop(degrees);
        // The degree passes over what a zero multiplies, but the law still computes that, and it may be infinite or NaN.
        if has_zero_factor {
            kinds = sites.iter().fold(kinds, |kinds, &site| more_general(kinds, self.by_samples(law, site)));
        }
        Some(kinds)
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
