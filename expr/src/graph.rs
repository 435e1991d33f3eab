//! The expression graph: a function `f(t, y, p)` as a flat list of operations.
//!
//! A reader of model files makes one with a [`Builder`](crate::builder::Builder), and a Rust function reaches one through
//! [`Traced`](crate::traced::Traced). Operands come before their uses, so each of the [`passes`](crate::passes) is one loop
//! over the list, forward or backward.
//!
//! A graph owns all that it refers to, and holds no work space, so threads can share it. A new kind of input is a further leaf
//! of [`Op`] with its field in [`Arguments`]; a new function is a further [`Unary`](crate::op::Unary) or
//! [`Binary`](crate::op::Binary). No evaluation panics: where `f` is undefined its value is NaN.

use crate::op::{Arguments, NodeId, Op};

/// A value that a traced function acted on, as by a branch. The graph equals the function only where the node has this value.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Guard {
    /// A comparison, or any node whose plain value the function read.
    pub node: NodeId,
    /// Its value when the function was traced.
    pub value: f64,
}

/// A function of the time, the state and the parameters.
#[derive(Debug, Clone, Default)]
pub struct Graph {
    nodes: Vec<Op>,
    pub(crate) outputs: Vec<NodeId>,
    pub(crate) guards: Vec<Guard>,
}

impl Graph {
    /// The operation of each node, in the order of their [indices](NodeId::index).
    #[inline]
    pub fn nodes(&self) -> &[Op] {
        &self.nodes
    }

    /// The nodes that hold the function's results.
    pub fn outputs(&self) -> &[NodeId] {
        &self.outputs
    }

    /// The conditions under which the graph holds, in the order in which the traced function met them.
    pub fn guards(&self) -> &[Guard] {
        &self.guards
    }

    /// The operation of one node.
    #[inline]
    pub fn op(&self, node: NodeId) -> Op {
        self.nodes[node.index()]
    }

    /// The value of a node that is a constant.
    #[inline]
    pub fn constant(&self, node: NodeId) -> Option<f64> {
        if let Op::Constant(bits) = self.op(node) { Some(f64::from_bits(bits)) } else { None }
    }

    /// Appends a node as it is, even if an equal one exists.
    #[inline]
    pub(crate) fn push(&mut self, op: Op) -> NodeId {
        self.nodes.push(op);
        NodeId(self.nodes.len() as u32 - 1)
    }

    /// Makes room for this many more nodes and a guard. Returns whether the memory has it.
    pub(crate) fn try_reserve(&mut self, nodes: usize) -> bool {
        self.nodes.try_reserve(nodes).is_ok() && self.guards.try_reserve(1).is_ok()
    }

    /// Empties the graph, and keeps its memory.
    pub(crate) fn clear(&mut self) {
        self.nodes.clear();
        self.outputs.clear();
        self.guards.clear();
    }

    /// The results at a point, or nothing if a guard fails there. This is the plain definition of what a graph means;
    /// a [`Program`](crate::passes::interpreter::Program) computes the results faster.
    pub fn evaluate(&self, at: Arguments<'_, f64>) -> Option<Vec<f64>> {
        let mut values: Vec<f64> = Vec::with_capacity(self.nodes.len());
        for op in &self.nodes {
            values.push(op.evaluate(at, |operand| values[operand.index()]));
        }
        let holds = self.guards.iter().all(|guard| values[guard.node.index()] == guard.value);
        holds.then(|| self.outputs.iter().map(|output| values[output.index()]).collect())
    }
}
