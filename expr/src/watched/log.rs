//! What one pass of `f` did with the time.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The most distinct operations on the time that are followed, and the most decisions.
const MAX_NODES: usize = 1 << 16;

/// Where a function of two operands can have its extremes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shape {
    /// In each operand it is monotone on either side of 0.
    Monotone,
    /// It turns at `first + k π`.
    Wave { first: f64 },
    /// It rises between poles at `π/2 + k π`.
    Tangent,
    /// It rises from 0 within each period, whose length is the second operand.
    Sawtooth,
}

#[derive(Debug, Clone, Copy)]
pub struct Rule {
    /// Computes exactly as `f64` does.
    pub function: fn(f64, f64) -> f64,
    pub shape: Shape,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Operand {
    Constant(f64),
    Time,
    /// An earlier node.
    Node(usize),
}

#[derive(Debug, Clone, Copy)]
pub struct Node {
    pub rule: Rule,
    pub operands: [Operand; 2],
    /// Its value is combined with the state, and so may be a factor of the Jacobian.
    pub meets_state: bool,
}

/// A rule's address and its operands.
type Key = (usize, [(u8, u64); 2]);

/// The operations on the time and constants alone. A grid repeats them at each point, so each is kept once.
#[derive(Debug, Default)]
pub struct Program {
    pub nodes: Vec<Node>,
    /// The nodes that are piecewise constant, and whose value `f` has acted on.
    pub decisions: Vec<usize>,
    /// The time also reaches the state in a way that the nodes do not show.
    pub is_incomplete: bool,
    /// A part of the state was sent to another rank.
    pub crosses_ranks: bool,
    known: HashMap<Key, usize, BuildHasherDefault<DefaultHasher>>,
}

impl Program {
    pub fn mixes_time_and_state(&self) -> bool {
        self.is_incomplete || self.nodes.iter().any(|node| node.meets_state)
    }

    /// Returns the node's index, unless there is no room for it.
    pub(super) fn add(&mut self, node: Node, is_decision: bool) -> Option<usize> {
        let key = |operand| match operand {
            Operand::Constant(value) => (0, f64::to_bits(value)),
            Operand::Time => (1, 0),
            Operand::Node(index) => (2, index as u64),
        };
        let (key, index) = ((node.rule.function as usize, node.operands.map(key)), self.nodes.len());
        if let Some(&index) = self.known.get(&key) {
            return Some(index);
        }
        // `f` can keep a number from an earlier pass.
        let is_stale = node.operands.iter().any(|&operand| matches!(operand, Operand::Node(it) if it >= index));
        let taken = if is_decision { self.decisions.len() } else { index - self.decisions.len() };
        if is_stale || taken == MAX_NODES {
            self.is_incomplete = true;
            return None;
        }
        self.known.insert(key, index);
        self.nodes.push(node);
        self.decisions.extend(is_decision.then_some(index));
        Some(index)
    }
}

/// Any thread that `f` uses can write to it.
#[derive(Debug, Default)]
pub struct Log {
    program: Mutex<Program>,
    branches_on_state: AtomicBool,
    may_be_steep: AtomicBool,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Log {
    pub fn program(&self) -> MutexGuard<'_, Program> {
        lock(&self.program)
    }

    /// Whether another state could lead `f` to other decisions.
    pub fn branches_on_state(&self) -> bool {
        self.branches_on_state.load(Relaxed)
    }

    #[inline]
    pub(super) fn note_branch_on_state(&self) {
        if !self.branches_on_state() {
            self.branches_on_state.store(true, Relaxed);
        }
    }

    /// Whether `f` is anything but a polynomial in the state.
    pub fn may_be_steep(&self) -> bool {
        self.may_be_steep.load(Relaxed)
    }

    #[inline]
    pub(super) fn note_steepness(&self) {
        if !self.may_be_steep() {
            self.may_be_steep.store(true, Relaxed);
        }
    }

    pub fn clear(&self) {
        let Program { nodes, decisions, is_incomplete, crosses_ranks, known } = &mut *self.program();
        (*is_incomplete, *crosses_ranks) = (false, false);
        nodes.clear();
        decisions.clear();
        known.clear();
        self.branches_on_state.store(false, Relaxed);
        self.may_be_steep.store(false, Relaxed);
    }
}

/// A `Scalar` is `Copy + 'static`, so the log that it points to can never be freed. Logs are used again instead.
static IDLE_LOGS: Mutex<Vec<&'static Log>> = Mutex::new(Vec::new());

/// A log that nobody else is using.
pub struct Lease(pub &'static Log);

impl Lease {
    pub fn new() -> Self {
        Self(lock(&IDLE_LOGS).pop().unwrap_or_else(|| Box::leak(Box::default())))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        *self.0.program() = Program::default();
        lock(&IDLE_LOGS).push(self.0);
    }
}
