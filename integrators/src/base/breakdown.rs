//! The failures that an integrator can recover from.

/// Why one attempt at a step or an update failed. An integrator recovers from each of these with a
/// new Jacobian or a shorter step, and reports an [`Error`](crate::Error) only if that fails too.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Breakdown {
    /// A value was infinite or NaN.
    #[error("a value is infinite or NaN")]
    NotFinite,
    /// The iteration matrix is singular.
    #[error("the iteration matrix is singular")]
    Singular,
    /// The nonlinear iteration did not converge.
    #[error("the nonlinear iteration does not converge")]
    NoConvergence,
    /// An iterative linear solve did not converge.
    #[error("the iterative linear solver does not converge")]
    NoLinearConvergence,
    /// The Jacobian's pattern grew past a size limit.
    #[error("the Jacobian has grown past the size limit")]
    TooLarge,
    /// The Jacobian cannot be had as it was asked for.
    #[error("the Jacobian is malformed")]
    BadJacobian,
    /// A stiff component oscillates about its true value, and the method does not damp it.
    #[error("a stiff component rings")]
    Ringing,
}
