//! What users ask for: initial value problems, their gradients, roots and steady states.

pub(crate) mod gradient;
pub(crate) mod ivp;
pub(crate) mod root;
pub(crate) mod steady;
