//! The result of tracing only what a function does with the time. The solvers find its switches and its coefficients in it.

use crate::builder::Builder;
use crate::graph::Graph;

/// What one call of a function did with the time.
#[derive(Debug, Default)]
pub struct TimePart {
    pub(crate) builder: Builder,
    /// For each node, as far as any is marked.
    pub(crate) meets_state: Vec<bool>,
    pub(crate) operations: usize,
    pub(crate) is_incomplete: bool,
    pub(crate) branches_on_state: bool,
    pub(crate) is_polynomial: bool,
    pub(crate) crosses_ranks: bool,
}

impl TimePart {
    /// The operations on the time and constants. It has no outputs. Each guard is a piecewise constant function of the time,
    /// which the later nodes take as a constant. Where a guard changes its value, the function has a jump or a kink.
    pub fn graph(&self) -> &Graph {
        self.builder.graph()
    }

    /// The number of nodes that are not leaves.
    pub fn operations(&self) -> usize {
        self.operations
    }

    /// Whether the value of a node is combined with the state, and so may be a factor of the Jacobian.
    pub fn meets_state(&self, index: usize) -> bool {
        self.meets_state.get(index) == Some(&true)
    }

    /// Whether the time also has an effect that the graph does not show, as through `value` or a comparison with the state.
    pub fn is_incomplete(&self) -> bool {
        self.is_incomplete
    }

    /// Whether the time and the state enter any operation together, or may do so unseen.
    pub(crate) fn mixes_time_and_state(&self) -> bool {
        self.is_incomplete || self.meets_state.contains(&true)
    }

    /// Whether the function may take another path at another state, and then do other things with the time.
    pub fn branches_on_state(&self) -> bool {
        self.branches_on_state
    }

    /// Whether the state entered only sums, products and whole powers, apart from what `value` and `lift` hide.
    pub fn is_polynomial_in_state(&self) -> bool {
        self.is_polynomial
    }

    /// Whether a number that varies was sent to another rank.
    pub fn crosses_ranks(&self) -> bool {
        self.crosses_ranks
    }

    pub(crate) fn clear(&mut self) {
        self.builder.clear();
        self.meets_state.clear();
        (self.operations, self.is_incomplete, self.crosses_ranks) = (0, false, false);
    }
}
