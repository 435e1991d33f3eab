//! A third nonlinear solver, written outside the library and run in every integrator.

use halode::problems::StiffProblem;
use halode::work_precision::relative_error;
use halode::{Breakdown, Iteration, Method, NonlinearSolver};

/// The two-step method of Potra and Pták: a second Newton correction with the same matrix. It
/// converges cubically, with no second derivative.
#[derive(Default)]
struct TwoStep {
    point: Vec<f64>,
    second: Vec<f64>,
}

impl NonlinearSolver for TwoStep {
    fn prepare(&mut self, dimension: usize) {
        self.point.resize(dimension, 0.0);
        self.second.resize(dimension, 0.0);
    }

    fn update(&mut self, iteration: &mut Iteration<'_, '_>, step: &mut [f64]) -> Result<(), Breakdown> {
        for ((point, z), step) in self.point.iter_mut().zip(iteration.point()).zip(&*step) {
            *point = z + step;
        }
        iteration.evaluate(&self.point, &mut self.second);
        iteration.solve(&mut self.second)?;
        let ratio = (iteration.dot(&self.second, &self.second) / iteration.dot(step, step)).sqrt();
        if ratio < 1.0 {
            step.iter_mut().zip(&self.second).for_each(|(step, second)| *step -= second);
            iteration.report_contraction(ratio);
        }
        Ok(())
    }
}

fn main() -> Result<(), halode::Error> {
    let problem = StiffProblem::Hires;
    for &method in Method::ALL.iter().filter(|method| method.uses_nonlinear_solver()) {
        let solution =
            problem.ivp().method(method).nonlinear_solver(TwoStep::default()).rtol(1e-8).atol(1e-12).solve()?;
        let (error, stats) = (relative_error(solution.final_state(), problem.reference()), solution.stats());
        println!(
            "{method:<10} error {error:.1e}, {} iterations, {} linear solves",
            stats.iterations, stats.linear_solves
        );
        assert!(error < 1e-4 && stats.linear_solves > stats.iterations);
    }
    Ok(())
}

#[test]
fn every_integrator_reaches_the_published_values() {
    main().unwrap();
}
