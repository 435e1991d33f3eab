//! Krylov.

pub mod gmres;
pub mod ilu;
pub mod operator;
