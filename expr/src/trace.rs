//! Where [`Traced`](crate::traced::Traced) numbers write what a function does with them.
//!
//! A trace has one of two modes:
//!
//! - A *whole* trace keeps every operation, as a graph of the function.
//! - A trace of the *time part* keeps only the operations on the time and constants, each once. Of those on the state it keeps
//!   a few flags. Its size does not grow with a grid, and other threads take no lock for the state.
//!
//! A `Scalar` is `Copy + 'static`, so a number cannot borrow its trace. It carries the index of a `Log` in a global table
//! instead. A log is lent to one owner at a time, and is emptied when it is given back.

use crate::graph::{Graph, Guard};
use crate::op::{Binary, NodeId, Op, Unary};
use crate::time_part::TimePart;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

/// The most distinct operations in a time part, and also the most guards.
const MAX_TIME_OPERATIONS: usize = 1 << 16;
/// The most nodes in a whole trace: 270 MB. The margin is for the nodes that one operation adds.
const MAX_NODES: usize = Origin::UNRECORDED as usize - 8;

/// What a number was computed from, in one word so that a number travels in two registers.
///
/// The upper 32 bits are the index of the log. The next 8 count the traces on that log, which exposes a number that the function
/// has kept from an earlier one. The lowest 24 are 0 for a constant, all ones for a number that has no node, and otherwise one
/// more than the index of the node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Origin(u64);

impl Origin {
    pub const CONSTANT: Self = Self(0);
    const NODE_BITS: u32 = 24;
    const UNRECORDED: u64 = (1 << Self::NODE_BITS) - 1;

    fn of_trace(log: u32, generation: u8) -> Self {
        Self(u64::from(log) << 32 | u64::from(generation) << Self::NODE_BITS | Self::UNRECORDED)
    }

    /// A number of this trace that varies in a way that is not recorded, as the state does in a trace of the time part.
    #[inline]
    pub fn unrecorded(self) -> Self {
        Self(self.0 | Self::UNRECORDED)
    }

    /// A node of this trace.
    #[inline]
    pub fn with_node(self, node: NodeId) -> Self {
        Self(self.0 & !Self::UNRECORDED | (u64::from(node.0) + 1))
    }

    #[inline]
    pub fn is_unrecorded(self) -> bool {
        self == self.unrecorded()
    }

    #[inline]
    pub fn has_node(self) -> bool {
        self.0.wrapping_add(1) & Self::UNRECORDED > 1
    }

    /// The log of a number that is not a constant.
    #[inline]
    pub fn log(self) -> &'static Log {
        log_at((self.0 >> 32) as u32)
    }
}

/// A number's value and origin.
pub(crate) type Operand = (f64, Origin);

/// The part of a log that is behind its lock.
#[derive(Debug, Default)]
pub(crate) struct Record {
    /// The origin of an unrecorded number of the running trace. Nothing while no trace runs.
    trace: Option<Origin>,
    /// The graph of a whole trace. Its nodes are only appended: equal ones are rare, and looking for them would be most of the cost.
    whole: Graph,
    /// In a whole trace, only its flags are used.
    time: TimePart,
}

/// Any thread that the function uses can write to it. The alignment keeps the logs of two solves off one cache line.
#[derive(Debug, Default)]
#[repr(align(128))]
pub(crate) struct Log {
    record: Mutex<Record>,
    is_whole: AtomicBool,
    branches_on_state: AtomicBool,
    is_not_polynomial: AtomicBool,
}

/// The logs, in chunks that double in size so that none ever moves. Chunk `k` starts at the index `2ᵏ`.
static LOGS: [OnceLock<Box<[Log]>>; 32] = [const { OnceLock::new() }; 32];
/// The number of logs that have ever been lent, and the indices of those that have come back.
static POOL: Mutex<(u32, Vec<u32>)> = Mutex::new((0, Vec::new()));

#[inline]
fn log_at(index: u32) -> &'static Log {
    let chunk = index.max(1).ilog2();
    let logs = LOGS[chunk as usize].get_or_init(|| (0..1u32 << chunk).map(|_| Log::default()).collect());
    &logs[(index & !(1 << chunk)) as usize]
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Reads the flag first, so that threads do not contend for it.
#[inline]
fn raise(flag: &AtomicBool) {
    if !flag.load(Relaxed) {
        flag.store(true, Relaxed);
    }
}

impl Log {
    #[inline]
    pub fn is_whole(&self) -> bool {
        self.is_whole.load(Relaxed)
    }

    #[inline]
    pub fn note_not_polynomial(&self) {
        raise(&self.is_not_polynomial);
    }

    /// See [`TimeTrace::may_hide_switch`](crate::tracer::TimeTrace::may_hide_switch).
    pub fn may_hide_switch(&self) -> bool {
        self.is_not_polynomial.load(Relaxed) && lock(&self.record).time.mixes_time_and_state()
    }

    pub fn note_crossing_of_ranks(&self) {
        lock(&self.record).time.crosses_ranks = true;
    }

    /// Notes that a number was computed from a node in a way that no operation describes.
    pub fn note_incomplete(&self) {
        lock(&self.record).time.is_incomplete = true;
    }

    /// Notes that the function has read the plain value of a number that is not a constant.
    #[inline]
    pub fn note_read(&self, (value, origin): Operand) {
        if origin.is_unrecorded() {
            return raise(&self.branches_on_state);
        }
        let record = &mut *lock(&self.record);
        match record.node_of(origin, record.whole.nodes().len()).filter(|_| self.is_whole()) {
            Some(node) if record.whole.guards.len() < MAX_NODES && record.whole.try_reserve(0) => {
                record.whole.guards.push(Guard { node, value });
            }
            _ => record.time.is_incomplete = true,
        }
    }

    /// Records an operation with the result `value`, and returns the origin of that result. At least one operand has a node.
    /// In `op`, the operands stand as the nodes 0 and 1.
    #[inline(never)]
    pub fn record(&self, op: Op, operands: [Operand; 2], value: f64) -> Origin {
        let record = &mut *lock(&self.record);
        let origin = match self.is_whole() {
            true => record.append(op, operands),
            false => record.add_to_time_part(op, operands, value),
        };
        origin.unwrap_or_else(|| {
            record.time.is_incomplete = true;
            operands[0].1.max(operands[1].1).unrecorded()
        })
    }
}

/// The operation that [`Log::record`] takes for a function of one number.
pub(crate) fn unary(function: Unary) -> Op {
    Op::Unary(function, NodeId(0))
}

/// The operation that [`Log::record`] takes for a function of two numbers.
pub(crate) fn binary(function: Binary) -> Op {
    Op::Binary(function, NodeId(0), NodeId(1))
}

impl Record {
    /// The node of a number, if it is one of the `count` nodes of the running trace.
    fn node_of(&self, origin: Origin, count: usize) -> Option<NodeId> {
        let index = (origin.0 & Origin::UNRECORDED).wrapping_sub(1);
        (Some(origin.unrecorded()) == self.trace && index < count as u64).then_some(NodeId(index as u32))
    }

    /// The node of a number in a whole trace. A constant is appended.
    fn whole_node(&mut self, (value, origin): Operand) -> Option<NodeId> {
        if self.whole.nodes().len() >= MAX_NODES || !self.whole.try_reserve(2) {
            return None;
        }
        match origin {
            Origin::CONSTANT => Some(self.whole.push(Op::constant(value))),
            _ => self.node_of(origin, self.whole.nodes().len()),
        }
    }

    fn append(&mut self, op: Op, operands: [Operand; 2]) -> Option<Origin> {
        let mut nodes = [NodeId(0); 2];
        for side in op.operands().map(NodeId::index) {
            nodes[side] = self.whole_node(operands[side])?;
        }
        Some(self.trace?.with_node(self.whole.push(op.map_operands(|side| nodes[side.index()]))))
    }

    /// A piecewise constant result becomes a guard, and counts as a constant from then on.
    fn add_to_time_part(&mut self, op: Op, operands: [Operand; 2], value: f64) -> Option<Origin> {
        if self.time.graph().nodes().is_empty() {
            self.time.builder.time();
        }
        let (is_guard, count) = (op.is_piecewise_constant(), self.time.graph().nodes().len());
        let [(_, a), (_, b)] = operands;
        if a.is_unrecorded() || b.is_unrecorded() {
            let node = self.node_of(if a.has_node() { a } else { b }, count)?;
            // Where a comparison with the state changes cannot be foreseen. And the size of the time itself says nothing
            // about how fast it changes a coefficient, as its origin is arbitrary.
            if is_guard || self.time.graph().op(node) == Op::Time {
                return None;
            }
            self.time.meets_state.resize(count, false);
            self.time.meets_state[node.index()] = true;
            return self.trace;
        }
        if is_guard && a == b {
            return Some(Origin::CONSTANT);
        }
        let guards = self.time.graph().guards().len();
        let has_room = if is_guard { guards } else { self.time.operations - guards } < MAX_TIME_OPERATIONS;
        let mut nodes = [NodeId(0); 2];
        for side in op.operands().map(NodeId::index) {
            nodes[side] = match operands[side] {
                (value, Origin::CONSTANT) if has_room => self.time.builder.constant(value),
                (value, Origin::CONSTANT) => self.time.builder.find(Op::constant(value))?,
                (_, origin) => self.node_of(origin, count)?,
            };
        }
        let (op, builder) = (op.map_operands(|side| nodes[side.index()]), &mut self.time.builder);
        let next = builder.graph().nodes().len();
        let node = if has_room { builder.operation(op) } else { builder.find(op)? };
        if node.index() == next {
            self.time.operations += 1;
            builder.graph.guards.extend(is_guard.then_some(Guard { node, value }));
        }
        Some(if is_guard { Origin::CONSTANT } else { self.trace?.with_node(node) })
    }
}

/// A log that nobody else is using, and the results of the last traces on it.
#[derive(Debug)]
pub(crate) struct Lease {
    index: u32,
    generation: u8,
    whole: Graph,
    time: TimePart,
}

impl Default for Lease {
    fn default() -> Self {
        let (lent, idle) = &mut *lock(&POOL);
        let index = idle.pop().unwrap_or_else(|| {
            *lent += 1;
            *lent
        });
        Self { index, generation: 0, whole: Graph::default(), time: TimePart::default() }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        // A finished trace has taken its memory out of the log. One that a panic has cut short has not.
        let mut record = lock(&log_at(self.index).record);
        if record.trace.is_some() {
            *record = Record::default();
        }
        drop(record);
        lock(&POOL).1.push(self.index);
    }
}

impl Lease {
    /// Starts a trace. Returns its record, which is yet to be cleared, and its origin.
    fn begin(&mut self, is_whole: bool) -> (MutexGuard<'static, Record>, Origin) {
        self.generation = self.generation.wrapping_add(1);
        let (log, origin) = (log_at(self.index), Origin::of_trace(self.index, self.generation));
        log.is_whole.store(is_whole, Relaxed);
        log.branches_on_state.store(false, Relaxed);
        log.is_not_polynomial.store(false, Relaxed);
        let mut record = lock(&log.record);
        record.trace = Some(origin);
        (record, origin)
    }

    /// Starts a trace of the time part. Returns the origin of the time. Its node is made only by the first operation on it, so
    /// an autonomous function allocates nothing.
    pub fn begin_time_part(&mut self) -> Origin {
        let (mut record, origin) = self.begin(false);
        std::mem::swap(&mut record.time, &mut self.time);
        record.time.clear();
        origin.with_node(NodeId(0))
    }

    /// Ends a trace of the time part.
    pub fn finish_time_part(&mut self) {
        let log = log_at(self.index);
        let record = &mut *lock(&log.record);
        std::mem::swap(&mut record.time, &mut self.time);
        record.trace = None;
        self.time.branches_on_state = log.branches_on_state.load(Relaxed);
        self.time.is_polynomial = !log.is_not_polynomial.load(Relaxed);
    }

    pub fn time_part(&self) -> &TimePart {
        &self.time
    }

    /// Starts a whole trace, whose first nodes are the time, the state and the parameters. Returns its origin, unless those are
    /// too many.
    pub fn begin_whole(&mut self, states: usize, parameters: usize) -> Option<Origin> {
        let ((mut record, origin), leaves) = (self.begin(true), 1 + states + parameters);
        std::mem::swap(&mut record.whole, &mut self.whole);
        record.time.is_incomplete = false;
        let graph = &mut record.whole;
        graph.clear();
        if leaves > MAX_NODES || !graph.try_reserve(leaves) {
            return None;
        }
        let (states, parameters) = ((0..states as u32).map(Op::State), (0..parameters as u32).map(Op::Parameter));
        for leaf in [Op::Time].into_iter().chain(states).chain(parameters) {
            graph.push(leaf);
        }
        Some(origin)
    }

    /// Ends a whole trace. Returns its graph, unless an operation is missing from it.
    pub fn finish_whole(&mut self, results: impl Iterator<Item = Operand>) -> Option<&mut Graph> {
        let record = &mut *lock(&log_at(self.index).record);
        for result in results {
            let node = record.whole_node(result);
            record.time.is_incomplete |= node.is_none();
            record.whole.outputs.extend(node);
        }
        std::mem::swap(&mut record.whole, &mut self.whole);
        record.trace = None;
        (!record.time.is_incomplete).then_some(&mut self.whole)
    }
}
