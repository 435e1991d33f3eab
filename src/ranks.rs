//! One rank's block of a grid, and the numbers that pass between ranks.

use halode_expr::scalar::Scalar;
use halode_integrators::base::communicator::Communicator;

/// Lets `change` change the plain numbers that make up `values`.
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

/// Sends the values to one rank, and replaces them by as many from another, or else by zeros.
pub fn shift<S: Scalar>(comm: Communicator, to: Option<usize>, from: Option<usize>, values: &mut [S]) {
    with_plain_numbers(comm, values, |numbers| comm.0.iter().for_each(|ranks| ranks.shift(to, from, numbers)));
}
