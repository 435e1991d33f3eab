//! How the solution leaves a jump.

use super::Follower;
use super::causes::Approach;
use crate::base::error::Error;
use crate::base::system::System;
use crate::base::vector;
use crate::run::Driver;
use crate::sensitivity::discontinuity::{Point, branching_rows};
use crate::sensitivity::refusal;
use crate::sensitivity::tightening::Tightening;

/// A reset may send the solution back to the near side of its root, and more slowly than it came.
const RETURN: f64 = 100.0;
/// What is over within this share of the time between jumps is a transient.
const TRANSIENT: f64 = 0.05;

impl Driver<'_> {
    /// The place that a slope leads to from `y` in a signed time.
    pub(crate) fn ahead(&self, y: &[f64], time: f64, slope: &[f64]) -> Point {
        let mut place = Point { t: self.timeline.window.clamp(self.timeline.t + time), y: y.to_vec() };
        vector::add_scaled(&mut place.y, time, slope);
        place
    }

    /// Overwrites `y'⁻` with `y'⁺`, and returns the place where that holds: clear of the roots, on the side that the
    /// solution leaves towards.
    pub(crate) fn depart(
        &mut self,
        system: &mut dyn System,
        approach: &Approach,
        slope: &mut [f64],
    ) -> Result<Point, Error> {
        let mut here = self.ahead(&self.y[..self.n], 0.0, slope);
        let beyond = self.ahead(&here.y, approach.nudge, slope);
        // In a fast transient even a nudge changes the slope by too much, so it is taken only to pass a branch.
        if !branching_rows(system.model(), [&here, &beyond], &mut self.significance()).is_empty() {
            here = beyond;
        }
        self.settle_alone(system, here.t, &mut here.y, Some(slope))?;
        let (mut place, mut second) = (self.ahead(&here.y, RETURN * approach.nudge, slope), slope.to_vec());
        if branching_rows(system.model(), [&here, &place], &mut self.significance()).is_empty() {
            return Ok(place);
        }
        self.settle_alone(system, place.t, &mut place.y, Some(&mut second))?;
        if let Some(root) =
            approach.roots.iter().find(|root| root.rate(slope) * root.rate(&second) < 0.0 && !self.is_terminated)
        {
            return Err(refusal(format!(
                "f drives the solution back to the root of event {} from both sides, so it slides along it; write the \
                 sliding motion as a case of f",
                root.event
            )));
        }
        slope.copy_from_slice(&second);
        Ok(place)
    }

    /// Starts a [`Tightening`] if the slope at a place is about to collapse.
    pub(crate) fn watch_transient(
        &mut self,
        system: &mut dyn System,
        follower: &mut Follower,
        place: &Point,
        slope: &[f64],
    ) -> Result<(), Error> {
        follower.moving_jumps += 1;
        let (duration, mut lasting) =
            (TRANSIENT * self.timeline.length() / follower.moving_jumps as f64, vec![0.0; self.n]);
        system.model().mass_times(slope, &mut lasting);
        self.filter(system, place, duration * self.timeline.direction, &mut lasting);
        let amplitude =
            |i: usize| duration * slope[i].abs() / (self.tolerance.size(i, place.y[i]) + duration * lasting[i].abs());
        let amplitude = (0..self.n).map(amplitude).fold(0.0, f64::max);
        if amplitude > follower.tightening.factor(place.t) {
            follower.tightening = Tightening::new(self.timeline.t, duration, amplitude, self.tolerance.usable_rtol())?;
        }
        Ok(())
    }
}
