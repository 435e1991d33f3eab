//! Decides whether a trajectory is better seen against the logarithm of time. Plots and work-precision sweeps both ask.
//!
//! The *motion* of a component is its total variation over the saved states.

use halode_integrators::base::solution::Solution;

/// A logarithmic time is used if this share of the motion happens early.
const MOTION_SHARE: f64 = 0.2;
/// A time is early if it lies in this first share of the span.
const EARLY_SHARE: f64 = 0.01;
/// The logarithmic axis starts where this share of the motion is done.
const ONSET_SHARE: f64 = 0.01;
/// A component whose motion is less than this share of its size is at rest.
const REST_SHARE: f64 = 1e-9;

/// The share of the motion that is done at each saved time. Each component counts alike, whatever its size.
fn motion(solution: &Solution) -> Vec<f64> {
    // An event at the start only sets the initial state.
    let before = |k: usize| if solution.times()[k] == solution.times()[0] { k } else { k - 1 };
    let moves = |k: usize| solution.state(k).iter().zip(solution.state(before(k))).map(|(a, b)| (a - b).abs());
    let (count, mut totals) = (solution.times().len(), vec![0.0; solution.final_state().len()]);
    (0..count).for_each(|k| totals.iter_mut().zip(moves(k)).for_each(|(total, distance)| *total += distance));
    let weight =
        |(&total, y): (&f64, &f64)| if total.is_normal() && total > REST_SHARE * y.abs() { total.recip() } else { 0.0 };
    let weights: Vec<f64> = totals.iter().zip(solution.final_state()).map(weight).collect();
    let moving = weights.iter().filter(|&&weight| weight > 0.0).count().max(1) as f64;
    let shares =
        (0..count).map(|k| moves(k).zip(&weights).map(|(distance, weight)| distance * weight).sum::<f64>() / moving);
    shares.scan(0.0, |done, share| Some(*done + share).inspect(|&sum| *done = sum)).collect()
}

/// Where a logarithmic axis of `clock(t)` should start. Returns `None` if the saved states call for a linear axis.
pub(crate) fn logarithmic_onset(solution: &Solution, clock: impl Fn(f64) -> f64) -> Option<f64> {
    let (times, end, motion) = (solution.times(), clock(solution.final_time()), motion(solution));
    let readings = || times.iter().map(|&t| clock(t));
    let time_of = |share: f64| readings().zip(&motion).find(|&(t, &done)| t > 0.0 && done >= share).map(|(t, _)| t);
    let is_early = |t: f64| t <= EARLY_SHARE * end;
    time_of(ONSET_SHARE)
        .filter(|_| (0.0..end).contains(&clock(times[0])) && time_of(MOTION_SHARE).is_some_and(is_early))
}
