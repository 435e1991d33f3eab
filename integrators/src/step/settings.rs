//! What a `Core` is made from.

use super::timeline::Timeline;
use crate::base::method::{JacobianPolicy, Method};
use crate::methods::StepLimits;
use crate::nonlinear::iteration::NonlinearSolver;
use crate::select::Candidates;
use crate::weights::ErrorWeights;

/// How a solve is differentiated. An *input* is a parameter or a component of `y0`, and the parameters are numbered first.
#[derive(Debug, Clone, Default)]
pub enum Derivatives {
    /// It is not.
    #[default]
    None,
    /// The state is followed by its sensitivity to each of these inputs, which are in rising order.
    Forward(Vec<usize>),
    /// The solve records its trajectory for an adjoint, in at most this many bytes.
    Recorded(usize),
    /// The solve is an adjoint. Its state is followed by the derivative by each parameter of a loss of this size.
    Adjoint(f64),
}

/// The options that bear on single steps, already checked.
pub(crate) struct CoreSettings<'a, 'd> {
    /// The initial state, followed by any derivatives.
    pub y0: Vec<f64>,
    pub timeline: Timeline,
    pub weights: ErrorWeights,
    pub derivatives: &'d Derivatives,
    /// The method, unless there are `candidates` to choose from.
    pub method: Method,
    pub candidates: Option<Candidates>,
    pub max_order: usize,
    pub solver: Box<dyn NonlinearSolver + 'a>,
    pub policy: JacobianPolicy,
    pub first_step: Option<f64>,
    pub limits: StepLimits,
    pub non_negative: Vec<usize>,
    /// How many components, at the end of the state, every rank has a copy of.
    pub copies: usize,
}
