//! Many independent solves.

use super::builder::Ivp;
use halode_integrators::base::error::Error;
use halode_integrators::base::solution::Solution;
use rayon::prelude::*;

/// Solves `problem(member)` for each member, on the current rayon pool.
///
/// The results are in the members' order, and the same at any number of threads. One member's error
/// does not affect the others.
///
/// ```
/// use halode::{Ivp, Ode, Scalar, ensemble};
///
/// struct Decay(f64);
///
/// impl Ode for Decay {
///     fn rhs<S: Scalar>(&self, _t: S, y: &[S], dy: &mut [S]) {
///         dy[0] = -self.0 * y[0];
///     }
/// }
///
/// let results = ensemble(&[1.0, f64::NAN, 3.0], |&rate| Ivp::new(Decay(rate), &[1.0], (0.0, 1.0)));
/// assert!(results[0].is_ok() && results[1].is_err() && results[2].is_ok());
/// ```
pub fn ensemble<'a, M: Sync, F>(
    members: &'a [M],
    problem: impl Fn(&'a M) -> Ivp<'a, F> + Sync,
) -> Vec<Result<Solution, Error>> {
    members.par_iter().map(|member| problem(member).solve()).collect()
}
