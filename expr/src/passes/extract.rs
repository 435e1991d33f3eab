//! Copies what some nodes need out of a larger graph, and simplifies it on the way.
//!
//! With the parameters replaced by their values, more operations become constants, and more powers have a known exponent.
//! The simplifications are made here and not in a back end, so that every pass sees the very operations that a solve runs.

use super::dependence::Ancestors;
use crate::graph::Graph;
use crate::op::{Arguments, Binary, NodeId, Op, Unary};

/// Up to this, a whole exponent is taken by multiplications.
const HIGHEST_INTEGER_POWER: f64 = 64.0;

/// Extracts any number of functions from one graph. The cost of each follows its own size, and not that of the graph.
#[derive(Debug, Default)]
pub struct Extractor {
    ancestors: Ancestors,
    /// The copy of each node. Only those of the ancestors are kept up to date.
    copies: Vec<NodeId>,
}

impl Extractor {
    /// The function whose results are the nodes `outputs` of `source`, which has no guards. If `parameters` are given, they
    /// become constants.
    pub fn extract(&mut self, source: &Graph, outputs: &[NodeId], parameters: Option<&[f64]>) -> Graph {
        let (mut graph, copies) = (Graph::default(), &mut self.copies);
        copies.resize(source.nodes().len(), NodeId(0));
        for &node in self.ancestors.find(source, outputs) {
            let op = source.op(node).map_operands(|operand| copies[operand.index()]);
            copies[node.index()] = match (op, parameters) {
                (Op::Parameter(index), Some(values)) => {
                    graph.push(Op::constant(values.get(index as usize).copied().unwrap_or(f64::NAN)))
                }
                _ => push_simplified(&mut graph, op),
            };
        }
        graph.outputs = outputs.iter().map(|output| copies[output.index()]).collect();
        graph
    }
}

fn push_simplified(graph: &mut Graph, op: Op) -> NodeId {
    let simplified = match op {
        Op::Select(condition, then, otherwise) => match graph.constant(condition) {
            Some(0.0) => return otherwise,
            Some(_) => return then,
            None => op,
        },
        Op::Unary(..) | Op::Binary(..) if op.operands().all(|operand| graph.constant(operand).is_some()) => {
            Op::constant(op.evaluate(Arguments::time(f64::NAN), |operand| graph.constant(operand).unwrap_or(f64::NAN)))
        }
        Op::Binary(function, a, b) => match (function, graph.constant(a), graph.constant(b)) {
            (Binary::DivideOrZero, Some(c), _) | (Binary::DivideOrZero, _, Some(c)) if c != 0.0 => {
                Op::Binary(Binary::Divide, a, b)
            }
            (Binary::Power, _, Some(2.0)) => Op::Unary(Unary::Square, a),
            (Binary::Power, _, Some(c)) if c.fract() == 0.0 && c.abs() <= HIGHEST_INTEGER_POWER => {
                Op::Binary(Binary::IntegerPower, a, b)
            }
            (Binary::Modulo, _, Some(c)) if c > 0.0 => Op::Binary(Binary::RemEuclid, a, b),
            _ => op,
        },
        _ => op,
    };
    graph.push(simplified)
}
