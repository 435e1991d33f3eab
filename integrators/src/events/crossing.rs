//! Finds the roots of the event functions within a step.
//!
//! The search walks along the interpolant in strides over which every function is either nearly
//! straight or well clear of zero, so that several roots in one step are all found. Samples that are
//! many periods apart can look straight by chance, so strides approach a function from below: they start
//! short, and at most double.

use super::EventFunction;
use super::watch::Watch;
use crate::base::error::Error;
use crate::step::interpolator::StepView;
use std::f64::consts::{FRAC_1_PI, LN_2};

/// Where a stride is sampled: at `1/π` and `ln 2`, so that no round period fits both.
const SAMPLES: [f64; 3] = [FRAC_1_PI, LN_2, 1.0];
/// Strides, as fractions of the step.
const LONGEST_STRIDE: f64 = 0.5;
const SHORTEST_STRIDE: f64 = 1e-8;
/// The first stride, and the cut of one that halving has not made smooth.
const FRESH_START: f64 = 1e-4 * LN_2;
/// A function may stray from its chord by this share of its distance from zero, or of its rise.
const CLEARANCE: f64 = 0.25;
const STRAIGHTNESS: f64 = 0.1;
/// Roots this many resolutions apart count as simultaneous.
const SIMULTANEOUS: f64 = 16.0;
/// A function that is continuous changes far more over this many resolutions on each side than across a root's bracket.
const SURROUNDINGS: f64 = 64.0;

pub(crate) struct Crossings<'a> {
    watches: Vec<Watch<'a>>,
    samples: Vec<[f64; SAMPLES.len()]>,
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
    spread: f64,
    /// It is a jump that the event lets pass.
    is_passed: bool,
}

impl<'a> Crossings<'a> {
    pub(super) fn new(watches: Vec<Watch<'a>>, n: usize) -> Self {
        let (count, n) = (watches.len(), if watches.is_empty() { 0 } else { n });
        Self {
            watches,
            samples: vec![[0.0; SAMPLES.len()]; count],
            roots: vec![None; count],
            stride: None,
            state: vec![0.0; n],
            scratch: vec![0.0; n],
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.watches.is_empty()
    }

    /// The state at the root that [`next`](Self::next) has found.
    pub fn state(&self) -> &[f64] {
        &self.state
    }

    /// Where an event is among those that watch a function.
    pub(super) fn position(&self, event: usize) -> Option<usize> {
        self.watches.binary_search_by_key(&event, |watch| watch.index).ok()
    }

    pub(super) fn function_of(&mut self, event: usize) -> Option<&mut EventFunction<'a>> {
        self.position(event).map(|at| &mut self.watches[at].g.function)
    }

    pub fn restart(&mut self, t: f64, y: &[f64], slope: &[f64], h: f64, drift: Option<&[f64]>) -> Result<(), Error> {
        self.watches.iter_mut().try_for_each(|watch| watch.restart(t, y, slope, h, drift, &mut self.scratch))
    }

    /// Moves to a state with no path to it, and adds the events that this fires to `due`.
    pub fn jump_to(&mut self, t: f64, y: &[f64], due: &mut Vec<usize>) -> Result<(), Error> {
        for watch in self.watches.iter_mut().filter(|watch| !watch.has_just_crossed()) {
            let value = watch.evaluate(t, y)?;
            let spread = (value - watch.value).abs();
            if watch.fires(value) && !watch.lets_pass(value, spread) {
                watch.cross(value, spread);
                due.push(watch.index);
            } else {
                watch.move_to(value);
            }
        }
        Ok(())
    }

    /// Adds to `due` the linked events that a reset to this state fires, or a start from it.
    pub fn trigger_linked(&mut self, t: f64, y: &[f64], is_start: bool, due: &mut Vec<usize>) -> Result<(), Error> {
        for watch in &mut self.watches {
            if watch.trigger_linked(t, y, is_start)? {
                due.push(watch.index);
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
            let stride = self.stride.map_or(FRESH_START, |stride| stride / h).min(LONGEST_STRIDE).max(shortest);
            let width = stride.min(1.0 - left);
            let point = |share: f64| if stride >= 1.0 - left && share == 1.0 { 1.0 } else { left + share * width };
            let points = SAMPLES.map(point);
            // A function may well be undefined beyond a root that ends the step.
            let roughness = self
                .sample(view, points)
                .or_else(|failure| if width > shortest { Ok(f64::INFINITY) } else { Err(failure) })?;
            if roughness > 1.0 && width > shortest {
                let is_again = std::mem::replace(&mut was_rough, true);
                self.stride = Some(width * h * if is_again && roughness.is_finite() { FRESH_START } else { 0.5 });
                continue;
            }
            was_rough = false;
            // Noise is rough at every scale, so the shortest stride grows each time that it fails.
            if roughness > 1.0 {
                shortest *= 2.0;
            }
            self.stride = Some(stride * h * if roughness < 0.25 && width == stride { 2.0 } else { 1.0 });
            for (sample, right) in points.into_iter().enumerate() {
                if self.watches.iter().zip(&self.samples).any(|(watch, values)| watch.fires(values[sample])) {
                    return self.fire(view, left, right, sample, due).map(Some);
                }
                for (watch, values) in self.watches.iter_mut().zip(&self.samples) {
                    watch.move_to(values[sample]);
                    watch.check_grazing()?;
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
            for (watch, values) in self.watches.iter_mut().zip(&mut self.samples) {
                values[sample] = watch.evaluate(view.interval.time(theta), &self.state)?;
            }
        }
        let roughness = self.watches.iter().zip(&self.samples).map(|(watch, values)| {
            let (first, rise) = (watch.value, values[SAMPLES.len() - 1] - watch.value);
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
        for ((watch, values), root) in self.watches.iter_mut().zip(&self.samples).zip(&mut self.roots) {
            *root = None;
            if watch.fires(values[sample]) {
                *root = Some(locate(watch, view, [left, right], values[sample], &mut self.state)?);
            }
        }
        let thetas = || self.roots.iter().flatten().map(|root| root.theta);
        let cutoff = thetas().fold(right, f64::min) + SIMULTANEOUS * resolution(view);
        let theta = thetas().filter(|&theta| theta <= cutoff).fold(left, f64::max);
        let t = view.interval.time(theta);
        view.state(theta, &mut self.state);
        for (watch, root) in self.watches.iter_mut().zip(&self.roots) {
            let value = watch.evaluate(t, &self.state)?;
            match root {
                Some(root) if !root.is_passed && (root.theta <= cutoff || watch.fires(value)) => {
                    watch.cross(value, root.spread);
                    if watch.confirm_firing(t, &self.state, view.weights(), &mut self.scratch)? {
                        due.push(watch.index);
                    }
                }
                _ => watch.move_to(value),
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
    watch: &mut Watch<'_>,
    view: &mut StepView<'_, '_>,
    mut bracket: [f64; 2],
    far_value: f64,
    state: &mut [f64],
) -> Result<Root, Error> {
    let tolerance = resolution(view);
    let mut values = [watch.value, far_value];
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
        let value = watch.evaluate(view.interval.time(theta), state)?;
        let end = usize::from(watch.fires(value));
        (bracket[end], values[end], weighted[end]) = (theta, value, value);
        if last_moved.replace(end) == Some(end) {
            weighted[1 - end] *= 0.5;
        }
    }
    let spread = (values[1] - values[0]).abs();
    let is_passed = watch.lets_pass(values[1], spread) && {
        let [before, after] = [-SURROUNDINGS, SURROUNDINGS].map(|offset| {
            let theta = (bracket[1] + offset * tolerance).clamp(0.0, 1.0);
            view.state(theta, state);
            watch.evaluate(view.interval.time(theta), state).unwrap_or(f64::NAN)
        });
        spread > 0.5 * (after - before).abs()
    };
    Ok(Root { theta: bracket[1], spread, is_passed })
}
