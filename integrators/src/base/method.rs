//! The named choices of an integration.

use super::error::{Error, parse_name};
use std::{fmt, str::FromStr};

/// An integration method. All are adaptive, with events and dense output. All in [`ALL`](Self::ALL) take DAEs.
///
/// Names parse in any letter case. Later releases may add methods, and [`ALL`](Self::ALL) then grows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Method {
    /// The trapezoidal rule: order 2, no numerical damping. It is not L-stable, so very stiff
    /// components ring instead of decaying, and long stiff runs can end in an error.
    Trapezoid,
    /// TR-BDF2 (Hosea and Shampine, 1996): order 2, L-stable.
    TrBdf2,
    /// BDF of orders 1 to 5 with a fixed leading coefficient, on the true past times
    /// (Jackson and Sacks-Davis, 1980).
    Fbdf,
    /// Numerical differentiation formulas of orders 1 to 5 with quasi-constant steps
    /// (Shampine and Reichelt, 1997).
    Qndf,
    /// [`Qndf`](Self::Qndf) with κ = 0: the plain BDF.
    Qbdf,
    /// Kennedy and Carpenter's ESDIRK (2003): order 4, L-stable. It is the IMEX method for a split
    /// right-hand side.
    KenCarp4,
    /// Kværnø's ESDIRK (2004): order 5, L-stable.
    Kvaerno5,
    /// Steinebach's Rosenbrock method (2023): order 5, L-stable. It takes a Jacobian at every step
    /// and uses no nonlinear solver.
    Rodas5P,
    /// Radau IIA collocation (Hairer and Wanner, 1999), L-stable. It has order 5, and on a small dense system at a
    /// tight tolerance 9 or 13.
    Radau,
    /// Tsitouras's explicit pair (2011): order 5, for problems that are not stiff. It takes no singular mass matrix,
    /// and is not in [`ALL`](Self::ALL).
    Tsit5,
}

impl Method {
    /// Every method for stiff problems.
    pub const ALL: &'static [Method] = &[
        Self::Trapezoid,
        Self::TrBdf2,
        Self::Fbdf,
        Self::Qndf,
        Self::Qbdf,
        Self::KenCarp4,
        Self::Kvaerno5,
        Self::Rodas5P,
        Self::Radau,
    ];

    /// Whether the method's stages go to a [`NonlinearSolver`](crate::NonlinearSolver).
    pub fn uses_nonlinear_solver(self) -> bool {
        !matches!(self, Self::Rodas5P | Self::Tsit5)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Trapezoid => "Trapezoid",
            Self::TrBdf2 => "TRBDF2",
            Self::Fbdf => "FBDF",
            Self::Qndf => "QNDF",
            Self::Qbdf => "QBDF",
            Self::KenCarp4 => "KenCarp4",
            Self::Kvaerno5 => "Kvaerno5",
            Self::Rodas5P => "Rodas5P",
            Self::Radau => "Radau",
            Self::Tsit5 => "Tsit5",
        })
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        parse_name("method", name, &[Self::ALL, &[Self::Tsit5]].concat())
    }
}

/// A stretch of a solve that one method took. It lasts until the next one starts.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct MethodRun {
    /// The method.
    pub method: Method,
    /// The time at which it took over.
    pub start: f64,
    /// The steps that it took and that were accepted.
    pub steps: usize,
}

/// How long the nonlinear solver keeps a Jacobian and its factorization.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum JacobianPolicy {
    /// Across iterations and steps, until a new one would pay for itself.
    #[default]
    Reused,
    /// For one iteration only: the textbook form of Newton's and Halley's methods.
    Fresh,
}

impl JacobianPolicy {
    /// Every policy.
    pub const ALL: &'static [JacobianPolicy] = &[Self::Reused, Self::Fresh];
}

impl fmt::Display for JacobianPolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Reused => "reused",
            Self::Fresh => "fresh",
        })
    }
}

impl FromStr for JacobianPolicy {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        parse_name("Jacobian policy", name, Self::ALL)
    }
}
