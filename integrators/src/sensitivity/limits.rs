//! The left and the right limit of the solution at an event or a discontinuity, with the slopes `y'⁻` and `y'⁺`.
//!
//! `f` may have a branch with the same condition as an event, and at the located root it could be on either side. So each
//! limit is taken a small *offset* in time away from the root.

use super::discontinuity::{Point, Significance, branching_rows};
use super::event_time::Root;
use super::inputs::{Inputs, refusal};
use crate::base::context::{Context, Solve};
use crate::base::error::Error;
use crate::base::vector;
use crate::run::hook::View;

/// The right limit is checked this many offsets ahead. A reset may send the solution back to the near side of its root, and
/// more slowly than it came.
const OFFSETS_AHEAD: f64 = 100.0;
/// The `γh` that separates the stiff components of `y'⁻` from the others, as a share of the last step.
const STIFF_SHARE_OF_STEP: f64 = 0.25;

/// How the solution arrives at an event or a discontinuity.
pub(super) struct LeftLimit {
    /// The roots of event functions that lie here.
    pub roots: Vec<Root>,
    /// The signed time that takes the state clear of all roots.
    pub offset: f64,
    /// The solution one offset before.
    pub point: Point,
    /// The slope of the interpolant, if a step has led here.
    tangent: Option<Vec<f64>>,
}

impl LeftLimit {
    /// If `reports_events`, the time of every root must have a derivative. Otherwise only that of an event which acts.
    pub fn new(view: &mut View<'_, '_>, inputs: &Inputs, reports_events: bool) -> Result<Self, Error> {
        let (n, t) = (view.core.n(), view.core.t());
        let mut point = Point { t: view.core.timeline().window.clamp(t), y: view.core.y()[..n].to_vec() };
        let Some(step) = view.core.last_interval() else {
            return Ok(Self { roots: Vec::new(), offset: 0.0, point, tangent: None });
        };
        let mut tangent = vec![0.0; view.core.y().len()];
        view.core.last_step(view.system, step).slope(step.fraction(t), &mut tangent);
        tangent.truncate(n);
        let mut roots = Vec::new();
        for event in view.events.due.clone() {
            match Root::new(view, inputs, event, &tangent) {
                // Nothing needs its time. If `f` has a branch at this root, that is found as an undeclared discontinuity.
                Err(_) if !reports_events && !view.events.acts(event) => {}
                root => roots.push(root?),
            }
        }
        let offset = roots.iter().map(|root| root.clearance).fold(0.0, f64::max) * view.core.timeline().direction;
        point.t = step.window.clamp(t - offset);
        vector::add_scaled(&mut point.y, -offset, &tangent);
        Ok(Self { roots, offset, point, tangent: Some(tangent) })
    }

    /// Where the root of `event` is among the roots.
    pub fn root_of(&self, event: usize) -> Option<usize> {
        self.roots.iter().position(|root| root.event == event)
    }

    /// `y'⁻ = p' + W⁻¹ (f - M p')`, with the interpolant `p`.
    ///
    /// `f` magnifies the error of a stiff component, and `p'` is the less accurate in the others. This takes each from the better.
    pub fn slope(&self, view: &mut View<'_, '_>) -> Result<Vec<f64>, Error> {
        let (Point { t, y }, n) = (&self.point, view.core.n());
        let (Some(tangent), Some(step)) = (&self.tangent, view.core.last_interval()) else {
            let mut slope = vec![0.0; n];
            return view.core.find_slope_at(view.system, *t, &mut y.clone(), &mut slope).map(|()| slope);
        };
        let (mut slope, mut mass_times_tangent) = (self.point.rhs(view.system.model()), vec![0.0; n]);
        view.system.model().mass_times(tangent, &mut mass_times_tangent);
        vector::add_scaled(&mut slope, -1.0, &mass_times_tangent);
        damp_stiff_modes(view, &self.point, STIFF_SHARE_OF_STEP * step.h, &mut slope);
        vector::add_scaled(&mut slope, 1.0, tangent);
        Ok(slope)
    }
}

/// Overwrites `rate` with `(M - γh J)⁻¹ rate`, for `J` at `point`, or with 0 if that fails.
pub(super) fn damp_stiff_modes(view: &mut View<'_, '_>, Point { t, y }: &Point, gamma_h: f64, rate: &mut [f64]) {
    let (cx, ..) = view.core.context(view.system.model());
    let cx = &mut Context { weights: &cx.weights[..y.len()], ..cx };
    let solve = Solve { t: *t, y, gamma_h, tolerance: 1e-3 / gamma_h.abs(), is_iterated: false };
    let outcome = cx.linearize(*t, y).and_then(|()| cx.factor(gamma_h)).and_then(|()| cx.estimate(solve, rate));
    if outcome.is_err() || !vector::all_finite(rate) {
        rate.fill(0.0);
    }
}

/// The point that `slope` leads to from the state `y` at the current time, in the signed `time`.
pub(super) fn extrapolate(view: &View<'_, '_>, y: &[f64], time: f64, slope: &[f64]) -> Point {
    let mut point = Point { t: view.core.timeline().window.clamp(view.core.t() + time), y: y.to_vec() };
    vector::add_scaled(&mut point.y, time, slope);
    point
}

/// The rows of `f` that jump between two close points.
pub(super) fn branches_between(view: &mut View<'_, '_>, points: [&Point; 2]) -> Vec<usize> {
    branching_rows(view.system.model(), points, &mut Significance::at(view.core))
}

/// After the events have fired, overwrites the `slope` `y'⁻` with `y'⁺`. Returns a point where that holds: clear of the
/// roots, on the side that the solution leaves towards.
pub(super) fn right_limit(
    view: &mut View<'_, '_>,
    left: &LeftLimit,
    is_terminal: bool,
    slope: &mut [f64],
) -> Result<Point, Error> {
    let mut here = extrapolate(view, &view.core.y()[..view.core.n()], 0.0, slope);
    let beyond = extrapolate(view, &here.y, left.offset, slope);
    // In a fast transient even the offset changes the slope by too much, so it is applied only to pass a branch.
    if !branches_between(view, [&here, &beyond]).is_empty() {
        here = beyond;
    }
    view.core.find_slope_at(view.system, here.t, &mut here.y, slope)?;
    let mut ahead = extrapolate(view, &here.y, OFFSETS_AHEAD * left.offset, slope);
    if branches_between(view, [&here, &ahead]).is_empty() {
        return Ok(ahead);
    }
    let mut slope_ahead = slope.to_vec();
    view.core.find_slope_at(view.system, ahead.t, &mut ahead.y, &mut slope_ahead)?;
    let is_sliding = |root: &&Root| root.rate(slope) * root.rate(&slope_ahead) < 0.0 && !is_terminal;
    if let Some(Root { event, .. }) = left.roots.iter().find(is_sliding) {
        let cause =
            format!("f drives the solution back to the root of event {event} from both sides, so it slides along it");
        return Err(refusal(cause).advise("write the sliding motion as a case of f"));
    }
    slope.copy_from_slice(&slope_ahead);
    Ok(ahead)
}
