//! The command line.

use crate::problem::{ProblemName, ProblemOptions, ProblemSource};
use clap::builder::{PathBufValueParser, TypedValueParser};
use clap::{Args, Parser, ValueEnum};
use halode::problems::BrusselatorGrid;
use halode::{Halley, JacobianPolicy, LinearSolver, Method, Newton};
use std::fmt::{self, Display};
use std::path::PathBuf;

/// Stiff ODE integrators with Newton's or Halley's method inside. Names may be in any letter case.
#[derive(Parser)]
#[command(name = "halode", version)]
pub enum Command {
    /// Measure time against error, and write a CSV and a log-log plot
    WorkPrecision(WorkPrecisionArguments),
    /// Solve a model in XPPAUT's .ode format, or a built-in problem
    Solve(SolveArguments),
    /// Repeat every experiment of Tan, Miao, Edelman and Rackauckas
    Paper(PaperArguments),
    /// List the problems, methods and solvers
    List,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum ErrorAt {
    End,
    Trajectory,
}

#[derive(Args)]
pub struct WorkPrecisionArguments {
    /// A FILE.ode, or a name from `halode list`
    #[arg(long, default_value = "brusselator", value_parser = PathBufValueParser::new().try_map(problem))]
    pub problem: ProblemSource,
    #[command(flatten)]
    pub options: ProblemOptions,
    /// Methods, separated by commas [default: the paper's seven; for a file, all that suit it]
    #[arg(long, value_delimiter = ',')]
    pub methods: Vec<Method>,
    /// Nonlinear solvers: newton, halley or halley-componentwise
    #[arg(long, value_delimiter = ',', default_value = "newton,halley", value_parser = one_of(Solver::ALL.to_vec()))]
    pub solvers: Vec<Solver>,
    /// Jacobian policies
    #[arg(long, value_delimiter = ',', default_value = "reused,fresh")]
    pub jacobian: Vec<JacobianPolicy>,
    /// Relative tolerances [default: each decade from 1e-3 to 1e-8; for a file, to 1e-10]
    #[arg(long, value_delimiter = ',', value_parser = rtol, allow_hyphen_values = true)]
    pub rtols: Vec<f64>,
    /// Each atol over its rtol [default: the problem's usual multiple]
    #[arg(long, value_name = "RATIO", value_parser = atol, allow_hyphen_values = true)]
    pub atol_per_rtol: Option<f64>,
    /// Where the error is measured [default: end; for a file, trajectory]
    #[arg(long, value_name = "WHERE", ignore_case = true)]
    pub error_at: Option<ErrorAt>,
    /// The folder for work_precision.csv and work_precision.svg
    #[arg(long, value_name = "DIR", default_value = "results")]
    pub out: PathBuf,
}

#[derive(Args)]
pub struct SolveArguments {
    /// A FILE.ode, or a name from `halode list`
    #[arg(value_parser = PathBufValueParser::new().try_map(problem))]
    pub problem: ProblemSource,
    #[command(flatten)]
    pub options: ProblemOptions,
    /// The method [default: chosen for the problem]
    #[arg(long)]
    pub method: Option<Method>,
    /// The nonlinear solver: newton, halley or halley-componentwise [default: newton]
    #[arg(long, value_parser = one_of(Solver::ALL.to_vec()))]
    pub solver: Option<Solver>,
    /// The Jacobian policy: reused or fresh
    #[arg(long, default_value_t)]
    pub jacobian: JacobianPolicy,
    /// The relative tolerance
    #[arg(long, default_value = "1e-6", value_parser = rtol, allow_hyphen_values = true)]
    pub rtol: f64,
    /// The absolute tolerance [default: the problem's usual multiple of rtol]
    #[arg(long, value_parser = atol, allow_hyphen_values = true)]
    pub atol: Option<f64>,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    /// A folder for the trajectory and its plot
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
}

#[derive(Args)]
pub struct PaperArguments {
    /// The folder for the CSV and SVG files
    #[arg(long, value_name = "DIR", default_value = "results")]
    pub out: PathBuf,
    /// Smaller sizes and fewer repeats
    #[arg(long)]
    pub quick: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Solver {
    Newton,
    Halley,
    HalleyComponentwise,
}

/// The library type behind a [`Solver`].
pub enum Update {
    Newton(Newton),
    Halley(Halley),
}

impl Solver {
    pub const ALL: [Self; 3] = [Self::Newton, Self::Halley, Self::HalleyComponentwise];

    /// The Rust expression that builds this solver.
    pub fn expression(self) -> &'static str {
        match self {
            Self::Newton => "Newton::default()",
            Self::Halley => "Halley::projected()",
            Self::HalleyComponentwise => "Halley::componentwise()",
        }
    }

    pub fn update(self) -> Update {
        match self {
            Self::Newton => Update::Newton(Newton::default()),
            Self::Halley => Update::Halley(Halley::projected()),
            Self::HalleyComponentwise => Update::Halley(Halley::componentwise()),
        }
    }
}

impl Display for Solver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Newton => "newton",
            Self::Halley => "halley",
            Self::HalleyComponentwise => "halley-componentwise",
        })
    }
}

fn names(choices: &[impl Display]) -> String {
    choices.iter().map(|choice| choice.to_string().to_lowercase()).collect::<Vec<_>>().join(", ")
}

fn one_of<T: Copy + Display>(choices: Vec<T>) -> impl Fn(&str) -> Result<T, String> + Clone {
    move |name| {
        let found = choices.iter().find(|choice| choice.to_string().eq_ignore_ascii_case(name.trim()));
        found.copied().ok_or_else(|| format!("the choices are {}", names(&choices)))
    }
}

/// Reads a problem's name or path. A built-in name is tried first, so a stray file of that name changes nothing.
fn problem(path: PathBuf) -> Result<ProblemSource, String> {
    let is_model = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("ode"));
    match one_of(ProblemName::all())(&path.to_string_lossy()) {
        Ok(name) => Ok(ProblemSource::BuiltIn(name)),
        Err(_) if is_model || path.exists() => Ok(ProblemSource::File(path)),
        Err(choices) => Err(format!("there is no such file, and among the built-in problems {choices}")),
    }
}

fn rtol(text: &str) -> Result<f64, &'static str> {
    text.trim()
        .parse()
        .ok()
        .filter(|rtol| (1e-15..1.0).contains(rtol))
        .ok_or("it must be a number that is at least 1e-15 and below 1")
}

fn atol(text: &str) -> Result<f64, &'static str> {
    text.trim()
        .parse()
        .ok()
        .filter(|atol: &f64| atol.is_finite() && *atol > 0.0)
        .ok_or("it must be a positive, finite number")
}

pub fn list() -> String {
    let lines = [
        ("problems", names(&ProblemName::all())),
        ("methods", names(Method::ALL)),
        ("nonlinear solvers", names(&Solver::ALL)),
        ("Jacobian policies", names(JacobianPolicy::ALL)),
        ("linear solvers", names(LinearSolver::ALL)),
        ("grids", names(BrusselatorGrid::ALL)),
    ];
    lines.map(|(kind, names)| format!("{kind:<19}{names}\n")).concat()
}
