//! `halode paper`: the experiments of Tan, Miao, Edelman and Rackauckas, with their componentwise
//! update and no line search.

mod dense;
mod householder;
mod large_steps;
mod sparse;
mod timing;

use crate::arguments::PaperArguments;
use crate::failure::Failure;
use crate::files::Experiment;
use crate::problem::{Problem, ProblemName, ProblemOptions, ProblemSource};
use crate::{console, work_precision};
use halode::work_precision::Row;
use halode::{Halley, JacobianPolicy, Newton, Root};
use std::time::Duration;

/// How much to measure.
struct Effort {
    /// How long each measurement is repeated for.
    budget: Duration,
    /// The largest Chandrasekhar equation in the comparison with naive Halley.
    largest_scaling: usize,
    /// The largest Chandrasekhar equation in a work-precision diagram.
    largest_diagram: usize,
    /// The largest grid of the steady Brusselator with the sparse solver.
    largest_sparse: usize,
    /// The largest grid of the steady Brusselator with the dense solver.
    largest_dense: usize,
    /// The cells along an edge of the PDEs at long steps.
    pde_cells: usize,
    rtols: &'static [f64],
}

/// The sizes of a full run.
const FULL: Effort = Effort {
    budget: Duration::from_millis(200),
    largest_scaling: 128,
    largest_diagram: 1024,
    largest_sparse: 128,
    largest_dense: 32,
    pde_cells: 64,
    rtols: &[1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8],
};
/// The sizes with `--quick`.
const QUICK: Effort = Effort {
    budget: Duration::from_millis(10),
    largest_scaling: 128,
    largest_diagram: 256,
    largest_sparse: 32,
    largest_dense: 16,
    pde_cells: 16,
    rtols: &[1e-3, 1e-4, 1e-5],
};

/// The two solvers that every experiment compares.
const SOLVERS: [&str; 2] = ["newton", "halley"];

fn with_solver<'a>(root: Root<'a>, solver: &str) -> Root<'a> {
    if solver == "halley" { root.undamped().nonlinear_solver(Halley::componentwise()) } else { root.undamped() }
}

/// `4, 4 factor, 4 factor², …` up to `largest`.
fn sizes(factor: usize, largest: usize) -> Vec<usize> {
    std::iter::successors(Some(4), |size| Some(size * factor)).take_while(|&size| size <= largest).collect()
}

pub fn run(arguments: &PaperArguments) -> Result<(), Failure> {
    type Run = fn(&Effort, Experiment) -> Result<String, Failure>;
    let open =
        |name, header, run: Run| Experiment::open(&arguments.out, name, header).map(|experiment| (experiment, run));
    let experiments = [
        open("householder", householder::HEADER, householder::run)?,
        open("dense_scaling", dense::SCALING_HEADER, dense::scaling)?,
        open("dense_work_precision", dense::DIAGRAM_HEADER, dense::diagrams)?,
        open("sparse_scaling", sparse::HEADER, sparse::run)?,
        open("stiff_work_precision", Row::CSV_HEADER, stiff)?,
        open("large_steps", large_steps::HEADER, large_steps::run)?,
    ];
    let effort = if arguments.quick { &QUICK } else { &FULL };
    let summaries: Vec<String> =
        experiments.into_iter().map(|(experiment, run)| run(effort, experiment)).collect::<Result<_, _>>()?;
    console::print(&summaries.join("\n"))
}

fn stiff(effort: &Effort, experiment: Experiment) -> Result<String, Failure> {
    let problem = Problem::new(&ProblemSource::BuiltIn(ProblemName::Brusselator), &ProblemOptions::default())?;
    let sweep = work_precision::sweep_of(&problem)
        .methods(&work_precision::paper_methods())
        .solver(SOLVERS[0], Newton::default())
        .solver(SOLVERS[1], Halley::componentwise())
        .jacobian_policies(JacobianPolicy::ALL)
        .rtols(effort.rtols)
        .timing_budget(effort.budget);
    work_precision::measure(sweep, &problem.title, experiment).map(|(_, summary)| summary)
}
