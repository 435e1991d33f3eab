//! Follows a solve that is differentiated: it checks each step, and takes the derivatives across each jump.
//!
//! Forward derivatives ride behind the state as further components, so the engines know nothing of them.

mod adjoint;
mod causes;
mod departure;
mod guard;
mod passage;

use super::Driver;
use super::settings::Settings;
use crate::base::error::Error;
use crate::base::message::Component;
use crate::base::solution::record::EventRecord;
use crate::base::system::System;
use crate::message;
use crate::sensitivity::discontinuity::Significance;
use crate::sensitivity::tightening::Tightening;
use crate::sensitivity::trajectory::Trajectory;
use crate::sensitivity::{Derivatives, refusal};
use crate::weights::derivatives::DerivativeScales;
use guard::Guard;

/// A derivative does not move a component if it is below these shares of its tolerance there, and of its largest entry.
const UNMOVED: f64 = 1e-3;
const ROUNDING: f64 = 1e-9;

pub(crate) struct Follower {
    /// The inputs of the forward derivatives.
    pub inputs: Vec<usize>,
    /// Present for an adjoint.
    pub trajectory: Option<Trajectory>,
    /// The events with the state alone, and the derivative of each one's time by each input.
    pub events: Vec<EventRecord>,
    pub delays: Vec<f64>,
    /// Once the derivatives are lost, the solve cannot go on.
    pub failure: Option<Error>,
    /// The derivatives at the events are wanted, even where nothing else needs them.
    reports_events: bool,
    guard: Guard,
    tightening: Tightening,
    moving_jumps: usize,
    /// The solve is over, and runs again only to refill the trail.
    is_replaying: bool,
}

impl Follower {
    /// Appends the derivatives to `y0`, and returns who follows them and their scales.
    pub fn prepare(settings: &mut Settings<'_>) -> Result<(Option<Box<Self>>, Option<DerivativeScales>), Error> {
        let (n, parameters, reports_events) = (settings.y0.len(), &settings.parameters, !settings.is_for_loss);
        let new = |inputs, trajectory| {
            let (events, delays, guard, tightening) = Default::default();
            Some(Box::new(Self {
                inputs,
                trajectory,
                events,
                delays,
                failure: None,
                reports_events,
                guard,
                tightening,
                moving_jumps: 0,
                is_replaying: false,
            }))
        };
        Ok(match std::mem::take(&mut settings.derivatives) {
            Derivatives::None => (None, None),
            Derivatives::Forward(inputs) => {
                for &input in &inputs {
                    settings.y0.extend((0..n).map(|i| f64::from(parameters.len() + i == input)));
                }
                let scales = DerivativeScales::of_state(&inputs, parameters, n);
                (new(inputs, None), Some(scales))
            }
            Derivatives::Traced(bytes) => {
                let direction = if settings.span.1 < settings.span.0 { -1.0 } else { 1.0 };
                (new(Vec::new(), Some(Trajectory::new(bytes, n, direction)?)), None)
            }
            Derivatives::Backward(size) => {
                settings.y0.resize(n + parameters.len(), 0.0);
                (None, Some(DerivativeScales::of_loss(size, settings.rtol, parameters)))
            }
        })
    }

    /// The equations may have changed.
    pub fn forget(&mut self) {
        self.guard = Guard::default();
    }
}

impl Driver<'_> {
    /// The derivative of the current state by an input, if the solve carries it.
    pub fn sensitivity(&self, input: usize) -> Option<&[f64]> {
        let block = 1 + self.follower.as_ref()?.inputs.binary_search(&input).ok()?;
        Some(&self.y[block * self.n..][..self.shown])
    }

    /// As [`pass_and_fire`](Self::pass_and_fire).
    #[inline(never)]
    pub(crate) fn follow_arrival(&mut self, system: &mut dyn System) -> Result<(), Error> {
        let Some(mut follower) = self.follower.take() else { return Ok(()) };
        let outcome = match follower.failure.take() {
            Some(failure) => Err(failure),
            None if follower.is_replaying => {
                self.extend_trail(system, &mut follower).and_then(|()| self.pass_and_fire(system))
            }
            None => self.follow(system, &mut follower),
        };
        let t = self.timeline.t;
        {
            let factor =
                follower.trajectory.as_ref().map_or(follower.tightening.factor(t), |trajectory| trajectory.factor(t));
            self.tolerance.set_tightening(factor);
        }
        follower.failure = outcome.clone().err();
        self.follower = Some(follower);
        outcome
    }

    fn follow(&mut self, system: &mut dyn System, follower: &mut Follower) -> Result<(), Error> {
        let is_eventful = self.timeline.is_at_jump() || !self.events.due.is_empty();
        let approach = is_eventful.then(|| self.approach(system, follower));
        let near = approach.as_ref().and_then(|approach| approach.as_ref().ok()).map(|approach| &approach.near);
        if let Some(span) = self.span {
            self.check_step(system, follower, span, near).inspect_err(|_| {
                self.recorder.forget_after(span.start);
                self.y.copy_from_slice(&self.y_other);
                self.timeline.set(span.start);
            })?;
        }
        self.extend_trail(system, follower)?;
        approach.map_or(Ok(()), |approach| self.pass_with_derivatives(system, follower, approach?))
    }

    /// Fails if the solve is differentiated, and its algebraic components have just jumped.
    pub(crate) fn rule_out_algebraic_jump(&mut self) -> Result<(), Error> {
        let Some(follower) = &mut self.follower else { return Ok(()) };
        let change = |i: usize| (self.y[i] - self.y_other[i]).abs() / self.tolerance.tolerance(i, self.y[i]);
        let i = (0..self.n).max_by(|&i, &j| change(i).total_cmp(&change(j))).unwrap_or(0);
        self.y.copy_from_slice(&self.y_other);
        let message = message![
            "the algebraic component ",
            Component::State(i),
            " jumps at a time that is neither a known switch nor an event, so the derivatives \
             cannot follow it; declare the time in discontinuities, or make the change the reset of an event"
        ];
        Err(follower.failure.insert(refusal(message)).clone())
    }

    /// The size of each input at `z`, a state with its derivatives. It is 0 for those that no derivative moves.
    fn input_sizes(&self, follower: &Follower, z: &[f64]) -> Vec<f64> {
        let (n, moves_all, parameters) = (self.n, follower.trajectory.is_some(), self.events.parameters());
        let of_parameters = parameters.iter().enumerate().map(|(j, p)| match follower.inputs.binary_search(&j) {
            Err(_) if !moves_all => 0.0,
            _ if p.is_normal() => p.abs(),
            _ => 1.0,
        });
        let mut is_moved = vec![moves_all; n];
        for (s, weights) in z.chunks(n.max(1)).zip(self.tolerance.values().chunks(n.max(1))).skip(1) {
            let sizes = || s.iter().zip(weights).map(|(s, weight)| s.abs() * weight);
            let least = UNMOVED.min(ROUNDING * sizes().fold(0.0, f64::max));
            is_moved.iter_mut().zip(sizes()).for_each(|(is_moved, size)| *is_moved |= size > least);
        }
        of_parameters.chain((0..n).map(|i| if is_moved[i] { self.tolerance.size(i, z[i]) } else { 0.0 })).collect()
    }

    fn significance(&self) -> Significance {
        let tolerances = (0..self.n).map(|i| self.tolerance.tolerance(i, self.y[i])).collect();
        Significance::new(tolerances, self.timeline.length(), self.state.stats.jacobians > 0)
    }
}
