//! How the program fails.

use halode::{ErrorKind, RootError};
use std::process::ExitCode;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The arguments are at fault.
    #[error("{0}")]
    Usage(String),
    /// The work itself failed.
    #[error("{0}")]
    Run(String),
}

impl Failure {
    pub fn exit_code(&self) -> ExitCode {
        ExitCode::from(if matches!(self, Self::Usage(_)) { 2 } else { 1 })
    }
}

impl From<halode::Error> for Failure {
    fn from(failure: halode::Error) -> Self {
        let is_refusal =
            matches!(failure.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported | ErrorKind::TooLarge);
        if is_refusal && failure.time().is_none() {
            Self::Usage(failure.to_string())
        } else {
            Self::Run(failure.to_string())
        }
    }
}

impl<T> From<RootError<T>> for Failure {
    fn from(failure: RootError<T>) -> Self {
        Self::Run(failure.to_string())
    }
}
