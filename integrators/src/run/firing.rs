//! Events in the loop: they are located within a step, and fire at its end.

use super::hook::View;
use crate::base::error::Error;
use crate::events::Events;
use crate::output::recorder::Recorder;
use crate::step::interpolator::StepView;

/// Searches a step for events, and records those that do not interrupt it, unless every event is to.
///
/// Returns the fraction at which the step ends, and leaves the events there due. If the search fails, that is the fraction of
/// the last event found, as nothing beyond it can be vouched for.
pub(super) fn locate(
    events: &mut Events<'_>,
    recorder: &mut Recorder,
    step: &mut StepView<'_, '_>,
    every_event_interrupts: bool,
) -> (f64, Result<(), Error>) {
    let mut theta = if events.crossings.is_empty() { 1.0 } else { 0.0 };
    loop {
        match events.crossings.next(step, theta, &mut events.due) {
            Ok(Some(root)) => theta = root,
            Ok(None) => return (1.0, Ok(())),
            Err(failure) => return (theta, Err(failure)),
        }
        if events.interrupts() || (every_event_interrupts && !events.due.is_empty()) {
            return (theta, Ok(()));
        }
        let (t, state) = (step.interval.time(theta), events.crossings.state());
        if let Err(failure) = events.due.drain(..).try_for_each(|index| recorder.add_event(t, index, state)) {
            return (theta, Err(failure));
        }
    }
}

/// Adds the events that are due at a discontinuity which has just been passed: the timed ones, and those whose function is
/// carried across zero as the algebraic components jump with `f`. `saved` is room for a state.
pub(super) fn collect_at_discontinuity(
    view: &mut View<'_, '_>,
    every_event_interrupts: bool,
    saved: &mut Vec<f64>,
) -> Result<(), Error> {
    let View { system, core, events, recorder } = view;
    let (t, has_interrupting_root) = (core.t(), every_event_interrupts && !events.due.is_empty());
    events.collect_scheduled(t);
    let is_interrupted = has_interrupting_root || events.interrupts();
    let far_side_is_unseen = is_interrupted && events.crossings.is_empty();
    if !core.properties().has_constraints || core.timeline().is_at_end() || far_side_is_unseen {
        return Ok(());
    }
    recorder.record_step(t, core.y())?;
    if !is_interrupted {
        core.make_consistent(*system)?;
        return events.crossings.jump_to(t, core.y(), &mut events.due);
    }
    // The events that are due act on the state from before the jump, so that is restored. Without their resets, the far side
    // may have no consistent state.
    saved.clear();
    saved.extend_from_slice(core.y());
    let outcome = match core.make_consistent(*system) {
        Ok(_) => events.crossings.jump_to(t, core.y(), &mut events.due),
        Err(_) => Ok(()),
    };
    core.y_mut().copy_from_slice(saved);
    outcome
}

/// Fires the events that are due, and then in rounds the linked events that their resets trigger. Returns whether any was
/// terminal. After a failure, the state is that from before all resets.
pub(super) fn fire(view: &mut View<'_, '_>) -> Result<bool, Error> {
    let (t, first) = (view.core.t(), view.recorder.events().len());
    view.events.due.sort_unstable();
    for &index in &view.events.due {
        view.recorder.add_event(t, index, view.core.y())?;
    }
    if view.events.is_reset_due() {
        view.recorder.record_step(t, view.core.y())?;
    }
    let mut is_terminal = false;
    while !view.events.due.is_empty() {
        is_terminal |= view.events.is_terminal_due();
        run_resets(view, first).inspect_err(|_| {
            view.events.due.clear();
            view.core.y_mut().copy_from_slice(&view.recorder.events()[first].state);
        })?;
    }
    Ok(is_terminal)
}

/// Runs one round of resets, and leaves due the events that they trigger. Those are recorded with the state on arrival, which
/// the record number `first` holds.
fn run_resets(View { system, core, events, recorder }: &mut View<'_, '_>, first: usize) -> Result<(), Error> {
    let (t, n, has_reset) = (core.t(), core.n(), events.is_reset_due());
    events.reset(t, &mut core.y_mut()[..n]);
    events.due.clear();
    if !has_reset {
        return Ok(());
    }
    core.request_restart();
    core.make_consistent(*system)?;
    events.crossings.trigger_linked(t, core.y(), core.timeline().duration() == 0.0, &mut events.due)?;
    events.due.iter().try_for_each(|&index| {
        let arrival = recorder.events()[first].state.clone();
        recorder.add_event(t, index, &arrival)
    })
}
