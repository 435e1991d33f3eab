//! What the builder collects. Nothing is checked until `setup.rs` makes a solve of it.

use super::species::SpeciesOptions;
use crate::export::Request;
use crate::grid::layout::StateLayout;
use crate::system::choice::LinearOptions;
use crate::system::matrix::MassMatrix;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::error::{Error, invalid};
use halode_integrators::base::method::Method;
use halode_integrators::nonlinear::iteration::NonlinearSolver;
use halode_integrators::run::settings::Settings;

/// Everything about an initial value problem but its function.
pub(crate) struct Options<'a> {
    /// The options that go straight to the integrators.
    pub settings: Settings<'a>,
    pub method: Option<Method>,
    pub solver: Option<Box<dyn NonlinearSolver + 'a>>,
    /// Whether `max_order` was called.
    pub has_order_cap: bool,
    pub linear: LinearOptions<'a>,
    pub mass: Option<MassMatrix>,
    /// Present for an implicit DAE.
    pub slope0: Option<Vec<f64>>,
    /// Present for a PDE on a grid.
    pub layout: Option<StateLayout<'a>>,
    /// The components' names, if they have any.
    pub labels: &'a [String],
    /// How many components, at the end of the state, are parameters that events change.
    pub held_parameters: usize,
    pub species: SpeciesOptions,
    /// The calls of `write_at`.
    pub files: Vec<Request>,
    pub derivatives: DerivativeOptions,
    pub comm: Communicator,
}

impl Options<'_> {
    /// The defaults.
    pub fn new(y0: &[f64], span: (f64, f64)) -> Self {
        Self {
            settings: Settings::new(y0, span),
            method: None,
            solver: None,
            has_order_cap: false,
            linear: LinearOptions::default(),
            mass: None,
            slope0: None,
            layout: None,
            labels: &[],
            held_parameters: 0,
            species: SpeciesOptions::default(),
            files: Vec::new(),
            derivatives: DerivativeOptions::default(),
            comm: Communicator::default(),
        }
    }
}

/// How [`Ivp::gradient`](crate::Ivp::gradient) works.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum GradientWay {
    /// The one that promises to be the cheaper.
    #[default]
    Auto,
    /// A sensitivity to each parameter and each component of `y0`. The cost grows with their number.
    Forward,
    /// One solve backward, whatever their number. The cost grows with that of the saved times.
    Adjoint,
}

/// What the user has asked of the derivatives.
#[derive(Default)]
pub(crate) struct DerivativeOptions {
    /// Whether `sensitivities` was called.
    pub wants_all: bool,
    /// The inputs named in `sensitivities_to`.
    pub inputs: Option<Vec<usize>>,
    pub way: GradientWay,
    /// The bytes allowed by `adjoint_memory`.
    pub memory: Option<usize>,
}

impl DerivativeOptions {
    /// The inputs of the forward sensitivities, if any are wanted.
    pub fn inputs(&self, parameters: usize, n: usize) -> Result<Option<Vec<usize>>, Error> {
        let all = if parameters == 0 { 0..n } else { 0..parameters };
        let mut inputs: Vec<usize> =
            all.filter(|_| self.wants_all).chain(self.inputs.iter().flatten().copied()).collect();
        inputs.sort_unstable();
        inputs.dedup();
        match inputs.last() {
            Some(&input) if input >= parameters + n => Err(invalid(format!(
                "sensitivities_to names input {input}, but there are {parameters} parameters and then {n} components of y0"
            ))),
            last => Ok(last.is_some().then_some(inputs)),
        }
    }
}
