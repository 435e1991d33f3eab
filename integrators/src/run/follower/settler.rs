//! Consistent states and their slopes, for the equations without their derivatives.

use crate::base::context::{Context, Window};
use crate::base::error::Error;
use crate::base::method::{JacobianPolicy, Method};
use crate::base::stats::Stats;
use crate::base::system::{Breakdown, Properties, System};
use crate::initial::Start;
use crate::nonlinear::StageSolver;
use crate::nonlinear::iteration::{Iteration, NonlinearSolver};
use crate::weights::Tolerance;

/// The user's solver was prepared for the state with its derivatives.
struct Newton;

impl NonlinearSolver for Newton {
    fn update(&mut self, _: &mut Iteration<'_, '_>, _: &mut [f64]) -> Result<(), Breakdown> {
        Ok(())
    }
}

pub(crate) struct Settler {
    start: Start,
    stages: StageSolver<'static>,
    weights: Vec<f64>,
}

/// What a [`Settler`] borrows from its driver.
pub(crate) struct Surroundings<'a> {
    pub system: &'a mut dyn System,
    pub stats: &'a mut Stats,
    pub matrix: &'a mut crate::base::matrix::FactoredMatrix,
    pub tolerance: &'a Tolerance,
    pub window: Window,
    /// The signed time to the next stop.
    pub reach: f64,
}

impl Settler {
    pub fn new(n: usize, properties: Properties) -> Self {
        let stages = StageSolver::new(Box::new(Newton), Method::Qndf, JacobianPolicy::Fresh, false, n, properties);
        Self { start: Start::new(n, properties.has_constraints), stages, weights: vec![0.0; n] }
    }

    /// Makes `y` consistent, and returns how far it moved, in tolerances. It writes `y'` if that is wanted.
    pub fn settle(
        &mut self,
        around: Surroundings<'_>,
        t: f64,
        y: &mut [f64],
        slope: Option<&mut [f64]>,
    ) -> Result<f64, Error> {
        let Surroundings { system, stats, matrix, tolerance, window, reach } = around;
        let (system, mut moved) = (system.model(), 0.0f64);
        // The first weights may be those of a guess.
        for is_last in [false, true] {
            self.weights.iter_mut().enumerate().for_each(|(i, weight)| *weight = tolerance.of(i, y[i]).recip());
            let cx =
                &mut Context { properties: system.properties(), system, stats, matrix, weights: &self.weights, window };
            self.start.check(cx, t, y)?;
            moved = moved.max(self.start.settle(cx, &mut self.stages, t, y, reach)?);
            if is_last || moved <= 1.0 {
                if let Some(slope) = slope {
                    self.start.find_slope(cx, t, y, reach)?;
                    slope.copy_from_slice(&self.start.slope);
                }
                break;
            }
        }
        Ok(moved)
    }
}

impl crate::run::Driver<'_> {
    /// See [`Settler::settle`]. That overwrites the system's matrix.
    pub(crate) fn settle_alone(
        &mut self,
        system: &mut dyn System,
        t: f64,
        y: &mut [f64],
        slope: Option<&mut [f64]>,
    ) -> Result<f64, Error> {
        let (reach, window) = (self.reach(), self.timeline.window);
        let around = Surroundings {
            system,
            stats: &mut self.stats,
            matrix: &mut self.matrix,
            tolerance: &self.tolerance,
            window,
            reach,
        };
        self.settler.get_or_insert_with(|| Box::new(Settler::new(self.n, self.properties))).settle(around, t, y, slope)
    }
}
