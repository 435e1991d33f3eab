//! Readers of model files.

#[cfg(feature = "xpp")]
mod interpreted;
#[cfg(feature = "xpp")]
pub(crate) mod xpp;
