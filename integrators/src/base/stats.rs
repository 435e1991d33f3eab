//! Work counters.

/// The work that a solve did. The same input gives the same counts on one machine.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct Stats {
    /// Accepted steps.
    pub steps: usize,
    /// Steps that were tried and thrown away, for any reason.
    pub rejected: usize,
    /// Evaluations of the right-hand side, Taylor passes included. Those inside a Jacobian or a
    /// Krylov iteration are not counted here.
    pub rhs_evals: usize,
    /// Evaluations of the Jacobian.
    pub jacobians: usize,
    /// Factorizations of the iteration matrix, or set-ups of a preconditioner.
    pub factorizations: usize,
    /// Iterations of the nonlinear solver.
    pub iterations: usize,
    /// Linear systems solved with the iteration matrix.
    pub linear_solves: usize,
    /// GMRES iterations within those solves.
    pub linear_iterations: usize,
}

impl Stats {
    /// The work of two solves together.
    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            steps: self.steps + other.steps,
            rejected: self.rejected + other.rejected,
            rhs_evals: self.rhs_evals + other.rhs_evals,
            jacobians: self.jacobians + other.jacobians,
            factorizations: self.factorizations + other.factorizations,
            iterations: self.iterations + other.iterations,
            linear_solves: self.linear_solves + other.linear_solves,
            linear_iterations: self.linear_iterations + other.linear_iterations,
        }
    }
}
