//! Turns a part of the graph into a program. A chain of sums and scalings becomes one operation, in its own order.

use super::graph::{Graph, Id, Inputs, Node};
use crate::formats::xpp::functions::{Binary, Unary};
use crate::formats::xpp::program::{Load, Operation, Program, Slot};

/// Up to this, a whole exponent is taken by multiplications.
const HIGHEST_INTEGER_POWER: f64 = 64.0;

#[derive(Clone, Copy, Default)]
struct Usage {
    count: u32,
    slot: Option<Slot>,
}

/// Its cost follows the size of each program, and not that of the graph.
#[derive(Default)]
pub(super) struct Lowerer {
    /// For each node. All are as new between two programs.
    usages: Vec<Usage>,
}

struct Lowering<'a> {
    graph: &'a Graph,
    /// The inputs that count as constants.
    held: Inputs,
    usages: &'a mut [Usage],
    /// Its operations and terms are in reverse order.
    program: Program,
}

impl Lowerer {
    pub fn lower(&mut self, graph: &Graph, outputs: &[Id], held: Inputs) -> Program {
        self.usages.resize(graph.len(), Usage::default());
        let mut lowering = Lowering { graph, held, usages: &mut self.usages, program: Program::default() };
        let mut reached = lowering.reach(outputs);
        reached.sort_unstable();
        lowering.program.slots = 1;
        lowering.program.outputs = outputs.iter().map(|&id| lowering.slot(id)).collect();
        // A node has a slot once a later one has asked for it.
        for &id in reached.iter().rev() {
            if let Some(slot) = lowering.usages[id as usize].slot {
                lowering.fill(id, slot);
            }
        }
        let mut program = lowering.program;
        program.operations.reverse();
        program.terms.reverse();
        reached.iter().for_each(|&id| self.usages[id as usize] = Usage::default());
        program
    }
}

impl Lowering<'_> {
    fn constant(&self, id: Id) -> Option<f64> {
        self.graph.value(id, self.held)
    }

    /// Counts the uses of each node that the outputs need, and lists those nodes.
    fn reach(&mut self, outputs: &[Id]) -> Vec<Id> {
        let (mut reached, mut waiting) = (Vec::new(), outputs.to_vec());
        while let Some(id) = waiting.pop() {
            self.usages[id as usize].count += 1;
            if self.usages[id as usize].count == 1 {
                reached.push(id);
                waiting.extend(self.graph.node(id).operands().filter(|_| self.constant(id).is_none()));
            }
        }
        reached
    }

    fn slot(&mut self, id: Id) -> Slot {
        if self.graph.node(id) == Node::Time {
            return 0;
        }
        *self.usages[id as usize].slot.get_or_insert_with(|| {
            self.program.slots += 1;
            (self.program.slots - 1) as Slot
        })
    }

    fn fill(&mut self, id: Id, slot: Slot) {
        let operation = match (self.constant(id), self.graph.node(id)) {
            (Some(value), _) => Operation::Constant(value),
            (_, Node::State(index)) => return self.program.states.push(Load { slot, index }),
            (_, Node::Parameter(index)) => return self.program.parameters.push(Load { slot, index }),
            (_, Node::Number(_) | Node::Time) => return,
            _ if self.scaling(id).is_some() || self.addition(id).is_some() => self.sum(id),
            (_, Node::Unary(function, a)) => Operation::Unary(function, self.slot(a)),
            (_, Node::Binary(function, a, b)) => self.binary(function, a, b),
            (_, Node::Select(condition, a, b)) => match self.constant(condition) {
                Some(condition) => Operation::Sum(1.0, self.slot(if condition != 0.0 { a } else { b }), 0),
                None => Operation::Select(self.slot(condition), self.slot(a), self.slot(b)),
            },
        };
        self.program.operations.push((operation, slot));
    }

    /// A node that varies, as a constant times another.
    fn scaling(&self, id: Id) -> Option<(f64, Id)> {
        match self.graph.node(id) {
            Node::Unary(Unary::Negate, a) => Some((-1.0, a)),
            Node::Binary(Binary::Multiply, a, b) => self.constant(a).zip(Some(b)).or(self.constant(b).zip(Some(a))),
            _ => None,
        }
    }

    /// A node as one that varies, plus or minus another that does.
    fn addition(&self, id: Id) -> Option<(Id, f64, Id)> {
        let Node::Binary(function @ (Binary::Add | Binary::Subtract), a, b) = self.graph.node(id) else { return None };
        let sign = if function == Binary::Add { 1.0 } else { -1.0 };
        self.constant(a).or(self.constant(b)).is_none().then_some((a, sign, b))
    }

    fn term(&mut self, sign: f64, id: Id) -> (f64, Slot) {
        let (coefficient, id) = self.scaling(id).unwrap_or((1.0, id));
        (sign * coefficient, self.slot(id))
    }

    fn sum(&mut self, id: Id) -> Operation {
        let (mut first, mut count) = (id, 0);
        while let Some((a, sign, b)) =
            self.addition(first).filter(|_| first == id || self.usages[first as usize].count == 1)
        {
            let term = self.term(sign, b);
            self.program.terms.push(term);
            (first, count) = (a, count + 1);
        }
        let (coefficient, slot) = self.term(1.0, first);
        Operation::Sum(coefficient, slot, count)
    }

    fn binary(&mut self, function: Binary, a: Id, b: Id) -> Operation {
        match (function, self.constant(a), self.constant(b)) {
            (Binary::Add, Some(c), _) => Operation::Plus(self.slot(b), c),
            (Binary::Add, _, Some(c)) => Operation::Plus(self.slot(a), c),
            (Binary::Subtract, Some(c), _) => Operation::From(c, self.slot(b)),
            (Binary::Subtract, _, Some(c)) => Operation::Plus(self.slot(a), -c),
            (Binary::Multiply, ..) => match self.scaling(a) {
                Some((c, a)) => Operation::ScaledProduct(c, self.slot(a), self.slot(b)),
                None => Operation::Product(self.slot(a), self.slot(b)),
            },
            (Binary::Divide, Some(c), _) if c != 0.0 => Operation::Into(c, self.slot(b)),
            (Binary::Divide, _, Some(c)) if c != 0.0 => Operation::Over(self.slot(a), c),
            (Binary::Divide, ..) => Operation::Quotient(self.slot(a), self.slot(b)),
            (Binary::Power, _, Some(2.0)) => Operation::Product(self.slot(a), self.slot(a)),
            (Binary::Power, _, Some(c)) if c.fract() == 0.0 && c.abs() <= HIGHEST_INTEGER_POWER => {
                Operation::IntegerPower(self.slot(a), c as i32)
            }
            (Binary::Power, _, Some(c)) => Operation::Power(self.slot(a), c),
            (Binary::Modulo, _, Some(c)) if c > 0.0 => Operation::Remainder(self.slot(a), c),
            _ => Operation::Binary(function, self.slot(a), self.slot(b)),
        }
    }
}
