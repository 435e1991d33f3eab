//! The method of lines.

use crate::common::{max_difference, pairs, sparse};
use halode::mol::{Axis, Boundary, Grid, Reaction, ReactionDiffusion, Semilinear, Side, Site, Species};
use halode::{ErrorKind, Ivp, LinearSolver, MassMatrix, Method, Scalar, Taylor};
use std::f64::consts::{PI, TAU};

/// The source that makes `exact` the solution, by Taylor arithmetic on the closed form.
#[derive(Clone, Copy)]
struct Manufactured {
    dimensions: usize,
    /// The amplitude of the variation of `D`, and the size of the velocity.
    variation: f64,
    speed: f64,
}

impl Manufactured {
    fn exact<S: Scalar>(self, t: S, x: [S; 3]) -> S {
        (1.0 + 0.5 * (3.0 * t).sin())
            * (0..self.dimensions).map(|d| 1.5 + (TAU * x[d] + 0.7 + d as f64).sin()).product::<S>()
    }

    fn diffusion<S: Scalar>(self, x: [S; 3]) -> S {
        0.1 + self.variation * (TAU * (x[0] + x[1] + x[2])).cos()
    }

    fn velocity<S: Scalar>(self, x: [S; 3]) -> [S; 3] {
        [0, 1, 2].map(|d| self.speed * (1.0 - 0.8 * d as f64 + 10.0 * self.variation * (TAU * x[d]).sin()))
    }

    fn along(x: [f64; 3], axis: usize) -> [Taylor<2>; 3] {
        [0, 1, 2].map(|d| Taylor::line(x[d], f64::from(d == axis)))
    }

    fn error(self, condition: Option<(f64, f64)>, points: usize) -> f64 {
        let axis = if condition.is_some() { Axis::bounded(0.0, 1.0, points) } else { Axis::periodic(0.0, 1.0, points) };
        let mut species = match self.variation {
            0.0 => Species::new("u").diffusion(0.1).velocity(self.velocity([0.0; 3])),
            _ => Species::new("u").diffusion_with(move |x| self.diffusion(x)).velocity_with(move |x| self.velocity(x)),
        };
        for (d, (a, b)) in (0..self.dimensions).filter_map(|d| Some((d, condition?))) {
            for (side, outward) in [(Side::Lower(d), -1.0), (Side::Upper(d), 1.0)] {
                let g = move |t: f64, x| {
                    let u = self.exact(t.into(), Self::along(x, d));
                    a * u.value() + b * outward * u.derivative(1)
                };
                species = species.boundary(side, Boundary::robin_with(a, b, g));
            }
        }
        let pde = ReactionDiffusion::new(Grid::new(&vec![axis; self.dimensions]).unwrap(), [species], self).unwrap();
        let solution = pde.ivp(&pde.state(|x| [self.exact(0.0, x)]), (0.0, 0.1)).rtol(1e-6).atol(1e-6).solve().unwrap();
        let error: Vec<f64> =
            pde.state(|x| [self.exact(0.1, x)]).iter().zip(solution.final_state()).map(|(a, b)| a - b).collect();
        pde.fields(&error).unwrap().l2_norm()
    }
}

impl Reaction<1> for Manufactured {
    fn rates<S: Scalar>(&self, t: S, Site { x, .. }: Site, [u]: [S; 1]) -> [S; 1] {
        let exact = self.exact(Taylor::<1>::variable(t.value()), x.map(Taylor::from));
        let transport = (0..self.dimensions).map(|d| {
            let x = Self::along(x, d);
            let (u, diffusion) = (self.exact(t.value().into(), x), self.diffusion(x));
            diffusion.derivative(1) * u.derivative(1) + diffusion.value() * u.derivative(2)
                - (self.velocity(x)[d] * u).derivative(1)
        });
        [0.1 * (exact.value().powi(2) - u * u) + (exact.derivative(1) - transport.sum::<f64>())]
    }
}

#[test]
fn manufactured_solutions_converge_for_each_boundary_in_each_dimension() {
    for (dimensions, points) in [(1, 64), (2, 20), (3, 8)] {
        for condition in [None, Some((1.0, 0.0)), Some((0.0, 1.0)), Some((2.0, 0.5))] {
            for (variation, speed) in [(0.0, 0.0), (0.03, 0.0), (0.0, 1.0), (0.03, -1.0)] {
                let case = Manufactured { dimensions, variation, speed };
                let measured = (case.error(condition, points) / case.error(condition, 2 * points)).log2();
                assert_near!(
                    measured,
                    2.0,
                    if dimensions == 1 { 0.1 } else { 0.25 },
                    (dimensions, condition, variation, speed)
                );
            }
        }
    }
}

/// `2u ⇌ v` at the given rate, which conserves `u + 2v`.
struct Dimer(f64);

impl Reaction<2> for Dimer {
    fn rates<S: Scalar>(&self, _: S, _: Site, [u, v]: [S; 2]) -> [S; 2] {
        let binding = self.0 * (u * u - v);
        [-2.0 * binding, binding]
    }
}

fn blob([x, y, z]: [f64; 3]) -> [f64; 2] {
    [0.2 + (-9.0 * ((x - 0.3).powi(2) + (y - 0.4).powi(2) + z)).exp(), 0.3 * x]
}

#[test]
fn mass_is_conserved_with_periodic_and_no_flux_sides() {
    let grid =
        Grid::new(&[Axis::periodic(0.0, 1.0, 7), Axis::bounded(0.0, 2.0, 6), Axis::periodic(0.0, 1.0, 2)]).unwrap();
    let u = Species::new("u").diffusion_with(|x| 0.1 + x[0] * x[1]).velocity_with(|x| [x[0] - 0.3, x[1] - 0.5, 1.0]);
    let pde = ReactionDiffusion::new(grid, [u, Species::new("v").velocity([-1.0, 2.0, 0.0])], Dimer(5.0)).unwrap();
    let (y0, mass) = (pde.state(blob), |y: &[f64]| {
        pde.fields(y).map(|fields| fields.integral(0) + 2.0 * fields.integral(1)).unwrap()
    });
    for pair in pairs() {
        for ivp in [pde.ivp(&y0, (0.0, 1.0)), pde.imex_ivp(&y0, (0.0, 1.0))] {
            assert_near!(mass(pair.expect(ivp.rtol(1e-4)).final_state()), mass(&y0), 1e-11, pair);
        }
    }
}

/// With IMEX the spectral solve is exact, so at a fixed step it must agree with an LU to rounding.
#[test]
fn transforms_invert_diffusion_for_every_pair_of_sides() {
    let kinds = [Boundary::no_flux(), Boundary::dirichlet(0.5), Boundary::neumann(1.0)];
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..40 {
        let axes: Vec<Axis> = (0..rng.usize(1..=3)).map(|_| if rng.u8(..3) == 0 { Axis::periodic } else { Axis::bounded }(0.0, 1.0 + rng.f64(), [1, 2, 5, 8, 19][rng.usize(..5)])).collect();
        let species = [("u", 1.0), ("v", 0.1 * f64::from(rng.u8(..2)))].map(|(name, diffusion)| {
            let sides =
                (0..axes.len()).filter(|&d| !axes[d].is_periodic()).flat_map(|d| [Side::Lower(d), Side::Upper(d)]);
            sides.fold(Species::new(name).diffusion(diffusion), |species, side| {
                species.boundary(side, kinds[rng.usize(..3)].clone())
            })
        });
        let pde = ReactionDiffusion::new(Grid::new(&axes).unwrap(), species, Dimer(1.0)).unwrap();
        let run =
            |linear| pde.imex_ivp(&pde.state(blob), (0.0, 0.1)).fixed_step(0.05).linear_solver(linear).solve().unwrap();
        let (spectral, sparse) = (run(LinearSolver::Spectral), run(LinearSolver::Sparse));
        assert!(max_difference(spectral.final_state(), sparse.final_state()) < 1e-11, "{axes:?}");
        assert_eq!(spectral.stats().linear_iterations, 0);
    }
}

#[test]
fn stiff_reactions_are_right_on_the_spectral_path() {
    let grid = Grid::new(&[Axis::periodic(0.0, 1.0, 16), Axis::bounded(0.0, 1.0, 16)]).unwrap();
    let pde =
        ReactionDiffusion::new(grid, [Species::new("u").diffusion(1.0), Species::new("v").diffusion(0.05)], Dimer(1e6))
            .unwrap();
    let ivp = || pde.ivp(&pde.state(blob), (0.0, 0.2));
    let exact = ivp().linear_solver(LinearSolver::Sparse).method(Method::Rodas5P).rtol(1e-9).solve().unwrap();
    for pair in pairs() {
        let solution = pair.expect(ivp().linear_solver(LinearSolver::Spectral).atol(1e-6));
        assert_near!(max_difference(solution.final_state(), exact.final_state()), 0.0, 5e-5, pair);
        assert!(
            solution.stats().linear_iterations > 0 && solution.stats().steps < 1500,
            "{pair:?} {:?}",
            solution.stats()
        );
    }
}

#[test]
fn a_users_own_finite_elements_decay_at_their_exact_rate() {
    let (n, h) = (60, 1.0 / 61.0);
    let tridiagonal = |centre: f64, side: f64| {
        sparse(n, (0..n).map(|i| (i, i, centre)).chain((1..n).flat_map(|i| [(i, i - 1, side), (i - 1, i, side)])))
    };
    let mode: Vec<f64> = (1..=n).map(|i| (PI * i as f64 * h).sin()).collect();
    let system = Semilinear::new(
        &tridiagonal(-2.0 / h, 1.0 / h),
        ode!([h: f64] |_, y, dy| dy.iter_mut().zip(y).for_each(|(dy, &y)| *dy = h * y)),
    )
    .unwrap();
    let rate = ((2.0 * (PI * h).cos() - 2.0) / h + h) / (h * (2.0 + (PI * h).cos()) / 3.0);
    for pair in pairs() {
        for ivp in [Ivp::new(&system, &mode, (0.0, 0.1)), Ivp::split(&system, &mode, (0.0, 0.1))] {
            let solution = pair.solve(ivp.mass_matrix(MassMatrix::sparse(&tridiagonal(2.0 * h / 3.0, h / 6.0))));
            assert_near!(solution.final_state()[30] / mode[30], (0.1 * rate).exp(), pair.bound(), pair);
        }
    }
}

#[test]
fn fields_are_indexed_and_exported_with_the_first_axis_fastest() {
    let grid = Grid::new(&[Axis::bounded(0.0, 3.0, 3), Axis::periodic(10.0, 14.0, 2)]).unwrap();
    let pde = ReactionDiffusion::new(grid, [Species::new("a"), Species::new("b")], ()).unwrap();
    let state = pde.state(|[x, y, _]| [x + y, 2.0]);
    let fields = pde.fields(&state).unwrap();
    assert_eq!(
        (fields.get(0, &[2, 1]), fields.get(0, &[3, 0]), fields.get(2, &[0, 0]), fields.integral(1)),
        (Some(14.5), None, None, 24.0)
    );
    let (mut csv, mut vtk) = (Vec::new(), Vec::new());
    fields.write_csv(&mut csv).unwrap();
    fields.write_vtk(&mut vtk).unwrap();
    assert!(String::from_utf8(csv).unwrap().starts_with("x,y,a,b\n0.5,10.0,10.5,2.0\n1.5,10.0,11.5,2.0\n"));
    assert!(
        String::from_utf8(vtk)
            .unwrap()
            .contains(r#"WholeExtent="0 2 0 1 0 0" Origin="0.5 10.0 0" Spacing="1.0 2.0 1""#)
    );
}

#[test]
fn bad_grids_and_species_are_refused() {
    let line = Axis::bounded(0.0, 1.0, 4);
    for axes in [
        &[][..],
        &[line; 4],
        &[Axis::bounded(1.0, 0.0, 4)],
        &[Axis::periodic(0.0, f64::NAN, 4)],
        &[Axis::periodic(0.0, 1.0, 0)],
    ] {
        assert_eq!(Grid::new(axes).unwrap_err().kind(), ErrorKind::InvalidInput);
    }
    let vast = Grid::new(&[Axis::bounded(0.0, 1.0, usize::MAX); 3]).unwrap_err();
    assert!(vast.kind() == ErrorKind::TooLarge && vast.to_string().contains("coarser"));
    let u = || Species::new("u").diffusion(1.0);
    let build = |species| ReactionDiffusion::new(Grid::new(&[line]).unwrap(), [species], ());
    let bad = [
        Species::new("a,b"),
        u().diffusion(-1.0),
        u().diffusion_with(|x| x[0] - 0.5),
        u().boundary(Side::Lower(1), Boundary::no_flux()),
        u().boundaries(Boundary::robin(0.0, 0.0, 1.0)),
    ];
    for species in bad {
        assert_eq!(build(species).unwrap_err().kind(), ErrorKind::InvalidInput);
    }
    let drifting = build(u().velocity([1.0; 3])).unwrap();
    assert!(
        drifting
            .ivp(&[0.0; 4], (0.0, 1.0))
            .linear_solver(LinearSolver::Spectral)
            .solve()
            .unwrap_err()
            .to_string()
            .contains("advection")
    );
    assert_eq!(drifting.ivp(&[0.0; 5], (0.0, 1.0)).solve().unwrap_err().kind(), ErrorKind::InvalidInput);
}
