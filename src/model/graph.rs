//! The graph of a model that has one from the start, as a model file does. Such a model need not be traced to be analysed.

use halode_expr::graph::Graph;
use halode_expr::passes::degree::{Degree, Degrees};
use halode_expr::passes::dependence::{branches_on_state, depends_on_time, jacobian_pattern};
use halode_linalg::pattern::Pattern;

/// A right-hand side as a graph, with what the solvers ask about it. Unlike a trace, it is known to equal the model everywhere.
///
/// The type is `pub` only because a hidden method of [`Ode`](super::Ode) returns it. Users can neither name it nor look inside.
#[derive(Debug, Clone, Default)]
pub struct ModelGraph {
    /// Its first results are the components of `f`. Any others serve only to show switches in time.
    pub(crate) graph: Graph,
    /// What a call costs, in additions.
    pub(crate) operations: f64,
    pub(crate) is_autonomous: bool,
    pub(crate) branches_on_state: bool,
    pub(crate) is_polynomial_in_state: bool,
}

impl ModelGraph {
    #[cfg_attr(not(feature = "xpp"), expect(dead_code, reason = "only model files have a graph of their own"))]
    pub(crate) fn new(graph: Graph, operations: f64) -> Self {
        let is_polynomial_in_state = Degrees::default().of_outputs(&graph).all(|degree| degree <= Degree::Polynomial);
        Self {
            is_autonomous: !depends_on_time(&graph),
            branches_on_state: branches_on_state(&graph),
            is_polynomial_in_state,
            graph,
            operations,
        }
    }

    /// The pattern of the Jacobian of `n` components, over all branches. Returns nothing if finding it takes more than
    /// `max_visits` visits to nodes, which also bounds the number of entries.
    pub(super) fn jacobian_pattern(&self, n: usize, max_visits: usize) -> Option<Pattern> {
        let entries = jacobian_pattern(&self.graph, n, max_visits)?;
        Some(Pattern::from_sorted(n, n, || entries.iter().map(|&[row, column]| (row as usize, column as usize))))
    }
}
