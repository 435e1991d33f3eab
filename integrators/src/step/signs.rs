//! What a step may do below zero.
//!
//! A component that is declared non-negative is kept at 0 or above. Any other may cross 0, but only if its equation takes it
//! there. A rate such as `y / (K + y)` is level until `y` nears `K`, and level again beyond its pole. A long step can miss all
//! that with each of its stages, and so with its error estimate.

use super::retry::Rejection;
use crate::base::communicator::Communicator;
use crate::base::context::Context;
use crate::base::error::{Error, ErrorKind, error};
use crate::base::message::Component;
use crate::base::vector;
use crate::message;

/// A non-negative component is raised to 0 if it is within this share of its tolerance below it. Further below, the step is
/// rejected.
pub(super) const LARGEST_CLIP: f64 = 0.1;
/// After this many steps with a true crossing, the model is taken to have signed components, and crossings are not checked.
const MOST_CROSSINGS: usize = 8;

/// The checks on components that are below zero.
pub(super) struct SignChecks {
    non_negative: Vec<usize>,
    /// Whether any rank has a non-negative component.
    has_non_negative: bool,
    /// The components that have truly crossed zero. It is empty until one has.
    is_signed: Vec<bool>,
    /// How many more steps with a true crossing are checked.
    crossings_left: usize,
}

impl SignChecks {
    /// `checks_crossings` only where `y'` is `M⁻¹ f` and the signs have a meaning, which they have not in an adjoint.
    pub fn new(non_negative: Vec<usize>, checks_crossings: bool, comm: Communicator) -> Self {
        let has_non_negative = comm.any(!non_negative.is_empty());
        let crossings_left = if checks_crossings { MOST_CROSSINGS } else { 0 };
        Self { non_negative, has_non_negative, is_signed: Vec::new(), crossings_left }
    }

    pub fn non_negative(&self) -> &[usize] {
        &self.non_negative
    }

    /// Refuses a state that was set from outside, if a non-negative component is more than its tolerance below 0.
    pub fn check_given(&self, y: &[f64], weights: &[f64]) -> Result<(), Error> {
        let Some(&i) = self.non_negative.iter().find(|&&i| -y[i] * weights[i] > 1.0) else { return Ok(()) };
        let value = format!(" was set to {}, but it is declared non_negative", y[i]);
        Err(error(ErrorKind::NegativeComponent, message![Component::State(i), value]))
    }

    /// Raises the non-negative components to 0, and returns whether any of this rank was below.
    pub fn raise_to_zero(&self, y: &mut [f64]) -> bool {
        let mut was_negative = false;
        for &i in &self.non_negative {
            was_negative |= y[i] < 0.0;
            y[i] = y[i].max(0.0);
        }
        was_negative
    }

    /// Raises to 0 what an attempt has left just below it, and returns whether there was any. A step that `can_shorten` is
    /// rejected if it went deeper.
    #[inline]
    pub fn clip(&self, cx: &Context<'_>, y_new: &mut [f64], can_shorten: bool) -> Result<bool, Rejection> {
        if !self.has_non_negative {
            return Ok(false);
        }
        let deep = self.non_negative.iter().copied().find(|&i| can_shorten && -y_new[i] * cx.weights[i] > LARGEST_CLIP);
        match cx.comm().first(deep.is_some()) {
            Some(rank) => Err(Rejection::Negative { component: deep.unwrap_or(0), rank }),
            None => Ok(cx.comm().any(self.raise_to_zero(y_new))),
        }
    }

    /// Whether the state `y_new` must be put to [`has_overshot`](Self::has_overshot).
    #[inline]
    pub fn may_have_crossed(&self, cx: &Context<'_>, y_new: &[f64]) -> bool {
        let is_any_negative = || y_new.iter().zip(cx.weights).fold(false, |is_any, (y, w)| is_any | (y * w < -1.0));
        self.crossings_left > 0 && cx.comm().any(is_any_negative())
    }

    /// Whether an attempt from `y` to `y_new` has crossed zero against the equations. It ends at `t`, and the time runs in the
    /// `direction` ±1. The first `n` components are the state.
    pub fn has_overshot(
        &mut self,
        cx: &mut Context<'_>,
        (t, direction): (f64, f64),
        [y, y_new]: [&[f64]; 2],
        n: usize,
        [point, slope]: [&mut [f64]; 2],
    ) -> bool {
        let (is_signed, weights) = (&mut self.is_signed, cx.weights);
        // The sign of a component within its tolerance of 0 is noise. To enforce it would hide a runaway that a rerun can mend.
        let has_crossed = |is_signed: &[bool], i: usize| {
            y_new[i] * weights[i] < -1.0 && y[i] * weights[i] > 1.0 && is_signed.get(i) != Some(&true)
        };
        let crossed = || (0..n).filter(|&i| has_crossed(is_signed, i));
        if cx.comm().all(crossed().next().is_none()) {
            return false;
        }
        point.copy_from_slice(y_new);
        crossed().for_each(|i| point[i] = 0.0);
        cx.rhs(t, point, slope);
        if cx.properties.has_mass {
            cx.system.solve_mass(slope);
        }
        // Reject only if no component that crossed has a rate that leads below 0. One true crossing may explain the others.
        if cx.comm().all(vector::all_finite(slope) && crossed().all(|i| slope[i] * direction >= 0.0)) {
            return true;
        }
        is_signed.resize(n, false);
        (0..n).for_each(|i| is_signed[i] |= has_crossed(is_signed, i));
        self.crossings_left -= 1;
        false
    }
}
