//! A Jacobian that is far stiffer than the true one makes every correction tiny, which looks like
//! convergence. The sign of it is a large residual that the correction has left as it was.

use crate::context::Context;
use crate::system::Breakdown;
use crate::vector;

/// A residual this many times its correction shows that `W` damps strongly.
const STRONG_DAMPING: f64 = 4.0;
/// A component of the residual that changes by less than this share has not responded.
const UNRESPONSIVE: f64 = 0.02;

/// Whether a correction of this size from this residual needs a second look.
#[inline]
pub(crate) fn is_possible(cx: &Context<'_>, residual: &[f64], correction_size: f64) -> bool {
    cx.norm(residual) > (STRONG_DAMPING * correction_size).max(1.0)
}

/// Compares the residuals before and after a correction.
#[inline]
pub(crate) fn rule_out(cx: &Context<'_>, before: &[f64], after: &[f64]) -> Result<(), Breakdown> {
    if vector::unchanged_norm(before, after, UNRESPONSIVE, cx.weights) > 1.0 {
        Err(Breakdown::NoConvergence)
    } else {
        Ok(())
    }
}
