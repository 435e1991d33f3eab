//! How the time `τ` of an event or of a switch of `f` moves with the inputs.
//!
//! At a root of an event function `g(t, y, p)`, the implicit function theorem gives `dτ = -(g_y dy + g_p dp) / (g_t + g_y y')`.
//! The time of a switch is a function of the parameters alone, and is differentiated by differences.

use super::differences::{BlackBox, Entry, Obstacle};
use super::discontinuity::{ExpectedMotion, Point, Significance, moves_as_expected};
use super::inputs::{self, Inputs, refusal, values_with_time};
use super::jump::TimeGradient;
use crate::base::error::Error;
use crate::message;
use crate::run::hook::View;

/// A root is grazing if its function is not straight over this many of its tolerances.
const GRAZING_TOLERANCES: f64 = 4.0;
/// A switch is searched for within this share of the time so far, on either side of where it was.
const SEARCH_RADIUS: f64 = 0.01;
/// Where `f` changes by less than this share, a switch is only a kink, and its motion has no effect.
const LEAST_SWITCH: f64 = 1e-10;

/// A root of an event function `g`, as located in the last step.
pub(super) struct Root {
    pub event: usize,
    /// The time in which `g` gets clear of its rounding error, and of what was left of it at the located root.
    pub clearance: f64,
    /// The derivatives of `g` by the inputs.
    gradient: Vec<Entry>,
    /// `g_t`.
    by_time: f64,
    parameters: usize,
}

fn grazes(event: usize) -> Error {
    refusal(format!(
        "the function of event {event} only grazes zero, as far as the tolerances tell, so its time has no derivative"
    ))
}

/// The error for a function, called `what`, that differences cannot differentiate.
pub(super) fn explain(view: &View<'_, '_>, what: &str, obstacle: Obstacle) -> Error {
    match obstacle {
        Obstacle::Impure => refusal(format!("{what} gives another result when it is called again"))
            .advise("it is differentiated by differences, so it must keep no state of its own"),
        Obstacle::NotSmooth(input) => {
            let name = inputs::name(input, view.events.parameters().len(), view.core.n());
            refusal(message![what, " has a kink or a jump in ", name, " just here, so it has no derivative"])
                .advise("test a flag by > 0.5, and round a count")
        }
    }
}

impl Root {
    /// Differentiates the function of `event` at the current point, where the interpolant has the slope `tangent`.
    pub fn new(view: &mut View<'_, '_>, inputs: &Inputs, event: usize, tangent: &[f64]) -> Result<Self, Error> {
        let (mut point, sizes) = (values_with_time(view), inputs.sizes_with_time(view, Some(tangent)));
        let (n, time) = (view.core.n(), point.len() - 1);
        let parameters = time - n;
        let function = &mut |x: &[f64], g: &mut [f64]| g[0] = view.events.function_at(event, x);
        let mut gradient = BlackBox { function, point: &point, sizes: &sizes, magnitudes: &[0.0] }
            .differentiate()
            .map_err(|obstacle| explain(view, &format!("the function of event {event}"), obstacle))?;
        // The size of the terms of `g`, which sets its rounding error.
        let terms: f64 = gradient.iter().map(|entry| (entry.value * point[entry.input]).abs()).sum();
        let by_time = gradient.pop_if(|entry| entry.input == time).map_or(0.0, |entry| entry.value);
        let effect_of_tolerance = |entry: &Entry| {
            let i = entry.input.checked_sub(parameters)?;
            Some(entry.value.abs() * view.core.weights().tolerance(i, point[entry.input]))
        };
        let tolerance: f64 = gradient.iter().filter_map(effect_of_tolerance).sum();
        let root = Self { event, clearance: 0.0, gradient, by_time, parameters };
        let (value, rate) = (view.events.function_at(event, &point), root.rate(tangent));
        // A root is grazing if `g` on the interpolant, this long before it, is far from its tangent line.
        let back = GRAZING_TOLERANCES * tolerance / rate.abs() * view.core.timeline().direction;
        if !back.is_finite() {
            return Err(grazes(event));
        }
        let step = view.core.last_interval().filter(|step| back.abs() < (point[time] - step.start).abs());
        if let Some(step) = step.filter(|_| tolerance > 1e3 * f64::EPSILON * terms) {
            let mut earlier = vec![0.0; view.core.y().len()];
            point[time] -= back;
            view.core.last_step(view.system, step).state(step.fraction(point[time]), &mut earlier);
            point[parameters..time].copy_from_slice(&earlier[..n]);
            if (view.events.function_at(event, &point) - value + back * rate).abs()
                > 0.5 * GRAZING_TOLERANCES * tolerance
            {
                return Err(grazes(event));
            }
        }
        Ok(Self {
            clearance: (2.0 * value.abs() + 64.0 * f64::EPSILON * terms + 1e-9 * tolerance) / rate.abs(),
            ..root
        })
    }

    /// `dg/dt = g_t + g_y y'`, where the state has this `slope`.
    pub fn rate(&self, slope: &[f64]) -> f64 {
        let term = |entry: &Entry| entry.input.checked_sub(self.parameters).map_or(0.0, |i| entry.value * slope[i]);
        self.by_time + self.gradient.iter().map(term).sum::<f64>()
    }

    /// The derivatives of the time of the root, where the state arrives with this `slope`.
    pub fn time_gradient(&self, slope: &[f64]) -> Result<TimeGradient, Error> {
        let factor =
            Some(-self.rate(slope).recip()).filter(|factor| factor.is_finite()).ok_or_else(|| grazes(self.event))?;
        Ok(TimeGradient(self.gradient.iter().map(|&entry| Entry { value: factor * entry.value, ..entry }).collect()))
    }
}

/// The derivatives of the time of the discontinuity that the solve is on, whose left limit is `left`. Returns nothing if `f`
/// does not jump there.
pub(super) fn of_switch(view: &mut View<'_, '_>, inputs: &Inputs, left: &Point) -> Result<Option<TimeGradient>, Error> {
    let (parameters, sizes) = (view.events.parameters().clone(), inputs.current_sizes(view));
    let (model, timeline, t) = (view.system.model(), view.core.timeline(), view.core.t());
    let sides = [left.t, timeline.beyond()].map(|t| Point { t, y: left.y.clone() });
    let ([before, after], mut significance) =
        (sides.each_ref().map(|side| side.rhs(model)), Significance::at(view.core));
    let large_rows = significance.rows_that_jump(model, &before, &after);
    if significance.down_to(LEAST_SWITCH).rows_that_jump(model, &before, &after).is_empty() {
        return Ok(None);
    }
    // Narrow the search until this switch is the first that it finds. A declared discontinuity may not be found at all.
    let mut from = t - SEARCH_RADIUS * timeline.duration() * timeline.direction;
    let is_found = loop {
        match model.next_switch(from, &left.y, 2.0 * t - from).filter(|_| !parameters.is_empty()) {
            Some(switch) if (switch - t).abs() <= 16.0 * f64::EPSILON * t.abs() + f64::MIN_POSITIVE => break true,
            Some(switch) if (t - switch) * timeline.direction > 0.0 => from = switch.midpoint(t),
            _ => break false,
        }
    };
    let mut gradient = TimeGradient::default();
    if is_found {
        let function = &mut |p: &[f64], time: &mut [f64]| {
            model.parameters().copy_from_slice(p);
            time[0] = model.next_switch(from, &left.y, 2.0 * t - from).unwrap_or(f64::NAN);
        };
        let sizes = &sizes[..parameters.len()];
        let entries = BlackBox { function, point: &parameters, sizes, magnitudes: &[0.0] }.differentiate();
        model.parameters().copy_from_slice(&parameters);
        let what = "the time at which f switches, where two switches may meet,";
        gradient.0 = entries.map_err(|obstacle| explain(view, what, obstacle))?;
    }
    let motion = ExpectedMotion { time_gradient: &gradient.0, slope: &[], direction: timeline.direction };
    if !large_rows.is_empty() && !moves_as_expected(view.system.model(), motion, &sides, &large_rows, &sizes) {
        let cause = "f jumps at a time whose motion cannot be read from it, as when two switches meet or it depends on the state";
        return Err(
            refusal(cause).advise("compare t with the parameters as Scalars, or add an Event::when for the condition")
        );
    }
    Ok(Some(gradient))
}
