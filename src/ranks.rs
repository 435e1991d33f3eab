//! Sends values of any [`Scalar`] between MPI ranks, with their derivatives. A communicator carries only `f64`, so each
//! value is taken apart into plain numbers and put together again.

use halode_expr::scalar::Scalar;
use halode_integrators::base::communicator::Communicator;

/// Calls `change` on the plain numbers that make up `values`, and writes the result back. It does nothing in a single
/// process, or for a scalar type that cannot be sent.
pub(crate) fn with_plain_numbers<S: Scalar>(comm: Communicator, values: &mut [S], change: impl FnOnce(&mut [f64])) {
    if S::WIDTH == 0 || !comm.is_shared() {
        return;
    }
    let mut numbers = Vec::with_capacity(values.len() * S::WIDTH);
    for value in values.iter_mut() {
        (0..S::WIDTH).for_each(|index| numbers.extend(value.part(index).copied()));
    }
    change(&mut numbers);
    for (value, numbers) in values.iter_mut().zip(numbers.chunks_exact(S::WIDTH)) {
        numbers
            .iter()
            .enumerate()
            .for_each(|(index, &number)| value.part(index).into_iter().for_each(|it| *it = number));
    }
}

/// Replaces each value by its sum over the ranks, with its derivatives.
#[inline]
pub fn add_up<S: Scalar>(comm: Communicator, values: &mut [S]) {
    if !values.is_empty() {
        with_plain_numbers(comm, values, |numbers| comm.add_up(numbers));
    }
}

/// Sends the values to the rank `to`. Replaces them by as many from the rank `from`, or by zeros if there is none.
pub fn shift<S: Scalar>(comm: Communicator, to: Option<usize>, from: Option<usize>, values: &mut [S]) {
    with_plain_numbers(comm, values, |numbers| comm.0.iter().for_each(|ranks| ranks.shift(to, from, numbers)));
}
