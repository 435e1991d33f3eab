//! How the time of a root or a switch moves with the inputs.

use super::Follower;
use crate::base::context::{Context, Solve};
use crate::base::error::Error;
use crate::base::system::System;
use crate::base::vector;
use crate::message;
use crate::run::Driver;
use crate::sensitivity::differences::{BlackBox, Entry, Obstacle};
use crate::sensitivity::discontinuity::{ExpectedMotion, Point, moves_as};
use crate::sensitivity::jump::TimeGradient;
use crate::sensitivity::{input_name, refusal};
use crate::step::interpolator::StepView;

/// A root is grazed if its function is not straight over this many of its tolerances.
const GRAZE: f64 = 4.0;
/// A switch is followed within this share of the time so far.
const NEIGHBOURHOOD: f64 = 0.01;
/// Where `f` changes by less than this share, a switch is a kink, and its motion has no effect.
const LEAST_SWITCH: f64 = 1e-10;

/// A root of an event function, as located in the last step.
pub(crate) struct Root {
    pub event: usize,
    /// The derivatives of the function by the inputs, and by the time.
    gradient: Vec<Entry>,
    by_time: f64,
    parameters: usize,
}

impl Root {
    /// The rate of the function where the state has this slope.
    pub fn rate(&self, slope: &[f64]) -> f64 {
        let term = |entry: &Entry| entry.input.checked_sub(self.parameters).map_or(0.0, |i| entry.value * slope[i]);
        self.by_time + self.gradient.iter().map(term).sum::<f64>()
    }

    pub fn motion(&self, slope: &[f64]) -> Result<TimeGradient, Error> {
        let factor =
            Some(-self.rate(slope).recip()).filter(|factor| factor.is_finite()).ok_or_else(|| grazes(self.event))?;
        Ok(TimeGradient(self.gradient.iter().map(|&entry| Entry { value: factor * entry.value, ..entry }).collect()))
    }
}

/// How the solution arrives at a jump.
pub(crate) struct Approach {
    pub roots: Vec<Root>,
    /// The slope of the interpolant, if there was a step.
    pub tangent: Option<Vec<f64>>,
    /// The signed time that takes the state clear of the roots, where `f` may have a branch.
    pub nudge: f64,
    /// That long before the jump.
    pub near: Point,
}

fn grazes(event: usize) -> Error {
    refusal(format!(
        "the function of event {event} only grazes zero, as far as the tolerances tell, so its time has no derivative"
    ))
}

impl Driver<'_> {
    /// The inputs, and then the time.
    pub(crate) fn inputs_and_time(&self) -> Vec<f64> {
        [&self.events.parameters()[..], &self.y[..self.n], &[self.timeline.t]].concat()
    }

    /// The size of each of those. They are 0 for what neither a derivative nor a move along `slope` changes.
    pub(crate) fn sizes_with_time(&self, follower: &Follower, slope: Option<&[f64]>) -> Vec<f64> {
        let mut sizes = self.input_sizes(follower, &self.y);
        let first = sizes.len() - self.n;
        for (i, _) in slope.into_iter().flatten().enumerate().filter(|(_, slope)| **slope != 0.0) {
            sizes[first + i] = self.tolerance.size(i, self.y[i]);
        }
        sizes.push(slope.map_or(0.0, |_| self.timeline.duration().max(1e-8 * self.timeline.t.abs())));
        sizes
    }

    pub(crate) fn explain(&self, what: &str, obstacle: Obstacle) -> Error {
        refusal(match obstacle {
            Obstacle::Impure => message![format!(
                "{what} gives another result when it is called again; it is differentiated by differences, so it must keep \
                 no state of its own"
            )],
            Obstacle::Rough(input) => {
                let name = input_name(input, self.events.parameters().len(), self.n);
                message![
                    what,
                    " has a kink or a jump in ",
                    name,
                    " just here, so it has no derivative; test a flag by > 0.5, and round a count"
                ]
            }
        })
    }

    pub(crate) fn approach(&mut self, system: &mut dyn System, follower: &Follower) -> Result<Approach, Error> {
        let (n, t) = (self.n, self.timeline.t);
        let mut near = Point { t: self.timeline.window.clamp(t), y: self.y[..n].to_vec() };
        let Some(span) = self.span else { return Ok(Approach { roots: Vec::new(), tangent: None, nudge: 0.0, near }) };
        let mut tangent = vec![0.0; self.y.len()];
        step_view!(self, system, span).slope(span.fraction(t), &mut tangent);
        tangent.truncate(n);
        let (mut roots, mut nudge) = (Vec::new(), 0.0f64);
        for event in self.events.due.clone() {
            let (root, clearance) = match self.differentiate_root(system, follower, event, &tangent) {
                // Nothing needs its time. If it stands for a branch of `f`, that is found as an undeclared one.
                Err(_) if !follower.reports_events && !self.events.acts(event) => continue,
                outcome => outcome?,
            };
            roots.push(root);
            nudge = nudge.max(clearance);
        }
        let nudge = nudge * self.timeline.direction;
        near.t = span.window.clamp(t - nudge);
        vector::add_scaled(&mut near.y, -nudge, &tangent);
        Ok(Approach { roots, tangent: Some(tangent), nudge, near })
    }

    /// Also returns the time in which the function gets clear of its rounding.
    fn differentiate_root(
        &mut self,
        system: &mut dyn System,
        follower: &Follower,
        event: usize,
        tangent: &[f64],
    ) -> Result<(Root, f64), Error> {
        let (mut point, sizes) = (self.inputs_and_time(), self.sizes_with_time(follower, Some(tangent)));
        let (time, parameters) = (point.len() - 1, point.len() - 1 - self.n);
        let function = &mut |x: &[f64], g: &mut [f64]| g[0] = self.events.function_at(event, x);
        let mut gradient = BlackBox { function, point: &point, sizes: &sizes, magnitudes: &[0.0] }
            .differentiate()
            .map_err(|obstacle| self.explain(&format!("the function of event {event}"), obstacle))?;
        let rounding: f64 = gradient.iter().map(|entry| (entry.value * point[entry.input]).abs()).sum();
        let by_time = gradient.pop_if(|entry| entry.input == time).map_or(0.0, |entry| entry.value);
        let tolerance = |entry: &Entry| {
            Some(entry.value.abs() * self.tolerance.tolerance(entry.input.checked_sub(parameters)?, point[entry.input]))
        };
        let tolerance: f64 = gradient.iter().filter_map(tolerance).sum();
        let root = Root { event, gradient, by_time, parameters };
        let (value, rate) = (self.events.function_at(event, &point), root.rate(tangent));
        let back = GRAZE * tolerance / rate.abs() * self.timeline.direction;
        if !back.is_finite() {
            return Err(grazes(event));
        }
        let is_within = |span: &crate::step::interpolator::StepInterval| back.abs() < (point[time] - span.start).abs();
        if let Some(span) = self.span.filter(is_within).filter(|_| tolerance > 1e3 * f64::EPSILON * rounding) {
            let mut earlier = vec![0.0; self.y.len()];
            point[time] -= back;
            step_view!(self, system, span).state(span.fraction(point[time]), &mut earlier);
            point[parameters..time].copy_from_slice(&earlier[..self.n]);
            if (self.events.function_at(event, &point) - value + back * rate).abs() > 0.5 * GRAZE * tolerance {
                return Err(grazes(event));
            }
        }
        Ok((root, (2.0 * value.abs() + 64.0 * f64::EPSILON * rounding + 1e-9 * tolerance) / rate.abs()))
    }

    /// `y'` before a jump. `f` magnifies the error of a stiff component, and the interpolant is the less accurate in the
    /// others, so the two are blended by the iteration matrix. That overwrites the system's matrix.
    pub(crate) fn slope_before(&mut self, system: &mut dyn System, approach: &Approach) -> Result<Vec<f64>, Error> {
        let Point { t, y } = &approach.near;
        let (Some(tangent), Some(span)) = (&approach.tangent, self.span) else {
            let mut slope = vec![0.0; self.n];
            return self.settle_alone(system, *t, &mut y.clone(), Some(&mut slope)).map(|_| slope);
        };
        let (mut slope, mut inertia) = (approach.near.rhs(system.model()), vec![0.0; self.n]);
        system.model().mass_times(tangent, &mut inertia);
        vector::add_scaled(&mut slope, -1.0, &inertia);
        self.filter(system, &approach.near, 0.25 * span.h, &mut slope);
        vector::add_scaled(&mut slope, 1.0, tangent);
        Ok(slope)
    }

    /// Overwrites a rate with `W⁻¹` times it, or with 0 if that fails.
    pub(crate) fn filter(&mut self, system: &mut dyn System, place: &Point, gamma_h: f64, rate: &mut [f64]) {
        let (Point { t, y }, model) = (place, system.model());
        let cx = &mut Context { weights: &self.tolerance.values()[..self.n], ..context!(self, model) };
        let solve = Solve { t: *t, y, gamma_h, tolerance: 1e-3 / gamma_h.abs(), is_iterated: false };
        let outcome = cx.linearize(*t, y).and_then(|()| cx.factor(gamma_h)).and_then(|()| cx.estimate(solve, rate));
        if outcome.is_err() || !vector::all_finite(rate) {
            rate.fill(0.0);
        }
    }

    /// How the jump of `f` in time that the timeline is on moves. Nothing, if `f` does not jump there.
    pub(crate) fn switch_motion(
        &mut self,
        system: &mut dyn System,
        follower: &Follower,
        near: &Point,
    ) -> Result<Option<TimeGradient>, Error> {
        let (model, t) = (system.model(), self.timeline.t);
        let sides = [near.t, self.timeline.beyond()].map(|t| Point { t, y: near.y.clone() });
        let ([before, after], mut significance) = (sides.each_ref().map(|side| side.rhs(model)), self.significance());
        let large_rows = significance.rows_that_jump(model, &before, &after);
        significance.share = LEAST_SWITCH;
        if significance.rows_that_jump(model, &before, &after).is_empty() {
            return Ok(None);
        }
        let (parameters, sizes) = (self.events.parameters().clone(), self.input_sizes(follower, &self.y));
        let mut from = t - NEIGHBOURHOOD * self.timeline.duration() * self.timeline.direction;
        let is_found = loop {
            match model.next_switch(from, &near.y, 2.0 * t - from).filter(|_| !parameters.is_empty()) {
                Some(switch) if (switch - t).abs() <= 16.0 * f64::EPSILON * t.abs() + f64::MIN_POSITIVE => break true,
                Some(switch) if (t - switch) * self.timeline.direction > 0.0 => from = switch.midpoint(t),
                _ => break false,
            }
        };
        let mut motion = TimeGradient::default();
        if is_found {
            let function = &mut |p: &[f64], time: &mut [f64]| {
                model.parameters().copy_from_slice(p);
                time[0] = model.next_switch(from, &near.y, 2.0 * t - from).unwrap_or(f64::NAN);
            };
            let black_box =
                BlackBox { function, point: &parameters, sizes: &sizes[..parameters.len()], magnitudes: &[0.0] };
            let entries = black_box.differentiate();
            model.parameters().copy_from_slice(&parameters);
            motion.0 = entries.map_err(|obstacle| {
                self.explain("the time at which f switches, where two switches may meet,", obstacle)
            })?;
        }
        let course = ExpectedMotion { delays: &motion.0, slope: &[], direction: self.timeline.direction };
        if !large_rows.is_empty() && !moves_as(model, course, &sides, &large_rows, &sizes) {
            return Err(refusal(
                "f jumps at a time whose motion cannot be read from it, as when two switches meet or it depends on the state; \
                 compare t with the parameters as Scalars, or add an Event::when for the condition",
            ));
        }
        Ok(Some(motion))
    }
}
