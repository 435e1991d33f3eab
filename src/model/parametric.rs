//! The adapter of a right-hand side whose parameters can be differentiated.

use super::ParametricOde;
use super::adapters::{Evaluate, Function, Generic, Holder, run};
use super::buffers::SelectVector;
use super::graph::ModelGraph;
use super::parameters::Parameters;
use halode_expr::scalar::Scalar;

/// A [`ParametricOde`] with its parameters.
pub(crate) struct Parametric<F> {
    model: F,
    parameters: Parameters,
}

impl<F> Parametric<F> {
    pub fn new(model: F, parameters: &[f64]) -> Self {
        Self { model, parameters: Parameters::new(parameters) }
    }
}

impl<F: ParametricOde> Evaluate for Parametric<F> {
    #[inline(always)]
    fn evaluate<S: Scalar>(&mut self, t: S, y: &[S], dy: &mut [S], select: SelectVector<S>) {
        self.model.rhs(t, y, self.parameters.typed(select), dy);
    }

    fn graph(&self) -> Option<&ModelGraph> {
        self.model.halode_graph()
    }
}

impl<F: ParametricOde> Function for Parametric<F> {
    fn call(&mut self, t: f64, y: &[f64], dy: &mut [f64]) {
        run(self, t, y, dy, |vectors| &mut vectors.plain);
    }

    fn generic(&mut self) -> Option<&mut dyn Generic> {
        Some(self)
    }

    fn dimension(&self) -> Option<usize> {
        self.model.dimension()
    }

    fn parameter_count(&self) -> Option<usize> {
        self.model.parameter_count()
    }

    fn parameter_values(&self) -> &[f64] {
        self.parameters.values()
    }

    fn parameters(&mut self) -> Option<&mut Parameters> {
        Some(&mut self.parameters)
    }
}

impl<F: ParametricOde> Holder<F> for Parametric<F> {
    fn model(&self) -> &F {
        &self.model
    }

    fn model_mut(&mut self) -> &mut F {
        &mut self.model
    }
}
