//! The linear algebra of `halode`: solvers for the iteration matrix `W = M - γh J` of an implicit method, where `M` is
//! the mass matrix, `J` the Jacobian, `h` the step size and `γ` a coefficient of the method.
//!
//! The solvers take patterns, values and operators, and know nothing of models. `halode` binds them to a model and
//! chooses among them. Depend on `halode` instead: nothing here is a stable interface.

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
