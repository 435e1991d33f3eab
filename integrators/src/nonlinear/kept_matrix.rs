//! The iteration matrix `W = M - γh J` that the stage solver keeps from stage to stage, and where its Jacobian came from.
//!
//! The system stores the matrix, and other parts of a solve may overwrite it. It is then built again exactly as it was, so
//! that asking for output or for sensitivities does not change the steps.

use super::iteration::Stage;
use super::probe::Probe;
use super::reuse::{Plan, ReusePolicy};
use crate::base::breakdown::Breakdown;
use crate::base::context::Context;
use crate::base::matrix::Generation;
use crate::base::method::Method;

pub(super) struct KeptMatrix {
    pub reuse: ReusePolicy,
    /// The point at which the Jacobian was evaluated.
    time: f64,
    state: Vec<f64>,
    /// The generation of that Jacobian. If the system holds another, the matrix has been overwritten.
    generation: Generation,
    versions: usize,
}

impl KeptMatrix {
    pub fn new(method: Method, n: usize) -> Self {
        let reuse = ReusePolicy::new(method);
        Self { reuse, time: 0.0, state: vec![0.0; n], generation: Generation::default(), versions: 0 }
    }

    /// The time and the state at which the Jacobian was evaluated.
    pub fn point(&self) -> (f64, &[f64]) {
        (self.time, &self.state)
    }

    /// How many different matrices have been factored. One that is only built again does not count.
    pub fn versions(&self) -> usize {
        self.versions
    }

    /// Carries out `plan` for `stage`, with any new Jacobian evaluated at `z`, and tells `probe` of a new matrix.
    #[inline]
    pub fn update(
        &mut self,
        plan: Plan,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        z: &[f64],
        probe: &mut Probe,
    ) -> Result<(), Breakdown> {
        let is_overwritten = cx.matrix.generation() != self.generation;
        if plan == Plan::Keep && !is_overwritten {
            return Ok(());
        }
        let factored = self.reuse.factored.take();
        if plan == Plan::Relinearize {
            self.time = stage.t;
            self.state.copy_from_slice(z);
            self.reuse.note_jacobian();
        }
        if is_overwritten || plan == Plan::Relinearize {
            cx.linearize(self.time, &self.state)?;
            self.generation = cx.matrix.generation();
        }
        if let (Plan::Keep, Some(gamma_h)) = (plan, factored) {
            cx.factor(gamma_h)?;
            self.reuse.factored = factored;
        } else {
            cx.factor(stage.gamma_h)?;
            self.reuse.note_factorization(stage.gamma_h);
            self.versions += 1;
            probe.note_factorization(self.time, stage.gamma_h);
        }
        Ok(())
    }
}
