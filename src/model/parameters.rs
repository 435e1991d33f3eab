//! The parameters of a model, in each number type.

use super::buffers::{SelectVector, VectorPerType};
use halode_expr::dual::Dual;
use halode_expr::recorded::Recorded;
use halode_expr::scalar::Scalar;
use halode_expr::traced::Traced;

/// The values of the parameters, and copies of them as constants of each number type that has been asked for.
pub(crate) struct Parameters {
    values: Vec<f64>,
    typed: VectorPerType,
}

impl Parameters {
    pub fn new(values: &[f64]) -> Self {
        Self { values: values.to_vec(), typed: VectorPerType::default() }
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        self.typed.clear();
        &mut self.values
    }

    /// The parameters in the number type `S`. They are converted if their vector is empty.
    #[inline(always)]
    pub(super) fn typed<S: Scalar>(&mut self, select: SelectVector<S>) -> &mut Vec<S> {
        let typed = select(&mut self.typed);
        if typed.len() != self.values.len() {
            fill(typed, &self.values);
        }
        typed
    }

    /// The caller may seed a lane, and must zero it again after the call of `f`.
    pub fn duals(&mut self) -> &mut [Dual] {
        self.typed(|vectors| &mut vectors.duals)
    }

    /// The values, and the vector that the caller fills with inputs of a tape. It must empty that again after the call of `f`.
    pub fn recorded(&mut self) -> (&[f64], &mut Vec<Recorded>) {
        (&self.values, &mut self.typed.recorded)
    }

    /// The vector that the caller fills with inputs of a trace. It must empty that again after the call of `f`.
    pub fn traced(&mut self) -> &mut Vec<Traced> {
        &mut self.typed.traced
    }
}

#[cold]
fn fill<S: Scalar>(typed: &mut Vec<S>, values: &[f64]) {
    typed.clear();
    typed.extend(values.iter().map(|&p| S::from(p)));
}
