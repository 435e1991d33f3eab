//! One accepted step.

mod diagnosis;
pub(crate) mod interpolator;
pub(crate) mod kink;
pub(crate) mod signs;
pub(crate) mod timeline;
