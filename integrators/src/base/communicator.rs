//! Sums and agreement over the processes that share a state.
//!
//! Every decision that rests on the state goes through a [`Communicator`], so that all ranks take it alike. Each call is
//! collective: code that only some ranks reach must not make one. In a single process a call costs one branch.

use super::breakdown::Breakdown;
use super::error::{ERROR_KINDS, Error, ErrorKind, error, message_of, with_cause};
use super::vector;
use std::panic::RefUnwindSafe;

/// The collective operations, as `halode-mpi` implements them. All ranks make the same calls in the same order, and get the same bits back.
pub trait Ranks: Sync + RefUnwindSafe + std::fmt::Debug {
    /// This process, from 0.
    fn rank(&self) -> usize;
    /// How many there are.
    fn count(&self) -> usize;
    /// Replaces each value by its sum over the ranks.
    fn sum(&self, values: &mut [f64]);
    /// Replaces each value by its maximum over the ranks. No value is NaN.
    fn max(&self, values: &mut [f64]);
    /// Gives every rank the bytes of one.
    fn broadcast(&self, from: usize, bytes: &mut Vec<u8>);
    /// Sends the values to one rank, and replaces them by as many from another, or else by zeros.
    fn shift(&self, to: Option<usize>, from: Option<usize>, values: &mut [f64]);
}

/// The ranks that share a state. By default there are none, and each call returns what it is given.
#[derive(Debug, Clone, Copy, Default)]
pub struct Communicator(pub Option<&'static dyn Ranks>);

/// A job has only one set of ranks, so two communicators differ only in whether they have it.
impl PartialEq for Communicator {
    fn eq(&self, other: &Self) -> bool {
        self.is_shared() == other.is_shared()
    }
}

#[cold]
fn largest(ranks: &dyn Ranks, value: f64) -> f64 {
    let mut values = if value.is_nan() { [0.0, 1.0] } else { [value, 0.0] };
    ranks.max(&mut values);
    if values[1] > 0.0 { f64::NAN } else { values[0] }
}

#[cold]
fn pooled(ranks: &dyn Ranks, means: &mut [f64], n: usize) {
    let mut sums: Vec<f64> = means.iter().chain(&[1.0]).map(|mean| mean * n as f64).collect();
    ranks.sum(&mut sums);
    means.iter_mut().zip(&sums).for_each(|(mean, sum)| *mean = sum / sums[sums.len() - 1]);
}

impl Communicator {
    /// Whether there are ranks, even if only one.
    #[inline]
    pub fn is_shared(self) -> bool {
        self.0.is_some()
    }

    /// This process, from 0.
    pub fn rank(self) -> usize {
        self.0.map_or(0, Ranks::rank)
    }

    /// How many processes there are.
    pub fn count(self) -> usize {
        self.0.map_or(1, Ranks::count)
    }

    /// This rank's offset into [`pseudo_random`](super::vector::pseudo_random), so that the ranks' parts of a test vector are not alike.
    #[inline]
    pub fn random_offset(self) -> usize {
        self.rank() * 1_000_003
    }

    /// Replaces each value by its sum.
    #[inline]
    pub fn add_up(self, values: &mut [f64]) {
        self.0.inspect(|ranks| ranks.sum(values));
    }

    /// The sum of `value` over the ranks.
    #[inline]
    pub fn sum(self, value: f64) -> f64 {
        let mut values = [value];
        self.add_up(&mut values);
        values[0]
    }

    /// Turns means over this rank's `n` components into means over all.
    #[inline]
    pub fn pool(self, means: &mut [f64], n: usize) {
        self.0.inspect(|&ranks| pooled(ranks, means, n));
    }

    /// Turns one mean over this rank's `n` components into the mean over all.
    #[inline]
    pub fn mean(self, mean: f64, n: usize) -> f64 {
        self.0.map_or(mean, |ranks| {
            let mut means = [mean];
            pooled(ranks, &mut means, n);
            means[0]
        })
    }

    /// [`vector::weighted_dot`] over the components of all ranks.
    #[inline]
    pub fn dot(self, a: &[f64], b: &[f64], weights: &[f64]) -> f64 {
        self.mean(vector::weighted_dot(a, b, weights), a.len())
    }

    /// [`vector::weighted_norm`] over the components of all ranks.
    #[inline]
    pub fn norm(self, x: &[f64], weights: &[f64]) -> f64 {
        self.mean(vector::mean_square(x, weights), x.len()).sqrt()
    }

    /// The weighted norm of `a - b`.
    #[inline]
    pub(crate) fn distance(self, a: &[f64], b: &[f64], weights: &[f64]) -> f64 {
        self.mean(vector::mean_square_of(a, b, weights, |a, b| a - b), a.len()).sqrt()
    }

    /// The weighted norm of `a[i] b[i]`.
    #[inline]
    pub(crate) fn product_norm(self, a: &[f64], b: &[f64], weights: &[f64]) -> f64 {
        self.mean(vector::mean_square_of(a, b, weights, |a, b| a * b), a.len()).sqrt()
    }

    /// [`vector::max_norm`] over the components of all ranks.
    pub(crate) fn max_norm(self, x: &[f64]) -> f64 {
        self.max(vector::max_norm(x))
    }

    /// [`vector::all_finite`] over the components of all ranks.
    #[inline]
    pub fn all_finite(self, x: &[f64]) -> bool {
        self.all(vector::all_finite(x))
    }

    /// The largest value; NaN if there is one.
    #[inline]
    pub fn max(self, value: f64) -> f64 {
        self.0.map_or(value, |ranks| largest(ranks, value))
    }

    /// The least value; NaN if there is one.
    #[inline]
    pub fn min(self, value: f64) -> f64 {
        -self.max(-value)
    }

    /// Whether a condition holds on any rank.
    #[inline]
    pub fn any(self, holds: bool) -> bool {
        self.0.map_or(holds, |ranks| largest(ranks, holds.into()) > 0.0)
    }

    /// Whether a condition holds on all ranks.
    #[inline]
    pub fn all(self, holds: bool) -> bool {
        !self.any(!holds)
    }

    /// Whether the value is the same on all. NaN counts as a value.
    #[inline]
    pub fn is_unanimous(self, value: f64) -> bool {
        self.0.is_none_or(|ranks| {
            let key = if value.is_nan() { [0.0, 1.0] } else { [value, 0.0] };
            let mut ends = [key[0], -key[0], key[1], -key[1]];
            ranks.max(&mut ends);
            ends[0] == -ends[1] && ends[2] == -ends[3]
        })
    }

    /// The lowest rank on which a condition holds.
    #[inline]
    pub fn first(self, holds: bool) -> Option<usize> {
        let Some(ranks) = self.0 else { return holds.then_some(0) };
        let least = self.min(if holds { ranks.rank() as f64 } else { f64::INFINITY });
        least.is_finite().then_some(least as usize)
    }

    /// `rank` as the one that reports a failure. A single process names none.
    pub(crate) fn reporting_rank(self, rank: usize) -> Option<usize> {
        self.is_shared().then_some(rank)
    }

    /// The value of one rank.
    pub fn value_of(self, rank: usize, value: f64) -> f64 {
        self.sum(if rank == self.rank() { value } else { 0.0 })
    }

    /// Fails on all ranks if `outcome` is an error on any. Only the lowest of those, the *reporting rank*, has the message until [`share`](Self::share).
    #[inline]
    pub fn agree<T>(self, outcome: Result<T, Error>) -> Result<T, Error> {
        if !self.is_shared() {
            return outcome;
        }
        match self.first(outcome.is_err()) {
            None => outcome,
            Some(rank) => Err(self.failure_of(rank, outcome.err())),
        }
    }

    #[cold]
    fn failure_of(self, rank: usize, own: Option<Error>) -> Error {
        let is_everywhere = self.all(own.is_some());
        let own = own.unwrap_or_else(|| error(ErrorKind::InvalidInput, ""));
        if own.has_rank() {
            return own;
        }
        let kind = ERROR_KINDS[self.value_of(rank, own.kind() as usize as f64) as usize];
        let failure = if rank == self.rank() { own } else { error(kind, "") };
        if is_everywhere { failure } else { failure.on_rank(Some(rank)) }
    }

    /// Gives all ranks the same breakdown, if any rank has one.
    #[inline]
    pub fn agree_on_breakdown(self, outcome: Result<(), Breakdown>) -> Result<(), Breakdown> {
        use Breakdown::*;
        if !self.is_shared() {
            return outcome;
        }
        let all = [NotFinite, Singular, NoConvergence, NoLinearConvergence, TooLarge, BadJacobian, Ringing];
        let place = all.iter().position(|&breakdown| outcome == Err(breakdown)).unwrap_or(all.len());
        all.get(self.min(place as f64) as usize).map_or(Ok(()), |&breakdown| Err(breakdown))
    }

    /// Gives a failure that all ranks have met the same message on each: that of the reporting rank.
    #[cold]
    pub fn share(self, mut failure: Error) -> Error {
        let Some(ranks) = self.0 else { return failure };
        let (reporting_rank, mut bytes) = (failure.take_rank(), message_of(&failure).into_bytes());
        ranks.broadcast(reporting_rank.unwrap_or(0), &mut bytes);
        let prefix = reporting_rank.map_or(String::new(), |rank| format!("on rank {rank}, "));
        let cause = error(failure.kind(), prefix + &String::from_utf8_lossy(&bytes));
        with_cause(failure, cause)
    }

    /// [`agree`](Self::agree) and [`share`](Self::share).
    pub fn agree_and_share<T>(self, outcome: Result<T, Error>) -> Result<T, Error> {
        self.agree(outcome).map_err(|failure| self.share(failure))
    }

    /// Refuses `what` on all ranks, if its `description` differs between them.
    pub fn require_alike(self, what: &str, description: impl FnOnce() -> String) -> Result<(), Error> {
        let Some(ranks) = self.0 else { return Ok(()) };
        let own = description().into_bytes();
        let mut first = own.clone();
        ranks.broadcast(0, &mut first);
        let message = || format!("{what} must be the same on all ranks, but differs from that of rank 0");
        self.agree_and_share(if own == first { Ok(()) } else { Err(error(ErrorKind::InvalidInput, message())) })
    }
}
