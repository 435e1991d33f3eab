//! The built-in problems, as the command line names them.

use crate::Failure;
use crate::arguments::ProblemOptions;
use halode::problems::{Brusselator, StiffProblem};
use halode::{Ivp, LinearSolver};
use std::fmt;

const DEFAULT_SIZE: usize = 8;

#[derive(Debug, Clone, Copy)]
pub enum ProblemName {
    Brusselator,
    Small(StiffProblem),
}

impl ProblemName {
    pub fn all() -> Vec<Self> {
        [Self::Brusselator].into_iter().chain(StiffProblem::ALL.iter().copied().map(Self::Small)).collect()
    }
}

impl fmt::Display for ProblemName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Brusselator => f.pad("brusselator"),
            Self::Small(problem) => problem.fmt(f),
        }
    }
}

pub enum Model {
    Brusselator(Box<Brusselator>),
    Small(StiffProblem),
}

pub struct Problem {
    pub name: ProblemName,
    pub title: String,
    pub model: Model,
    pub linear: LinearSolver,
}

impl Problem {
    pub fn new(name: ProblemName, options: &ProblemOptions) -> Result<Self, Failure> {
        let (model, title) = match name {
            ProblemName::Brusselator => {
                let (size, grid) = (options.size.unwrap_or(DEFAULT_SIZE), options.grid.unwrap_or_default());
                let pde =
                    Brusselator::new(size, grid).map_err(|cause| Failure::Usage(format!("--size {size}: {cause}")))?;
                (Model::Brusselator(Box::new(pde)), format!("Brusselator, K = {size}, {grid} grid"))
            }
            ProblemName::Small(_) if options.size.is_some() || options.grid.is_some() => {
                return Err(Failure::Usage(format!(
                    "--size and --grid belong to the problem brusselator, not to {name}"
                )));
            }
            ProblemName::Small(problem) => (Model::Small(problem), problem.to_string()),
        };
        Ok(Self { name, title, model, linear: options.linear })
    }

    pub fn atol_per_rtol(&self) -> f64 {
        match self.model {
            Model::Brusselator(_) => 1.0,
            Model::Small(problem) => problem.atol_per_rtol(),
        }
    }

    /// Refuses a linear solver that does not suit the problem, before any file is touched.
    pub fn check(&self) -> Result<(), Failure> {
        fn set_up<F>(ivp: Ivp<'_, F>, linear: LinearSolver) -> Result<(), Failure> {
            Ok(ivp.linear_solver(linear).stepper().map(drop)?)
        }
        match &self.model {
            _ if self.linear == LinearSolver::Auto => Ok(()),
            Model::Brusselator(pde) => set_up(pde.ivp(), self.linear),
            Model::Small(problem) => set_up(problem.ivp(), self.linear),
        }
    }
}
