//! Finds dependence that automatic differentiation cannot see, as through `value()`, by comparing its derivatives of `f` with
//! differences.

use super::discontinuity::Significance;
use super::inputs::{self, random_direction, refusal, shifted_rhs};
use crate::base::error::Error;
use crate::base::message::Component;
use crate::base::system::Model;
use crate::message;
use std::ops::Range;

/// A mismatch must be the same at all of these increments, so that it is neither rounding nor curvature.
const INCREMENTS: [f64; 3] = [1e-5, 1.37e-4, 1.13e-3];
/// A mismatch must persist at this increment. It vanishes there if `f` merely saturates within the larger ones.
const FINEST_INCREMENT: f64 = 1e-11;
/// A bound on the relative rounding error of `f`.
const ROUNDING_OF_F: f64 = 1e3 * f64::EPSILON;
/// The share of a row's derivative that may go missing unnoticed.
const LEAST_MISMATCH: f64 = 1e-5;

/// Finds by bisection an input of `group` that `fails` a test by itself.
fn culprit(mut group: Range<usize>, mut fails: impl FnMut(Range<usize>) -> bool) -> usize {
    while group.len() > 1 {
        let middle = group.start.midpoint(group.end);
        group = if fails(group.start..middle) { group.start..middle } else { middle..group.end };
    }
    group.start
}

/// `direction`, with zeros for the inputs outside `group`.
fn restricted(direction: &[f64], group: Range<usize>) -> Vec<f64> {
    direction.iter().enumerate().map(|(input, &change)| if group.contains(&input) { change } else { 0.0 }).collect()
}

/// Refuses a generic `f` that changes with an input by more than its derivative says. An input of size 0 is left alone.
pub fn check_dependence(
    model: &mut dyn Model,
    t: f64,
    y: &[f64],
    sizes: &[f64],
    significance: &mut Significance,
) -> Result<(), Error> {
    let (direction, count) = (random_direction(sizes), sizes.len() - y.len());
    let mut centre = vec![0.0; y.len()];
    model.rhs(t, y, &mut centre);
    let mut mismatched_row = |group: Range<usize>| {
        let (direction, mut exact) = (restricted(&direction, group), vec![0.0; y.len()]);
        direction.iter().find(|&&change| change != 0.0)?;
        model.derivative_along(t, y, &direction, &mut exact);
        let mut suspects: Vec<(usize, Option<f64>)> = (0..y.len()).map(|row| (row, None)).collect();
        for increment in INCREMENTS {
            let [ahead, behind] = [increment, -increment].map(|share| shifted_rhs(model, t, y, &direction, share));
            suspects.retain_mut(|(row, earlier)| {
                let (ahead, behind) =
                    ((ahead[*row] - centre[*row]) / increment, (centre[*row] - behind[*row]) / increment);
                let (slope, curvature) = (0.5 * (ahead + behind), (ahead - behind).abs());
                let mismatch = slope - exact[*row];
                // At a kink the two sides differ by as much as the derivative differs from their mean.
                let uncertainty =
                    2.0 * curvature + LEAST_MISMATCH * slope.abs() + ROUNDING_OF_F * centre[*row].abs() / increment;
                let is_clear = mismatch.abs() > uncertainty && slope != 0.0;
                is_clear
                    && earlier
                        .replace(mismatch)
                        .is_none_or(|earlier| (earlier - mismatch).abs() < 0.02 * mismatch.abs())
            });
            suspects.first()?;
        }
        let ahead = shifted_rhs(model, t, y, &direction, FINEST_INCREMENT);
        let persists = |&(row, mismatch): &(usize, Option<f64>)| {
            let change = ahead[row] - centre[row] - FINEST_INCREMENT * (exact[row] + mismatch.unwrap_or(0.0));
            change.abs() <= 0.5 * FINEST_INCREMENT * mismatch.unwrap_or(0.0).abs() + ROUNDING_OF_F * centre[row].abs()
        };
        // A term such as `1 + tanh(-30)` is lost in rounding while its derivative is not, but neither matters.
        suspects.retain(|&(row, mismatch)| significance.is_above_tolerance(model, row, mismatch.unwrap_or(0.0)));
        suspects.into_iter().find(persists).map(|(row, _)| row)
    };
    for group in [0..count, count..sizes.len()] {
        if let Some(row) = mismatched_row(group.clone()) {
            let name = inputs::name(culprit(group, |half| mismatched_row(half).is_some()), count, y.len());
            return Err(refusal(message![
                Component::Rhs(row),
                " depends on ",
                name,
                " in a way that has no derivative attached, as through value() or a \
                 test for equality; compute with the Scalar itself, or bring the result back with lift"
            ]));
        }
    }
    Ok(())
}

/// Refuses an `f` that jumps at the least change of a parameter, as `t > p[0]` does if that is the start.
pub(super) fn check_start(
    model: &mut dyn Model,
    (t, y): (f64, &[f64]),
    sizes: &[f64],
    significance: &mut Significance,
) -> Result<(), Error> {
    let (direction, count) = (random_direction(sizes), sizes.len() - y.len());
    let (least, mut centre) = (1e-13 * t.abs().clamp(1.0, 1e4), vec![0.0; y.len()]);
    model.rhs(t, y, &mut centre);
    let mut jumps = |group: Range<usize>| {
        let direction = restricted(&direction, group);
        [least, -least].into_iter().any(|share| {
            let near = shifted_rhs(model, t, y, &direction, share);
            let rows = significance.rows_that_jump(model, &centre, &near);
            !rows.is_empty() && {
                let far = shifted_rhs(model, t, y, &direction, 1e3 * share);
                rows.into_iter().any(|row| (far[row] - near[row]).abs() < 0.5 * (near[row] - centre[row]).abs())
            }
        })
    };
    if count == 0 || !jumps(0..count) {
        return Ok(());
    }
    Err(refusal(format!(
        "f jumps at the least change of p[{}], as when a switch lies exactly on the start, so there is no derivative by it; \
         move it off that value",
        culprit(0..count, jumps)
    )))
}
