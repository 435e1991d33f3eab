//! From settings to a driver at the start of its span.

use super::follower::Follower;
use super::settings::Settings;
use super::switches::Lookout;
use super::{Driver, Role};
use crate::base::context::Context;
use crate::base::error::{Error, ErrorKind};
use crate::base::memory::require_memory;
use crate::base::method::Method;
use crate::base::stats::Stats;
use crate::base::system::System;
use crate::events::Events;
use crate::initial::{Initializer, Strategy};
use crate::methods::{EngineConfig, StepLimits};
use crate::nonlinear::StageSolver;
use crate::nonlinear::iteration::NonlinearSolver;
use crate::output::recorder::Recorder;
use crate::output::streams::Streams;
use crate::select::selector::MethodSelector;
use crate::sensitivity::Derivatives;
use crate::step::interpolator::Interpolator;
use crate::step::kink::Kinks;
use crate::step::signs::Overshoot;
use crate::step::timeline::{Headway, Timeline};
use crate::weights::ErrorWeights;
use crate::weights::index::IndexScaling;
use std::cell::Cell;

/// The most vectors of the length of the state that a driver and its parts hold.
const VECTORS: usize = 80;

impl<'a> Driver<'a> {
    /// Sets up a solve with checked settings, and handles the events at its start. With a repertoire, `method` is
    /// not used.
    pub fn new(
        mut settings: Settings<'a>,
        method: Method,
        solver: Box<dyn NonlinearSolver + 'a>,
        system: &mut dyn System,
    ) -> Result<Self, Error> {
        let (state, properties) = (settings.y0.len(), system.properties());
        let (role, blocks) = match &settings.derivatives {
            Derivatives::None => (Role::Plain, 1),
            Derivatives::Forward(inputs) => (Role::Followed, 1 + inputs.len()),
            Derivatives::Traced(_) => (Role::Followed, 1),
            Derivatives::Backward(_) => (Role::Adjoint, 1),
        };
        let comm = properties.comm;
        comm.agree(require_memory("the integrator's vectors", state.saturating_mul(blocks).saturating_mul(VECTORS)))?;
        let (follower, scales) = Follower::prepare(&mut settings)?;
        let n = settings.y0.len();
        let (shown, has_higher_index) = (state - settings.slopes_of.len(), settings.highest_index() > 1);
        let length = (settings.span.1 - settings.span.0).abs();
        let scaling =
            IndexScaling::new(settings.indices, settings.storage_variables, settings.slopes_of, state, length);
        let strategy = match role {
            Role::Adjoint => Strategy::Linear,
            Role::Followed if properties.has_constraints && n > state => Strategy::StateThenSensitivities,
            Role::Plain if scaling.is_some() => Strategy::EulerLimit,
            _ => Strategy::Newton,
        };
        let tolerance = ErrorWeights::new(settings.rtol, settings.atol, state, n, comm).scaled_by(scales, scaling);
        if shown < state {
            settings.events = settings.events.into_iter().map(|event| event.on_first(shown)).collect();
        }
        let events = Events::new(settings.events, settings.span, state, n, settings.parameters, comm);
        let timeline =
            Timeline::new(settings.span, settings.discontinuities.into_iter().chain(events.scheduled_times()));
        let step_is_fixed = settings.fixed_step.is_some();
        let config = EngineConfig {
            n,
            rtol: tolerance.usable_rtol(),
            max_order: settings.max_order,
            step_is_fixed,
            has_higher_index,
        };
        let (stats, matrix) = (&mut Stats::default(), &mut Default::default());
        let cx = &Context { system, properties, stats, matrix, weights: &tolerance.values(), window: timeline.window };
        let selector = MethodSelector::new(method, settings.candidates, config, cx, timeline.t);
        let method = selector.method();
        let mut driver = Self {
            selector,
            has_higher_index,
            stages: StageSolver::new(solver, method, settings.policy, step_is_fixed, n, properties),
            start: Initializer::new(strategy, n, properties.has_constraints, settings.copies),
            interpolator: Interpolator::new(n),
            recorder: Recorder::new(settings.saving, timeline.t, timeline.direction, &settings.non_negative, comm),
            streams: Streams::new(settings.streams, timeline.direction, shown, n),
            timeline,
            headway: Headway::default(),
            lookout: Lookout::new(settings.finds_switches && properties.is_generic && n > 0),
            tolerance,
            events,
            observer: settings.observer,
            progress: settings.progress,
            role,
            follower,
            scratch: std::array::from_fn(|_| vec![0.0; n]),
            kinks: Kinks::default(),
            overshoot: Overshoot::default(),
            state: crate::base::context::SystemState::new(properties),
            n: state,
            shown,
            shown_events: Vec::new(),
            y: settings.y0,
            y_other: vec![0.0; n],
            y_restart: vec![0.0; n],
            h: 0.0,
            last_h: f64::INFINITY,
            first_step: settings.first_step,
            limits: StepLimits { max: settings.max_step, fixed: settings.fixed_step },
            max_steps: settings.max_steps,
            has_non_negative: comm.any(!settings.non_negative.is_empty()),

            witness: Cell::new(None),
            non_negative: settings.non_negative,
            span: None,
            needs_restart: true,
            was_changed: false,
            is_terminated: false,
        };
        // A terminal event may end the run before the room is needed.
        let may_end_early = driver.events.actions.iter().any(|action| action.is_terminal);
        driver.recorder.reserve_wanted(n).or_else(|failure| if may_end_early { Ok(()) } else { Err(failure) })?;
        let moved = driver.settle(system).map_err(|failure| match failure.kind() {
            ErrorKind::NotFinite => failure.with_kind(ErrorKind::InvalidInput),
            _ => failure,
        })?;
        if moved > 1.0 {
            driver.recorder.start_was_corrected(&driver.y);
        }
        if let Some(trajectory) = driver.follower.as_mut().and_then(|follower| follower.trajectory.as_mut()) {
            trajectory.begin_segment(None, driver.timeline.t, &driver.y);
        }
        driver.events.collect_scheduled(driver.timeline.t);
        if !driver.events.is_reset_due() {
            driver.events.crossings.set_off(driver.timeline.t, &driver.y, true, &mut driver.events.due)?;
        }
        match driver.arrive(system) {
            Ok(()) => Ok(driver),
            Err(failure) => Err(failure.at(driver.t()).with_solution(driver.into_solution(system.report()))),
        }
    }
}
