//! Finds the roots of the event functions within a step.
//!
//! The search samples the interpolant in *strides*, over each of which every function is either nearly linear or well clear
//! of zero. So several roots in one step are all found. Samples that are many periods of an oscillation apart can look linear
//! by chance, so the strides start short, and at most double from one to the next.

use super::event::EventFunction;
use super::monitor::Monitor;
use crate::base::error::Error;
use crate::step::interpolator::StepView;
use std::f64::consts::{FRAC_1_PI, LN_2};

/// Where a stride is sampled: at `1/π` and `ln 2`, so that no round period fits both.
const SAMPLES: [f64; 3] = [FRAC_1_PI, LN_2, 1.0];
/// The longest stride, as a fraction of the step.
const LONGEST_STRIDE: f64 = 0.5;
/// The shortest stride, as a fraction of the step.
const SHORTEST_STRIDE: f64 = 1e-8;
/// The first stride, as a fraction of the step. It is irrational, so that no round period fits it.
const FIRST_STRIDE: f64 = 1e-4 * LN_2;
/// The factor on a stride that is still rough after one halving, from which the strides grow again.
const RETREAT: f64 = FIRST_STRIDE;
/// A function is well clear of zero if it departs from its chord by less than this share of its distance from zero.
const CLEARANCE: f64 = 0.25;
/// A function is nearly linear if it departs from its chord by less than this share of its change over the stride.
const STRAIGHTNESS: f64 = 0.1;
/// Roots within this many times the resolution of the time count as simultaneous.
const SIMULTANEOUS: f64 = 16.0;
/// To tell a jump from a zero, a function is also evaluated this many times the [`resolution`] to each side. It has jumped if
/// over half of that change lies within the final bracket.
const CONTINUITY_RADIUS: f64 = 64.0;

/// The events that watch a function.
pub(crate) struct Crossings<'a> {
    monitors: Vec<Monitor<'a>>,
    /// The values of each function in the present stride.
    samples: Vec<[f64; SAMPLES.len()]>,
    /// The root of each function between two samples, if it has one.
    roots: Vec<Option<Root>>,
    /// The last stride, as a time.
    stride: Option<f64>,
    /// The state at the last point looked at.
    state: Vec<f64>,
    scratch: Vec<f64>,
}

/// The first point past a root, and the change of the function across its bracket.
#[derive(Debug, Clone, Copy)]
struct Root {
    theta: f64,
    change: f64,
    /// The function jumps over zero here, and the event fires only at true zeros.
    is_ignored: bool,
}

impl<'a> Crossings<'a> {
    pub(super) fn new(monitors: Vec<Monitor<'a>>, n: usize) -> Self {
        let (count, n) = (monitors.len(), if monitors.is_empty() { 0 } else { n });
        Self {
            monitors,
            samples: vec![[0.0; SAMPLES.len()]; count],
            roots: vec![None; count],
            stride: None,
            state: vec![0.0; n],
            scratch: vec![0.0; n],
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.monitors.is_empty()
    }

    /// The state at the root that [`next`](Self::next) has found.
    pub fn state(&self) -> &[f64] {
        &self.state
    }

    /// Where an event is among the monitors.
    pub(super) fn position(&self, event: usize) -> Option<usize> {
        self.monitors.binary_search_by_key(&event, |monitor| monitor.index).ok()
    }

    pub(super) fn function_of(&mut self, event: usize) -> Option<&mut EventFunction<'a>> {
        self.position(event).map(|at| &mut self.monitors[at].g.function)
    }

    /// Finds the side of zero of each function; see [`Monitor::restart`].
    pub fn restart(
        &mut self,
        t: f64,
        y: &[f64],
        slope: &[f64],
        h: f64,
        dae_weights: Option<&[f64]>,
    ) -> Result<(), Error> {
        self.monitors.iter_mut().try_for_each(|monitor| monitor.restart(t, y, slope, h, dae_weights, &mut self.scratch))
    }

    /// Moves to a state that no step leads to, as after a jump of the algebraic components, and adds the events that this fires to `due`.
    pub fn jump_to(&mut self, t: f64, y: &[f64], due: &mut Vec<usize>) -> Result<(), Error> {
        for monitor in self.monitors.iter_mut().filter(|monitor| !monitor.has_just_crossed()) {
            let value = monitor.evaluate(t, y)?;
            let change = (value - monitor.value).abs();
            if monitor.fires(value) && !monitor.ignores_jump(value, change) {
                monitor.cross(value, change);
                due.push(monitor.index);
            } else {
                monitor.move_to(value);
            }
        }
        Ok(())
    }

    /// Adds to `due` the linked events that fire because the state has been reset to `y`, or the solve starts from it.
    pub fn trigger_linked(&mut self, t: f64, y: &[f64], is_start: bool, due: &mut Vec<usize>) -> Result<(), Error> {
        for monitor in &mut self.monitors {
            if monitor.trigger_linked(t, y, is_start)? {
                due.push(monitor.index);
            }
        }
        Ok(())
    }

    /// Searches from the fraction `from` of the step to the next firing. Returns its fraction, adds
    /// its events to `due` and leaves its state in `state`.
    pub fn next(&mut self, view: &mut StepView<'_, '_>, from: f64, due: &mut Vec<usize>) -> Result<Option<f64>, Error> {
        let h = view.interval.h.abs();
        let mut shortest = SHORTEST_STRIDE.max(resolution(view));
        let (mut left, mut was_rough) = (from, false);
        while left < 1.0 {
            let stride = self.stride.map_or(FIRST_STRIDE, |stride| stride / h).min(LONGEST_STRIDE).max(shortest);
            let width = stride.min(1.0 - left);
            let point = |share: f64| if stride >= 1.0 - left && share == 1.0 { 1.0 } else { left + share * width };
            let points = SAMPLES.map(point);
            // A function may well be undefined beyond a root that ends the step.
            let roughness = self
                .sample(view, points)
                .or_else(|failure| if width > shortest { Ok(f64::INFINITY) } else { Err(failure) })?;
            if roughness > 1.0 && width > shortest {
                let is_again = std::mem::replace(&mut was_rough, true);
                self.stride = Some(width * h * if is_again && roughness.is_finite() { RETREAT } else { 0.5 });
                continue;
            }
            was_rough = false;
            // Noise is rough at every scale, so the shortest stride grows each time that it fails.
            if roughness > 1.0 {
                shortest *= 2.0;
            }
            self.stride = Some(stride * h * if roughness < 0.25 && width == stride { 2.0 } else { 1.0 });
            for (sample, right) in points.into_iter().enumerate() {
                if self.monitors.iter().zip(&self.samples).any(|(monitor, values)| monitor.fires(values[sample])) {
                    return self.fire(view, left, right, sample, due).map(Some);
                }
                for (monitor, values) in self.monitors.iter_mut().zip(&self.samples) {
                    monitor.move_to(values[sample]);
                    monitor.check_grazing()?;
                }
                left = right;
            }
        }
        Ok(None)
    }

    /// Fills `samples`. Returns the worst departure from a chord, where 1 is the most allowed.
    fn sample(&mut self, view: &mut StepView<'_, '_>, points: [f64; SAMPLES.len()]) -> Result<f64, Error> {
        for (sample, theta) in points.into_iter().enumerate() {
            view.state(theta, &mut self.state);
            for (monitor, values) in self.monitors.iter_mut().zip(&mut self.samples) {
                values[sample] = monitor.evaluate(view.interval.time(theta), &self.state)?;
            }
        }
        let roughness = self.monitors.iter().zip(&self.samples).map(|(monitor, values)| {
            let (first, rise) = (monitor.value, values[SAMPLES.len() - 1] - monitor.value);
            let departure = values
                .iter()
                .zip(SAMPLES)
                .map(|(value, share)| (value - first - share * rise).abs())
                .fold(0.0, f64::max);
            let distance = values.iter().map(|value| value * first.signum()).fold(first.abs(), f64::min);
            departure / (CLEARANCE * distance).max(STRAIGHTNESS * rise.abs())
        });
        Ok(roughness.fold(0.0, f64::max))
    }

    /// Fires the earliest root between `left` and `right`, and those simultaneous with it.
    fn fire(
        &mut self,
        view: &mut StepView<'_, '_>,
        left: f64,
        right: f64,
        sample: usize,
        due: &mut Vec<usize>,
    ) -> Result<f64, Error> {
        for ((monitor, values), root) in self.monitors.iter_mut().zip(&self.samples).zip(&mut self.roots) {
            *root = None;
            if monitor.fires(values[sample]) {
                *root = Some(locate(monitor, view, [left, right], values[sample], &mut self.state)?);
            }
        }
        let thetas = || self.roots.iter().flatten().map(|root| root.theta);
        let cutoff = thetas().fold(right, f64::min) + SIMULTANEOUS * resolution(view);
        let theta = thetas().filter(|&theta| theta <= cutoff).fold(left, f64::max);
        let t = view.interval.time(theta);
        view.state(theta, &mut self.state);
        for (monitor, root) in self.monitors.iter_mut().zip(&self.roots) {
            let value = monitor.evaluate(t, &self.state)?;
            match root {
                Some(root) if !root.is_ignored && (root.theta <= cutoff || monitor.fires(value)) => {
                    monitor.cross(value, root.change);
                    if monitor.confirm_firing(t, &self.state, view.weights(), &mut self.scratch)? {
                        due.push(monitor.index);
                    }
                }
                _ => monitor.move_to(value),
            }
        }
        Ok(theta)
    }
}

/// The least fraction of the step that changes the time.
fn resolution(view: &StepView<'_, '_>) -> f64 {
    let interval = view.interval;
    (f64::EPSILON * (1.0 + interval.start.abs().max(interval.end.abs()) / interval.h.abs())).min(1e-3)
}

/// The Illinois method (Dowell and Jarratt, 1971), with every third point a bisection.
fn locate(
    monitor: &mut Monitor<'_>,
    view: &mut StepView<'_, '_>,
    mut bracket: [f64; 2],
    far_value: f64,
    state: &mut [f64],
) -> Result<Root, Error> {
    let tolerance = resolution(view);
    let mut values = [monitor.value, far_value];
    let mut weighted = values;
    let mut last_moved = None;
    let mut count = 0;
    while bracket[1] - bracket[0] > 2.0 * tolerance {
        count += 1;
        let share = weighted[0] / (weighted[0] - weighted[1]);
        let share = if count % 3 != 0 && (0.0..=1.0).contains(&share) { share } else { 0.5 };
        let theta =
            (bracket[0] + share * (bracket[1] - bracket[0])).max(bracket[0] + tolerance).min(bracket[1] - tolerance);
        view.state(theta, state);
        let value = monitor.evaluate(view.interval.time(theta), state)?;
        let end = usize::from(monitor.fires(value));
        (bracket[end], values[end], weighted[end]) = (theta, value, value);
        if last_moved.replace(end) == Some(end) {
            weighted[1 - end] *= 0.5;
        }
    }
    let change = (values[1] - values[0]).abs();
    let is_ignored = monitor.ignores_jump(values[1], change) && {
        let [before, after] = [-CONTINUITY_RADIUS, CONTINUITY_RADIUS].map(|offset| {
            let theta = (bracket[1] + offset * tolerance).clamp(0.0, 1.0);
            view.state(theta, state);
            monitor.evaluate(view.interval.time(theta), state).unwrap_or(f64::NAN)
        });
        change > 0.5 * (after - before).abs()
    };
    Ok(Root { theta: bracket[1], change, is_ignored })
}
