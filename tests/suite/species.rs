//! Options and errors that speak of species.

use crate::gallery::line;
use halode::mol::{Axis, Balance, Face, Grid, Law, Side, Site};
use halode::{Error, ErrorKind, Ivp, Scalar};

/// Where a law gives a NaN.
#[derive(Clone, Copy, PartialEq)]
pub enum Flaw {
    None,
    Source { after: f64 },
    Side,
    Storage,
    Lumped,
}

/// The first species decays fast and has nonlinear storage. The second is held at 1 on the sides. A clock is lumped.
pub struct Sample(pub Flaw);

impl Sample {
    fn spoil<S: Scalar>(value: S, is_flawed: bool) -> S {
        if is_flawed { value * f64::NAN } else { value }
    }
}

impl Law<2, 1> for Sample {
    fn flux<S: Scalar>(&self, _: S, face: Face, lower: [S; 2], upper: [S; 2]) -> [S; 2] {
        [0, 1].map(|s| -face.gradient(lower[s], upper[s]))
    }

    fn source<S: Scalar>(&self, t: S, site: Site, [a, _]: [S; 2]) -> [S; 2] {
        let is_flawed = matches!(self.0, Flaw::Source { after } if site.index == 6 && t >= after);
        [-300.0 * a, Self::spoil(S::from(0.0), is_flawed)]
    }

    fn storage<S: Scalar>(&self, site: Site, [a, b]: [S; 2]) -> [S; 2] {
        [Self::spoil(a + a.powi(3), self.0 == Flaw::Storage && site.index == 6), b]
    }

    fn side<S: Scalar>(&self, _: S, side: Side, _: Face, [_, b]: [S; 2], outflow: [S; 2]) -> [S; 2] {
        [outflow[0], Self::spoil(b - 1.0, self.0 == Flaw::Side && side == Side::Upper(1))]
    }

    fn lumped_rates<S: Scalar>(&self, _: S, _: [S; 1]) -> [S; 1] {
        [Self::spoil(S::from(1.0), self.0 == Flaw::Lumped)]
    }
}

fn plate() -> Grid {
    Grid::new(&[Axis::bounded(0.0, 1.0, 4), Axis::bounded(0.0, 3.0, 3)]).unwrap()
}

#[test]
fn a_tolerance_for_a_species_holds_for_its_values_amounts_and_sides() {
    let pde = Balance::new(plate(), ["a", "b"], Sample(Flaw::None)).unwrap();
    let ivp = || pde.ivp(&pde.state(|_| [1.0, 0.0]), (0.0, 0.1));
    let by_name = ivp().species_atol("a", 1e-20).atol(1e-5).species_atol("b", 1e-3).solve().unwrap();
    assert_eq!(by_name, ivp().atol(pde.state_with(|_| [1e-20, 1e-3], [1e-5])).solve().unwrap());
    // ln a + 3a²/2 falls at the rate 300.
    assert_near!(by_name.final_state()[0].ln(), 1.5 - 30.0, 1e-3);
}

#[test]
fn a_species_can_be_kept_from_going_negative() {
    let pde = Balance::new(plate(), ["a", "b"], Sample(Flaw::None)).unwrap();
    let least = |names: &[&str]| {
        let ivp = pde.ivp(&pde.state(|_| [1.0, -1.0]), (0.0, 5.0)).rtol(1e-2).atol(1e-3).save_steps();
        let solution = ivp.non_negative_species(names).solve().unwrap();
        solution.iter().flat_map(|(_, state)| pde.fields(state).unwrap().species(0)).fold(0.0, |least, a| a.min(least))
    };
    assert!(least(&[]) < 0.0);
    assert_eq!(least(&["a"]), 0.0);
}

#[test]
fn a_failure_names_the_species_and_the_position() {
    let failure = |flaw, start: f64, step: Option<f64>| {
        let pde = Balance::new(plate(), ["a", "b"], Sample(flaw)).unwrap();
        let ivp = pde.ivp(&pde.state(|[x, y, _]| [1.0, if x > 0.8 && y > 2.0 { start } else { 0.0 }]), (0.0, 1.0));
        step.into_iter().fold(ivp.non_negative_species(&["b"]), Ivp::fixed_step).solve().unwrap_err().to_string()
    };
    for (message, place) in [
        (failure(Flaw::None, f64::NAN, None), "y0[23] (b at x = 0.875, y = 2.5) is NaN"),
        (failure(Flaw::None, -1.0, None), "y0[23] (b at x = 0.875, y = 2.5) is -1"),
        (failure(Flaw::Source { after: 0.0 }, 0.0, None), "(b at x = 0.625, y = 1.5) is NaN"),
        (failure(Flaw::Source { after: 0.5 }, 0.0, None), "(b at x = 0.625, y = 1.5)"),
        (failure(Flaw::Source { after: 0.5 }, 0.0, Some(0.003)), "(b at x = 0.625, y = 1.5)"),
        (failure(Flaw::Storage, 0.0, None), "(the amount of a at x = 0.625, y = 1.5)"),
        (failure(Flaw::Side, 0.0, None), "(b on the side at x = 0.125, y = 3)"),
        (failure(Flaw::Lumped, 0.0, None), "(lumped unknown 0)"),
    ] {
        assert!(message.contains(place), "{message}");
    }
}

#[test]
fn bad_options_for_species_are_refused() {
    let pde = Balance::new(line(0.0, 1.0, 3), ["a", "b"], Sample(Flaw::None)).unwrap();
    let ivp = || pde.ivp(&pde.state(|_| [1.0; 2]), (0.0, 1.0));
    let refusals: [(Error, &str); 5] = [
        (ivp().species_atol("c", 1.0).solve().unwrap_err(), "'c', but the species are a, b"),
        (ivp().non_negative_species(&["a", "B"]).solve().unwrap_err(), "non_negative_species names 'B'"),
        (ivp().species_atol("b", f64::NAN).solve().unwrap_err(), "the atol of b"),
        (ivp().species_atol("b", 1.0).atol([1.0; 2]).solve().unwrap_err(), "atol has length 2"),
        (pde.ivp(&[1.0], (0.0, 1.0)).species_atol("b", 1.0).solve().unwrap_err(), "y0 has length 1"),
    ];
    for (failure, cause) in refusals {
        assert!(failure.kind() == ErrorKind::InvalidInput && failure.to_string().contains(cause), "{failure}");
    }
    let plain = Ivp::from_fn(|_, _, _| {}, &[1.0], (0.0, 1.0));
    assert_eq!(plain.species_atol("a", 1.0).solve().unwrap_err().kind(), ErrorKind::Unsupported);
}
