//! All formulas of a file as one graph, in which equal ones are the same node.

use crate::formats::xpp::functions::{Binary, Unary};
use std::collections::HashMap;
use std::ops::BitOr;

/// A node's operands have lower numbers than it has.
pub(super) type Id = u32;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Node {
    /// The bits of an `f64`.
    Number(u64),
    Time,
    State(u32),
    Parameter(u32),
    Unary(Unary, Id),
    Binary(Binary, Id, Id),
    /// A condition and its two branches.
    Select(Id, Id, Id),
}

impl Node {
    pub fn operands(self) -> impl Iterator<Item = Id> {
        let (operands, count) = match self {
            Self::Unary(_, a) => ([a; 3], 1),
            Self::Binary(_, a, b) => ([a, b, b], 2),
            Self::Select(a, b, c) => ([a, b, c], 3),
            _ => ([0; 3], 0),
        };
        operands.into_iter().take(count)
    }
}

/// What a node depends on, as a set.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Inputs(u8);

impl Inputs {
    pub const NONE: Self = Self(0);
    pub const PARAMETERS: Self = Self(1);
    /// Parameters that events change, which are kept in the state.
    pub const SWITCHED: Self = Self(2);
    pub const TIME: Self = Self(4);
    pub const VARIABLES: Self = Self(8);

    pub fn is_within(self, other: Self) -> bool {
        self.0 & !other.0 == 0
    }

    pub fn includes(self, other: Self) -> bool {
        other.is_within(self)
    }
}

impl BitOr for Inputs {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

struct Entry {
    node: Node,
    inputs: Inputs,
    /// At the present parameters, if it depends on nothing else.
    value: f64,
}

#[derive(Default)]
pub(super) struct Graph {
    entries: Vec<Entry>,
    ids: HashMap<Node, Id>,
}

impl Graph {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn node(&self, id: Id) -> Node {
        self.entries[id as usize].node
    }

    pub fn inputs(&self, id: Id) -> Inputs {
        self.entries[id as usize].inputs
    }

    /// Its value, if it depends on no more than `held`, which are at most the parameters.
    pub fn value(&self, id: Id, held: Inputs) -> Option<f64> {
        let Entry { inputs, value, .. } = self.entries[id as usize];
        inputs.is_within(held).then_some(value)
    }

    pub fn leaf(&mut self, node: Node, inputs: Inputs, value: f64) -> Id {
        *self.ids.entry(node).or_insert_with(|| {
            self.entries.push(Entry { node, inputs, value });
            (self.entries.len() - 1) as Id
        })
    }

    pub fn number(&mut self, value: f64) -> Id {
        self.leaf(Node::Number(value.to_bits()), Inputs::NONE, value)
    }

    fn operation(&mut self, node: Node, value: impl FnOnce(&dyn Fn(Id) -> f64) -> f64) -> Id {
        let inputs = node.operands().fold(Inputs::NONE, |inputs, operand| inputs | self.inputs(operand));
        let is_constant = inputs.is_within(Inputs::PARAMETERS);
        let value = if is_constant { value(&|id| self.entries[id as usize].value) } else { f64::NAN };
        if inputs == Inputs::NONE { self.number(value) } else { self.leaf(node, inputs, value) }
    }

    pub fn unary(&mut self, function: Unary, a: Id) -> Id {
        self.operation(Node::Unary(function, a), |value| function.apply(value(a)))
    }

    pub fn binary(&mut self, function: Binary, a: Id, b: Id) -> Id {
        self.operation(Node::Binary(function, a, b), |value| function.apply(value(a), value(b)))
    }

    pub fn select(&mut self, condition: Id, then: Id, otherwise: Id) -> Id {
        let pick = |condition: f64| if condition != 0.0 { then } else { otherwise };
        match self.value(condition, Inputs::NONE) {
            Some(condition) => pick(condition),
            None => self.operation(Node::Select(condition, then, otherwise), |value| value(pick(value(condition)))),
        }
    }
}
