//! Builds the [`JumpCondition`] at one time with events or a discontinuity.
//!
//! `τ` is that time, and `dτ` its gradient by the inputs, which are the parameters and the state. The time *moves* if `dτ` is
//! not 0. `y'⁻` and `y'⁺` are the slopes before and after. A *linked* event is one that the reset of another can trigger.
//!
//! The terms of the condition belong to different moments, so it is built in three phases.
//!
//! 1. [`Arrival`], before anything has changed: `y'⁻`, and how the time of each root and of the discontinuity moves.
//! 2. [`Passage`], when all events that fire are known: their common `dτ`, and the derivatives of their resets.
//! 3. [`Passage::finish`], after the resets: `y'⁺`.

use super::differences::{BlackBox, Entry};
use super::discontinuity::{ExpectedMotion, Point, moves_as_expected};
use super::event_time::{self, explain};
use super::inputs::{Inputs, refusal, values_with_time};
use super::jump::{JumpCondition, TimeGradient};
use super::limits::{LeftLimit, branches_between, extrapolate, right_limit};
use super::tightening::Tightening;
use crate::base::error::Error;
use crate::base::message::Component;
use crate::base::vector;
use crate::message;
use crate::run::hook::View;

/// A discontinuity within this time of the start lies at the start, where `check_start` deals with it. Only underflow keeps
/// the switch of `t > 0` off a start at 0.
const AT_START: f64 = 1e-250;

/// The solve as it arrives, before the discontinuity is passed or any event fires.
pub(super) struct Arrival {
    left: LeftLimit,
    /// The derivatives of the time of each root, in their order.
    of_roots: Vec<TimeGradient>,
    /// The derivatives of the time of the discontinuity, if `f` jumps at one.
    of_switch: Option<TimeGradient>,
    /// `y'⁻`. It is empty if no time moves.
    slope: Vec<f64>,
    /// Whether `f` has a branch at the roots.
    has_branch: bool,
    /// If there is a discontinuity: the events that were due before it was passed.
    due_at_discontinuity: Option<Vec<usize>>,
}

impl Arrival {
    pub fn new(view: &mut View<'_, '_>, inputs: &Inputs, left: LeftLimit) -> Result<Self, Error> {
        let timeline = view.core.timeline();
        let due_at_discontinuity = timeline.is_at_jump().then(|| view.events.due.clone());
        let may_move = timeline.is_at_jump() && !timeline.is_at_end() && timeline.duration() > AT_START;
        let of_switch = if may_move { event_time::of_switch(view, inputs, &left.point)? } else { None };
        let mut arrival =
            Self { left, of_roots: Vec::new(), of_switch, slope: Vec::new(), has_branch: false, due_at_discontinuity };
        if !arrival.left.roots.is_empty() || arrival.of_switch.as_ref().is_some_and(|gradient| !gradient.is_zero()) {
            arrival.slope = arrival.left.slope(view)?;
            let gradients = arrival.left.roots.iter().map(|root| root.time_gradient(&arrival.slope));
            arrival.of_roots = gradients.collect::<Result<_, _>>()?;
            arrival.has_branch = arrival.check_branch(view, inputs)?;
        }
        Ok(arrival)
    }

    /// Whether `f` has a branch at the first root. Fails if the branch moves otherwise than the root.
    fn check_branch(&self, view: &mut View<'_, '_>, inputs: &Inputs) -> Result<bool, Error> {
        let beyond = extrapolate(view, &view.core.y()[..view.core.n()], self.left.offset, &self.slope);
        let sides = [self.left.point.clone(), beyond];
        let rows = branches_between(view, sides.each_ref());
        let (Some(root), Some(gradient), Some(&row)) = (self.left.roots.first(), self.of_roots.first(), rows.first())
        else {
            return Ok(false);
        };
        let direction = view.core.timeline().direction;
        let (motion, sizes) =
            (ExpectedMotion { time_gradient: &gradient.0, slope: &self.slope, direction }, inputs.current_sizes(view));
        if moves_as_expected(view.system.model(), motion, &sides, &rows, &sizes) {
            return Ok(true);
        }
        let cause = format!(" jumps at event {}, but the two move differently", root.event);
        Err(refusal(message![Component::Rhs(row), cause])
            .advise("give the event the same condition as f, by Event::when_with if that reads a parameter"))
    }

    fn of_event(&self, event: usize) -> Option<&TimeGradient> {
        self.left.root_of(event).map(|root| &self.of_roots[root])
    }

    /// The `dτ` that is common to all that changes the solution now. If two differ, their order changes with the inputs.
    fn common_gradient(
        &self,
        view: &View<'_, '_>,
        inputs: &Inputs,
        reports_events: bool,
    ) -> Result<TimeGradient, Error> {
        let (events, zero) = (&view.events, TimeGradient::default());
        let of_events = events.due.iter().filter_map(|&event| {
            let gradient = self.of_event(event);
            // An event without a root was fired by a jump of the algebraic components. Its recorded state is that of the far
            // side, which has a derivative only if the jump does not move.
            let is_fired_by_jump = gradient.is_none() && !events.is_timed(event) && reports_events;
            let matters = events.acts(event) || is_fired_by_jump || (gradient.is_some() && self.has_branch);
            matters.then_some((Some(event), gradient.unwrap_or(&zero)))
        });
        let mut causes = of_events.chain(self.of_switch.as_ref().map(|gradient| (None, gradient)));
        let Some((first, gradient)) = causes.next() else { return Ok(TimeGradient::default()) };
        let sizes = inputs.current_sizes(view);
        let Some((second, _)) = causes.find(|(_, other)| !gradient.agrees_with(other, &sizes)) else {
            return Ok(gradient.clone());
        };
        let [first, second] =
            [first, second].map(|cause| cause.map_or("a switch of f".into(), |event| format!("event {event}")));
        let cause = format!(
            "{first} and {second} happen together, but their times move differently, so their order has no derivative"
        );
        Err(refusal(cause).advise("set them apart, or make them one event"))
    }
}

/// The derivatives of the resets `R(t, y, p)` that are due, taken as one map.
struct ResetDerivatives {
    /// The derivatives of `R - y` by the inputs.
    by_inputs: Vec<Entry>,
    /// `R_y y'⁻ + R_t`. It is empty if the time does not move.
    by_time: Vec<f64>,
}

impl ResetDerivatives {
    /// At the current state, which arrives with the `slope` at a time with this `gradient`.
    fn new(view: &mut View<'_, '_>, inputs: &Inputs, gradient: &TimeGradient, slope: &[f64]) -> Result<Self, Error> {
        let slope = Some(slope).filter(|_| !gradient.is_zero());
        let mut by_time = slope.unwrap_or_default().to_vec();
        let resetting = view.events.due.iter().filter(|&&event| view.events.has_reset(event));
        let names: Vec<String> = resetting.map(|event| event.to_string()).collect();
        if names.is_empty() {
            return Ok(Self { by_inputs: Vec::new(), by_time });
        }
        let (point, mut sizes, n) = (values_with_time(view), inputs.sizes_with_time(view, slope), view.core.n());
        let (time, first) = (point.len() - 1, point.len() - 1 - n);
        // If the event is `y[i] = constant`, then `dτ = -dy[i] / y'[i]`, and `y[i]` at the event is the same for all inputs. So the
        // reset is not differentiated by `y[i]`, and may have a kink in it.
        if let ([Entry { input, value, .. }], Some(slope)) = (&gradient.0[..], slope)
            && input.checked_sub(first).is_some_and(|i| (1.0 + value * slope[i]).abs() < 1e-12)
        {
            sizes[*input] = 0.0;
        }
        let magnitudes: Vec<f64> = (0..n).map(|i| view.core.weights().size(i, view.core.y()[i])).collect();
        let function = &mut |x: &[f64], change: &mut [f64]| {
            change.copy_from_slice(&x[first..time]);
            view.events.reset_with(x[time], change, &x[..first]);
            vector::add_scaled(change, -1.0, &x[first..time]);
        };
        let mut by_inputs = BlackBox { function, point: &point, sizes: &sizes, magnitudes: &magnitudes }
            .differentiate()
            .map_err(|obstacle| explain(view, &format!("the reset of event {}", names.join(" or ")), obstacle))?;
        if let Some(slope) = slope {
            for entry in by_inputs.iter().filter(|entry| entry.input >= first) {
                // The input after the state is the time, whose slope is 1.
                by_time[entry.row] += entry.value * slope.get(entry.input - first).unwrap_or(&1.0);
            }
        }
        by_inputs.retain(|entry| entry.input < time);
        Ok(Self { by_inputs, by_time })
    }
}

/// The solve just before its events fire.
pub(super) struct Passage {
    arrival: Arrival,
    gradient: TimeGradient,
    resets: ResetDerivatives,
    has_reset: bool,
    /// The state with its sensitivities.
    before: Vec<f64>,
    /// The time at which `f` must be called for that state to be consistent.
    called_at: f64,
    /// The time at which `f` is called on the far side.
    far_time: f64,
    /// The records of the events that are due. Any after them are of linked events that their resets trigger.
    records: std::ops::Range<usize>,
}

/// How the solution leaves, where that had to be found.
pub(super) struct RightLimit {
    pub point: Point,
    pub slope: Vec<f64>,
    /// Whether a root of an event function has just been passed.
    pub follows_root: bool,
}

impl Passage {
    /// If `reports_events`, the user sees the derivatives of the events' times and states.
    pub fn new(
        view: &mut View<'_, '_>,
        inputs: &Inputs,
        arrival: Arrival,
        reports_events: bool,
    ) -> Result<Self, Error> {
        view.events.due.sort_unstable();
        let gradient = arrival.common_gradient(view, inputs, reports_events)?;
        let resets = ResetDerivatives::new(view, inputs, &gradient, &arrival.slope)?;
        let (events, far_time) = (&view.events, view.core.timeline().window.clamp(view.core.t()));
        // Passing a discontinuity solves the algebraic equations for the new `f`. That is put off if an event must first act on the
        // old state.
        let is_interrupted = arrival.due_at_discontinuity.as_ref().is_some_and(|due| {
            events.due.iter().any(|&event| due.contains(&event) || (events.is_timed(event) && events.acts(event)))
        });
        let called_at = if is_interrupted || !arrival.left.roots.is_empty() { arrival.left.point.t } else { far_time };
        let first = view.recorder.events().len();
        let (has_reset, before, records) =
            (events.is_reset_due(), view.core.y().to_vec(), first..first + events.due.len());
        Ok(Self { arrival, gradient, resets, has_reset, before, called_at, far_time, records })
    }

    /// The state with its sensitivities, before the events.
    pub fn before(&self) -> &[f64] {
        &self.before
    }

    /// Adds `y'⁻ dτ` to the sensitivities of the events that have just been recorded, as the state at each moves with its time.
    /// Appends each `dτ` to `time_derivatives`.
    pub fn complete_records(&self, view: &mut View<'_, '_>, inputs: &Inputs, time_derivatives: &mut Vec<f64>) {
        let (n, parameters, zero) = (view.core.n(), view.events.parameters().len(), TimeGradient::default());
        for (number, record) in view.recorder.events_mut().iter_mut().enumerate().skip(self.records.start) {
            // A linked event moves with the resets that have triggered it.
            let without_root = if self.records.contains(&number) { &zero } else { &self.gradient };
            let gradient = self.arrival.of_event(record.index).unwrap_or(without_root);
            for (block, &input) in inputs.forward().iter().enumerate() {
                let s = &mut record.state[(block + 1) * n..][..n];
                let by_input = gradient.along(parameters, input, s);
                s.iter_mut().zip(&self.arrival.slope).for_each(|(s, slope)| *s += by_input * slope);
                time_derivatives.push(by_input);
            }
        }
    }

    /// If resets have triggered linked events, differentiates their whole chain as one map of the state on arrival.
    fn differentiate_chain(&mut self, view: &mut View<'_, '_>, inputs: &Inputs) -> Result<(), Error> {
        let records = view.recorder.events();
        let linked = &records[self.records.end..];
        if linked.is_empty() {
            return Ok(());
        }
        if let Some(record) = linked.iter().find(|record| view.events.reads_algebraic(record.index)) {
            let cause = format!(
                "event {} reads an algebraic variable just after another change of the state, which the derivatives cannot follow",
                record.index
            );
            return Err(refusal(cause).advise("write it in terms of the differential variables"));
        }
        view.events.due.extend(records[self.records.start..].iter().map(|record| record.index));
        view.core.y_mut().swap_with_slice(&mut self.before);
        let chain = ResetDerivatives::new(view, inputs, &self.gradient, &self.arrival.slope);
        view.core.y_mut().swap_with_slice(&mut self.before);
        view.events.due.clear();
        chain.map(|chain| self.resets = chain)
    }

    /// After the events have fired: the jump condition, and the right limit if `y'` may have jumped at a root or a moving time.
    pub fn finish(
        &mut self,
        view: &mut View<'_, '_>,
        inputs: &Inputs,
        is_terminal: bool,
    ) -> Result<(JumpCondition, Option<RightLimit>), Error> {
        self.differentiate_chain(view, inputs)?;
        let Arrival { left, slope, has_branch, of_switch, .. } = &self.arrival;
        let (moves, follows_root, mut slope) = (!self.gradient.is_zero(), !left.roots.is_empty(), slope.clone());
        let slope_may_jump = self.has_reset || *has_branch || of_switch.is_some();
        let is_wanted = slope_may_jump && (moves || follows_root);
        let point = is_wanted.then(|| right_limit(view, left, is_terminal, &mut slope)).transpose()?;
        let jump = JumpCondition {
            t: view.core.t(),
            sides: [left.point.t, self.far_time],
            called_at: self.called_at,
            saved: view.recorder.saved(),
            before: self.before[..view.core.n()].to_vec(),
            parameters: view.events.parameters().len(),
            time_gradient: std::mem::take(&mut self.gradient),
            reset: std::mem::take(&mut self.resets.by_inputs),
            jump_in_slope: self.resets.by_time.iter().zip(&slope).map(|(by_time, after)| by_time - after).collect(),
            final_slope: if is_terminal && moves { slope.clone() } else { Vec::new() },
            tightening: Tightening::default(),
        };
        Ok((jump, point.map(|point| RightLimit { point, slope, follows_root })))
    }
}
