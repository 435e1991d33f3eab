//! Many independent solves, spread over the ranks.

use crate::world::World;
use halode::{Error, ErrorKind, Ivp, Solution};
use halode_integrators::base::error::{ERROR_KINDS, error, message_of, with_solution, with_time};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Failure {
    kind: usize,
    message: String,
    time: Option<f64>,
    solution: Option<Box<Solution>>,
}

impl From<Error> for Failure {
    fn from(failure: Error) -> Self {
        let (kind, time, message) = (failure.kind() as usize, failure.time(), message_of(&failure));
        Self { kind, message, time, solution: failure.into_solution().map(Box::new) }
    }
}

impl From<Failure> for Error {
    fn from(Failure { kind, message, time, solution }: Failure) -> Self {
        let failure = time.into_iter().fold(error(ERROR_KINDS[kind], message), with_time);
        solution.into_iter().fold(failure, |failure, solution| with_solution(failure, *solution))
    }
}

fn lost(cause: impl std::fmt::Display) -> Error {
    error(ErrorKind::Output, format!("the result cannot be sent to the other ranks: {cause}"))
}

impl World {
    /// As [`halode::ensemble`], with the members dealt out to the ranks in turn, and on each to its threads.
    ///
    /// All ranks give the same members, and get all results in their order, so save only what is needed. A member's problem is
    /// solved by one rank, and must not reach the others.
    ///
    /// # Errors
    /// The number of members differs between ranks.
    pub fn ensemble<'a, M: Sync, F>(
        &self,
        members: &'a [M],
        problem: impl Fn(&'a M) -> Ivp<'a, F> + Sync,
    ) -> Result<Vec<Result<Solution, Error>>, Error> {
        let (comm, ranks) = (self.comm, self.ranks());
        comm.require_alike("the number of members", || members.len().to_string())?;
        let own = members.par_iter().skip(self.rank()).step_by(ranks);
        let own: Vec<Result<Solution, Failure>> =
            own.map(|member| problem(member).solve().map_err(Failure::from)).collect();
        let mut packed = Vec::new();
        comm.agree_and_share(ciborium::into_writer(&own, &mut packed).map_err(lost))?;
        drop(own);
        let mut shares = Vec::new();
        for rank in 0..ranks {
            let mut bytes = if rank == self.rank() { std::mem::take(&mut packed) } else { Vec::new() };
            comm.0.inspect(|mpi_ranks| mpi_ranks.broadcast(rank, &mut bytes));
            let share: Vec<Result<Solution, Failure>> = ciborium::from_reader(&bytes[..]).map_err(lost)?;
            shares.push(share.into_iter());
        }
        Ok((0..members.len())
            .filter_map(|i| shares[i % ranks].next())
            .map(|result| result.map_err(Error::from))
            .collect())
    }
}
