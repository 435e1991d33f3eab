//! The number types and the expression graph through which `halode` reads a model.
//!
//! A model is written once against [`Scalar`], and each number type learns something else from a call:
//!
//! | Type | One call gives |
//! |---|---|
//! | [`Taylor`] | Derivatives of any order along one direction |
//! | [`Dual`](dual::Dual) | First derivatives along four directions |
//! | [`Recorded`](recorded::Recorded) | A [`tape`] of local derivatives at one point, from which [`sweeps`] make a sparse Jacobian |
//! | [`DependencyBits`](dependency_bits::DependencyBits) | Which inputs each result depends on, with no tape and on any thread |
//! | [`Ball`](ball::Ball) | A value for a state that lies just outside the domain |
//! | [`Traced`](traced::Traced) | The [`graph`] of the model, or only its part that depends on the time |
//!
//! A reader of model files makes the graph directly, with the [`builder`]. The [`passes`] analyse a graph, differentiate it and
//! run it. Only `Scalar` and `Taylor` are part of the stable interface of `halode`.

pub mod ball;
pub mod builder;
pub mod dependency_bits;
pub mod dual;
pub mod graph;
pub mod op;
mod operators;
pub mod passes;
pub mod recorded;
pub mod scalar;
mod sealed;
mod series;
mod special;
pub mod sweeps;
pub mod tape;
pub mod taylor;
pub mod time_part;
mod trace;
pub mod traced;
pub mod tracer;

pub use scalar::Scalar;
pub use taylor::Taylor;
