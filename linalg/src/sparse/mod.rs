//! Direct solvers for sparse matrices. [`lu::SparseLu`] is the entry point, and chooses among these kernels:
//!
//! - `banded`: LU with partial pivoting in a band.
//! - `tiled`: LU on a fixed pivot order, for factors with small supernodes.
//! - `multifrontal`: LU on a fixed pivot order, for large supernodes. `task`, `front` and `substitution` are its parts.
//! - `pivoting`: faer's sparse LU, for a matrix on which the fixed order is unstable.
//!
//! `symbolic` finds the fixed order, with the help of `dissection`, `levels` and `expander`. [`work`] counts the costs.

mod banded;
mod dissection;
mod expander;
mod front;
mod levels;
pub mod lu;
mod multifrontal;
mod pivoting;
mod substitution;
mod symbolic;
mod task;
#[cfg(test)]
mod tests;
mod tiled;
pub mod work;
