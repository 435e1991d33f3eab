//! What the search for initial values borrows from the stepper.

use crate::base::context::{Context, SystemState, Window};
use crate::base::system::System;
use crate::nonlinear::StageSolver;
use crate::weights::ErrorWeights;

/// The point in time at which a solve starts or restarts.
#[derive(Debug, Clone, Copy)]
pub(crate) struct StartTime {
    pub t: f64,
    /// The times at which `f` may be called.
    pub window: Window,
    /// The signed time to the next stop, which sets the time scale. It is ±1 if that stop is too near to step to.
    pub to_stop: f64,
    /// Whether there is time for a step before that stop.
    pub can_step: bool,
}

/// Unlike a [`Context`] it holds the weights mutably, as they change with the state that is being searched for.
pub(crate) struct Workspace<'a, 's> {
    pub system: &'a mut dyn System,
    pub state: &'a mut SystemState,
    pub weights: &'a mut ErrorWeights,
    pub stages: &'a mut StageSolver<'s>,
    /// Three vectors of the length of the state with its derivatives.
    pub scratch: [&'a mut [f64]; 3],
    pub time: StartTime,
}

impl<'s> Workspace<'_, 's> {
    /// The context with the present weights, the stage solver and the scratch space.
    pub fn parts(&mut self) -> (Context<'_>, &mut StageSolver<'s>, [&mut [f64]; 3]) {
        let cx = self.state.context(self.system, self.weights.values(), self.time.window);
        (cx, self.stages, self.scratch.each_mut().map(|vector| &mut **vector))
    }
}
