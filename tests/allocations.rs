//! The step loop does not allocate.

#[expect(dead_code, reason = "the suite uses the rest")]
#[path = "suite/networks.rs"]
mod networks;

use halode::problems::{Brusselator, BrusselatorGrid, ScalarProblem, StiffProblem};
use halode::{Event, GradientWay, Halley, Householder, Ivp, JacobianPolicy, LinearSolver, Method};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
    /// The bytes in use, and their peak.
    static BYTES: Cell<[isize; 2]> = const { Cell::new([0; 2]) };
}

fn count_bytes(change: isize) {
    let [used, peak] = BYTES.get();
    BYTES.set([used + change, peak.max(used + change)]);
}

struct Counting;

// SAFETY: every call goes unchanged to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        count_bytes(layout.size() as isize);
        // SAFETY: the caller keeps the contract of `alloc`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count_bytes(-(layout.size() as isize));
        // SAFETY: the caller keeps the contract of `dealloc`.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocations_in(work: impl FnOnce()) -> usize {
    let before = ALLOCATIONS.get();
    work();
    ALLOCATIONS.get() - before
}

/// The count starts after a few steps, as a preconditioner and faer's kernels allocate on first use.
fn assert_steady<'a, F>(name: &str, end: f64, ivp: impl Fn() -> Ivp<'a, F>) {
    for (&method, &policy) in Method::ALL.iter().zip(JacobianPolicy::ALL.iter().cycle()) {
        let ivp = ivp().method(method).jacobian_policy(policy).rtol(1e-4).event(Event::when(|_, y| y[0] + 1e3));
        let mut stepper = ivp.nonlinear_solver(Halley::default()).stepper().unwrap();
        let mut state = stepper.state().to_vec();
        stepper.advance_to(0.05 * end).unwrap();
        let count = allocations_in(|| {
            stepper.advance_to(0.5 * end).unwrap();
            stepper.state_mut()[0] *= 1.001;
            while !stepper.is_finished() {
                let before = stepper.time();
                stepper.step().unwrap();
                stepper.interpolate(0.5 * (before + stepper.time()), &mut state).unwrap();
            }
        });
        assert_eq!(count, 0, "{name} {method}");
    }
}

#[test]
fn small_odes_and_daes_step_restart_and_interpolate_without_allocating() {
    for problem in [StiffProblem::Hires, StiffProblem::Pollu, StiffProblem::Transamp] {
        assert_steady(&problem.to_string(), problem.span().1, || problem.ivp().atol(1e-4 * problem.atol_per_rtol()));
    }
}

#[test]
fn no_linear_solver_allocates() {
    let problem = Brusselator::new(8, BrusselatorGrid::Periodic).unwrap();
    for &linear in LinearSolver::ALL {
        assert_steady(&linear.to_string(), problem.span().1, || problem.ivp().linear_solver(linear));
    }
}

#[test]
fn recordings_and_scratch_space_are_kept() {
    let network = networks::Network::random(1, 100, 2.0);
    assert_steady("network", 1.0, || Ivp::new(&network, &network.start(), (0.0, 1.0)));
}

#[test]
fn a_solve_allocates_the_same_however_many_steps_it_takes() {
    let count =
        |rtol| allocations_in(|| drop(StiffProblem::Orego.ivp().method(Method::Qndf).rtol(rtol).solve().unwrap()));
    assert!(count(1e-3) > 0);
    assert_eq!(count(1e-3), count(1e-10));
}

#[test]
fn householder_does_not_allocate_even_to_fail() {
    let count = allocations_in(|| {
        assert!(Householder::<4>::default().solve(|x| ScalarProblem::F4.residual(x), 3.3).is_ok());
        assert!(Householder::<2>::default().solve(|x| x * x + 1.0, 3.3).is_err());
    });
    assert_eq!(count, 0);
}

#[test]
fn an_adjoint_keeps_to_its_memory() {
    let peak = |bytes| {
        BYTES.set([0; 2]);
        let ivp = StiffProblem::Orego.ivp().method(Method::Qndf).rtol(1e-10).gradient_way(GradientWay::Adjoint);
        ivp.adjoint_memory(bytes)
            .gradient(|_, y, derivative| std::mem::replace(&mut derivative[0], 1.0) + y[0])
            .unwrap();
        BYTES.get()[1]
    };
    let [least, bounded, free] = [24_000, 224_000, 1 << 30].map(peak);
    assert!(least < 60_000 && bounded < least + 200_000 && free > 1_000_000, "{least} {bounded} {free}");
}
