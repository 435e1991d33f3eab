//! How a root finder fails.

use halode_integrators::base::error::{Error, ErrorKind, error};
use std::borrow::Cow;
use std::fmt;

/// A root finder's failure, with its last iterate: a [`RootSolution`](crate::RootSolution) or a
/// [`ScalarRoot`](crate::ScalarRoot).
#[derive(Clone)]
pub struct RootError<T> {
    kind: ErrorKind,
    message: Cow<'static, str>,
    last: T,
}

impl<T> RootError<T> {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<Cow<'static, str>>, last: T) -> Self {
        Self { kind, message: message.into(), last }
    }

    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Where the iteration stopped. It is not a root.
    pub fn last_iterate(&self) -> &T {
        &self.last
    }
}

impl<T> fmt::Display for RootError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "no root was found: {}", self.message)
    }
}

impl<T> fmt::Debug for RootError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind)
    }
}

impl<T> std::error::Error for RootError<T> {}

/// Keeps the kind and the message, so that `?` works beside the integrators' errors.
impl<T> From<RootError<T>> for Error {
    fn from(failure: RootError<T>) -> Self {
        error(failure.kind, failure.to_string())
    }
}

pub(crate) const BAD_TOLERANCE: &str = "the tolerance must be finite and not negative";
pub(crate) const OUT_OF_ITERATIONS: &str =
    "the limit on iterations was reached; start closer to the root, or raise max_iterations";
