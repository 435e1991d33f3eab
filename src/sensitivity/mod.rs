//! The equations that derivatives obey: the sensitivity equations and the adjoint as systems for the integrators, and the linear
//! equations at a root.

pub(crate) mod extended;
pub(crate) mod extension;
pub(crate) mod root;
pub(crate) mod transposed;
