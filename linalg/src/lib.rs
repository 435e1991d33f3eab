//! The linear algebra of `halode`. It takes patterns, values and operators, and knows nothing of models.
//!
//! Depend on `halode` instead: nothing here is a stable interface.

pub mod colouring;
pub mod pattern;
