//! What the derivatives of a solution need besides their own differential equations.
//!
//! Forward sensitivities `s = ∂y/∂input` follow the state as further components, so the methods know nothing of them. The
//! hook in `hook.rs` checks each step for what has no derivative, and takes `s` across each event and discontinuity by a
//! [`JumpCondition`](jump::JumpCondition). For an adjoint, the same hook records the trajectory and the jump conditions
//! instead, and `adjoint.rs` then runs back over them, outside the loop.
//!
//! The *inputs* are numbered once for all: the parameters, then the components of the state.

pub mod adjoint;
mod differences;
pub mod discontinuity;
mod event_time;
pub mod hidden;
pub mod hook;
mod inputs;
pub mod jump;
mod limits;
mod passage;
mod smoothness;
mod tightening;
pub mod trajectory;
