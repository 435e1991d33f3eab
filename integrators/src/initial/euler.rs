//! Consistent initial values of a DAE of higher index, as the limit of ever shorter steps of backward Euler.
//!
//! Such a step ends on the constraints, wherever it starts, and as `h → 0` it moves only what was inconsistent. So the limit of
//! one step gives the components of index 1. With those right, it gives the components of index 2, and then two steps give
//! those of index 3. The limit is taken by Richardson extrapolation, and a component is changed only by more than its error.

use super::index_one::inconsistent;
use super::workspace::Workspace;
use crate::base::error::Error;
use crate::nonlinear::damped::Failure;
use crate::nonlinear::iteration::Stage;

/// The longest step, as a share of the time to the next stop.
const SHARE_OF_TIME_TO_STOP: f64 = 1e-3;
/// The longest step at first, as a share of the shortest time scale `(|M| tol)_i / (|J| tol)_i` of a row.
const SHARE_OF_TIME_SCALE: f64 = 0.05;
/// The steps for the components of index 1 are shorter by this factor, so that a fast transient is not taken for an
/// inconsistency. Their rounding error does not grow as the step shrinks.
const INDEX_1_FACTOR: f64 = 1e-6;
/// The ratio of each step to the one before.
const STEP_RATIO: f64 = 0.25;
const MAX_STEP_SIZES: usize = 10;
/// An extrapolation whose error is below this many tolerances needs no shorter steps.
const CONVERGED: f64 = 0.01;
/// A value that the user gave is kept if it is within this many tolerances of the limit.
const NEGLIGIBLE: f64 = 1e-3;
/// The steps are lengthened by this factor while their result is lost in rounding.
const LENGTHENING: f64 = 16.0;
/// A result is lost in rounding if that exceeds this share of it, as well as [`CONVERGED`] tolerances.
const ROUNDING_SHARE: f64 = 1e-4;

/// What the search has found.
pub(super) struct Consistent {
    /// How far the state has moved, in tolerances.
    pub moved: f64,
    /// The magnitude of the longest Euler step, which serves as the first step of the solve.
    pub step: f64,
}

/// An extrapolation of Euler steps to `h = 0`.
struct Limit {
    state: Vec<f64>,
    /// The extrapolation from the longer steps before, whose difference from `state` estimates the error.
    previous: Vec<f64>,
    slope: Vec<f64>,
    /// That error, in tolerances.
    error: f64,
    /// The magnitude of the shortest step that it rests on.
    h: f64,
}

/// Makes `y` consistent, and writes its slope. A value that the user `has_given` is kept to the bit unless it matters.
#[cold]
pub(super) fn make_consistent(
    work: &mut Workspace<'_, '_>,
    y: &mut [f64],
    slope: &mut [f64],
    has_given: bool,
) -> Result<Consistent, Error> {
    let (indices, slopes_of) =
        work.weights.index_scaling().map(|it| (it.indices().to_vec(), it.slopes_of().to_vec())).unwrap_or_default();
    // In an implicit DAE, `y` ends with the unknown `y'` of the components `slopes_of`. The `visible` entries before are the user's.
    let (n, visible, comm) = (y.len(), y.len() - slopes_of.len(), work.state.properties.comm);
    // If there is no time for a step, the time derivatives of the constraints cannot be measured, so only index 1 is treated.
    let highest = indices.iter().copied().filter(|_| work.time.can_step).max().unwrap_or(1);
    let (mut longest, mut moved) = (longest_step(work, y, &slopes_of).map_err(inconsistent)?, 0.0f64);
    for index in 1..=highest {
        let is_measured = |i: usize| indices[i] == index && i < visible;
        let weights: Vec<f64> = (0..n).map(|i| f64::from(is_measured(i)) / work.weights.tolerance(i, y[i])).collect();
        let limit = limit_for_index(work, y, index, &mut longest, &weights).map_err(inconsistent)?;
        let (rounding, mut changes) = (rounding_error(work, y, index, limit.h), vec![0.0; n]);
        for i in 0..n {
            let (change, error) = (limit.state[i] - y[i], (limit.state[i] - limit.previous[i]).abs() + rounding);
            let matters = i >= visible || !has_given || change.abs() * weights[i] > NEGLIGIBLE;
            if indices[i] == index && change.abs() > error && matters {
                (y[i], changes[i]) = (limit.state[i], change);
            }
            slope[i] = if indices[i] < index { limit.slope[i] } else { 0.0 };
        }
        moved = moved.max(comm.norm(&changes, &weights));
    }
    work.weights.set_step(longest.abs(), y)?;
    Ok(Consistent { moved, step: longest.abs() })
}

fn rounding_error(work: &Workspace<'_, '_>, y: &[f64], index: usize, h: f64) -> f64 {
    work.weights.index_scaling().map_or(0.0, |scaling| scaling.rounding_error(y, index, h))
}

/// The signed length of the longest step. In an implicit DAE, `∂F/∂y'` takes the place of the mass matrix.
fn longest_step(work: &mut Workspace<'_, '_>, y: &[f64], slopes_of: &[usize]) -> Result<f64, Failure> {
    let (time, n, visible) = (work.time, y.len(), y.len() - slopes_of.len());
    let mut sizes: Vec<f64> = (0..n).map(|i| if i < visible { work.weights.tolerance(i, y[i]) } else { 0.0 }).collect();
    let (mut cx, _, [masses, rates, _]) = work.parts();
    cx.linearize(time.t, y)?;
    cx.system.magnitudes(&sizes, rates);
    if visible < n {
        slopes_of.iter().enumerate().for_each(|(k, &i)| sizes[visible + k] = sizes[i]);
        sizes[..visible].fill(0.0);
        cx.system.magnitudes(&sizes, masses);
    } else {
        cx.system.mass_magnitudes(&sizes, masses);
    }
    let steps = masses.iter().zip(&*rates).map(|(mass, rate)| SHARE_OF_TIME_SCALE * mass / rate).filter(|&h| h > 0.0);
    Ok(cx.comm().min(steps.fold(SHARE_OF_TIME_TO_STOP * time.to_stop.abs(), f64::min)).copysign(time.to_stop))
}

/// The limit that gives the components of one index, which the `weights` pick out.
///
/// A component at 0 with a tiny `atol` makes its row seem fast. Then `longest` is too short for rounding, and is raised.
fn limit_for_index(
    work: &mut Workspace<'_, '_>,
    y: &[f64],
    index: usize,
    longest: &mut f64,
    weights: &[f64],
) -> Result<Limit, Failure> {
    if index == 1 {
        let shortest = extrapolate(work, y, INDEX_1_FACTOR * *longest, index, weights);
        // If such short steps fail, they are tried 1000 times as long.
        return shortest.or_else(|_| extrapolate(work, y, INDEX_1_FACTOR.sqrt() * *longest, index, weights));
    }
    let (comm, bound) = (work.state.properties.comm, SHARE_OF_TIME_TO_STOP * work.time.to_stop.abs());
    loop {
        let limit = extrapolate(work, y, *longest, index, weights)?;
        let rounding = rounding_error(work, y, index, limit.h);
        let is_resolved =
            |(y, &weight): (&f64, &f64)| weight > 0.0 && rounding <= (ROUNDING_SHARE * y.abs()).max(CONVERGED / weight);
        if comm.all(weights.iter().all(|&weight| weight == 0.0))
            || comm.any(limit.state.iter().zip(weights).any(is_resolved))
            || longest.abs() >= bound
        {
            return Ok(limit);
        }
        *longest = (LENGTHENING * longest.abs()).min(bound).copysign(*longest);
    }
}

/// Extrapolates each pair of successive step sizes linearly to `h = 0`. The steps shrink until two extrapolations agree
/// under the `weights`, or rounding makes them drift apart again.
fn extrapolate(
    work: &mut Workspace<'_, '_>,
    y: &[f64],
    longest: f64,
    index: usize,
    weights: &[f64],
) -> Result<Limit, Failure> {
    let (count, comm) = ((index - 1).max(1), work.state.properties.comm);
    let (mut last_end, mut last_limit, mut best) = (None::<Vec<f64>>, None::<Vec<f64>>, None::<Limit>);
    let mut failure = Failure::NoDescent;
    for h in std::iter::successors(Some(longest), |h| Some(STEP_RATIO * h)).take(MAX_STEP_SIZES) {
        let end = euler_steps(work, y, h, count).map_err(|cause| failure = cause).ok();
        let (Some(longer_end), Some(end)) = (std::mem::replace(&mut last_end, end), &last_end) else {
            last_limit = None;
            continue;
        };
        // The part of `end` that is proportional to `h`.
        let linear_part = |i: usize| (longer_end[i] - end[i]) * STEP_RATIO / (1.0 - STEP_RATIO);
        let state: Vec<f64> = (0..y.len()).map(|i| end[i] - linear_part(i)).collect();
        let Some(previous) = last_limit.replace(state.clone()) else { continue };
        let rounding = rounding_error(work, y, index, h.abs()) * comm.max_norm(weights);
        // A hundredth of the rounding bound is added, so that two noisy extrapolations that agree by chance do not count as the best.
        let error = comm.distance(&state, &previous, weights) + 0.01 * rounding;
        if best.as_ref().is_some_and(|best| error > best.error) {
            break;
        }
        let slope = (0..y.len()).map(|i| linear_part(i) / (count as f64 * h)).collect();
        best = Some(Limit { state, previous, slope, error, h: h.abs() });
        if error <= CONVERGED {
            break;
        }
    }
    best.ok_or(failure)
}

/// The state after `count` steps of backward Euler from `y`.
fn euler_steps(work: &mut Workspace<'_, '_>, y: &[f64], h: f64, count: usize) -> Result<Vec<f64>, Failure> {
    work.weights.set_step(h.abs(), y).map_err(|_| Failure::NotFinite)?;
    let (t, mut end) = (work.time.t, y.to_vec());
    let (mut cx, stages, _) = work.parts();
    for step in 1..=count {
        let mut stage = Stage { t: t + step as f64 * h, gamma_h: h, base: &end.clone(), tolerance: 0.0 };
        stages.solve_damped(&mut cx, &mut stage, &mut end)?;
    }
    Ok(end)
}
