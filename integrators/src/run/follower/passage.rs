//! Takes the state and its derivatives across a jump.

use super::Follower;
use super::causes::Approach;
use crate::base::error::Error;
use crate::base::message::Component;
use crate::base::solution::record::EventRecord;
use crate::base::system::System;
use crate::base::vector;
use crate::message;
use crate::run::Driver;
use crate::sensitivity::differences::{BlackBox, Entry};
use crate::sensitivity::discontinuity::{ExpectedMotion, branching_rows, moves_as};
use crate::sensitivity::jump::{JumpCondition, TimeGradient};
use crate::sensitivity::refusal;

/// What moves, as found before anything has changed.
struct Timing {
    /// That of each root, in their order.
    roots: Vec<TimeGradient>,
    switch: Option<TimeGradient>,
    /// Empty if nothing moves.
    slope: Vec<f64>,
    /// `f` has a branch at the roots.
    has_branch: bool,
}

impl Driver<'_> {
    pub(crate) fn pass_with_derivatives(
        &mut self,
        system: &mut dyn System,
        follower: &mut Follower,
        approach: Approach,
    ) -> Result<(), Error> {
        let (n, t, timing) = (self.n, self.timeline.t, self.find_timing(system, follower, &approach)?);
        let was_interrupted = self.timeline.is_at_jump() && {
            let located = self.events.due.clone();
            self.pass_jump(system)?;
            self.events
                .due
                .iter()
                .any(|&event| located.contains(&event) || (self.events.is_timed(event) && self.events.acts(event)))
        };
        self.events.due.sort_unstable();
        let motion = self.common_motion(follower, &approach, &timing)?;
        let slope = Some(&timing.slope[..]).filter(|_| !motion.is_still());
        let mut resetting = self.differentiate_resets(follower, &motion, slope)?;
        let (before, far_time) = (self.y.clone(), self.timeline.window.clamp(t));
        let (resets, first) = (self.events.is_reset_due(), follower.events.len());
        let first_linked = first + self.events.due.len();
        // Where a jump of `f` has made the state consistent, that state belongs to the far side.
        let called_at = if was_interrupted || !approach.roots.is_empty() { approach.near.t } else { far_time };
        let fired = self.fire_due_events(system);
        self.note_events(follower, &approach, &timing, first_linked, &motion);
        self.needs_restart = true;
        let outcome = fired.and_then(|()| {
            if follower.events.len() > first_linked {
                self.rule_out_algebraic_links(&follower.events[first_linked..])?;
                // The whole chain of resets is one map of the state on arrival.
                self.events.due.extend(follower.events[first..].iter().map(|record| record.index));
                let after = std::mem::replace(&mut self.y, before.clone());
                let chain = self.differentiate_resets(follower, &motion, slope);
                self.y = after;
                self.events.due.clear();
                resetting = chain?;
            }
            let (reset, mut jump_in_slope) = resetting;
            let changes_slope = resets || timing.has_branch || timing.switch.is_some();
            let (mut after, mut departure) = (timing.slope.clone(), None);
            if changes_slope && (!motion.is_still() || !approach.roots.is_empty()) {
                let place = departure.insert(self.depart(system, &approach, &mut after)?);
                if !motion.is_still() && !self.is_terminated {
                    self.watch_transient(system, follower, place, &after)?;
                }
            }
            jump_in_slope.iter_mut().zip(&after).for_each(|(jump_in_slope, after)| *jump_in_slope -= after);
            follower.guard.restart(departure.filter(|_| !approach.roots.is_empty()));
            let jump = JumpCondition {
                t,
                sides: [approach.near.t, far_time],
                called_at,
                saved: self.recorder.saved(),
                before: before[..n].to_vec(),
                parameters: self.events.parameters().len(),
                final_slope: if self.is_terminated && !motion.is_still() { after } else { Vec::new() },
                motion,
                reset,
                jump_in_slope,
                tightening: follower.tightening,
            };
            self.apply(system, follower, jump, &before)
        });
        outcome.inspect_err(|_| {
            self.y.copy_from_slice(&before);
            self.is_terminated = false;
        })
    }

    fn find_timing(
        &mut self,
        system: &mut dyn System,
        follower: &Follower,
        approach: &Approach,
    ) -> Result<Timing, Error> {
        // One that only underflow keeps off the start is left to the check of the start.
        let is_on_switch =
            self.timeline.is_at_jump() && !self.timeline.is_at_end() && self.timeline.duration() > 1e-250;
        let switch = if is_on_switch { self.switch_motion(system, follower, &approach.near)? } else { None };
        if approach.roots.is_empty() && switch.as_ref().is_none_or(TimeGradient::is_still) {
            return Ok(Timing { roots: Vec::new(), switch, slope: Vec::new(), has_branch: false });
        }
        let slope = self.slope_before(system, approach)?;
        let roots = approach.roots.iter().map(|root| root.motion(&slope)).collect::<Result<Vec<_>, _>>()?;
        let far = self.ahead(&self.y[..self.n], approach.nudge, &slope);
        let sides = [approach.near.clone(), far];
        let rows = branching_rows(system.model(), sides.each_ref(), &mut self.significance());
        let Some((root, motion)) = approach.roots.iter().zip(&roots).next().filter(|_| !rows.is_empty()) else {
            return Ok(Timing { roots, switch, slope, has_branch: false });
        };
        let course = ExpectedMotion { delays: &motion.0, slope: &slope, direction: self.timeline.direction };
        if !moves_as(system.model(), course, &sides, &rows, &self.input_sizes(follower, &self.y)) {
            return Err(refusal(message![
                Component::Rhs(rows[0]),
                format!(
                    " jumps at event {}, but the two move differently; give the event the same condition as f, \
                 by Event::when_with if that reads a parameter",
                    root.event
                )
            ]));
        }
        Ok(Timing { roots, switch, slope, has_branch: true })
    }

    /// The motion of all that changes the solution now. If those differ, their order changes with the inputs.
    fn common_motion(&self, follower: &Follower, approach: &Approach, timing: &Timing) -> Result<TimeGradient, Error> {
        let still = TimeGradient::default();
        let events = self.events.due.iter().filter_map(|&event| {
            let root = approach.roots.iter().position(|root| root.event == event);
            let motion = root.map_or(&still, |root| &timing.roots[root]);
            // One that a jump of the algebraic components has fired moves with that, on a state of the far side.
            let is_carried = root.is_none() && !self.events.is_timed(event) && follower.reports_events;
            (self.events.acts(event) || is_carried || (root.is_some() && timing.has_branch))
                .then_some((Some(event), motion))
        });
        let mut causes = events.chain(timing.switch.as_ref().map(|motion| (None, motion)));
        let Some((first, motion)) = causes.next() else { return Ok(TimeGradient::default()) };
        let sizes = self.input_sizes(follower, &self.y);
        let Some((second, _)) = causes.find(|(_, other)| !motion.agrees_with(other, &sizes)) else {
            return Ok(motion.clone());
        };
        let [first, second] =
            [first, second].map(|cause| cause.map_or("a switch of f".into(), |event| format!("event {event}")));
        Err(refusal(format!(
            "{first} and {second} happen together, but their times move differently, so their order has no derivative; \
             set them apart, or make them one event"
        )))
    }

    fn rule_out_algebraic_links(&self, chain: &[EventRecord]) -> Result<(), Error> {
        let reads = |record: &&EventRecord| self.events.actions[record.index].link.is_some_and(|it| it.reads_algebraic);
        chain.iter().find(reads).map_or(Ok(()), |EventRecord { index, .. }| {
            Err(refusal(format!(
                "event {index} reads an algebraic variable just after another change of the state, which the derivatives \
                 cannot follow; write it in terms of the differential variables"
            )))
        })
    }

    /// The derivatives of `R - y` by the inputs, and `R_y y'⁻ + R_t` if the time moves.
    fn differentiate_resets(
        &mut self,
        follower: &Follower,
        motion: &TimeGradient,
        slope: Option<&[f64]>,
    ) -> Result<(Vec<Entry>, Vec<f64>), Error> {
        let mut jump_in_slope = slope.unwrap_or_default().to_vec();
        let resetting = self.events.due.iter().filter(|&&event| self.events.actions[event].reset.is_some());
        let names: Vec<String> = resetting.map(|event| event.to_string()).collect();
        if names.is_empty() {
            return Ok((Vec::new(), jump_in_slope));
        }
        let (point, mut sizes) = (self.inputs_and_time(), self.sizes_with_time(follower, slope));
        let (time, first) = (point.len() - 1, point.len() - 1 - self.n);
        // A root at a fixed value of one component holds that still, so a reset may well have a kink in it.
        if let ([Entry { input, value, .. }], Some(slope)) = (&motion.0[..], slope)
            && input.checked_sub(first).is_some_and(|i| (1.0 + value * slope[i]).abs() < 1e-12)
        {
            sizes[*input] = 0.0;
        }
        let magnitudes: Vec<f64> = (0..self.n).map(|i| self.tolerance.size(i, self.y[i])).collect();
        let function = &mut |x: &[f64], change: &mut [f64]| {
            change.copy_from_slice(&x[first..time]);
            self.events.reset_due(x[time], change, &x[..first]);
            vector::add_scaled(change, -1.0, &x[first..time]);
        };
        let mut entries = BlackBox { function, point: &point, sizes: &sizes, magnitudes: &magnitudes }
            .differentiate()
            .map_err(|obstacle| self.explain(&format!("the reset of event {}", names.join(" or ")), obstacle))?;
        for entry in entries.iter().filter(|entry| entry.input >= first) {
            if let Some(slope) = slope {
                jump_in_slope[entry.row] += entry.value * slope.get(entry.input - first).unwrap_or(&1.0);
            }
        }
        entries.retain(|entry| entry.input < time);
        Ok((entries, jump_in_slope))
    }

    /// Lists the events that have just been recorded. The state at each moves with its time, which from `first_linked` on
    /// is that of the resets.
    fn note_events(
        &mut self,
        follower: &mut Follower,
        approach: &Approach,
        timing: &Timing,
        first_linked: usize,
        of_resets: &TimeGradient,
    ) {
        let (n, parameters, still) = (self.n, self.events.parameters().len(), TimeGradient::default());
        for record in &mut self.recorder.events_mut()[follower.events.len()..] {
            let root = approach.roots.iter().position(|root| root.event == record.index);
            let rootless = if follower.events.len() < first_linked { &still } else { of_resets };
            let motion = root.map_or(rootless, |root| &timing.roots[root]);
            follower.events.push(EventRecord { t: record.t, index: record.index, state: record.state[..n].to_vec() });
            for (block, &input) in follower.inputs.iter().enumerate() {
                let s = &mut record.state[(block + 1) * n..][..n];
                let delay = motion.along(parameters, input, s);
                s.iter_mut().zip(&timing.slope).for_each(|(s, slope)| *s += delay * slope);
                follower.delays.push(delay);
            }
        }
    }

    /// Takes the forward derivatives in `before` across, or leaves the jump on the trail.
    fn apply(
        &mut self,
        system: &mut dyn System,
        follower: &mut Follower,
        jump: JumpCondition,
        before: &[f64],
    ) -> Result<(), Error> {
        if let Some(trajectory) = &mut follower.trajectory {
            trajectory.begin_segment(Some(jump), self.timeline.t, &self.y);
            return Ok(());
        }
        if jump.reset.is_empty() && jump.motion.is_still() {
            return Ok(());
        }
        let n = self.n;
        let blocks =
            || follower.inputs.iter().enumerate().map(|(block, &input)| ((block + 1) * n..(block + 2) * n, input));
        blocks().for_each(|(block, input)| jump.push_forward(input, &before[block.clone()], &mut self.y[block]));
        self.settle(system)?;
        for (block, input) in blocks() {
            let delay = jump.motion.along(jump.parameters, input, &before[block.clone()]);
            self.y[block].iter_mut().zip(&jump.final_slope).for_each(|(s, final_slope)| *s += delay * final_slope);
        }
        Ok(())
    }
}
