//! `halode solve`: solves one problem, prints a report, and may write the trajectory and its plot.

mod report;

use crate::arguments::{SolveArguments, Update};
use crate::console;
use crate::failure::Failure;
use crate::files::Output;
use crate::problem::{Model, Problem};
use halode::problems::{Brusselator, StiffProblem};
use halode::{Error, Ivp, Plot, Solution};
use std::path::Path;
use std::time::Instant;

/// The most intervals between the saved states of a PDE.
const MOST_INTERVALS: usize = 115;
/// About the most numbers in the saved states of a PDE.
const MOST_NUMBERS: usize = 4_000_000;
/// The intervals between heat maps. The saved intervals are a multiple of this, so that the maps are evenly spaced.
const HEAT_MAP_INTERVALS: usize = 5;
/// A model up to this size keeps dense output, which smooths its plot.
const LARGEST_DENSE: usize = 100;
/// The least default `atol` for Robertson's DAE, whose algebraic equation determines its component only to about 1e-16.
const LEAST_DAE_ATOL: f64 = 1e-14;

struct Files {
    trajectory: Output,
    plot: Output,
    /// The final state on its grid, as CSV and as VTK.
    fields: Option<[Output; 2]>,
}

impl Files {
    fn open(folder: &Path, problem: &Problem) -> Result<Self, Failure> {
        let fields = match problem.model {
            Model::Brusselator(_) => Some([Output::open(folder, "fields.csv")?, Output::open(folder, "fields.vti")?]),
            Model::Small(_) | Model::File(_) => None,
        };
        Ok(Self {
            trajectory: Output::open(folder, "trajectory.csv")?,
            plot: Output::open(folder, "trajectory.svg")?,
            fields,
        })
    }

    fn write(&mut self, problem: &Problem, solution: &Solution) -> Result<(), Failure> {
        self.trajectory.write_with(|file| match &problem.model {
            Model::File(model) => model.write_csv(solution, file),
            _ => solution.write_csv(file),
        })?;
        let plot = match &problem.model {
            Model::File(model) => model.plot(solution).title(&problem.title),
            Model::Small(small) => {
                let names: Vec<String> = (0..solution.final_state().len()).map(|i| format!("y{i}")).collect();
                let title = format!("{small}, {}", solution.method());
                Plot::trajectory(solution, &names).title(title).log_time(small.span().1 > 1e6)
            }
            Model::Brusselator(pde) => {
                if let Some([csv, vtk]) = &mut self.fields {
                    let fields = pde.fields(solution.final_state())?;
                    csv.write_with(|file| fields.write_csv(file))?;
                    vtk.write_with(|file| fields.write_vtk(file))?;
                }
                pde.plot(solution).title(&problem.title)
            }
        };
        // A solve that fails at once leaves nothing to draw.
        if solution.times().len() < 2 { Ok(()) } else { self.plot.write(&plot.to_svg()?) }
    }
}

pub fn run(arguments: &SolveArguments) -> Result<(), Failure> {
    let problem = Problem::new(&arguments.problem, &arguments.options)?;
    if arguments.out.is_some() {
        problem.check()?;
    }
    let mut files = arguments.out.as_deref().map(|folder| Files::open(folder, &problem)).transpose()?;
    let start = Instant::now();
    let outcome = match &problem.model {
        Model::Small(small) => {
            solve(if files.is_some() { small.ivp().save_steps() } else { small.ivp() }, &problem, arguments)
        }
        Model::Brusselator(pde) => {
            let ivp = if files.is_some() { pde.ivp().save_at(&output_times(pde)) } else { pde.ivp() };
            solve(ivp.progress_bar(), &problem, arguments)
        }
        Model::File(model) => {
            let ivp = match files {
                Some(_) if model.names().len() <= LARGEST_DENSE => model.ivp().save_steps().dense_output(),
                Some(_) => model.ivp().save_steps(),
                None => model.ivp(),
            };
            solve(ivp.progress_bar(), &problem, arguments)
        }
    };
    let seconds = start.elapsed().as_secs_f64();
    if let (Some(files), Some(solution)) = (&mut files, outcome.as_ref().map_or_else(Error::solution, Some)) {
        files.write(&problem, solution)?;
    }
    let solution = outcome?;
    if arguments.json {
        return console::print(&report::json(&problem, &solution, seconds));
    }
    let written =
        files.map(|files| format!("Wrote {} and {}", files.trajectory.path().display(), files.plot.path().display()));
    console::print(&(report::summary(&problem, &solution, seconds) + &written.unwrap_or_default()))
}

fn output_times(pde: &Brusselator) -> Vec<f64> {
    let groups = (MOST_NUMBERS / pde.initial_state().len()).min(MOST_INTERVALS) / HEAT_MAP_INTERVALS;
    let intervals = groups.max(1) * HEAT_MAP_INTERVALS;
    (0..=intervals).map(|i| pde.span().1 * i as f64 / intervals as f64).collect()
}

fn solve<F>(ivp: Ivp<'_, F>, problem: &Problem, arguments: &SolveArguments) -> Result<Solution, Error> {
    let least_atol = if matches!(problem.model, Model::Small(StiffProblem::RoberDae)) { LEAST_DAE_ATOL } else { 0.0 };
    let atol = arguments.atol.unwrap_or((arguments.rtol * problem.atol_per_rtol()).max(least_atol));
    let mut ivp = ivp.rtol(arguments.rtol).atol(atol).jacobian_policy(arguments.jacobian).linear_solver(problem.linear);
    if let Some(method) = arguments.method {
        ivp = ivp.method(method);
    }
    ivp = match arguments.solver.map(|solver| solver.update()) {
        Some(Update::Newton(solver)) => ivp.nonlinear_solver(solver),
        Some(Update::Halley(solver)) => ivp.nonlinear_solver(solver),
        None => ivp,
    };
    ivp.solve()
}
