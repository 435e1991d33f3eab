//! Builds a [`Graph`] in which equal formulas are one node (hash-consing), and operations on constants are carried out at once.

use crate::graph::Graph;
use crate::op::{Arguments, Binary, NodeId, Op, Unary};
use crate::passes::dependence::Inputs;
use std::collections::HashMap;
use std::hash::{BuildHasher, Hasher, RandomState};
use std::sync::LazyLock;

/// A graph under construction. It also knows what each node depends on, and the value of each that only the parameters enter,
/// since a reader may need those to go on, as for the bounds of a sum.
#[derive(Debug, Default)]
pub struct Builder {
    pub(crate) graph: Graph,
    ids: HashMap<Op, NodeId, FoldHasher>,
    /// For each node, its inputs and its value. The value is NaN if it needs the time or the state.
    facts: Vec<(Inputs, f64)>,
}

impl Builder {
    /// The nodes so far. [`Extractor`](crate::passes::extract::Extractor) makes a function of any of them.
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// What a node depends on.
    pub fn inputs(&self, node: NodeId) -> Inputs {
        self.facts[node.index()].0
    }

    /// The value of a node at the parameters' present values, if it depends on nothing else.
    pub fn value_at_parameters(&self, node: NodeId) -> Option<f64> {
        let (inputs, value) = self.facts[node.index()];
        inputs.is_within(Inputs::PARAMETERS).then_some(value)
    }

    /// A number.
    pub fn constant(&mut self, value: f64) -> NodeId {
        self.intern(Op::constant(value), Inputs::NONE, value)
    }

    /// The time.
    pub fn time(&mut self) -> NodeId {
        self.intern(Op::Time, Inputs::TIME, f64::NAN)
    }

    /// A component of the state that the equations change.
    pub fn variable(&mut self, index: usize) -> NodeId {
        self.intern(Op::State(index as u32), Inputs::VARIABLES, f64::NAN)
    }

    /// A component of the state that only events change.
    pub fn discrete_state(&mut self, index: usize) -> NodeId {
        self.intern(Op::State(index as u32), Inputs::DISCRETE_STATE, f64::NAN)
    }

    /// A parameter, with its present value.
    pub fn parameter(&mut self, index: usize, value: f64) -> NodeId {
        self.intern(Op::Parameter(index as u32), Inputs::PARAMETERS, value)
    }

    /// `function(a)`.
    pub fn unary(&mut self, function: Unary, a: NodeId) -> NodeId {
        self.operation(Op::Unary(function, a))
    }

    /// `function(a, b)`.
    pub fn binary(&mut self, function: Binary, a: NodeId, b: NodeId) -> NodeId {
        self.operation(Op::Binary(function, a, b))
    }

    /// `then` where `condition` is not 0, and `otherwise` elsewhere.
    pub fn select(&mut self, condition: NodeId, then: NodeId, otherwise: NodeId) -> NodeId {
        match self.graph.constant(condition) {
            Some(0.0) => otherwise,
            Some(_) => then,
            None => self.operation(Op::Select(condition, then, otherwise)),
        }
    }

    /// The node of an operation that is no leaf.
    pub(crate) fn operation(&mut self, op: Op) -> NodeId {
        let inputs = op.operands().fold(Inputs::NONE, |inputs, operand| inputs | self.inputs(operand));
        if !inputs.is_within(Inputs::PARAMETERS) {
            return self.intern(op, inputs, f64::NAN);
        }
        let value = op.evaluate(Arguments::time(f64::NAN), |operand| self.facts[operand.index()].1);
        if inputs == Inputs::NONE { self.constant(value) } else { self.intern(op, inputs, value) }
    }

    /// The node of an operation or a leaf, if there is one already.
    pub(crate) fn find(&self, op: Op) -> Option<NodeId> {
        self.ids.get(&op).copied()
    }

    fn intern(&mut self, op: Op, inputs: Inputs, value: f64) -> NodeId {
        *self.ids.entry(op).or_insert_with(|| {
            self.facts.push((inputs, value));
            self.graph.push(op)
        })
    }

    /// Starts anew, and keeps the memory.
    pub(crate) fn clear(&mut self) {
        self.graph.clear();
        self.ids.clear();
        self.facts.clear();
    }
}

/// Hashes a word by one wide multiplication, whose halves are folded together. The standard hasher would take most of the time
/// of building a graph. The seed is random, so that no file can be written to collide; the order of the nodes does not depend on it.
#[derive(Debug, Clone, Copy)]
struct FoldHasher(u64);

impl Default for FoldHasher {
    fn default() -> Self {
        static SEED: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(0));
        Self(*SEED)
    }
}

impl BuildHasher for FoldHasher {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        *self
    }
}

impl Hasher for FoldHasher {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        /// 2⁶⁴ over the golden ratio.
        const MULTIPLIER: u128 = 0x9E37_79B9_7F4A_7C15;
        for chunk in bytes.chunks(8) {
            let mut word = [0; 8];
            word[..chunk.len()].copy_from_slice(chunk);
            let product = u128::from(self.0 ^ u64::from_le_bytes(word)) * MULTIPLIER;
            self.0 = product as u64 ^ (product >> 64) as u64;
        }
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
