//! The MPI calls behind a `Communicator`.
//!
//! If one rank returns early, the others would wait for it for ever. So a rank that drops its `World` sends an *exit
//! notice* to the next rank, with the number of calls that it has made. A rank that waits in a later call ends the job.

use halode_integrators::base::communicator::Ranks;
use mpi::collective::SystemOperation;
use mpi::request::{Request, Scope, scope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Root, Source};
use std::cell::{Cell, RefCell};
use std::io::Write;
use std::time::{Duration, Instant};

/// The tag of the messages between neighbours.
const VALUES_TAG: i32 = 1;
/// The tag of an exit notice.
const EXIT_TAG: i32 = 2;
/// How often a waiting rank checks for an exit notice.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// A broadcast is sent in pieces of at most this many bytes, because MPI counts in 32 bits.
const LONGEST_MESSAGE: usize = 1 << 28;

/// What one rank has sent so far.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Sums, maxima and broadcasts over all ranks.
    pub reductions: u64,
    /// Exchanges with a neighbour. Each is at most one message out and one in.
    pub exchanges: u64,
    /// The bytes sent in those exchanges.
    pub bytes: u64,
}

impl Traffic {
    /// The calls so far. All ranks that keep in step count the same number.
    fn calls(self) -> u64 {
        self.reductions + self.exchanges
    }
}

struct Channel {
    /// A duplicate of the world communicator, so that a user's message is never taken for one of ours.
    ranks: SimpleCommunicator,
    traffic: Cell<Traffic>,
    /// The number of calls after which the previous rank has left, once its notice has come.
    exit_notice: Cell<Option<u64>>,
}

thread_local! {
    /// Only the thread that made the `World` has the channel.
    static CHANNEL: RefCell<Option<Channel>> = const { RefCell::new(None) };
}

/// Ends all ranks. Returning an error would not do, as the other ranks would never learn of it.
pub(crate) fn end_job(reason: &str) -> ! {
    let _ = writeln!(std::io::stderr(), "halode-mpi: {reason}");
    if mpi::environment::is_finalized() { std::process::exit(101) } else { SimpleCommunicator::world().abort(101) }
}

fn with_channel<T>(count: impl FnOnce(&mut Traffic), work: impl FnOnce(&Channel) -> T) -> T {
    CHANNEL.with_borrow(|channel| {
        let channel = channel
            .as_ref()
            .unwrap_or_else(|| end_job("ranks can be reached only from the World's thread, while it lives"));
        let mut traffic = channel.traffic.get();
        count(&mut traffic);
        channel.traffic.set(traffic);
        work(channel)
    })
}

impl Channel {
    /// The rank at an offset from this one, in the ring along which the exit notices pass.
    fn beside(&self, offset: i32) -> i32 {
        (self.ranks.rank() + offset).rem_euclid(self.ranks.size())
    }

    fn receive_exit_notice(&self) {
        if self.exit_notice.get().is_none() {
            self.exit_notice.set(Some(self.ranks.process_at_rank(self.beside(-1)).receive_with_tag(EXIT_TAG).0));
        }
    }

    fn wait<'a, D: ?Sized, S: Scope<'a>>(&self, mut request: Request<'a, D, S>) {
        let mut last_poll = Instant::now();
        while let Err(pending) = request.test() {
            request = pending;
            if last_poll.elapsed() < POLL_INTERVAL {
                continue;
            }
            last_poll = Instant::now();
            let before = self.beside(-1);
            if self.ranks.process_at_rank(before).immediate_probe_with_tag(EXIT_TAG).is_some() {
                self.receive_exit_notice();
            }
            if self.exit_notice.get().is_some_and(|calls| calls < self.traffic.get().calls()) {
                end_job(&format!(
                    "rank {before} has left while others wait for it; all ranks must make the same calls"
                ));
            }
        }
    }
}

#[derive(Debug)]
pub(crate) struct MpiRanks {
    rank: usize,
    count: usize,
}

impl MpiRanks {
    /// Opens the channel. MPI must have been started.
    pub fn open() -> Self {
        let ranks = SimpleCommunicator::world().duplicate();
        let mpi_ranks = Self { rank: ranks.rank() as usize, count: ranks.size() as usize };
        CHANNEL.set(Some(Channel { ranks, traffic: Cell::default(), exit_notice: Cell::default() }));
        mpi_ranks
    }

    /// Sends this rank's exit notice, and waits for that of the previous rank.
    pub fn close() {
        let Some(channel) = CHANNEL.take() else { return };
        let calls = channel.traffic.get().calls();
        scope(|scope| {
            let sent =
                channel.ranks.process_at_rank(channel.beside(1)).immediate_send_with_tag(scope, &calls, EXIT_TAG);
            channel.receive_exit_notice();
            sent.wait();
        });
    }

    pub fn traffic() -> Traffic {
        with_channel(|_| {}, |channel| channel.traffic.get())
    }

    fn reduce(values: &mut [f64], operation: SystemOperation) {
        let own = values.to_vec();
        with_channel(
            |traffic| traffic.reductions += 1,
            |channel| {
                scope(|scope| channel.wait(channel.ranks.immediate_all_reduce_into(scope, &own[..], values, operation)))
            },
        );
    }
}

impl Ranks for MpiRanks {
    fn rank(&self) -> usize {
        self.rank
    }

    fn count(&self) -> usize {
        self.count
    }

    fn sum(&self, values: &mut [f64]) {
        Self::reduce(values, SystemOperation::sum());
    }

    fn max(&self, values: &mut [f64]) {
        Self::reduce(values, SystemOperation::max());
    }

    fn broadcast(&self, from: usize, bytes: &mut Vec<u8>) {
        let send_to_all = |channel: &Channel| {
            let (root, mut length) = (channel.ranks.process_at_rank(from as i32), bytes.len());
            scope(|scope| channel.wait(root.immediate_broadcast_into(scope, &mut length)));
            bytes.resize(length, 0);
            for piece in bytes.chunks_mut(LONGEST_MESSAGE) {
                scope(|scope| channel.wait(root.immediate_broadcast_into(scope, piece)));
            }
        };
        with_channel(|traffic| traffic.reductions += 1, send_to_all);
    }

    fn shift(&self, to: Option<usize>, from: Option<usize>, values: &mut [f64]) {
        let own = if to.is_some() { values.to_vec() } else { Vec::new() };
        values.fill(0.0);
        let count = |traffic: &mut Traffic| {
            traffic.exchanges += 1;
            traffic.bytes += size_of_val(&own[..]) as u64;
        };
        with_channel(count, |channel| {
            let at = |rank: usize| channel.ranks.process_at_rank(rank as i32);
            scope(|scope| {
                let received = from.map(|from| at(from).immediate_receive_into_with_tag(scope, values, VALUES_TAG));
                let sent = to.map(|to| at(to).immediate_send_with_tag(scope, &own[..], VALUES_TAG));
                received.into_iter().for_each(|request| channel.wait(request));
                sent.into_iter().for_each(|request| channel.wait(request));
            });
        });
    }
}
