//! Richards' equation for the head of water in a soil, whose storage has no slope where it is saturated.

use super::{LEFT, line, run};
use halode::mol::{Balance, Face, Law, Side, Site};
use halode::{Method, Scalar};

const DRY: f64 = -1000.0;

struct Soil {
    top: f64,
    /// What is stored for each unit of head, even in saturation.
    elasticity: f64,
}

/// The suction in van Genuchten's units, and the saturation.
fn suction<S: Scalar>(head: S) -> (S, S) {
    let a = 0.0335 * (-head).max(0.0);
    (a, (1.0 + a * a).sqrt().recip())
}

impl Law<1> for Soil {
    fn flux<S: Scalar>(&self, _: S, face: Face, [a]: [S; 1], [b]: [S; 1]) -> [S; 1] {
        let [lower, upper] = [a, b].map(suction).map(|(a, s)| 0.00922 * s.sqrt() * (1.0 - a * s).powi(2));
        [-0.5 * (lower + upper) * (face.gradient(a, b) + 1.0)]
    }

    fn storage<S: Scalar>(&self, _: Site, [head]: [S; 1]) -> [S; 1] {
        [0.102 + 0.266 * suction(head).1 + self.elasticity * head]
    }

    fn side<S: Scalar>(&self, _: S, side: Side, _: Face, [head]: [S; 1], _: [S; 1]) -> [S; 1] {
        [head - if side == LEFT { DRY } else { self.top }]
    }
}

/// In cells of unit height.
fn gain(heads: &[f64]) -> f64 {
    heads.iter().map(|&head| 0.266 * (suction(head).1 - suction(DRY).1)).sum()
}

#[test]
fn water_wets_a_dry_soil() {
    let run = run(line(0.0, 100.0, 100), Soil { top: -75.0, elasticity: 0.0 }, (0.0, 86_400.0), |_| [DRY]);
    assert_near!(gain(run.fields().species(0)), 4.13687, 1e-5);
}

/// With any elasticity the index is 1, and the gain is linear in a small one. The restart meets saturated cells.
#[test]
fn a_pond_gives_the_limit_of_ever_less_elastic_soils() {
    let solve = |elasticity, method: Option<Method>, rtol: f64| {
        let pde = Balance::new(line(0.0, 100.0, 100), ["h"], Soil { top: 10.0, elasticity }).unwrap();
        let ivp = pde.ivp(&pde.state(|_| [DRY]), (0.0, 600.0)).rtol(rtol).atol(1e-3 * rtol).discontinuities(&[400.0]);
        let solution = method.into_iter().fold(ivp, |ivp, method| ivp.method(method)).solve().unwrap();
        assert!(solution.final_state()[80] > 0.0);
        gain(&solution.final_state()[..100])
    };
    let limit = 2.0 * solve(1e-8, None, 1e-7) - solve(2e-8, None, 1e-7);
    assert_near!(solve(0.0, None, 1e-6), limit, 2e-6);
    for method in [Method::Qndf, Method::KenCarp4, Method::Radau] {
        assert_near!(solve(0.0, Some(method), 1e-4), limit, 3e-5, method);
    }
}

/// Then the head is linear from the start.
#[test]
fn a_soil_may_start_saturated() {
    let law = super::law! {
        1,
        flux |_, face, [a], [b]| [-face.gradient(a, b)],
        storage |_, [head]| [suction(head).1],
        side |t, side, _, [head], _| [head - if side == LEFT { S::from(1.0) } else { 2.0 + t }],
    };
    let pde = Balance::new(line(0.0, 1.0, 10), ["h"], law).unwrap();
    let solution = pde.ivp(&pde.state(|_| [5.0]), (0.0, 1.0)).solve().unwrap();
    assert_near!(solution.corrected_start().unwrap()[4], 1.45, 1e-5);
    assert_near!(solution.final_state()[4], 1.9, 1e-5);
}
