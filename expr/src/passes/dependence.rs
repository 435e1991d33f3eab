//! Which inputs and which nodes a node depends on. A [`Select`](Op::Select) depends on its condition and on both branches.

use crate::graph::Graph;
use crate::op::{Binary, NodeId, Op, Unary};
use std::ops::BitOr;

/// A set of kinds of input.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Inputs(u8);

impl Inputs {
    /// The inputs of a constant.
    pub const NONE: Self = Self(0);
    /// Any parameter.
    pub const PARAMETERS: Self = Self(1);
    /// A component of the state that only events change. Only a [`Builder`](crate::builder::Builder) is told which those are.
    pub const DISCRETE_STATE: Self = Self(2);
    /// Any other component of the state.
    pub const VARIABLES: Self = Self(4);
    /// The time.
    pub const TIME: Self = Self(8);

    /// Whether this is a subset of `other`.
    pub fn is_within(self, other: Self) -> bool {
        self.0 & !other.0 == 0
    }

    /// Whether `other` is a subset of this.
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

/// The inputs of each node.
pub fn inputs(graph: &Graph) -> Vec<Inputs> {
    let mut inputs: Vec<Inputs> = Vec::with_capacity(graph.nodes().len());
    for &op in graph.nodes() {
        inputs.push(match op {
            Op::Time => Inputs::TIME,
            Op::State(_) => Inputs::VARIABLES,
            Op::Parameter(_) => Inputs::PARAMETERS,
            _ => op.operands().fold(Inputs::NONE, |all, operand| all | inputs[operand.index()]),
        });
    }
    inputs
}

/// Whether any result depends on the time.
pub fn depends_on_time(graph: &Graph) -> bool {
    let inputs = inputs(graph);
    graph.outputs().iter().any(|output| inputs[output.index()].includes(Inputs::TIME))
}

/// Whether the graph compares anything that depends on the state, or applies a special function to it. Those are the operations
/// that a Rust function would write with a branch or with `value`.
pub fn branches_on_state(graph: &Graph) -> bool {
    use {Binary::*, Unary::*};
    let all = inputs(graph);
    graph.nodes().iter().zip(&all).any(|(&op, inputs)| {
        let is_branch = match op {
            Op::Unary(function, _) => matches!(function, Not | Sign | Heaviside | Erf | Erfc | LogGamma),
            Op::Binary(function, ..) => {
                function.is_comparison() || matches!(function, And | Or | Modulo | BesselJ | BesselY | BesselI)
            }
            _ => false,
        };
        let reads_state = |node: NodeId| all[node.index()].includes(Inputs::VARIABLES);
        if let Op::Select(condition, ..) = op {
            reads_state(condition)
        } else {
            is_branch && inputs.includes(Inputs::VARIABLES)
        }
    })
}

/// At which times and states a graph equals the function that it was traced from, with the parameters as they were then.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    /// Everywhere: the function took no branch on the time or the state.
    Closed,
    /// Wherever the comparisons that the function made come out as they did.
    Guarded,
    /// Only at the point of the trace, in value and first derivatives: the function used `value` or `lift`.
    OnePoint,
}

/// The grade of a graph, from those of its guards that depend on the time or the state.
pub fn grade(graph: &Graph) -> Grade {
    if graph.guards().is_empty() {
        return Grade::Closed;
    }
    let inputs = inputs(graph);
    let varying = graph.guards().iter().filter(|guard| !inputs[guard.node.index()].is_within(Inputs::PARAMETERS));
    let grade_of = |node| if graph.op(node).is_piecewise_constant() { Grade::Guarded } else { Grade::OnePoint };
    varying.map(|guard| grade_of(guard.node)).max().unwrap_or(Grade::Closed)
}

/// If more than one node in this many is found, a scan over the whole graph puts them in order faster than a sort.
const SORTED_SHARE: usize = 16;

/// The nodes that some nodes are computed from, with those nodes themselves.
///
/// It can be used again and again on one large graph: the cost of each use follows the number of nodes that it finds.
#[derive(Debug, Default)]
pub struct Ancestors {
    nodes: Vec<NodeId>,
    /// For each node of the graph, whether it is in `nodes`.
    is_found: Vec<bool>,
}

impl Ancestors {
    /// Finds the ancestors of `roots`, and returns them in the order of the graph.
    pub fn find(&mut self, graph: &Graph, roots: &[NodeId]) -> &[NodeId] {
        let Self { nodes, is_found } = self;
        nodes.drain(..).for_each(|node| is_found[node.index()] = false);
        is_found.resize(graph.nodes().len(), false);
        let mut is_new = |node: &NodeId| !std::mem::replace(&mut is_found[node.index()], true);
        nodes.extend(roots.iter().copied().filter(&mut is_new));
        let mut next = 0;
        while let Some(&node) = nodes.get(next) {
            nodes.extend(graph.op(node).operands().filter(&mut is_new));
            next += 1;
        }
        if nodes.len() < is_found.len() / SORTED_SHARE {
            nodes.sort_unstable();
        } else {
            nodes.clear();
            nodes.extend((0..).zip(&*is_found).filter(|&(_, &is_found)| is_found).map(|(index, _)| NodeId(index)));
        }
        nodes
    }

    /// What the last call of [`find`](Self::find) returned.
    pub fn nodes(&self) -> &[NodeId] {
        &self.nodes
    }
}

/// The `(result, component)` of each derivative by the state that can be other than zero on any branch, by rising result
/// and component. Returns nothing if that takes more than `max_visits` visits to nodes.
pub fn jacobian_pattern(graph: &Graph, results: usize, max_visits: usize) -> Option<Vec<[u32; 2]>> {
    // The last result whose search came to each node.
    let mut visited_by = vec![u32::MAX; graph.nodes().len()];
    let (mut entries, mut waiting, mut visits_left) = (Vec::new(), Vec::new(), max_visits);
    for (row, &output) in (0..).zip(graph.outputs().iter().take(results)) {
        let first = entries.len();
        waiting.push(output);
        while let Some(node) = waiting.pop() {
            if std::mem::replace(&mut visited_by[node.index()], row) == row {
                continue;
            }
            visits_left = visits_left.checked_sub(1)?;
            match graph.op(node) {
                Op::State(component) => entries.push([row, component]),
                // A condition or a comparison has no derivative.
                Op::Select(_, then, otherwise) => waiting.extend([then, otherwise]),
                op if op.is_piecewise_constant() => {}
                op => waiting.extend(op.operands()),
            }
        }
        entries[first..].sort_unstable();
    }
    Some(entries)
}
