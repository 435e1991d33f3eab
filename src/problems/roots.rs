//! The root-finding problems of Tan, Miao, Edelman and Rackauckas.

use crate::model::Equations;
use halode_expr::scalar::Scalar;
use halode_integrators::base::error::{Error, ErrorKind, error};
use std::f64::consts::PI;
use std::fmt;

/// The paper's six equations in one variable.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ScalarProblem {
    /// `x² - 2`, from 1.
    F1,
    /// `√x - π`, from 10.
    F2,
    /// `x - exp(-x)`, from 0.
    F3,
    /// `x² - 2^x`, from 3.3.
    F4,
    /// `x + sin x - 1`, from 0.5.
    F5,
    /// `ln x + x`, from 1.
    F6,
}

impl ScalarProblem {
    /// Every problem.
    pub const ALL: &'static [ScalarProblem] = &[Self::F1, Self::F2, Self::F3, Self::F4, Self::F5, Self::F6];

    /// The function.
    #[inline(always)]
    pub fn residual<S: Scalar>(self, x: S) -> S {
        match self {
            Self::F1 => x * x - 2.0,
            Self::F2 => x.sqrt() - PI,
            Self::F3 => x - (-x).exp(),
            Self::F4 => x * x - x.exp2(),
            Self::F5 => x + x.sin() - 1.0,
            Self::F6 => x.ln() + x,
        }
    }

    /// The starting point.
    pub fn start(self) -> f64 {
        match self {
            Self::F1 | Self::F6 => 1.0,
            Self::F2 => 10.0,
            Self::F3 => 0.0,
            Self::F4 => 3.3,
            Self::F5 => 0.5,
        }
    }
}

impl fmt::Display for ScalarProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// Chandrasekhar's H-equation, as problem 23 of SciML's NonlinearProblemLibrary.jl has it. With
/// `μ_i = i/n` and `c = 0.9`, it is `x_i = 1 / (1 - c/(2n) Σ_j μ_i x_j / (μ_i + μ_j))`.
/// Its Jacobian is dense.
#[derive(Debug, Clone)]
pub struct Chandrasekhar {
    /// `1 / (k + 2)` for each `k`. With indices from 0, the kernel is `(i + 1) / (i + j + 2)`.
    reciprocals: Vec<f64>,
    start: Vec<f64>,
}

impl Chandrasekhar {
    const MAX_SIZE: usize = 10_000;

    /// The equation on `size` points.
    ///
    /// # Errors
    /// `size` is above 10 000, the limit of a dense matrix.
    pub fn new(size: usize) -> Result<Self, Error> {
        if size > Self::MAX_SIZE {
            return Err(error(
                ErrorKind::TooLarge,
                format!("the size is {size}; the Jacobian is dense, so it must be at most {}", Self::MAX_SIZE),
            ));
        }
        Ok(Self { reciprocals: (0..2 * size).map(|k| 1.0 / (k + 2) as f64).collect(), start: vec![1.0; size] })
    }

    /// The standard start: all ones.
    pub fn start(&self) -> &[f64] {
        &self.start
    }
}

impl Equations for Chandrasekhar {
    #[inline]
    fn residual<S: Scalar>(&self, x: &[S], f: &mut [S]) {
        let scale = 0.9 / (2 * x.len()) as f64;
        for (i, f) in f.iter_mut().enumerate() {
            let sum: S = x.iter().zip(&self.reciprocals[i..]).map(|(&x, &kernel)| x * kernel).sum();
            *f = x[i] - 1.0 / (1.0 - scale * (i + 1) as f64 * sum);
        }
    }

    fn dimension(&self) -> Option<usize> {
        Some(self.start.len())
    }
}
