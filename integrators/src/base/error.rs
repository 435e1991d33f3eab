//! The one error type.

use super::message::{Component, Message};
use super::solution::Solution;
use std::fmt;

/// What kind of thing went wrong. The [`Error`]'s message has the particulars.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument or option is out of range, not finite or of the wrong length.
    InvalidInput,
    /// The options are valid one by one, but cannot be combined.
    Unsupported,
    /// A grid or matrix would pass a size limit.
    TooLarge,
    /// The step fell to the resolution of time while the error test kept failing.
    StepTooSmall,
    /// The limit on steps or iterations was reached.
    LimitReached,
    /// An iteration did not converge.
    NoConvergence,
    /// The Jacobian or iteration matrix is singular.
    Singular,
    /// The right-hand side, an event function or a reset gave an infinity or NaN.
    NotFinite,
    /// The tolerances ask for more digits than `f64` has.
    ToleranceTooSmall,
    /// No state satisfies the algebraic equations, or their index is above 1 and was not declared.
    Inconsistent,
    /// An event repeats faster than the tolerances can resolve.
    Chattering,
    /// The equations drive a component below zero that was declared non-negative.
    NegativeComponent,
    /// The observer stopped the solve.
    Cancelled,
    /// The state was asked for at a time where it is not known.
    OutOfRange,
    /// A file could not be written.
    Output,
    /// The solution has no derivative here, or none that can be found.
    NotDifferentiable,
}

/// Every kind in the order of its number, by which it passes between ranks.
pub const ERROR_KINDS: &[ErrorKind] = &[
    ErrorKind::InvalidInput,
    ErrorKind::Unsupported,
    ErrorKind::TooLarge,
    ErrorKind::StepTooSmall,
    ErrorKind::LimitReached,
    ErrorKind::NoConvergence,
    ErrorKind::Singular,
    ErrorKind::NotFinite,
    ErrorKind::ToleranceTooSmall,
    ErrorKind::Inconsistent,
    ErrorKind::Chattering,
    ErrorKind::NegativeComponent,
    ErrorKind::Cancelled,
    ErrorKind::OutOfRange,
    ErrorKind::Output,
    ErrorKind::NotDifferentiable,
];

/// A failure: what happened, when, what to try, and the solution up to that point.
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    /// What happened.
    cause: Message,
    /// What to try. It follows the cause after a semicolon.
    advice: Option<Message>,
    time: Option<f64>,
    solution: Option<Solution>,
    /// The rank whose message names the cause, until the others have heard it.
    rank: Option<usize>,
}

impl Error {
    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The time that the integration had reached, if it had begun.
    pub fn time(&self) -> Option<f64> {
        self.0.time
    }

    /// Everything computed before the failure, if the integration had begun.
    pub fn solution(&self) -> Option<&Solution> {
        self.0.solution.as_ref()
    }

    /// As [`solution`](Self::solution), by value.
    pub fn into_solution(self) -> Option<Solution> {
        self.0.solution
    }

    pub(crate) fn at(mut self, time: f64) -> Self {
        self.0.time = Some(time);
        self
    }

    pub(crate) fn with_kind(mut self, kind: ErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    /// Replaces the advice.
    pub(crate) fn advise(mut self, advice: impl Into<Message>) -> Self {
        self.0.advice = Some(advice.into());
        self
    }

    /// Says which rank knows the cause. In a single process there is none.
    pub(crate) fn on_rank(mut self, rank: Option<usize>) -> Self {
        self.0.rank = rank;
        self
    }

    pub(crate) fn has_rank(&self) -> bool {
        self.0.rank.is_some()
    }

    pub(crate) fn take_rank(&mut self) -> Option<usize> {
        self.0.rank.take()
    }

    pub(crate) fn with_solution(mut self, solution: Solution) -> Self {
        self.0.solution = Some(solution);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(time) = self.0.time {
            write!(f, "at t = {time:?}: ")?;
        }
        f.write_str(&message_of(self))
    }
}

// `unwrap` and `main` print this form, so it leaves out the solution.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.0.kind)
    }
}

impl std::error::Error for Error {}

/// An error that has no time or solution yet.
#[cold]
pub fn error(kind: ErrorKind, cause: impl Into<Message>) -> Error {
    Error(Box::new(Details { kind, cause: cause.into(), advice: None, time: None, solution: None, rank: None }))
}

/// An error of the kind [`ErrorKind::InvalidInput`].
#[cold]
pub fn invalid(message: impl Into<Message>) -> Error {
    error(ErrorKind::InvalidInput, message)
}

/// `failure`, with its time and solution, but the kind and message of `cause`.
pub fn with_cause(failure: Error, cause: Error) -> Error {
    Error(Box::new(Details { kind: cause.0.kind, cause: cause.0.cause, advice: cause.0.advice, ..*failure.0 }))
}

/// `failure`, with the solution that had been computed.
pub fn with_solution(failure: Error, solution: Solution) -> Error {
    failure.with_solution(solution)
}

/// `failure`, with the time that had been reached.
pub fn with_time(failure: Error, time: f64) -> Error {
    failure.at(time)
}

/// The cause and the advice as text, without the time.
pub fn message_of(failure: &Error) -> String {
    let Details { cause, advice, .. } = &*failure.0;
    advice.as_ref().map_or_else(|| cause.to_string(), |advice| format!("{cause}; {advice}"))
}

/// `failure`, with `prefix` before its cause.
pub fn with_prefix(mut failure: Error, prefix: &str) -> Error {
    failure.0.cause = Message::from(prefix).then(failure.0.cause);
    failure
}

/// `failure`, with each component that it names replaced by what `describe` has for it, if anything.
pub fn with_components(mut failure: Error, describe: impl Fn(Component) -> Option<Message>) -> Error {
    failure.0.cause = failure.0.cause.replace_components(&describe);
    failure.0.advice = failure.0.advice.map(|advice| advice.replace_components(&describe));
    failure
}

/// Names the first entry of `values` that is infinite or NaN.
pub fn require_finite(name: &str, values: &[f64]) -> Result<(), Error> {
    match values.iter().position(|x| !x.is_finite()) {
        Some(i) => Err(invalid(format!("{name}[{i}] is {}; it must be finite", values[i]))),
        None => Ok(()),
    }
}

/// The choice that displays as `name`, in any letter case.
pub fn parse_name<T: Copy + fmt::Display>(what: &str, name: &str, choices: &[T]) -> Result<T, Error> {
    let found = choices.iter().find(|choice| choice.to_string().eq_ignore_ascii_case(name.trim()));
    found.copied().ok_or_else(|| {
        let names: Vec<String> = choices.iter().map(|choice| choice.to_string().to_lowercase()).collect();
        invalid(format!("unknown {what} '{name}'; the choices are {}", names.join(", ")))
    })
}
