//! What can be learned from a [`Graph`](crate::graph::Graph), or made of one. Each pass is a loop over its nodes.

pub mod bounds;
pub mod cost;
pub mod degree;
pub mod dependence;
pub mod extract;
pub mod interpreter;
pub mod lower;
mod partials;
pub mod reverse;
