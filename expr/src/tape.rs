//! The local derivatives of one call of `f`, as [`Recorded`](crate::recorded::Recorded) numbers write them.
//!
//! A `Scalar` cannot borrow its tape, so the tape is moved into a thread-local variable for the call. A tape is used again for the
//! next call, and notices whether its nodes have the same operands as before. While they do, the plan of its sweeps stays valid.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// The most nodes on a tape: 800 MB.
pub const MAX_NODES: usize = 1 << 25;

/// The number of a recording in the upper half, and the index of one of its nodes in the lower.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd)]
pub(super) struct TapeNode(u64);

impl TapeNode {
    /// Stands in for the node of a constant.
    pub const CONSTANT: Self = Self(0);
    /// Stands in for the node of an operation that could not be recorded, and of all that is computed from it.
    pub const SPOILED: Self = Self(u64::MAX);

    #[inline(always)]
    fn new(recording: u32, node: usize) -> Self {
        Self(u64::from(recording) << 32 | node as u64)
    }

    #[inline(always)]
    fn index(self) -> u32 {
        self.0 as u32
    }

    #[inline(always)]
    fn recording(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

/// The first nodes are the inputs, and each of the others is an operation on two different nodes.
#[derive(Debug, Default)]
pub struct Tape {
    /// The operands of each node. The entries from `length` on are left from earlier recordings.
    operands: Vec<[u32; 2]>,
    /// Each node's derivatives by its operands.
    partials: Vec<[f64; 2]>,
    length: usize,
    inputs: usize,
    /// A number that tells this recording from all others, on any thread. It is 0 while there is none.
    recording: u32,
    /// Some node has other operands than in the recording before.
    has_new_shape: bool,
}

type ThreadTape = RefCell<ManuallyDrop<Tape>>;

thread_local! {
    /// The tape that this thread is recording on. It is empty between recordings, so it can do without a destructor, whose
    /// registration each operation would have to check.
    static RECORDING: ThreadTape = const {
        RefCell::new(ManuallyDrop::new(Tape { operands: Vec::new(), partials: Vec::new(), length: 0, inputs: 0, recording: 0, has_new_shape: false }))
    };
}

/// Combines two numbers, given the result's derivatives by their nodes. Returns the result's node, and its derivative by that.
///
/// Only two different nodes make a new one, on this thread's tape. An operand from another thread's tape spoils the result.
#[inline]
pub(super) fn join(a: TapeNode, b: TapeNode, by_a: f64, by_b: f64) -> (f64, TapeNode) {
    // Unlike `with`, `try_with` is inlined into the user's crate, where the address of a thread-local variable is cheap.
    RECORDING.try_with(|tape| join_on(tape, a, b, by_a, by_b)).unwrap_or((1.0, TapeNode::SPOILED))
}

/// This is out of line, since its branches would make a long model slow to compile. In the usual case it calls nothing.
#[inline(never)]
fn join_on(tape: &ThreadTape, a: TapeNode, b: TapeNode, by_a: f64, by_b: f64) -> (f64, TapeNode) {
    match (a, b) {
        (_, TapeNode::CONSTANT) => (by_a, a),
        (TapeNode::CONSTANT, _) => (by_b, b),
        _ if a == b => (by_a + by_b, a),
        _ => match tape.try_borrow_mut().ok().and_then(|mut tape| tape.repeat([a, b], [by_a, by_b])) {
            Some(node) => (1.0, node),
            None => join_in_new_shape(tape, a, b, by_a, by_b),
        },
    }
}

/// Adds a node whose operands differ from those in the last recording.
#[inline(never)]
fn join_in_new_shape(tape: &ThreadTape, a: TapeNode, b: TapeNode, by_a: f64, by_b: f64) -> (f64, TapeNode) {
    let tape = &mut **tape.borrow_mut();
    let has_room = tape.holds([a, b]) && tape.reshape([a.index(), b.index()]);
    (1.0, has_room.then(|| tape.repeat([a, b], [by_a, by_b])).flatten().unwrap_or(TapeNode::SPOILED))
}

/// Keeps a tape exchanged with the thread's until it is dropped. That restores both if `f` panics, and lets recordings nest when
/// rayon runs another solve while `f` waits.
struct Mounted<'a>(&'a mut Tape);

impl Mounted<'_> {
    fn exchange(&mut self) {
        RECORDING.with_borrow_mut(|tape| std::mem::swap(&mut **tape, self.0));
    }
}

impl Drop for Mounted<'_> {
    fn drop(&mut self) {
        self.exchange();
    }
}

impl Tape {
    /// Whether both nodes are of this recording.
    #[inline(always)]
    fn holds(&self, [a, b]: [TapeNode; 2]) -> bool {
        (a.recording() == self.recording) & (b.recording() == self.recording)
    }

    /// Adds a node, if its operands are those that are stored for the next one.
    #[inline(always)]
    fn repeat(&mut self, operands: [TapeNode; 2], partials: [f64; 2]) -> Option<TapeNode> {
        let index = self.length;
        if !self.holds(operands) || *self.operands.get(index)? != operands.map(TapeNode::index) {
            return None;
        }
        *self.partials.get_mut(index)? = partials;
        self.length = index + 1;
        Some(TapeNode::new(self.recording, index))
    }

    /// Stores the operands of the next node, which differ from those in the last recording. Returns whether there is room for it.
    fn reshape(&mut self, operands: [u32; 2]) -> bool {
        const BATCH: usize = 1024;
        if self.length == self.operands.len() {
            let has_room = self.operands.try_reserve(BATCH).is_ok() && self.partials.try_reserve(BATCH).is_ok();
            if !has_room || self.length >= MAX_NODES {
                return false;
            }
            self.lengthen(self.length + BATCH);
        }
        (self.operands[self.length], self.has_new_shape) = (operands, true);
        true
    }

    /// The new entries have the operands `[0, 0]`. No real node has, so each will be seen as a change of shape.
    fn lengthen(&mut self, length: usize) {
        self.operands.resize(length, [0; 2]);
        self.partials.resize(length, [0.0; 2]);
    }

    /// Starts a recording with this many inputs.
    pub fn begin(&mut self, inputs: usize) {
        static RECORDINGS: AtomicU32 = AtomicU32::new(0);
        self.recording = 1 + RECORDINGS.fetch_add(1, Relaxed) % (u32::MAX - 1);
        self.lengthen(self.operands.len().max(inputs));
        (self.inputs, self.length, self.has_new_shape) = (inputs, inputs, inputs != self.inputs);
    }

    pub(super) fn input(&self, index: usize) -> TapeNode {
        TapeNode::new(self.recording, index)
    }

    /// Records what `work` does on this thread.
    pub fn run(&mut self, work: impl FnOnce()) {
        let mut mounted = Mounted(self);
        mounted.exchange();
        work();
    }

    /// The index of a node, if it is of this recording.
    pub(super) fn index_of(&self, node: TapeNode) -> Option<u32> {
        (node.recording() == self.recording).then_some(node.index())
    }

    /// The number of nodes, with the inputs.
    #[expect(clippy::len_without_is_empty, reason = "a recording always has its inputs")]
    pub fn len(&self) -> usize {
        self.length
    }

    /// Whether the nodes or their operands differ from those of the recording before.
    pub fn has_new_shape(&self) -> bool {
        self.has_new_shape
    }

    /// The number of inputs.
    pub fn inputs(&self) -> usize {
        self.inputs
    }

    /// The two nodes that a node was computed from. An input has none.
    #[inline]
    pub(super) fn operands(&self, node: usize) -> Option<[u32; 2]> {
        (node >= self.inputs).then(|| self.operands[node])
    }

    /// One reverse sweep: passes the adjoint of each node on to its operands, and leaves it at zero. The inputs keep theirs.
    #[inline]
    pub fn sweep_back<S: crate::scalar::Scalar>(&self, adjoints: &mut [S], is_skipped: impl Fn(&S) -> bool) {
        let nodes = self.operands[..self.length].iter().zip(&self.partials).enumerate().skip(self.inputs);
        for (node, (operands, partials)) in nodes.rev() {
            let adjoint = std::mem::take(&mut adjoints[node]);
            if !is_skipped(&adjoint) {
                adjoints[operands[0] as usize] += adjoint * partials[0];
                adjoints[operands[1] as usize] += adjoint * partials[1];
            }
        }
    }

    /// Each node's derivatives by its operands.
    pub(super) fn partials(&self) -> &[[f64; 2]] {
        &self.partials
    }
}
