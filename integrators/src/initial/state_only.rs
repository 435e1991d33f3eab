//! Consistent values of the state alone, in a solve that carries or records derivatives.

use super::index_one::IndexOne;
use super::workspace::{StartTime, Workspace};
use crate::base::breakdown::Breakdown;
use crate::base::context::Context;
use crate::base::error::Error;
use crate::nonlinear::damped::DampingOptions;
use crate::nonlinear::damped::newton::DampedNewton;
use crate::nonlinear::iteration::{Iteration, NonlinearSolver};

/// The user's nonlinear solver is prepared for the state with its derivatives, so Newton's method stands in for it.
struct Newton;

impl NonlinearSolver for Newton {
    fn update(&mut self, _: &mut Iteration<'_, '_>, _: &mut [f64]) -> Result<(), Breakdown> {
        Ok(())
    }
}

pub(super) struct StateOnly {
    equations: IndexOne,
    iteration: DampedNewton,
    weights: Vec<f64>,
}

impl StateOnly {
    pub fn new(n: usize, has_constraints: bool) -> Self {
        let iteration = DampedNewton::new(if has_constraints { n } else { 0 });
        Self { equations: IndexOne::new(n, has_constraints), iteration, weights: vec![0.0; n] }
    }

    /// Makes `y` consistent at the time `t`, and returns how far it moved, in tolerances. Writes `y'` if that is wanted.
    pub fn solve(
        &mut self,
        work: &mut Workspace<'_, '_>,
        t: f64,
        y: &mut [f64],
        slope: Option<&mut [f64]>,
    ) -> Result<f64, Error> {
        let (model, time, mut moved) = (work.system.model(), StartTime { t, ..work.time }, 0.0f64);
        let scratch = &mut work.scratch[0][..y.len()];
        // The first weights may be those of a poor guess, so a state that has moved is solved for again.
        for is_last in [false, true] {
            self.weights
                .iter_mut()
                .enumerate()
                .for_each(|(i, weight)| *weight = work.weights.tolerance(i, y[i]).recip());
            let properties = model.properties();
            let cx = &mut Context { properties, ..work.state.context(model, &self.weights, time.window) };
            self.equations.evaluate(cx, t, y, scratch)?;
            moved = moved.max(self.equations.solve_constraints(cx, time, y, scratch, |cx, problem, z| {
                self.iteration.solve(cx, problem, &mut Newton, DampingOptions::for_integrator(), z)
            })?);
            if is_last || moved <= 1.0 {
                slope.map_or(Ok(()), |slope| self.equations.find_slope(cx, t, y, time.to_stop, slope))?;
                break;
            }
        }
        Ok(moved)
    }
}
