//! The problem that the command line names: a built-in one, or a model file.

use crate::failure::Failure;
use clap::Args;
use halode::problems::{Brusselator, BrusselatorGrid, StiffProblem};
use halode::{Ivp, LinearSolver, OdeFile};
use std::fmt;
use std::path::{Path, PathBuf};

/// The Brusselator's grid points along each axis, unless `--size` is given.
const DEFAULT_SIZE: usize = 8;

#[derive(Args, Default)]
pub struct ProblemOptions {
    /// Grid points along each axis of the Brusselator [default: 8]
    #[arg(long, value_name = "K", allow_negative_numbers = true)]
    pub size: Option<usize>,
    /// The Brusselator's grid: periodic or sciml [default: periodic]
    #[arg(long)]
    pub grid: Option<BrusselatorGrid>,
    /// The linear solver: auto, dense, banded, sparse, gmres, spectral or multigrid
    #[arg(long, default_value_t)]
    pub linear: LinearSolver,
    /// The time at which a file's span ends [default: its t0 plus its total]
    #[arg(long, value_name = "T", value_parser = finite, allow_hyphen_values = true)]
    pub until: Option<f64>,
    /// Set a parameter or an initial value of a file; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_delimiter = ',', value_parser = setting)]
    pub set: Vec<Setting>,
}

#[derive(Clone)]
pub struct Setting {
    pub name: String,
    pub value: f64,
}

fn finite(text: &str) -> Result<f64, &'static str> {
    text.trim().parse().ok().filter(|x: &f64| x.is_finite()).ok_or("it must be a finite number")
}

fn setting(text: &str) -> Result<Setting, &'static str> {
    let parts = text.split_once('=').and_then(|(name, value)| Some((name.trim(), finite(value).ok()?)));
    let (name, value) = parts.ok_or("it must be a name, '=' and a finite number, such as k=0.5")?;
    Ok(Setting { name: name.to_string(), value })
}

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

#[derive(Debug, Clone)]
pub enum ProblemSource {
    BuiltIn(ProblemName),
    File(PathBuf),
}

pub enum Model {
    Brusselator(Box<Brusselator>),
    Small(StiffProblem),
    File(Box<OdeFile>),
}

pub struct Problem {
    pub name: String,
    pub title: String,
    pub model: Model,
    pub linear: LinearSolver,
}

impl Problem {
    pub fn new(source: &ProblemSource, options: &ProblemOptions) -> Result<Self, Failure> {
        let name = match source {
            ProblemSource::BuiltIn(name) => name.to_string(),
            ProblemSource::File(path) => path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned(),
        };
        let misplaced =
            |flags: &str, owner: &str| Err(Failure::Usage(format!("{flags} belong to {owner}, not to {name}")));
        let (model, title) = match source {
            ProblemSource::BuiltIn(_) if options.until.is_some() || !options.set.is_empty() => {
                return misplaced("--until and --set", "a FILE.ode");
            }
            ProblemSource::BuiltIn(ProblemName::Brusselator) => {
                let (size, grid) = (options.size.unwrap_or(DEFAULT_SIZE), options.grid.unwrap_or_default());
                let pde =
                    Brusselator::new(size, grid).map_err(|cause| Failure::Usage(format!("--size {size}: {cause}")))?;
                (Model::Brusselator(Box::new(pde)), format!("Brusselator, K = {size}, {grid} grid"))
            }
            _ if options.size.is_some() || options.grid.is_some() => {
                return misplaced("--size and --grid", "the problem brusselator");
            }
            &ProblemSource::BuiltIn(ProblemName::Small(problem)) => (Model::Small(problem), name.clone()),
            ProblemSource::File(path) => {
                let settings = options.set.iter().map(|it| format!(", {} = {}", it.name, it.value));
                (Model::File(Box::new(read(path, options)?)), name.clone() + &settings.collect::<String>())
            }
        };
        Ok(Self { name, title, model, linear: options.linear })
    }

    pub fn atol_per_rtol(&self) -> f64 {
        match &self.model {
            Model::Brusselator(_) => 1.0,
            Model::Small(problem) => problem.atol_per_rtol(),
            Model::File(file) => file.atol_per_rtol(),
        }
    }

    /// The remarks that were made when the model file was read.
    pub fn notes(&self) -> String {
        let Model::File(file) = &self.model else { return String::new() };
        file.notes().iter().map(|note| format!("note: {note}\n")).collect()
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
            Model::File(file) => set_up(file.ivp(), self.linear),
        }
    }
}

fn read(path: &Path, options: &ProblemOptions) -> Result<OdeFile, Failure> {
    let mut file = OdeFile::open(path)?;
    if !options.set.is_empty() {
        let values: Vec<(&str, f64)> = options.set.iter().map(|it| (&it.name[..], it.value)).collect();
        file.set(&values).map_err(|cause| Failure::Usage(format!("--set: {cause}")))?;
    }
    if let Some(end) = options.until {
        file.set_end(end);
    }
    Ok(file)
}
