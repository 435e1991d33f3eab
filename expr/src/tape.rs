//! The local derivatives of one evaluation.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// The most nodes on a tape: 800 MB.
pub const MAX_NODES: usize = 1 << 25;

/// A node, and the recording that it belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd)]
pub(super) struct TapeNode(u64);

impl TapeNode {
    pub const CONSTANT: Self = Self(0);
    /// What follows from an operation that could not be recorded.
    pub const SPOILED: Self = Self(u64::MAX);

    #[inline(always)]
    fn new(recording: u32, node: usize) -> Self {
        Self(u64::from(recording) << 32 | node as u64)
    }

    #[inline(always)]
    fn recording(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

/// The first nodes are the inputs, and each of the others is an operation on two different nodes.
#[derive(Debug, Default)]
pub struct Tape {
    /// For each node. Those from `length` on are left from earlier recordings.
    operands: Vec<[u32; 2]>,
    partials: Vec<[f64; 2]>,
    length: usize,
    inputs: usize,
    /// Tells this recording from all others, on any thread. It is 0 for none.
    recording: u32,
    /// Some node has other operands than in the recording before.
    has_new_shape: bool,
}

thread_local! {
    /// Empty between recordings, so it needs no destructor, which each operation would have to look for.
    static RECORDING: RefCell<ManuallyDrop<Tape>> = const {
        RefCell::new(ManuallyDrop::new(Tape { operands: Vec::new(), partials: Vec::new(), length: 0, inputs: 0, recording: 0, has_new_shape: false }))
    };
}

/// Combines two numbers, given the result's derivatives by their nodes. Returns the result's node, and its derivative by that.
///
/// Only two different nodes make a new one, on this thread's tape. An operand from another thread's tape spoils the result.
/// The function is out of line, with all its arguments in registers, since its branches would make a long model slow to compile.
#[inline(never)]
pub(super) fn join(a: TapeNode, b: TapeNode, by_a: f64, by_b: f64) -> (f64, TapeNode) {
    match (a, b) {
        (_, TapeNode::CONSTANT) => (by_a, a),
        (TapeNode::CONSTANT, _) => (by_b, b),
        _ if a == b => (by_a + by_b, a),
        _ => {
            (1.0, RECORDING.try_with(|tape| tape.borrow_mut().push([a, b], [by_a, by_b])).unwrap_or(TapeNode::SPOILED))
        }
    }
}

/// Exchanges a tape with the thread's until it is dropped. `f` may panic, or wait while rayon runs another solve.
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
    #[inline(always)]
    fn push(&mut self, operands: [TapeNode; 2], partials: [f64; 2]) -> TapeNode {
        let (recording, index) = (self.recording, self.length);
        let is_own = (operands[0].recording() == recording) & (operands[1].recording() == recording);
        let operands = operands.map(|node| node.0 as u32);
        if !is_own || (self.operands.get(index) != Some(&operands) && !self.reshape(operands)) {
            return TapeNode::SPOILED;
        }
        self.partials[index] = partials;
        self.length = index + 1;
        TapeNode::new(recording, index)
    }

    /// Gives the next node other operands than it had. Returns whether there is room for it.
    #[inline(never)]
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

    /// No node has the first input as both operands, so the new ones match none.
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
        (node.recording() == self.recording).then_some(node.0 as u32)
    }

    /// The number of nodes.
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn has_new_shape(&self) -> bool {
        self.has_new_shape
    }

    pub fn inputs(&self) -> usize {
        self.inputs
    }

    /// The nodes that one was computed from. An input has none.
    #[inline]
    pub(super) fn operands(&self, node: usize) -> Option<[u32; 2]> {
        (node >= self.inputs).then(|| self.operands[node])
    }

    /// Takes the adjoint of each node on to its operands, from the last to the first, and leaves it at zero.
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
