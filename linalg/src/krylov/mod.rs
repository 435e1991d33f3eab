//! Iterative solves: GMRES, the interface to the operators that it works on, and the ILU(0) preconditioner.

pub mod gmres;
pub mod ilu;
pub mod operator;
