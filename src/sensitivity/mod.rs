//! Derivatives of a solution: forward, by the adjoint, and at a root.

pub(crate) mod extended;
pub(crate) mod extension;
pub(crate) mod root;
pub(crate) mod transposed;
