//! Readers of model files.

#[cfg(feature = "xpp")]
pub(crate) mod xpp;
