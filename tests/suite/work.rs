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

/// Each bound is 15 % above the count that was measured when it was set.
#[test]
fn work_at_the_default_tolerance_stays_within_its_bounds() {
    // Linear solves and factorizations, for the problems in this order. Trapezoid refuses Robertson's.
    let problems = [ROBER, HIRES, VDPOL, OREGO, POLLU, Problem::Brusselator];
    let bounds: [(Method, [[usize; 2]; 6]); 8] = [
        (Method::Trapezoid, [[0, 0], [2281, 102], [8093, 359], [8724, 412], [515, 38], [2028, 101]]),
        (Method::TrBdf2, [[6220, 204], [3013, 105], [12772, 363], [13646, 416], [617, 43], [2916, 130]]),
        (Method::Fbdf, [[1267, 109], [590, 65], [1966, 206], [2478, 259], [235, 33], [638, 65]]),
        (Method::Qndf, [[1202, 98], [595, 55], [1976, 194], [2352, 253], [213, 29], [608, 68]]),
        (Method::Qbdf, [[1240, 106], [565, 57], [1982, 179], [2433, 243], [219, 29], [639, 60]]),
        (Method::KenCarp4, [[1962, 132], [1469, 84], [5330, 251], [5473, 313], [273, 30], [1240, 94]]),
        (Method::Kvaerno5, [[2267, 160], [1801, 105], [6182, 325], [6597, 368], [333, 35], [1306, 92]]),
        (Method::Rodas5P, [[2668, 334], [2374, 297], [6827, 854], [8345, 1044], [387, 49], [1555, 195]]),
    ];
    for (method, bounds) in bounds {
        for (problem, [solves, factorizations]) in problems.into_iter().zip(bounds).filter(|(_, bound)| bound[0] > 0) {
            let work = run(problem, method, 1e-6).1;
            assert!(
                work.linear_solves <= solves && work.factorizations <= factorizations,
                "{method} {problem:?} {work:?}"
            );
        }
    }
}

#[test]
fn halley_takes_fewer_iterations_than_newton_under_either_policy() {
    let problem = Brusselator::new(8, BrusselatorGrid::Periodic).unwrap();
    for &method in Method::ALL.iter().filter(|method| method.uses_nonlinear_solver()) {
        for &policy in JacobianPolicy::ALL {
            let ivp = || problem.ivp().method(method).jacobian_policy(policy).atol(1e-6);
            let [newton, halley] =
                [ivp().nonlinear_solver(Newton::default()), ivp().nonlinear_solver(Halley::default())]
                    .map(|ivp| ivp.solve().unwrap().stats());
            let per_attempt = |stats: Stats| stats.iterations as f64 / (stats.steps + stats.rejected) as f64;
            assert!(per_attempt(halley) < per_attempt(newton), "{method} {policy} {newton:?} {halley:?}");
        }
    }
}
