//! A user's own partitioned problem, and ensembles.

use crate::job::{assert_near, on_ranks};
use halode::{ErrorKind, Halley, Ivp, MassMatrix, Ode, Scalar, ensemble};
use halode_mpi::World;

/// `y' = 100 (left - 2 y + right) - mean(y)²` on a ring.
struct Ring<'a>(&'a World);

impl Ode for Ring<'_> {
    fn rhs<S: Scalar>(&self, _t: S, y: &[S], dy: &mut [S]) {
        let (world, n) = (self.0, y.len());
        let [before, next] = [world.ranks() - 1, 1].map(|step| Some((world.rank() + step) % world.ranks()));
        let (mut left, mut right) = ([y[n - 1]], [y[0]]);
        world.shift(next, before, &mut left);
        world.shift(before, next, &mut right);
        let (padded, mean) = ([&left, y, &right].concat(), world.sum(y.iter().sum::<S>()) / world.sum(n as f64));
        dy.iter_mut().zip(padded.windows(3)).for_each(|(dy, y)| *dy = 100.0 * (y[0] - 2.0 * y[1] + y[2]) - mean * mean);
    }
}

#[test]
fn a_ring_of_uneven_parts_follows_its_closed_form() {
    on_ranks(&[1, 3], |world| {
        let own = [0, 5, 6, 24][world.rank()]..if world.ranks() == 1 { 24 } else { [5, 6, 24][world.rank()] };
        let angle = std::f64::consts::TAU / 24.0;
        let exact = |t: f64| {
            let height = (200.0 * (angle.cos() - 1.0) * t).exp();
            own.clone().map(|i| 1.0 / (1.0 + t) + height * (angle * f64::from(i)).sin()).collect::<Vec<_>>()
        };
        let (y0, span) = (exact(0.0), (0.0, 0.5));
        let closure = Ivp::from_fn(|t, y, dy| Ring(world).rhs(t, y, dy), &y0, span).nonlinear_solver(Halley::default());
        let outcomes = [
            world.partitioned(Ivp::new(Ring(world), &y0, span)).rtol(1e-8).solve(),
            world.partitioned(Ivp::new(Ring(world), &y0, span)).nonlinear_solver(Halley::default()).rtol(1e-8).solve(),
            world.partitioned(closure).rtol(1e-8).solve(),
        ];
        for solution in outcomes.map(Result::unwrap) {
            solution.final_state().iter().zip(exact(0.5)).for_each(|(&y, exact)| assert_near(y, exact, 5e-8));
        }
    });
}

/// `y₀' = -y₁` on the first rank, and `0 = y₁³ - y₀³` on the second.
struct Tied<'a>(&'a World);

impl Ode for Tied<'_> {
    fn rhs<S: Scalar>(&self, _t: S, y: &[S], dy: &mut [S]) {
        let (partner, mut other) = (Some(1 - self.0.rank()), [y[0]]);
        self.0.shift(partner, partner, &mut other);
        dy[0] = if self.0.rank() == 0 { -other[0] } else { y[0].powi(3) - other[0].powi(3) };
    }
}

#[test]
fn one_rank_alone_may_have_a_constraint() {
    on_ranks(&[2], |world| {
        let ivp = world.partitioned(Ivp::new(Tied(world), &[[1.0, 3.0][world.rank()]], (0.0, 1.0))).rtol(1e-8);
        let ivp = if world.rank() == 1 { ivp.mass_matrix(MassMatrix::diagonal(&[0.0])) } else { ivp };
        assert_near(ivp.solve().unwrap().final_state()[0], (-1f64).exp(), 5e-8);
    });
}

/// A pulse whose time is a sum over the ranks, beside a branch on the state. The first rank has a component with no rate.
struct Pulse<'a>(&'a World);

impl Ode for Pulse<'_> {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        let start = self.0.sum(S::from(2.5));
        dy[0] = S::from(if t > start && t < start + 0.01 { 100.0 } else { 0.0 }) + f64::from(t < -y[0]) * y[1];
        dy[1] = if self.0.rank() == 0 { S::default() } else { -y[1] };
    }
}

#[test]
fn a_switch_is_found_whose_time_comes_from_all_ranks() {
    on_ranks(&[2], |world| {
        let solution = world.partitioned(Ivp::new(Pulse(world), &[1.0, 0.0], (0.0, 100.0))).solve().unwrap();
        assert_near(solution.final_state()[0], 2.0, 1e-9);
    });
}

#[test]
fn an_ensemble_gives_every_rank_the_results_of_one_process() {
    on_ranks(&[3, 8], |world| {
        let growths = [-1.0, f64::NAN, 0.3, 2.0, -4.0];
        let problem = |&growth: &f64| {
            Ivp::from_fn(move |_, y, dy| dy[0] = growth * y[0] * y[0], &[1.0], (0.0, 1.0)).dense_output()
        };
        let (shared, single) = (world.ensemble(&growths, problem).unwrap(), ensemble(&growths, problem));
        assert_eq!(format!("{shared:?}"), format!("{single:?}"));
        assert_near(shared[4].as_ref().unwrap().at(0.5).unwrap()[0], 1.0 / 3.0, 2e-6);
        assert_near(shared[3].as_ref().unwrap_err().solution().unwrap().final_time(), 0.5, 1e-5);
        let fewer = world.ensemble(&growths[..world.rank().min(1)], problem);
        assert_eq!(fewer.unwrap_err().kind(), ErrorKind::InvalidInput);
    });
}
