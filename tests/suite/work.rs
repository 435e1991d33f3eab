//! Bounds on the work counters, so that efficiency cannot slip unseen.

use crate::common::reference;
use halode::problems::{Brusselator, BrusselatorGrid, StiffProblem};
use halode::work_precision::relative_error;
use halode::{Halley, Ivp, JacobianPolicy, Method, Newton, Stats};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Problem {
    Small(StiffProblem, f64),
    Brusselator,
}

const ROBER: Problem = Problem::Small(StiffProblem::Rober, 1e-6);
const HIRES: Problem = Problem::Small(StiffProblem::Hires, 1e-4);
const VDPOL: Problem = Problem::Small(StiffProblem::Vdpol, 1.0);
const OREGO: Problem = Problem::Small(StiffProblem::Orego, 1.0);
const POLLU: Problem = Problem::Small(StiffProblem::Pollu, 1e-2);

/// The error and the work, as benches/peers measures them.
fn run(problem: Problem, method: Method, rtol: f64) -> (f64, Stats) {
    fn solve<F>(ivp: Ivp<'_, F>, method: Method, rtol: f64, atol: f64) -> halode::Solution {
        ivp.method(method).rtol(rtol).atol(atol).solve().unwrap()
    }
    let (solution, exact) = match problem {
        Problem::Small(small, share) => (solve(small.ivp(), method, rtol, share * rtol), small.reference().to_vec()),
        Problem::Brusselator => (
            solve(Brusselator::new(8, BrusselatorGrid::Periodic).unwrap().ivp(), method, rtol, rtol),
            reference("brusselator_periodic_K8"),
        ),
    };
    let error = match problem {
        Problem::Small(StiffProblem::Rober, _) => {
            solution.final_state().iter().zip(exact).map(|(y, exact)| (y / exact - 1.0).abs()).fold(0.0, f64::max)
        }
        _ => relative_error(solution.final_state(), &exact),
    };
    (error, solution.stats())
}

/// The work at the loosest tolerance from which on the error stays within `target` for half a decade.
fn work_to_reach(problem: Problem, method: Method, target: f64) -> Stats {
    let runs: Vec<_> = (12..=38).map(|quarter| run(problem, method, 10f64.powf(-0.25 * f64::from(quarter)))).collect();
    runs.windows(3).find(|runs| runs.iter().all(|run| run.0 <= target)).expect("the error is reached")[0].1
}

/// CVODE 6.4.1's error, steps and factorizations at rtol 1e-6, as the driver in benches/peers gave them on an AMD Zen 3.
#[test]
fn qndf_needs_no_more_than_a_fifth_above_cvode_at_equal_error() {
    let cvode = [
        (ROBER, 2.3e-4, 1062, 182),
        (HIRES, 9.9e-6, 479, 105),
        (VDPOL, 2.4e-5, 1449, 246),
        (OREGO, 9.7e-6, 2197, 388),
        (POLLU, 3.4e-6, 161, 30),
        (Problem::Brusselator, 1.3e-4, 418, 77),
    ];
    for (problem, error, steps, factorizations) in cvode {
        let work = work_to_reach(problem, Method::Qndf, error);
        assert!(5 * work.steps <= 6 * steps && 5 * work.factorizations <= 6 * factorizations, "{problem:?} {work:?}");
    }
}

/// Each bound is at most 15 % above the count that was measured when it was set.
#[test]
fn work_at_the_default_tolerance_stays_within_its_bounds() {
    // Linear solves and factorizations, for the problems in this order.
    let problems = [ROBER, HIRES, VDPOL, OREGO, POLLU, Problem::Brusselator];
    let bounds: [(Method, [[usize; 2]; 6]); 8] = [
        (Method::Trapezoid, [[5800, 206], [2281, 102], [8093, 359], [10100, 357], [515, 36], [1887, 101]]),
        (Method::TrBdf2, [[8080, 230], [3013, 105], [12772, 363], [13646, 416], [611, 43], [2827, 130]]),
        (Method::Fbdf, [[1470, 117], [590, 64], [1966, 171], [2478, 259], [269, 30], [613, 65]]),
        (Method::Qndf, [[1202, 98], [595, 50], [1976, 174], [2352, 207], [205, 28], [594, 67]]),
        (Method::Qbdf, [[1240, 98], [663, 57], [1982, 168], [2433, 236], [206, 29], [598, 70]]),
        (Method::KenCarp4, [[2550, 132], [1706, 84], [5330, 251], [6600, 313], [330, 30], [1238, 94]]),
        (Method::Kvaerno5, [[2970, 138], [1801, 105], [6182, 321], [6597, 368], [333, 35], [1263, 88]]),
        (Method::Rodas5P, [[2668, 334], [2374, 297], [6827, 854], [8345, 1044], [387, 49], [1555, 195]]),
    ];
    for (method, bounds) in bounds {
        for (problem, [solves, factorizations]) in problems.into_iter().zip(bounds) {
            let work = run(problem, method, 1e-6).1;
            assert!(
                work.linear_solves <= solves && work.factorizations <= factorizations,
                "{method} {problem:?} {work:?}"
            );
        }
    }
}

/// Newton's method can get by with one iteration a stage, which is the least possible.
#[test]
fn halley_takes_fewer_iterations_than_newton_wherever_there_are_any_to_save() {
    let problem = Brusselator::new(8, BrusselatorGrid::Periodic).unwrap();
    for &method in Method::ALL.iter().filter(|method| method.uses_nonlinear_solver()) {
        for &policy in JacobianPolicy::ALL {
            let ivp = || problem.ivp().method(method).jacobian_policy(policy).atol(1e-6);
            let [newton, halley] =
                [ivp().nonlinear_solver(Newton::default()), ivp().nonlinear_solver(Halley::default())]
                    .map(|ivp| ivp.solve().unwrap().stats());
            let per_attempt = |stats: Stats| stats.iterations as f64 / (stats.steps + stats.rejected) as f64;
            let stages = match method {
                Method::TrBdf2 => 2.0,
                Method::KenCarp4 => 5.0,
                Method::Kvaerno5 => 6.0,
                _ => 1.0,
            };
            let is_least = per_attempt(halley).max(per_attempt(newton)) <= 1.02 * stages;
            assert!(per_attempt(halley) < per_attempt(newton) || is_least, "{method} {policy} {newton:?} {halley:?}");
        }
    }
}
