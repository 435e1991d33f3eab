//! The messages themselves. Every wait also watches for a rank that has left.

use halode_integrators::base::communicator::Ranks;
use mpi::collective::SystemOperation;
use mpi::request::{Request, Scope, scope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Root, Source};
use std::cell::{Cell, RefCell};
use std::io::Write;
use std::time::{Duration, Instant};

const VALUES: i32 = 1;
const FAREWELL: i32 = 2;
/// A wait looks for a farewell this often.
const PATIENCE: Duration = Duration::from_millis(200);
/// MPI counts in 32 bits.
const LONGEST_MESSAGE: usize = 1 << 28;

/// What one rank has sent so far.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Sums, maxima and broadcasts over all ranks.
    pub reductions: u64,
    /// Exchanges with a neighbour. Each is at most one message out and one in.
    pub exchanges: u64,
    /// The bytes sent in those.
    pub bytes: u64,
}

impl Traffic {
    /// All ranks count the same.
    fn calls(self) -> u64 {
        self.reductions + self.exchanges
    }
}

struct Line {
    /// A copy of the world's, so that no message of the user's is taken for ours.
    ranks: SimpleCommunicator,
    traffic: Cell<Traffic>,
    /// The calls after which the rank before this one has left.
    farewell: Cell<Option<u64>>,
}

thread_local! {
    /// Only the thread that started MPI has it.
    static LINE: RefCell<Option<Line>> = const { RefCell::new(None) };
}

/// Ends all ranks. No error can be returned, as the others would not hear of it.
pub(crate) fn end_job(reason: &str) -> ! {
    let _ = writeln!(std::io::stderr(), "halode-mpi: {reason}");
    if mpi::environment::is_finalized() { std::process::exit(101) } else { SimpleCommunicator::world().abort(101) }
}

fn with_line<T>(count: impl FnOnce(&mut Traffic), work: impl FnOnce(&Line) -> T) -> T {
    LINE.with_borrow(|line| {
        let line = line
            .as_ref()
            .unwrap_or_else(|| end_job("ranks can be reached only from the World's thread, while it lives"));
        let mut traffic = line.traffic.get();
        count(&mut traffic);
        line.traffic.set(traffic);
        work(line)
    })
}

impl Line {
    /// The ranks form a ring, in which each says farewell to the next.
    fn beside(&self, offset: i32) -> i32 {
        (self.ranks.rank() + offset).rem_euclid(self.ranks.size())
    }

    fn hear_farewell(&self) {
        if self.farewell.get().is_none() {
            self.farewell.set(Some(self.ranks.process_at_rank(self.beside(-1)).receive_with_tag(FAREWELL).0));
        }
    }

    fn wait<'a, D: ?Sized, S: Scope<'a>>(&self, mut request: Request<'a, D, S>) {
        let mut last_look = Instant::now();
        while let Err(pending) = request.test() {
            request = pending;
            if last_look.elapsed() < PATIENCE {
                continue;
            }
            last_look = Instant::now();
            let before = self.beside(-1);
            if self.ranks.process_at_rank(before).immediate_probe_with_tag(FAREWELL).is_some() {
                self.hear_farewell();
            }
            if self.farewell.get().is_some_and(|calls| calls < self.traffic.get().calls()) {
                end_job(&format!(
                    "rank {before} has left while others wait for it; all ranks must make the same calls"
                ));
            }
        }
    }
}

#[derive(Debug)]
pub(crate) struct Wire {
    rank: usize,
    count: usize,
}

impl Wire {
    /// MPI has been started.
    pub fn open() -> Self {
        let ranks = SimpleCommunicator::world().duplicate();
        let wire = Self { rank: ranks.rank() as usize, count: ranks.size() as usize };
        LINE.set(Some(Line { ranks, traffic: Cell::default(), farewell: Cell::default() }));
        wire
    }

    pub fn close() {
        let Some(line) = LINE.take() else { return };
        let calls = line.traffic.get().calls();
        scope(|scope| {
            let sent = line.ranks.process_at_rank(line.beside(1)).immediate_send_with_tag(scope, &calls, FAREWELL);
            line.hear_farewell();
            sent.wait();
        });
    }

    pub fn traffic() -> Traffic {
        with_line(|_| {}, |line| line.traffic.get())
    }

    fn reduce(values: &mut [f64], operation: SystemOperation) {
        let own = values.to_vec();
        with_line(
            |traffic| traffic.reductions += 1,
            |line| scope(|scope| line.wait(line.ranks.immediate_all_reduce_into(scope, &own[..], values, operation))),
        );
    }
}

impl Ranks for Wire {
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
        let spread = |line: &Line| {
            let (root, mut length) = (line.ranks.process_at_rank(from as i32), bytes.len());
            scope(|scope| line.wait(root.immediate_broadcast_into(scope, &mut length)));
            bytes.resize(length, 0);
            for piece in bytes.chunks_mut(LONGEST_MESSAGE) {
                scope(|scope| line.wait(root.immediate_broadcast_into(scope, piece)));
            }
        };
        with_line(|traffic| traffic.reductions += 1, spread);
    }

    fn shift(&self, to: Option<usize>, from: Option<usize>, values: &mut [f64]) {
        let own = if to.is_some() { values.to_vec() } else { Vec::new() };
        values.fill(0.0);
        let count = |traffic: &mut Traffic| {
            traffic.exchanges += 1;
            traffic.bytes += size_of_val(&own[..]) as u64;
        };
        with_line(count, |line| {
            let at = |rank: usize| line.ranks.process_at_rank(rank as i32);
            scope(|scope| {
                let received = from.map(|from| at(from).immediate_receive_into_with_tag(scope, values, VALUES));
                let sent = to.map(|to| at(to).immediate_send_with_tag(scope, &own[..], VALUES));
                received.into_iter().for_each(|request| line.wait(request));
                sent.into_iter().for_each(|request| line.wait(request));
            });
        });
    }
}
