//! What the solves of a sweep are compared with.

use super::relative_error;
use crate::{Error, ErrorKind, Method, Solution};
use halode_integrators::internal::{error, invalid};

/// A computed reference has an `rtol` four decades below the sweep's tightest, within these bounds.
const TIGHTEST: f64 = 1e-13;
const LOOSEST: f64 = 1e-11;
/// Two computed references must agree to this.
const AGREEMENT: f64 = 1e-7;
/// They run in this order until two agree. Each comes with its rank, by how far it is trusted.
const JUDGES: [(Method, u8); 3] = [(Method::Radau, 1), (Method::Qndf, 3), (Method::KenCarp4, 2)];

/// The times at which a trajectory is compared.
const SAMPLES: usize = 40;
/// Where a sample lies in its share of the span. The golden section keeps it off the round times at which models jump.
const OFFSET: f64 = 0.618_033_988_749_895;
/// A run spans many decades if half of its times lie in this first share of it.
const EARLY: f64 = 1e-3;
/// Samples on a log scale start after this share of the steps, which mostly serve to get going.
const OPENING: f64 = 0.1;

pub(crate) fn spans_many_decades(times: &[f64]) -> bool {
    times.len() > 2
        && (0.0..times[times.len() - 1]).contains(&times[0])
        && times[times.len() / 2] < EARLY * times[times.len() - 1]
}

/// Spreads the samples over a run with these step times: evenly, or evenly in the logarithm.
pub(super) fn sample_times(steps: &[f64]) -> Vec<f64> {
    let [start, .., end] = *steps else { return Vec::new() };
    let early = steps[(OPENING * steps.len() as f64) as usize..].iter().find(|&&t| t > 0.0);
    let time = |share: f64| match early {
        Some(&early) if spans_many_decades(steps) => early * (end / early).powf(share),
        _ => start + share * (end - start),
    };
    let mut times: Vec<f64> = (0..SAMPLES).map(|k| time((k as f64 + OFFSET) / SAMPLES as f64)).collect();
    times.dedup();
    times
}

pub(super) struct Reference {
    /// With none, the final state is compared.
    pub times: Vec<f64>,
    /// One state after another.
    pub states: Vec<f64>,
}

/// A run that an event has ended early stays at its final state.
fn states_at(times: &[f64], solution: &Solution) -> Vec<f64> {
    if times.is_empty() {
        return solution.final_state().to_vec();
    }
    times.iter().flat_map(|&t| solution.at(t).unwrap_or_else(|_| solution.final_state().to_vec())).collect()
}

impl Reference {
    /// `solve(method, rtol, times)` saves the states at the times.
    pub fn compute(
        times: Vec<f64>,
        tightest_rtol: f64,
        solve: impl Fn(Method, f64, &[f64]) -> Result<Solution, Error>,
    ) -> Result<Self, Error> {
        let rtol = (1e-4 * tightest_rtol).clamp(TIGHTEST, LOOSEST);
        let states = |method, rtol| solve(method, rtol, &times).map(|solution| states_at(&times, &solution));
        let states = match agreed(rtol, states) {
            // Rounding can bar the tightest tolerances, as in a DAE.
            Err(Doubt::Failure(_)) if rtol < LOOSEST => agreed(LOOSEST, states),
            outcome => outcome,
        };
        states.map(|states| Self { times, states }).map_err(|(Doubt::Failure(cause) | Doubt::Dispute(cause))| cause)
    }

    pub fn error_of(&self, solution: &Solution) -> Result<f64, Error> {
        let states = states_at(&self.times, solution);
        if states.len() != self.states.len() {
            let (wanted, given) = (self.states.len(), states.len());
            return Err(invalid(format!("the reference has length {wanted}, but the state has length {given}")));
        }
        Ok(relative_error(&states, &self.states))
    }
}

enum Doubt {
    Failure(Error),
    Dispute(Error),
}

fn agreed(rtol: f64, solve: impl Fn(Method, f64) -> Result<Vec<f64>, Error>) -> Result<Vec<f64>, Doubt> {
    let (mut results, mut first_failure) = (Vec::<(Method, u8, Vec<f64>)>::new(), None);
    let mut dispute = None;
    for (method, rank) in JUDGES {
        let states = match solve(method, rtol) {
            Ok(states) => states,
            Err(failure) => {
                let message = format!("{method} cannot compute a reference at rtol {rtol:e}: {failure}");
                first_failure.get_or_insert(error(failure.kind(), message));
                continue;
            }
        };
        for (other, other_rank, other_states) in &results {
            let difference = relative_error(&states, other_states);
            if difference <= AGREEMENT {
                return Ok(if rank < *other_rank { states } else { other_states.clone() });
            }
            dispute.get_or_insert(format!("{other} and {method} differ by {difference:.1e} at rtol {rtol:e}"));
        }
        results.push((method, rank, states));
    }
    Err(match (dispute, first_failure) {
        (None, Some(failure)) => Doubt::Failure(failure),
        (dispute, _) => {
            let advice = "so neither can serve as the reference. The problem may be chaotic: shorten the span";
            Doubt::Dispute(error(ErrorKind::NoConvergence, format!("{}, {advice}", dispute.unwrap_or_default())))
        }
    })
}
