//! The local derivatives of one evaluation, and the reverse sweep over them (Griewank and Walther, Evaluating
//! Derivatives, chapter 3).

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// The most nodes on a tape: 800 MB.
pub(crate) const MAX_NODES: usize = 1 << 25;

/// A node, and the recording that it belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd)]
pub(super) struct Mark(u64);

impl Mark {
    pub const CONSTANT: Self = Self(0);
    /// What follows from an operation that could not be recorded.
    const SPOILED: Self = Self(u64::MAX);

    #[inline(always)]
    fn new(recording: u32, node: usize) -> Self {
        Self(u64::from(recording) << 32 | node as u64)
    }

    #[inline(always)]
    fn recording(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

/// An operation on two different nodes.
#[derive(Debug, Clone, Copy, Default)]
struct Node {
    operands: [u32; 2],
    partials: [f64; 2],
}

/// The first nodes are the inputs.
#[derive(Debug, Default)]
pub(crate) struct Tape {
    /// Those from `length` on are left from earlier recordings.
    nodes: Vec<Node>,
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
        RefCell::new(ManuallyDrop::new(Tape { nodes: Vec::new(), length: 0, inputs: 0, recording: 0, has_new_shape: false }))
    };
}

/// Adds a node to this thread's tape. Operands from another thread's tape spoil the result.
#[inline]
pub(super) fn record(operands: [Mark; 2], partials: [f64; 2]) -> Mark {
    RECORDING.with_borrow_mut(|tape| {
        let (recording, index) = (tape.recording, tape.length);
        let is_own = (operands[0].recording() == recording) & (operands[1].recording() == recording);
        if !is_own || (index >= tape.nodes.len() && !tape.grow()) {
            return Mark::SPOILED;
        }
        let node = Node { operands: operands.map(|mark| mark.0 as u32), partials };
        tape.has_new_shape |= std::mem::replace(&mut tape.nodes[index], node).operands != node.operands;
        tape.length = index + 1;
        Mark::new(recording, index)
    })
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
    #[cold]
    fn grow(&mut self) -> bool {
        const BATCH: usize = 1024;
        let has_room = self.nodes.len() < MAX_NODES && self.nodes.try_reserve(BATCH).is_ok();
        if has_room {
            self.nodes.resize(self.nodes.len() + BATCH, Node::default());
        }
        has_room
    }

    /// Starts a recording with this many inputs.
    pub fn begin(&mut self, inputs: usize) {
        static RECORDINGS: AtomicU32 = AtomicU32::new(0);
        self.recording = 1 + RECORDINGS.fetch_add(1, Relaxed) % (u32::MAX - 1);
        self.nodes.resize(self.nodes.len().max(inputs), Node::default());
        (self.inputs, self.length, self.has_new_shape) = (inputs, inputs, inputs != self.inputs);
    }

    pub(super) fn input(&self, index: usize) -> Mark {
        Mark::new(self.recording, index)
    }

    /// Records what `work` does on this thread.
    pub fn run(&mut self, work: impl FnOnce()) {
        let mut mounted = Mounted(self);
        mounted.exchange();
        work();
    }

    /// The index of a node, if it is of this recording.
    pub(super) fn index_of(&self, mark: Mark) -> Option<u32> {
        (mark.recording() == self.recording).then_some(mark.0 as u32)
    }

    /// The number of nodes.
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn has_new_shape(&self) -> bool {
        self.has_new_shape
    }

    /// The nodes that one was computed from. An input has none.
    #[inline]
    pub fn operands(&self, node: u32) -> Option<[u32; 2]> {
        (node as usize >= self.inputs).then(|| self.nodes[node as usize].operands)
    }

    /// Moves the adjoint of each of `nodes` on to its operands. A node must come after all that use it. With all
    /// the nodes after the inputs, from the last, that gives `vᵀ J` in one sweep.
    #[inline]
    pub fn sweep(&self, nodes: impl Iterator<Item = u32>, adjoints: &mut [f64]) {
        for index in nodes {
            let (adjoint, Node { operands, partials }) =
                (std::mem::take(&mut adjoints[index as usize]), self.nodes[index as usize]);
            adjoints[operands[0] as usize] += adjoint * partials[0];
            adjoints[operands[1] as usize] += adjoint * partials[1];
        }
    }
}
