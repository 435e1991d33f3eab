//! What happens on one rank has the same outcome on all.

use crate::job::{assert_near, launch, on_ranks, stage};
use halode::mol::{Axis, Reaction, ReactionDiffusion, Site, Species};
use halode::{Error, ErrorKind, Event, Ilu0, Ivp, LinearSolver, Method, Scalar, jacobian, steady_state};
use halode_mpi::World;
use std::fmt::Debug;
use std::ops::ControlFlow;

/// The rate in the last cell of twelve. The others decay.
#[derive(Clone, Copy, PartialEq)]
enum Last {
    Grows,
    TurnsNan,
    Drains,
    BlowsUp,
    EmptiesByRoot,
    Panics,
}

impl Reaction<1> for Last {
    fn rates<S: Scalar>(&self, t: S, site: Site, [u]: [S; 1]) -> [S; 1] {
        assert!(*self != Self::Panics || site.index < 11 || t < 0.5, "a fault in the model");
        [match self {
            _ if site.index < 11 => -u,
            Self::Grows | Self::Panics => u,
            Self::TurnsNan => (0.5 - t).sqrt(),
            Self::Drains => S::from(-2.0),
            Self::BlowsUp => 2.0 * u * u,
            Self::EmptiesByRoot => -4.0 * u.sqrt(),
        }]
    }
}

fn rod(world: &World, last: Last) -> (ReactionDiffusion<Last, 1>, Vec<f64>) {
    let grid = world.grid(&[Axis::bounded(0.0, 12.0, 12)]).unwrap();
    let pde = ReactionDiffusion::new(grid, [Species::new("u")], last).unwrap();
    let y0 = pde.state(|_| [1.0]);
    (pde, y0)
}

const SPAN: (f64, f64) = (0.0, 1.0);

#[track_caller]
fn assert_fails_alike<T: Debug>(world: &World, outcome: Result<T, Error>, kind: ErrorKind, parts: &[&str]) -> Error {
    let failure = outcome.unwrap_err();
    let text = format!("{failure:?}");
    assert!(failure.kind() == kind && parts.iter().all(|part| text.contains(part)), "{text}");
    let digest = text.bytes().fold(0.0, |digest, byte| (digest * 31.0 + f64::from(byte)) % 1e9);
    assert_eq!(world.max(digest), world.min(digest), "{text}");
    failure
}

#[test]
fn a_nan_or_a_failed_step_is_one_error_that_names_its_place() {
    on_ranks(&[3], |world| {
        let cases = [
            (Last::TurnsNan, ErrorKind::NotFinite, "is not finite just beyond this time"),
            (Last::Drains, ErrorKind::NegativeComponent, "drive it below zero"),
            (Last::BlowsUp, ErrorKind::StepTooSmall, "seems to blow up"),
        ];
        for (last, kind, cause) in cases {
            let (pde, y0) = rod(world, last);
            let ivp = pde.ivp(&y0, SPAN).non_negative(if world.rank() == 2 { &[3] } else { &[] }).save_at(&[0.25]);
            let failure = assert_fails_alike(world, ivp.solve(), kind, &["on rank 2, ", "(u at x = 11.5)", cause]);
            assert_near(failure.time().unwrap(), 0.5, 1e-4);
            assert_eq!(failure.solution().unwrap().times(), [0.25]);
        }
        let (pde, y0) = rod(world, Last::Grows);
        assert_fails_alike(world, pde.ivp(&y0, SPAN).max_steps(3).solve(), ErrorKind::LimitReached, &[]);
    });
}

#[test]
fn the_edge_of_a_domain_on_one_rank_is_passed_by_all() {
    on_ranks(&[3], |world| {
        let (pde, y0) = rod(world, Last::EmptiesByRoot);
        let solution = pde.ivp(&y0, SPAN).solve().unwrap();
        assert_near(pde.fields(solution.final_state()).unwrap().integral(0), 11.0 * (-1f64).exp(), 2e-5);
    });
}

#[test]
fn an_event_in_one_block_acts_on_all() {
    on_ranks(&[3], |world| {
        let (pde, y0) = rod(world, Last::Grows);
        let doubled = || Event::when(|_, y| world.max(y.iter().copied().fold(0.0, f64::max)) - 2.0);
        let solution = pde.ivp(&y0, SPAN).event(doubled().terminal()).solve().unwrap();
        assert_near(solution.final_time(), 2f64.ln(), 1e-5);

        // The reset leaves two of the blocks as they are.
        let cut_back = doubled().reset(|_, y| y.iter_mut().for_each(|y| *y = y.min(1.0)));
        let solution = pde.ivp(&y0, SPAN).event(cut_back).save_steps().solve().unwrap();
        assert_near(pde.fields(solution.final_state()).unwrap().get(0, &[11]).unwrap(), 0.5 * 1f64.exp(), 2e-5);
        assert_eq!(world.max(solution.times().len() as f64), solution.times().len() as f64);

        let own = pde.ivp(&y0, SPAN).event(Event::when(|_, y| y[3] - 2.0)).solve();
        assert_fails_alike(world, own, ErrorKind::InvalidInput, &["event 0 differs between ranks"]);
        let spoil = Event::at_times(&[0.5]).reset(|_, y| y[0] /= (world.rank() as f64 - 1.0).abs());
        let spoilt = pde.ivp(&y0, SPAN).event(spoil).solve();
        assert_fails_alike(world, spoilt, ErrorKind::NotFinite, &["on rank 1, ", "(u at x = 4.5)"]);
    });
}

#[test]
fn an_observer_or_a_stepper_on_one_rank_moves_all() {
    on_ranks(&[3], |world| {
        let (pde, y0) = rod(world, Last::Grows);
        let observer = |_, y: &[f64]| if y[3] > 2.0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
        assert_fails_alike(world, pde.ivp(&y0, SPAN).observer(observer).solve(), ErrorKind::Cancelled, &[]);

        let mut stepper = pde.ivp(&y0, SPAN).stepper().unwrap();
        stepper.advance_to(0.5).unwrap();
        if world.rank() == 1 {
            stepper.state_mut()[0] = 1.0;
        }
        let apart = stepper.advance_to(0.6 + 0.1 * world.rank() as f64);
        assert_fails_alike(world, apart, ErrorKind::InvalidInput, &["the time to advance to"]);
        let solution = stepper.finish().unwrap();
        assert_near(pde.fields(solution.final_state()).unwrap().get(0, &[4]).unwrap(), (-0.5f64).exp(), 5e-6);
    });
}

#[test]
fn bad_input_on_one_rank_is_refused_on_all() {
    on_ranks(&[3], |world| {
        let ((pde, y0), is_odd) = (rod(world, Last::Grows), world.rank() == 1);
        let refused = |outcome: Result<(), Error>, parts: &[&str]| {
            assert_fails_alike(world, outcome, ErrorKind::InvalidInput, &[&["on rank 1, "], parts].concat());
        };
        let solved = |ivp: Ivp<'_, _>| ivp.solve().map(drop);
        refused(solved(pde.ivp(&y0[usize::from(is_odd)..], SPAN)), &["y0 has length 3"]);
        refused(solved(pde.ivp(&pde.state(|[x, ..]| [1.0 / (x - 5.5)]), SPAN)), &["(u at x = 5.5) is inf"]);
        refused(solved(pde.ivp(&y0, SPAN).rtol(if is_odd { 1e-3 } else { 1e-6 })), &["the same on all ranks"]);
        refused(solved(pde.ivp(&y0, SPAN).save_at(&[0.5][..is_odd.into()])), &["the same on all ranks"]);
        refused(world.grid(&[Axis::bounded(0.0, 1.0, 12 + usize::from(is_odd))]).map(drop), &["the grid must be"]);
        let u = Species::new("u").diffusion_with(|[x, ..]| (x - 6.0).abs() - 0.1);
        refused(ReactionDiffusion::new(pde.grid().clone(), [u], ()).map(drop), &["has diffusion -"]);

        let edges: Vec<f64> = (0..=12).map(|i| f64::from(i).powi(1 + i32::from(is_odd))).collect();
        refused(pde.grid().with_edges(0, &edges).map(drop), &["the list of edges"]);

        let (column, state) = crate::models::column(world.cylindrical(&crate::models::column_axes()).unwrap());
        let mut stepper = column.ivp(&state, SPAN).stepper().unwrap();
        stepper.state_mut()[state.len() - 1] += f64::from(is_odd);
        assert_fails_alike(
            world,
            stepper.step(),
            ErrorKind::InvalidInput,
            &["(lumped unknown 0) differs between ranks"],
        );

        let few = world.grid(&[Axis::bounded(0.0, 1.0, 5)]);
        assert_fails_alike(world, few, ErrorKind::InvalidInput, &["5 points cannot be cut into 3 blocks"]);
        // The limit on size is for a block.
        assert_eq!(world.grid(&[Axis::bounded(0.0, 1.0, 390); 3]).unwrap().points(), 130 * 390 * 390);
        let vast = world.grid(&[Axis::bounded(0.0, 1.0, usize::MAX); 3]);
        assert_fails_alike(world, vast, ErrorKind::TooLarge, &["use more ranks"]);
    });
}

#[test]
fn what_is_not_offered_is_refused_by_name() {
    on_ranks(&[2], |world| {
        let (pde, y0) = rod(world, Last::Grows);
        let ivp = || pde.ivp(&y0, SPAN);
        let limited = Species::new("u").velocity([1.0; 3]).limited_advection();
        let outcomes = [
            (ivp().method(Method::Rodas5P).solve().map(drop), "Rodas5P"),
            (ivp().method(Method::Radau).solve().map(drop), "Radau"),
            (Ivp::new(&pde, &y0, SPAN).solve().map(drop), "World::partitioned"),
            (ivp().linear_solver(LinearSolver::Sparse).solve().map(drop), "solver sparse"),
            (ivp().preconditioner(Ilu0::default()).solve().map(drop), "needs the matrix"),
            (ivp().sensitivities().solve().map(drop), "sensitivity"),
            (ivp().gradient(|_, _, _| 0.0).map(drop), "gradient"),
            (ivp().write_at(&[1.0], crate::job::folder("unwritten.csv")).solve().map(drop), ".csv"),
            (steady_state(&pde, 0.0, &y0).map(drop).map_err(Error::from), "steady state"),
            (jacobian(&pde, 0.0, &y0).map(drop), "Jacobian"),
            (ReactionDiffusion::new(pde.grid().clone(), [limited], ()).map(drop), "limited_advection"),
        ];
        for (outcome, name) in outcomes {
            assert_fails_alike(world, outcome, ErrorKind::Unsupported, &[name, "is not offered across ranks"]);
        }
        assert_eq!(World::new().unwrap_err().kind(), ErrorKind::Unsupported);
    });
}

#[test]
fn a_panic_or_an_early_return_on_one_rank_ends_the_job() {
    let Some(stage) = stage() else {
        for (stage, message) in [("panic", "a rank has panicked"), ("return", "rank 1 has left")] {
            let output = launch(3, stage);
            let stderr = String::from_utf8_lossy(&output.stderr);
            assert!(output.status.code() == Some(101) && stderr.contains(message), "{}: {stderr}", output.status);
        }
        return;
    };
    let world = World::new().unwrap();
    let (pde, y0) = rod(&world, if stage == "panic" { Last::Panics } else { Last::Grows });
    if stage == "panic" || world.rank() != 1 {
        pde.ivp(&y0, SPAN).solve().unwrap();
    }
}
