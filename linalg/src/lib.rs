//! The linear algebra of `halode`. It takes patterns, values and operators, and knows nothing of models.
//!
//! Depend on `halode` instead: nothing here is a stable interface.

pub mod colouring;
pub mod dense;
pub mod krylov;
pub mod matrix;
pub mod multigrid;
pub mod partition;
pub mod pattern;
mod pivot;
pub mod sliced;
pub mod sparse;
pub mod spectral;
mod tile;
