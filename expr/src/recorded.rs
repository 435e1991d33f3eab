//! A number that writes its local derivatives at one point to a [`Tape`], for reverse differentiation.
//!
//! Unlike a graph, a tape is made anew at each point. So it follows every branch, `value`, `lift` and `Cell` exactly, and needs no check.

use crate::operators::{has_vanished, operators};
use crate::scalar::Scalar;
use crate::sealed::{Function, Number};
use crate::tape::{self, Tape, TapeNode};
use crate::taylor::Taylor;

/// A function of one node of the tape. A chain of operations on one variable only updates `derivative`, and takes no room on the
/// tape. An operation that joins two different nodes makes a new node.
#[derive(Debug, Clone, Copy)]
pub struct Recorded {
    value: f64,
    /// The derivative of this number by its node.
    pub derivative: f64,
    node: TapeNode,
}

/// What a result depends on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Source {
    /// No input.
    Constant,
    /// The node with this index.
    Node(u32),
    /// A part of its computation is missing from the tape.
    Spoiled,
}

impl Source {
    /// The index of the node, if there is one.
    pub fn node(self) -> Option<u32> {
        if let Self::Node(node) = self { Some(node) } else { None }
    }
}

impl Recorded {
    /// A number that depends on no input.
    #[inline(always)]
    pub fn constant(value: f64) -> Self {
        Self { value, derivative: 0.0, node: TapeNode::CONSTANT }
    }

    /// The input of `tape` with this index.
    #[inline]
    pub fn input(tape: &Tape, index: usize, value: f64) -> Self {
        Self { value, derivative: 1.0, node: tape.input(index) }
    }

    /// The node of `tape` that this number is a function of.
    #[inline]
    pub fn source(&self, tape: &Tape) -> Source {
        match tape.index_of(self.node) {
            Some(node) => Source::Node(node),
            None if self.node == TapeNode::CONSTANT => Source::Constant,
            None => Source::Spoiled,
        }
    }

    #[inline(always)]
    fn with_value(self, value: f64) -> Self {
        Self { value, ..self }
    }

    #[inline(always)]
    fn scaled(self, value: f64, factor: f64) -> Self {
        Self { value, derivative: self.derivative * factor, node: self.node }
    }

    /// The result of an operation on two numbers. `derivatives` are its derivatives by the node of `self` and by that of `other`.
    #[inline(always)]
    fn joined(self, other: Self, value: f64, derivatives: [f64; 2]) -> Self {
        let (derivative, node) = tape::join(self.node, other.node, derivatives[0], derivatives[1]);
        Self { value, derivative, node }
    }

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self.joined(other, self.value + other.value, [self.derivative, other.derivative])
    }

    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        self.joined(other, self.value - other.value, [self.derivative, -other.derivative])
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        self.joined(other, self.value * other.value, [self.derivative * other.value, self.value * other.derivative])
    }

    #[inline(always)]
    fn over(self, other: Self) -> Self {
        let (value, inverse) = (self.value / other.value, other.value.recip());
        let derivatives = [self.derivative * inverse, -value * other.derivative * inverse];
        self.joined(other, value, if has_vanished(value, other.value) { [0.0; 2] } else { derivatives })
    }
}

operators!(#[inline(always)] [] Recorded);

impl Number for Recorded {
    #[inline(always)]
    fn plain_value(&self) -> f64 {
        self.value
    }

    #[inline(always)]
    fn revalued(self, value: f64) -> Self {
        self.with_value(value)
    }

    #[inline(always)]
    fn through(self, function: impl Function) -> Self {
        let Taylor { value, terms: [derivative] } = function.series(Taylor::line(self.value, self.derivative));
        Self { value, derivative, node: self.node }
    }

    /// Both operands are joined, in the order of their nodes, so that the tape has the same shape whichever is chosen.
    #[inline(always)]
    fn chosen_over(self, other: Self) -> Self {
        if self.node < other.node {
            self.joined(other, self.value, [self.derivative, 0.0])
        } else {
            other.joined(self, self.value, [0.0, self.derivative])
        }
    }
}

impl Scalar for Recorded {}
