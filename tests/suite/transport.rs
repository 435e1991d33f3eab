//! Advection and layered media in `ReactionDiffusion`.

use crate::gallery::{LEFT, RIGHT, assert_second_order, line};
use halode::Scalar;
use halode::mol::{Axis, Boundary, Grid, Reaction, ReactionDiffusion, Site, Species};
use std::f64::consts::{PI, TAU};

struct Decay(f64);

impl Reaction<1> for Decay {
    fn rates<S: Scalar>(&self, _: S, _: Site, [u]: [S; 1]) -> [S; 1] {
        [-self.0 * u]
    }
}

struct Run {
    pde: ReactionDiffusion<Decay, 1>,
    end: Vec<f64>,
}

fn run(grid: Grid, species: Species, decay: f64, until: f64, start: impl Fn([f64; 3]) -> f64) -> Run {
    let pde = ReactionDiffusion::new(grid, [species], Decay(decay)).unwrap();
    let solution = pde.ivp(&pde.state(|x| [start(x)]), (0.0, until)).rtol(1e-8).atol(1e-10).solve().unwrap();
    Run { end: solution.final_state().to_vec(), pde }
}

impl Run {
    fn at(&self, x: f64) -> f64 {
        self.pde.fields(&self.end).unwrap().at(0, [x, 0.0, 0.0]).unwrap()
    }

    fn mean_error(&self, exact: impl Fn([f64; 3]) -> f64) -> f64 {
        let misses = self.pde.grid().sites().map(|site| (self.end[site.index] - exact(site.x)).abs());
        misses.sum::<f64>() / self.end.len() as f64
    }
}

fn u() -> Species {
    Species::new("u")
}

#[test]
fn pdex3_gives_the_current_of_a_transistor() {
    assert_second_order(40, 1e-4, |cells| {
        let species = u().diffusion(0.1).velocity([1.0; 3]).boundaries(Boundary::dirichlet(0.0));
        let run = run(line(0.0, 1.0, cells), species, 0.0, 0.5, |[x, ..]| 0.1 * (1.0 - (10.0 * (x - 1.0)).exp()));
        10.0 * run.pde.outflow(0.5, &run.end, LEFT).unwrap()[0] - 0.01531971
    });
}

#[test]
fn a_tubular_reactor_has_danckwerts_conditions() {
    for (peclet, outlet, cells, bound) in [(10.0, 0.17733406, 40, 4e-5), (100.0, 0.14059183, 160, 2e-5)] {
        assert_second_order(cells, bound, |cells| {
            let species = u().diffusion(1.0 / peclet).velocity([1.0; 3]).boundary(RIGHT, Boundary::neumann(0.0));
            let species = species.boundary(LEFT, Boundary::robin(1.0, 1.0 / peclet, 1.0));
            run(line(0.0, 1.0, cells), species, 2.0, 30.0, |_| 0.0).at(1.0) - outlet
        });
    }
}

#[test]
fn black_and_scholes_price_a_call() {
    assert_second_order(400, 1.5e-3, |cells| {
        let value = Boundary::dirichlet_with(|t, [x, ..]| 100.0 * (x.exp() - (-0.05 * t).exp()).max(0.0));
        let species = u().diffusion(0.02).velocity([-0.03; 3]).boundaries(value);
        run(line(-1.5, 1.5, cells), species, 0.05, 1.0, |[x, ..]| 100.0 * x.exp_m1().max(0.0)).at(0.0) - 10.4505836
    });
}

#[test]
fn a_ball_fills_at_a_constant_current() {
    assert_second_order(40, 6e-5, |cells| {
        let ball = Grid::spherical(Axis::bounded(0.0, 1.0, cells)).unwrap();
        let run = run(ball, u().diffusion(1.0).boundary(RIGHT, Boundary::neumann(1.0)), 0.0, 0.1, |_| 0.0);
        assert_near!(run.pde.fields(&run.end).unwrap().integral(0), 0.4 * PI, 1e-12);
        run.at(1.0) - 0.4867617
    });
}

/// The layer ends on a face or within a cell, is far thinner than one, or lies at a side.
#[test]
fn a_layered_wall_conducts_its_exact_flux_wherever_the_layer_lies() {
    for (from, to, inside) in [(0.5, 1.0, 0.01), (0.4137, 1.0, 0.01), (0.3031, 0.3041, 1e-4), (0.0, 0.002, 1e-3)] {
        let conductivity = move |[x, ..]: [f64; 3]| if (from..=to).contains(&x) { inside } else { 1.0 };
        let wall = u().diffusion_with(conductivity).boundaries(Boundary::dirichlet(0.0));
        let run = run(line(0.0, 1.0, 40), wall.boundary(LEFT, Boundary::dirichlet(1.0)), 0.0, 1e4, |_| 0.0);
        assert_near!(run.at(0.0), 1.0, 1e-14, from);
        let resistance = |x: f64| x + (x.clamp(from, to) - from) * (1.0 / inside - 1.0);
        assert_near!(run.pde.outflow(1e4, &run.end, RIGHT).unwrap()[0] * resistance(1.0), 1.0, 1e-8, from);
        assert_near!(run.mean_error(|[x, ..]| 1.0 - resistance(x) / resistance(1.0)), 0.0, 1e-8, from);
    }
}

#[test]
fn a_thin_sheet_along_the_flux_conducts_in_parallel() {
    let sheet = u().diffusion_with(|[_, y, _]| if (0.52..0.53).contains(&y) { 101.0 } else { 1.0 });
    for inlet in [Boundary::dirichlet(1.0), Boundary::neumann(1.0)] {
        let species = sheet.clone().boundary(LEFT, inlet).boundary(RIGHT, Boundary::dirichlet(0.0));
        let run = run(Grid::new(&[Axis::bounded(0.0, 1.0, 10); 2]).unwrap(), species, 0.0, 100.0, |_| 0.0);
        assert_near!(run.pde.outflow(100.0, &run.end, RIGHT).unwrap()[0], 2.0, 1e-7);
    }
}

#[test]
fn a_condition_gives_the_value_on_a_coated_side_and_in_a_corner_but_not_at_a_centre() {
    let coated = u().diffusion_with(|[x, ..]| if x > 0.99 { 1e-3 } else { 1.0 });
    let coated = coated.boundary(LEFT, Boundary::dirichlet(1.0)).boundary(RIGHT, Boundary::robin(1.0, 1e-3, 0.0));
    assert_near!(run(line(0.0, 1.0, 10), coated, 0.0, 1e3, |_| 0.0).at(1.0), 1.0 / 11.99, 1e-8);
    let (axis, held) = (Axis::bounded(0.0, 1.0, 5), || u().diffusion(1.0).boundaries(Boundary::dirichlet(1.0)));
    assert_eq!(run(Grid::new(&[axis; 3]).unwrap(), held(), 0.0, 0.0, |_| 0.0).at(0.0), 1.0);
    assert_eq!(run(Grid::spherical(axis).unwrap(), held(), 0.0, 0.0, |_| 0.0).at(0.0), 0.0);
}

#[test]
fn limited_advection_is_of_second_order_without_diffusion() {
    for speed in [1.0, -1.0] {
        assert_second_order(100, 2e-3, |cells| {
            let (ring, wave) = (Grid::new(&[Axis::periodic(0.0, 1.0, cells)]).unwrap(), |x: f64| (TAU * x).sin());
            let run = run(ring, u().velocity([speed; 3]).limited_advection(), 0.0, 0.7, |[x, ..]| wave(x));
            run.mean_error(|[x, ..]| wave(x - 0.7 * speed))
        });
    }
}

#[test]
fn no_advection_makes_new_extrema_and_the_limiter_keeps_a_front_sharp() {
    let block = |[x, y, _]: [f64; 3]| f64::from((0.2..0.6).contains(&x) && (0.2..0.6).contains(&y));
    let drifting = || u().diffusion(1e-6).velocity([1.0, -1.0, 0.0]);
    let [plain, limited] = [drifting(), drifting().limited_advection()].map(|species| {
        let run = run(Grid::new(&[Axis::periodic(0.0, 1.0, 32); 2]).unwrap(), species, 0.0, 1.0, block);
        assert!(run.end.iter().all(|u| (-1e-8..1.0 + 1e-8).contains(u)));
        assert_near!(run.end.iter().sum::<f64>(), 169.0, 1e-10);
        run.mean_error(block)
    });
    assert!(limited < 0.5 * plain, "{limited} {plain}");
}
