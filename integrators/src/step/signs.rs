//! Catches a step that takes a component below zero although its equation stops there.
//!
//! A rate such as `y / (K + y)` is level until `y` nears `K`, and level again beyond its pole. A long step can miss all that
//! with each of its stages, and so with its error estimate.

use crate::base::context::Context;
use crate::base::system::System;
use crate::base::vector;
use crate::context;
use crate::run::{Driver, Role};

/// After this many steps with a true crossing, the model is taken to have signed components, and is watched no more.
const MOST_CROSSINGS: usize = 8;

#[derive(Default)]
pub(crate) struct Overshoot {
    /// The components that have crossed zero by right. It is empty until one has.
    is_signed: Vec<bool>,
    crossings: usize,
}

impl Driver<'_> {
    /// Whether the attempt in `y_other`, which ends at `t`, has crossed zero against the equations.
    #[inline]
    pub(crate) fn has_overshot(&mut self, system: &mut dyn System, t: f64) -> bool {
        let (y, weights) = (&self.y_other[..self.n], &self.tolerance.values()[..self.n]);
        self.overshoot.crossings < MOST_CROSSINGS
            && self.comm().any(y.iter().zip(weights).fold(false, |is_any, (y, weight)| is_any | (y * weight < -1.0)))
            && self.is_crossing_false(system, t)
    }

    fn is_crossing_false(&mut self, system: &mut dyn System, t: f64) -> bool {
        let Overshoot { is_signed, crossings } = &mut self.overshoot;
        if self.state.properties.has_constraints || self.state.properties.is_split || self.role == Role::Adjoint {
            *crossings = MOST_CROSSINGS;
            return false;
        }
        let (old, new, weights) = (&self.y, &self.y_other, &self.tolerance.values());
        // The sign of a component below its tolerance is noise. To hold it would hide a runaway that the solve can mend.
        let is_suspect = |is_signed: &[bool], i: usize| {
            new[i] * weights[i] < -1.0 && old[i] * weights[i] > 1.0 && is_signed.get(i) != Some(&true)
        };
        let suspects = || (0..self.n).filter(|&i| is_suspect(is_signed, i));
        if self.state.properties.comm.all(suspects().next().is_none()) {
            return false;
        }
        let [point, slope] = self.stages.spare();
        point.copy_from_slice(new);
        suspects().for_each(|i| point[i] = 0.0);
        let cx = &mut context!(self, system);
        cx.rhs(t, point, slope);
        if cx.properties.has_mass {
            cx.system.solve_mass(slope);
        }
        // One that crosses by right may take the others along.
        if cx.comm().all(vector::all_finite(slope) && suspects().all(|i| slope[i] * self.timeline.direction >= 0.0)) {
            return true;
        }
        is_signed.resize(self.n, false);
        (0..self.n).for_each(|i| is_signed[i] |= is_suspect(is_signed, i));
        *crossings += 1;
        false
    }
}
