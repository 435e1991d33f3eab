//! The degree of each node as a polynomial in the state. The time and the parameters count as coefficients.
//!
//! The answer is an upper bound that is read from the form of the formulas: `y * y - y * y` is taken as quadratic.

use crate::graph::Graph;
use crate::op::{Binary, Op, Unary};

/// The classes that the library tells apart. Each includes those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Degree {
    /// Zero at every time and state at which it is defined.
    Zero,
    /// It does not depend on the state.
    Constant,
    /// `a · y + b`.
    Linear,
    /// A polynomial of any degree.
    Polynomial,
    /// Anything else.
    General,
}

use Degree::{Constant, General, Linear, Polynomial, Zero};

impl Degree {
    fn times(self, other: Self) -> Self {
        match (self.min(other), self.max(other)) {
            (Zero, _) => Zero,
            (Constant, higher) => higher,
            (_, higher) => higher.max(Polynomial),
        }
    }

    /// The degree of an arbitrary function of a node.
    fn through_function(self) -> Self {
        if self <= Constant { Constant } else { General }
    }

    fn power(self, exponent: f64) -> Self {
        match exponent {
            0.0 => Constant,
            1.0 => self,
            _ if exponent > 0.0 && exponent.fract() == 0.0 => self.times(self),
            _ => self.through_function(),
        }
    }
}

/// Finds degrees, and keeps its memory from one graph to the next.
#[derive(Debug, Default)]
pub struct Degrees {
    of_node: Vec<Degree>,
}

impl Degrees {
    /// The degree of each result of a graph.
    pub fn of_outputs<'a>(&'a mut self, graph: &'a Graph) -> impl Iterator<Item = Degree> + 'a {
        self.of_node.clear();
        for &op in graph.nodes() {
            self.of_node.push(self.of(graph, op));
        }
        graph.outputs().iter().map(|output| self.of_node[output.index()])
    }

    fn of(&self, graph: &Graph, op: Op) -> Degree {
        match op {
            Op::Constant(bits) if f64::from_bits(bits) == 0.0 => Zero,
            Op::Constant(_) | Op::Time | Op::Parameter(_) => Constant,
            Op::State(_) => Linear,
            Op::Unary(function, a) => match (function, self.of_node[a.index()]) {
                (Unary::Negate | Unary::ToDegrees | Unary::ToRadians, degree) => degree,
                (Unary::Square, degree) => degree.times(degree),
                (_, degree) => degree.through_function(),
            },
            Op::Binary(function, a, b) => {
                let (of_a, of_b) = (self.of_node[a.index()], self.of_node[b.index()]);
                match (function, graph.constant(b)) {
                    (Binary::Add | Binary::Subtract, _) => of_a.max(of_b),
                    (Binary::Multiply, _) => of_a.times(of_b),
                    (Binary::Divide | Binary::DivideOrZero, _) => of_a.times(of_b.through_function()),
                    (Binary::Power | Binary::IntegerPower, Some(exponent)) => of_a.power(exponent),
                    _ => of_a.max(of_b).through_function(),
                }
            }
            Op::Select(condition, a, b) => match [condition, a, b].map(|node| self.of_node[node.index()]) {
                [Zero | Constant, of_a, of_b] => of_a.max(of_b),
                _ => General,
            },
        }
    }
}
