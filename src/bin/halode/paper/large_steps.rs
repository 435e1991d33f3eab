//! Times Halley against Newton on PDEs at long fixed steps, where the iteration is hard. Tan, Miao, Edelman and Rackauckas have
//! no such experiment, so this one uses `Halley::default()` instead of their componentwise update.

use super::timing::{repeat, time_in_turns};
use super::{Effort, SOLVERS};
use crate::console;
use crate::failure::Failure;
use crate::files::Experiment;
use halode::figure::{Figure, Key, Look, Panel, Scale, Series};
use halode::mol::{Axis, Balance, Face, Grid, Law, Site};
use halode::work_precision::relative_error;
use halode::{Error, Halley, Ivp, JacobianPolicy, LinearSolver, Method, Newton, Scalar, Solution};
use std::f64::consts::TAU;

pub const HEADER: &str = "problem,method,jacobian,steps,solver,iterations,factorizations,seconds,difference";

/// `u' = Δ(u³)`.
struct PorousMedium;

impl Law<1> for PorousMedium {
    #[inline]
    fn flux<S: Scalar>(&self, _: S, face: Face, [a]: [S; 1], [b]: [S; 1]) -> [S; 1] {
        [-face.gradient(a.powi(3), b.powi(3))]
    }
}

/// `c' = Δμ`, with `μ = c³ - c - 0.0025 Δc`.
struct CahnHilliard;

impl Law<2> for CahnHilliard {
    #[inline]
    fn flux<S: Scalar>(&self, _: S, face: Face, lower: [S; 2], upper: [S; 2]) -> [S; 2] {
        [-face.gradient(lower[1], upper[1]), 0.0025 * face.gradient(lower[0], upper[0])]
    }

    fn source<S: Scalar>(&self, _: S, _: Site, [c, potential]: [S; 2]) -> [S; 2] {
        [S::from(0.0), c.powi(3) - c - potential]
    }

    fn storage<S: Scalar>(&self, _: Site, [c, _]: [S; 2]) -> [S; 2] {
        [c, S::from(0.0)]
    }
}

#[derive(Clone, Copy)]
struct Scheme {
    name: &'static str,
    method: Method,
    policy: JacobianPolicy,
    steps: [usize; 3],
}

/// Backward Euler, as QBDF limited to order 1.
const EULER: Scheme =
    Scheme { name: "backward-euler", method: Method::Qbdf, policy: JacobianPolicy::Fresh, steps: [50, 100, 200] };
/// A method of higher order, with the default reuse of Jacobians.
const KENCARP: Scheme =
    Scheme { name: "kencarp4", method: Method::KenCarp4, policy: JacobianPolicy::Reused, steps: [10, 20, 40] };

impl Scheme {
    fn solve<F>(self, ivp: Ivp<'_, F>, step: f64, solver: &str) -> Result<Solution, Error> {
        // `max_order` makes backward Euler of the BDF. KenCarp4 keeps its order.
        let ivp = ivp.method(self.method).max_order(1).jacobian_policy(self.policy).fixed_step(step);
        let ivp = ivp.linear_solver(LinearSolver::Sparse);
        match solver {
            "halley" => ivp.nonlinear_solver(Halley::default()).solve(),
            _ => ivp.nonlinear_solver(Newton::default()).solve(),
        }
    }
}

/// `solve(scheme, steps, solver)` solves one problem in that many fixed steps, with the named nonlinear solver.
type Solve<'a> = &'a dyn Fn(Scheme, usize, &str) -> Result<Solution, Error>;

pub fn run(effort: &Effort, mut experiment: Experiment) -> Result<String, Failure> {
    let square = |half: f64| Grid::new(&[Axis::bounded(-half, half, effort.pde_cells); 2]);
    let porous = Balance::new(square(2.0)?, ["u"], PorousMedium)?;
    // Barenblatt's solution at t = 0.01.
    let scale = 0.01f64.cbrt().recip();
    let drop = porous.state(|[x, y, _]| [scale * (0.05 - scale * (x * x + y * y) / 18.0).max(0.0).sqrt()]);
    let mixture = Balance::new(square(0.5)?, ["c", "mu"], CahnHilliard)?;
    let ripple = |x: f64, y: f64| 0.3 * (TAU * x).sin() * (2.0 * TAU * y).cos() + 0.2 * (3.0 * TAU * x + 1.0).cos();
    let ripples = mixture.state(|[x, y, _]| [0.05 + ripple(x, y), 0.0]);

    let spread: Solve<'_> =
        &|scheme, steps, solver| scheme.solve(porous.ivp(&drop, (0.0, 10.0)), 10.0 / steps as f64, solver);
    let separate: Solve<'_> =
        &|scheme, steps, solver| scheme.solve(mixture.ivp(&ripples, (0.0, 0.5)), 0.5 / steps as f64, solver);
    let cases =
        [("porous-medium", spread, EULER), ("cahn-hilliard", separate, EULER), ("cahn-hilliard", separate, KENCARP)];

    let bar = console::progress(cases.len() * EULER.steps.len(), "long fixed steps");
    let (mut summary, mut panels) = ("Long fixed steps: Halley's time over Newton's\n".to_string(), Vec::new());
    for (problem, solve, scheme) in cases {
        let mut series =
            [0, 1].map(|colour| Series { colour, look: Look::of_solver(SOLVERS[colour]), points: Vec::new() });
        let (title, Scheme { name, policy, .. }) = (format!("{problem}, {}", scheme.name), scheme);
        summary += &format!("{title:<30}");
        for steps in scheme.steps {
            let solutions = [solve(scheme, steps, SOLVERS[0])?, solve(scheme, steps, SOLVERS[1])?];
            let difference = relative_error(solutions[1].final_state(), solutions[0].final_state());
            let seconds =
                time_in_turns(2, effort.budget, |i, calls| repeat(calls, || solve(scheme, steps, SOLVERS[i])));
            for (i, stats) in solutions.iter().map(Solution::stats).enumerate() {
                experiment.add_row(&format!(
                    "{problem},{name},{policy},{steps},{},{},{},{:e},{difference:e}",
                    SOLVERS[i], stats.iterations, stats.factorizations, seconds[i]
                ))?;
                series[i].points.push((steps as f64, seconds[i]));
            }
            summary += &format!("  {steps:3} steps: {:.2}", seconds[1] / seconds[0]);
            bar.inc(1);
        }
        summary += "\n";
        panels.push(Panel { title, x: ("steps", Scale::Linear), y: ("seconds", Scale::Linear), series: series.into() });
    }
    let legend = SOLVERS.into_iter().enumerate().map(|(colour, name)| Key { colour, ..Key::solver(name) }).collect();
    let title = format!("Long fixed steps on {0} × {0} cells", effort.pde_cells);
    Ok(summary + &experiment.finish(&Figure { title, panel_size: (420, 320), columns: 3, panels, legend }.to_svg()?)?)
}
