//! [halode]'s PDEs, partitioned ODEs and ensembles on MPI.
//!
//! Make the grid by [`World::grid`] in place of `Grid::new`, and keep the rest. Each rank then holds one block of the state.

mod blocks;
mod checkpoint;
mod ensemble;
mod messages;
mod world;

pub use checkpoint::{Checkpoint, Part};
pub use messages::Traffic;
pub use world::World;

/// Compiles the Rust code of the manual.
#[cfg(doctest)]
#[doc = include_str!("../../docs/mpi.md")]
mod manual {}
