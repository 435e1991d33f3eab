//! Sparse LUs.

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
