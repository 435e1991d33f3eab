//! The ranks of a job.

use crate::messages::{MpiRanks, Traffic, end_job};
use halode::internal::{across_ranks, add_up, shift};
use halode::{Error, ErrorKind, Ivp, Scalar};
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::error::error;
use mpi::Threading;
use mpi::environment::{Universe, is_finalized};
use std::fmt;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

/// Whether this process has made a `World`.
static IS_MADE: AtomicBool = AtomicBool::new(false);

/// All ranks of an MPI job, as one of them sees it.
///
/// Except for [`rank`](Self::rank), [`ranks`](Self::ranks) and [`traffic`](Self::traffic), **all ranks must make the
/// same calls in the same order**, from the thread that made the `World`. That also holds for the grids and problems
/// that it makes. If a rank panics, or drops its `World` while others wait for it, the job ends with a message.
pub struct World {
    pub(crate) comm: Communicator,
    /// `None` if the user has started MPI, and so will finalize it.
    _universe: Option<Universe>,
    stays_on_thread: PhantomData<*const ()>,
}

impl World {
    /// Starts MPI, unless the program has already done so. Without `mpirun` there is one rank.
    ///
    /// # Errors
    /// The process has made a `World` before.
    pub fn new() -> Result<Self, Error> {
        if IS_MADE.swap(true, SeqCst) || is_finalized() {
            return Err(error(ErrorKind::Unsupported, "MPI starts once in a process; make one World, and lend it"));
        }
        let universe = mpi::initialize_with_threading(Threading::Funneled).map(|(universe, _)| universe);
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            if !is_finalized() {
                end_job("a rank has panicked, which ends the job");
            }
        }));
        let comm = Communicator(Some(Box::leak(Box::new(MpiRanks::open()))));
        Ok(Self { comm, _universe: universe, stays_on_thread: PhantomData })
    }

    /// The rank of this process, counted from 0.
    pub fn rank(&self) -> usize {
        self.comm.rank()
    }

    /// How many processes there are.
    pub fn ranks(&self) -> usize {
        self.comm.count()
    }

    /// What this rank has sent so far.
    pub fn traffic(&self) -> Traffic {
        MpiRanks::traffic()
    }

    /// The sum over the ranks, with its derivatives.
    pub fn sum<S: Scalar>(&self, value: S) -> S {
        let mut values = [value];
        add_up(self.comm, &mut values);
        values[0]
    }

    /// The largest value over the ranks. It is NaN if any rank's value is NaN.
    pub fn max(&self, value: f64) -> f64 {
        self.comm.max(value)
    }

    /// The least value over the ranks. It is NaN if any rank's value is NaN.
    pub fn min(&self, value: f64) -> f64 {
        self.comm.min(value)
    }

    /// Sends the values, with their derivatives, to the rank `to`. Replaces them by as many from the rank `from`, or by
    /// zeros if there is none. A rank that does not exist counts as `None`.
    pub fn shift<S: Scalar>(&self, to: Option<usize>, from: Option<usize>, values: &mut [S]) {
        let [to, from] = [to, from].map(|rank| rank.filter(|&rank| rank < self.ranks()));
        shift(self.comm, to, from, values);
    }

    /// Takes `ivp` as this rank's part of one problem. Its right-hand side gets values from the other parts by
    /// [`shift`](Self::shift) and [`sum`](Self::sum). The `ivp` of a PDE on a [`grid`](Self::grid) does not need this
    /// call.
    pub fn partitioned<'a, F>(&self, ivp: Ivp<'a, F>) -> Ivp<'a, F> {
        across_ranks(ivp, self.comm)
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if !is_finalized() {
            MpiRanks::close();
        }
    }
}

impl fmt::Debug for World {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("World").field("rank", &self.rank()).field("ranks", &self.ranks()).finish()
    }
}
