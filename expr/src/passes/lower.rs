//! Turns a graph into a [`Program`].
//!
//! A chain of sums and scalings becomes one instruction, which spares the interpreter most of its dispatch on a reaction
//! network. The terms keep their order, so the program rounds exactly as the graph does.

use super::interpreter::{Instruction, Load, Program, Slot};
use crate::graph::Graph;
use crate::op::{Binary, NodeId, Op, Unary};

/// The program for a graph's results. It does not check the guards.
pub fn lower(graph: &Graph) -> Program {
    let (uses, slots) = (count_uses(graph), vec![None; graph.nodes().len()]);
    let mut lowering = Lowering { graph, uses, slots, program: Program { slots: 1, ..Program::default() } };
    lowering.program.outputs = graph.outputs().iter().map(|&output| lowering.slot(output)).collect();
    // Going backward, a node has a slot only if a later instruction reads it. The others have been merged, or are not needed.
    for node in (0..graph.nodes().len() as u32).rev().map(NodeId) {
        if let Some(slot) = lowering.slots[node.index()] {
            lowering.emit(node, slot);
        }
    }
    let mut program = lowering.program;
    program.instructions.reverse();
    program.terms.reverse();
    program
}

/// How often each node is read on the way to the results.
fn count_uses(graph: &Graph) -> Vec<u32> {
    let mut uses = vec![0; graph.nodes().len()];
    graph.outputs().iter().for_each(|output| uses[output.index()] += 1);
    for (index, op) in graph.nodes().iter().enumerate().rev() {
        if uses[index] > 0 {
            op.operands().for_each(|operand| uses[operand.index()] += 1);
        }
    }
    uses
}

struct Lowering<'a> {
    graph: &'a Graph,
    uses: Vec<u32>,
    slots: Vec<Option<Slot>>,
    /// Its instructions and terms are in reverse order.
    program: Program,
}

impl Lowering<'_> {
    /// The slot of a node, which is assigned when it is first asked for.
    fn slot(&mut self, node: NodeId) -> Slot {
        if self.graph.op(node) == Op::Time {
            return 0;
        }
        *self.slots[node.index()].get_or_insert_with(|| {
            self.program.slots += 1;
            (self.program.slots - 1) as Slot
        })
    }

    /// Emits what puts the value of a node into its slot.
    fn emit(&mut self, node: NodeId, slot: Slot) {
        let instruction = match self.graph.op(node) {
            Op::Constant(bits) => Instruction::Constant(f64::from_bits(bits)),
            Op::Time => return,
            Op::State(index) => return self.program.states.push(Load { slot, index }),
            Op::Parameter(index) => return self.program.parameters.push(Load { slot, index }),
            _ if self.as_scaling(node).is_some() || self.as_addition(node).is_some() => self.sum(node),
            Op::Unary(Unary::Square, a) => Instruction::Product(self.slot(a), self.slot(a)),
            Op::Unary(function, a) => Instruction::Unary(function, self.slot(a)),
            Op::Binary(function, a, b) => self.binary(function, a, b),
            Op::Select(condition, a, b) => Instruction::Select(self.slot(condition), self.slot(a), self.slot(b)),
        };
        self.program.instructions.push((instruction, slot));
    }

    /// `(c, a)`, if the node is `c a` with a constant `c`.
    fn as_scaling(&self, node: NodeId) -> Option<(f64, NodeId)> {
        let constant = |node| self.graph.constant(node);
        match self.graph.op(node) {
            Op::Unary(Unary::Negate, a) => Some((-1.0, a)),
            Op::Binary(Binary::Multiply, a, b) => constant(a).zip(Some(b)).or(constant(b).zip(Some(a))),
            _ => None,
        }
    }

    /// `(a, sign, b)`, if the node is `a + sign b` and neither is a constant.
    fn as_addition(&self, node: NodeId) -> Option<(NodeId, f64, NodeId)> {
        let Op::Binary(function @ (Binary::Add | Binary::Subtract), a, b) = self.graph.op(node) else { return None };
        let sign = if function == Binary::Add { 1.0 } else { -1.0 };
        self.graph.constant(a).or(self.graph.constant(b)).is_none().then_some((a, sign, b))
    }

    fn term(&mut self, sign: f64, node: NodeId) -> (f64, Slot) {
        let (coefficient, node) = self.as_scaling(node).unwrap_or((1.0, node));
        (sign * coefficient, self.slot(node))
    }

    /// Takes in the partial sums on the left, as long as nothing else reads them.
    fn sum(&mut self, node: NodeId) -> Instruction {
        let (mut first, mut more_terms) = (node, 0);
        while let Some((a, sign, b)) =
            self.as_addition(first).filter(|_| first == node || self.uses[first.index()] == 1)
        {
            let term = self.term(sign, b);
            self.program.terms.push(term);
            (first, more_terms) = (a, more_terms + 1);
        }
        let (coefficient, slot) = self.term(1.0, first);
        Instruction::Sum(coefficient, slot, more_terms)
    }

    fn binary(&mut self, function: Binary, a: NodeId, b: NodeId) -> Instruction {
        match (function, self.graph.constant(a), self.graph.constant(b)) {
            (Binary::Add, Some(c), _) => Instruction::AddConstant(self.slot(b), c),
            (Binary::Add, _, Some(c)) => Instruction::AddConstant(self.slot(a), c),
            (Binary::Subtract, Some(c), _) => Instruction::ConstantMinus(c, self.slot(b)),
            (Binary::Subtract, _, Some(c)) => Instruction::AddConstant(self.slot(a), -c),
            (Binary::Multiply, ..) => match self.as_scaling(a) {
                Some((c, a)) => Instruction::ScaledProduct(c, self.slot(a), self.slot(b)),
                None => Instruction::Product(self.slot(a), self.slot(b)),
            },
            (Binary::Divide, Some(c), _) => Instruction::ConstantOver(c, self.slot(b)),
            (Binary::Divide, _, Some(c)) => Instruction::OverConstant(self.slot(a), c),
            (Binary::DivideOrZero, ..) => Instruction::DivideOrZero(self.slot(a), self.slot(b)),
            (Binary::IntegerPower, _, Some(c)) => Instruction::IntegerPower(self.slot(a), c as i32),
            (Binary::Power, _, Some(c)) => Instruction::ConstantPower(self.slot(a), c),
            (Binary::RemEuclid, _, Some(c)) => Instruction::RemEuclid(self.slot(a), c),
            _ => Instruction::Binary(function, self.slot(a), self.slot(b)),
        }
    }
}
