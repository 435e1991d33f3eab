//! The options of a solve, and their checks.

use crate::base::communicator::Communicator;
use crate::base::error::{Error, invalid, require_finite};
use crate::base::memory::require_memory;
use crate::base::message::Component;
use crate::base::method::{JacobianPolicy, Method};
use crate::base::system::{Properties, System};
use crate::events::event::{Event, Trigger};
use crate::message;
use crate::methods::StepLimits;
use crate::methods::differences::MAX_ORDER;
use crate::nonlinear::iteration::NonlinearSolver;
use crate::output::recorder::Saving;
use crate::output::streams::Stream;
use crate::output::{Observer, Progress};
use crate::step::Core;
use crate::step::settings::{CoreSettings, Derivatives};
use crate::step::timeline::Timeline;
use crate::weights::ErrorWeights;
use crate::weights::atol::Atol;
use crate::weights::derivatives::DerivativeScales;
use crate::weights::index::IndexScaling;

/// The most vectors of the length of the state that a solve holds.
const VECTORS: usize = 80;

/// Everything about a solve but its equations and solvers. The builder documents each field.
#[allow(missing_docs)]
pub struct Settings<'a> {
    pub y0: Vec<f64>,
    pub parameters: Vec<f64>,
    pub derivatives: Derivatives,
    /// The derivatives serve only a gradient, so those of the events are not wanted.
    pub is_for_loss: bool,
    pub span: (f64, f64),
    pub policy: JacobianPolicy,
    /// The methods to choose from as the solve goes, if the user has named none.
    pub candidates: Option<crate::select::Candidates>,
    pub rtol: f64,
    pub atol: Atol,
    pub first_step: Option<f64>,
    pub max_step: f64,
    pub fixed_step: Option<f64>,
    pub max_steps: usize,
    pub max_order: usize,
    pub discontinuities: Vec<f64>,
    pub finds_switches: bool,
    pub non_negative: Vec<usize>,
    pub indices: Option<Vec<usize>>,
    pub storage_variables: Vec<crate::weights::index::StorageVariable>,
    /// `y0` ends with the slopes of these components, which the user does not see.
    pub slopes_of: Vec<usize>,
    /// How many components, at the end, every rank has a copy of.
    pub copies: usize,
    pub saving: Saving,
    pub events: Vec<Event<'a>>,
    pub streams: Vec<Stream<'a>>,
    pub observer: Option<Observer<'a>>,
    pub progress: Option<Progress<'a>>,
}

impl<'a> Settings<'a> {
    /// The defaults.
    pub fn new(y0: &[f64], span: (f64, f64)) -> Self {
        Self {
            y0: y0.to_vec(),
            parameters: Vec::new(),
            derivatives: Derivatives::None,
            is_for_loss: false,
            span,
            policy: JacobianPolicy::default(),
            candidates: None,
            rtol: 1e-6,
            atol: 1e-9.into(),
            first_step: None,
            max_step: f64::INFINITY,
            fixed_step: None,
            max_steps: 10_000_000,
            max_order: MAX_ORDER,
            discontinuities: Vec::new(),
            finds_switches: true,
            non_negative: Vec::new(),
            indices: None,
            storage_variables: Vec::new(),
            slopes_of: Vec::new(),
            copies: 0,
            saving: Saving::default(),
            events: Vec::new(),
            streams: Vec::new(),
            observer: None,
            progress: None,
        }
    }

    /// One absolute tolerance for all components or one for each, once the settings are checked.
    pub fn atols(&self) -> &[f64] {
        &self.atol.values
    }

    /// Gives these components an absolute tolerance of their own. An `atol` of the wrong length is left for the check.
    pub fn set_atol_of(&mut self, components: impl Iterator<Item = usize>, atol: f64) {
        if self.atol.is_shared {
            self.atol = vec![self.atol.of(0); self.y0.len()].into();
        }
        if self.atol.values.len() == self.y0.len() {
            components.for_each(|i| self.atol.values[i] = atol);
        }
    }

    /// Makes the slopes of these components further unknowns, once the settings are checked.
    pub fn append_slopes(&mut self, components: &[usize], slope0: &[f64]) {
        self.y0.extend(components.iter().map(|&i| slope0[i]));
        if !self.atol.is_shared {
            components.iter().for_each(|&i| self.atol.values.push(self.atol.values[i]));
        }
        self.slopes_of = components.to_vec();
    }

    /// The highest index that has been declared.
    pub fn highest_index(&self) -> usize {
        self.indices.iter().flatten().copied().max().unwrap_or(1)
    }

    /// A description of all that the ranks must have in common.
    pub fn description(&self) -> String {
        let Self { span, policy, rtol, first_step, max_step, fixed_step, max_steps, max_order, saving, .. } = self;
        let events: Vec<_> = self.events.iter().map(Event::description).collect();
        let steps = (first_step, max_step, fixed_step, max_steps, max_order);
        let stops = (&self.discontinuities, self.finds_switches, events, self.observer.is_some());
        format!("{:?}", (span, policy, rtol, steps, stops, saving, &self.parameters))
    }

    /// The settings for another run of the same solve, unless that would repeat something that the user can see, or there is
    /// no error control to tighten. The progress bar is left out.
    pub(super) fn for_rerun(&self) -> Option<Self> {
        let has_effects = self.observer.is_some() || !self.events.is_empty() || !self.streams.is_empty();
        let is_plain = matches!(self.derivatives, Derivatives::None) && self.fixed_step.is_none();
        // A wrong sign cannot be diagnosed in a DAE, so its long lists need not be copied.
        let is_dae = !self.storage_variables.is_empty() || !self.slopes_of.is_empty();
        (is_plain && !is_dae && !has_effects).then(|| Self {
            y0: self.y0.clone(),
            parameters: self.parameters.clone(),
            derivatives: Derivatives::None,
            atol: self.atol.clone(),
            discontinuities: self.discontinuities.clone(),
            non_negative: self.non_negative.clone(),
            indices: self.indices.clone(),
            storage_variables: Vec::new(),
            slopes_of: Vec::new(),
            saving: self.saving.clone(),
            events: Vec::new(),
            streams: Vec::new(),
            observer: None,
            progress: None,
            ..*self
        })
    }

    /// The length of `y0` with its derivatives, if the memory has room for a solve of that size.
    pub(crate) fn total_length(&self, comm: Communicator) -> Result<usize, Error> {
        let n = self.y0.len();
        let (blocks, quadratures) = match &self.derivatives {
            Derivatives::Forward(inputs) => (1 + inputs.len(), 0),
            Derivatives::Adjoint(_) => (1, self.parameters.len()),
            Derivatives::None | Derivatives::Recorded(_) => (1, 0),
        };
        comm.agree(require_memory("the integrator's vectors", n.saturating_mul(blocks).saturating_mul(VECTORS)))?;
        Ok(n * blocks + quadratures)
    }

    /// Moves what bears on single steps into a stepper, which also stops at the `event_times`.
    pub(crate) fn take_core(
        &mut self,
        method: Method,
        solver: Box<dyn NonlinearSolver + 'a>,
        event_times: impl Iterator<Item = f64>,
        system: &mut dyn System,
        properties: Properties,
    ) -> Core<'a> {
        use std::mem::take;
        let (n, mut y0, parameters) = (self.y0.len(), take(&mut self.y0), &self.parameters);
        let scales = match &self.derivatives {
            Derivatives::None | Derivatives::Recorded(_) => None,
            Derivatives::Forward(inputs) => {
                // The sensitivity to a parameter starts at 0, and that to `y0[i]` at the unit vector.
                inputs.iter().for_each(|&input| y0.extend((0..n).map(|i| f64::from(parameters.len() + i == input))));
                Some(DerivativeScales::of_state(inputs, parameters, n))
            }
            Derivatives::Adjoint(size) => {
                y0.resize(n + parameters.len(), 0.0);
                Some(DerivativeScales::of_loss(*size, self.rtol, parameters))
            }
        };
        let timeline = Timeline::new(self.span, self.discontinuities.iter().copied().chain(event_times));
        let (storage, slopes_of) = (take(&mut self.storage_variables), take(&mut self.slopes_of));
        let scaling = IndexScaling::new(self.indices.take(), storage, slopes_of, n, timeline.length());
        let atol = Atol { values: take(&mut self.atol.values), ..self.atol };
        let weights = ErrorWeights::new(self.rtol, atol, n, y0.len(), properties.comm).scaled_by(scales, scaling);
        let settings = CoreSettings {
            y0,
            timeline,
            weights,
            derivatives: &self.derivatives,
            method,
            candidates: self.candidates,
            max_order: self.max_order,
            solver,
            policy: self.policy,
            first_step: self.first_step,
            limits: StepLimits { max: self.max_step, fixed: self.fixed_step },
            non_negative: take(&mut self.non_negative),
            copies: self.copies,
        };
        Core::new(settings, system, properties)
    }

    /// Names the first setting that is wrong.
    pub fn check(&self) -> Result<(), Error> {
        let (t0, t1) = self.span;
        if let Some(i) = self.y0.iter().position(|y| !y.is_finite()) {
            let fault = format!(" is {}; it must be finite", self.y0[i]);
            return Err(invalid(message!["the initial state ", Component::Start(i), fault]));
        }
        require_finite("the parameter p", &self.parameters)?;
        if !(t1 - t0).is_finite() {
            return Err(invalid(format!("the time span ({t0}, {t1}) must be finite")));
        }
        self.check_tolerances()?;
        self.check_steps()?;
        self.check_times()?;
        self.indices.as_deref().map_or(Ok(()), |indices| self.check_indices(indices))?;
        self.non_negative.iter().try_for_each(|&i| match self.y0.get(i) {
            None => Err(invalid(format!("non_negative names component {i}, but y0 has length {}", self.y0.len()))),
            Some(y) if *y < 0.0 => {
                Err(invalid(message![Component::Start(i), format!(" is {y}, but it is declared non_negative")]))
            }
            Some(_) => Ok(()),
        })
    }

    fn check_indices(&self, indices: &[usize]) -> Result<(), Error> {
        if indices.len() != self.y0.len() {
            return Err(invalid(format!(
                "component_index has length {}, but y0 has length {}",
                indices.len(),
                self.y0.len()
            )));
        }
        if let Some(i) = indices.iter().position(|index| !(1..=3).contains(index)) {
            return Err(invalid(format!("component_index[{i}] is {}; it must be 1, 2 or 3", indices[i])));
        }
        if !indices.is_empty() && !indices.contains(&1) {
            return Err(invalid(
                "component_index gives no component the index 1; those that the constraints hold have it",
            ));
        }
        Ok(())
    }

    fn check_tolerances(&self) -> Result<(), Error> {
        let (n, rtol) = (self.y0.len(), self.rtol);
        if !(0.0..1.0).contains(&rtol) {
            return Err(invalid(format!("rtol is {rtol}; it must be at least 0 and below 1")));
        }
        if !self.atol.is_shared && self.atol.values.len() != n {
            return Err(invalid(format!(
                "atol has length {}, but y0 has length {n}; give one value, or one for each component",
                self.atol.values.len()
            )));
        }
        if let Some(atol) = self.atol.values.iter().find(|atol| !(0.0..f64::INFINITY).contains(*atol)) {
            return Err(invalid(format!("atol is {atol}; it must be finite and not negative")));
        }
        for (i, y) in self.y0.iter().enumerate() {
            let (atol, tolerance) = (self.atol.of(i), self.atol.of(i) + rtol * y.abs());
            if tolerance == 0.0 {
                return Err(invalid(message![
                    format!("with rtol = {rtol} and atol = 0, "),
                    Component::Start(i),
                    format!(" = {y} is allowed no error at all; give a positive atol")
                ]));
            }
            if tolerance < crate::weights::LEAST_RTOL * y.abs() {
                return Err(invalid(message![
                    format!("rtol = {rtol:e} and atol = {atol:e} ask for more digits of "),
                    Component::Start(i),
                    " than f64 has; use rtol of at least 1e-15"
                ]));
            }
        }
        Ok(())
    }

    fn check_steps(&self) -> Result<(), Error> {
        let finite = [("first_step", self.first_step), ("fixed_step", self.fixed_step)];
        let max_step = Some(self.max_step).filter(|&h| h != f64::INFINITY);
        for (name, h) in finite.into_iter().chain([("max_step", max_step)]) {
            if let Some(h) = h.filter(|h| !(h.is_finite() && *h > 0.0)) {
                return Err(invalid(format!("{name} is {h}; it must be positive and finite, whichever way time runs")));
            }
        }
        if self.fixed_step.is_some_and(|h| h > self.max_step) {
            return Err(invalid("fixed_step is longer than max_step"));
        }
        if self.max_steps == 0 {
            return Err(invalid("max_steps is 0; it must be at least 1"));
        }
        if !(1..=MAX_ORDER).contains(&self.max_order) {
            return Err(invalid(format!("max_order is {}; it must be from 1 to {MAX_ORDER}", self.max_order)));
        }
        Ok(())
    }

    fn check_times(&self) -> Result<(), Error> {
        require_finite("discontinuities", &self.discontinuities)?;
        for (index, event) in self.events.iter().enumerate() {
            if event.reads_parameters && self.parameters.is_empty() {
                return Err(invalid(format!(
                    "event {index} reads the parameters, but there are none; use Ivp::parametric"
                )));
            }
            match &event.trigger {
                Trigger::Times(times) => require_finite(&format!("event {index}: at_times"), times)?,
                Trigger::Crossing(_) if self.y0.is_empty() => {
                    return Err(invalid(format!("event {index} watches a state, but y0 is empty")));
                }
                Trigger::Crossing(_) => {}
            }
        }
        self.saving.times.as_ref().map_or(Ok(()), |times| self.check_wanted("save_at", times))
    }

    /// Checks the times at which the option called `name` wants a state.
    pub fn check_wanted(&self, name: &str, times: &[f64]) -> Result<(), Error> {
        require_finite(name, times)?;
        let (t0, t1) = self.span;
        // A grid such as `0.1 * i` can overshoot the span by rounding.
        let slack = 4.0 * f64::EPSILON * t0.abs().max(t1.abs());
        if let Some(t) = times.iter().find(|t| !(t0.min(t1) - slack..=t0.max(t1) + slack).contains(*t)) {
            return Err(invalid(format!("{name} has the time {t}, outside the span ({t0}, {t1})")));
        }
        match times.windows(2).find(|pair| (pair[1] - pair[0]) * (t1 - t0).signum() < 0.0) {
            Some(pair) => Err(invalid(format!(
                "{name} has {} after {}; sort it in the direction of integration",
                pair[1], pair[0]
            ))),
            None => Ok(()),
        }
    }
}
