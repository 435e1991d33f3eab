//! A right-hand side whose parameters can be differentiated.

use super::ParametricOde;
use super::adapters::{Evaluate, Function, Generic, Holder, Spare, Spares, run};
use super::graph::ModelGraph;
use halode_expr::dual::Dual;
use halode_expr::recorded::Recorded;
use halode_expr::scalar::Scalar;
use halode_expr::traced::Traced;

/// The parameters, as constants of each number type that has been asked for.
pub(crate) struct Parameters {
    values: Vec<f64>,
    typed: Spares,
}

impl Parameters {
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        self.typed.clear();
        &mut self.values
    }

    #[inline(always)]
    fn typed<S: Scalar>(&mut self, spare: Spare<S>) -> &mut Vec<S> {
        let typed = spare(&mut self.typed);
        if typed.len() != self.values.len() {
            fill(typed, &self.values);
        }
        typed
    }

    /// Whoever seeds one makes it a constant again.
    pub fn duals(&mut self) -> &mut [Dual] {
        self.typed(|spares| &mut spares.duals)
    }

    /// Whoever fills it empties it again.
    pub fn recorded(&mut self) -> (&[f64], &mut Vec<Recorded>) {
        (&self.values, &mut self.typed.recorded)
    }

    /// Whoever fills it empties it again.
    pub fn traced(&mut self) -> &mut Vec<Traced> {
        &mut self.typed.traced
    }
}

#[cold]
fn fill<S: Scalar>(typed: &mut Vec<S>, values: &[f64]) {
    typed.clear();
    typed.extend(values.iter().map(|&p| S::from(p)));
}

/// A [`ParametricOde`] with its parameters.
pub(crate) struct Parametric<F> {
    model: F,
    parameters: Parameters,
}

impl<F> Parametric<F> {
    pub fn new(model: F, parameters: &[f64]) -> Self {
        Self { model, parameters: Parameters { values: parameters.to_vec(), typed: Spares::default() } }
    }
}

impl<F: ParametricOde> Evaluate for Parametric<F> {
    #[inline(always)]
    fn evaluate<S: Scalar>(&mut self, t: S, y: &[S], dy: &mut [S], spare: Spare<S>) {
        self.model.rhs(t, y, self.parameters.typed(spare), dy);
    }

    fn graph(&self) -> Option<&ModelGraph> {
        self.model.halode_graph()
    }
}

impl<F: ParametricOde> Function for Parametric<F> {
    fn call(&mut self, t: f64, y: &[f64], dy: &mut [f64]) {
        run(self, t, y, dy, |spares| &mut spares.plain);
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
