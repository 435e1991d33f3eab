//! What is read from the traced kernels of a balance law: whether its storage is linear, and which sides are closed.

use crate::gallery::law;
use halode::mol::{Axis, Balance, Grid, Law};

const CELLS: usize = 4;

fn balance<L: Law<1>>(law: L) -> Balance<L, 1> {
    Balance::new(Grid::new(&[Axis::bounded(0.0, 1.0, CELLS)]).unwrap(), ["u"], law).unwrap()
}

/// How many unknowns there are beside the values in the cells.
fn further_unknowns(law: impl Law<1>) -> usize {
    balance(law).state(|_| [0.0]).len() - CELLS
}

macro_rules! storing {
    (|$site:pat_param, $u:ident| $amount:expr) => {
        law! { 1, flux |_, face, [a], [b]| [-face.gradient(a, b)], storage |$site, [$u]| [$amount] }
    };
}

#[test]
fn a_narrow_smooth_bump_in_the_storage_is_seen() {
    let pde = balance(law! {
        1,
        flux |_, face, [a], [b]| [-face.gradient(a, b)],
        source |_, _, _| [S::from(1.0)],
        storage |_, [u]| [u + 3.0 * (-((u - 300.0) / 5.0).powi(2)).exp()],
    });
    // The stored amount rises from 270 to 303, which it is at u = 300.
    let solution = pde.ivp(&pde.state(|_| [270.0]), (0.0, 33.0)).rtol(1e-9).solve().unwrap();
    assert_near!(solution.final_state()[0], 300.0, 1e-4);
}

#[test]
fn only_nonlinear_storage_gets_further_unknowns() {
    assert_eq!(further_unknowns(storing!(|site, u| (1.0 + site.x[0]) * u + 2.0)), 0);
    assert_eq!(further_unknowns(storing!(|_, u| u / (1.0 + 0.0 * u))), 0);
    assert_eq!(further_unknowns(storing!(|site, u| if site.x[0] > 0.8 { u * u } else { u })), CELLS);
    assert_eq!(further_unknowns(storing!(|_, u| u + 0.0 * u.exp())), CELLS);
    // A trace cannot tell these, so they are sampled.
    assert_eq!(further_unknowns(storing!(|_, u| u.lift(&[2.0 * u.value(), 2.0]))), 0);
    assert_eq!(further_unknowns(storing!(|_, u| if u > 500.0 { 2.0 * u - 500.0 } else { u })), CELLS);
}

#[test]
fn a_side_is_closed_only_if_it_is_at_every_time_and_state() {
    macro_rules! with_side {
        (|$t:pat_param, $u:pat_param, $outflow:ident| $residual:expr) => {
            further_unknowns(law! {
                1,
                flux |_, face, [a], [b]| [-face.gradient(a, b)],
                side |$t, _, _, [$u], [$outflow]| [$residual],
            })
        };
    }
    assert_eq!(with_side!(|_, _, outflow| 2.0 * outflow), 0);
    // A coefficient of 0 leaves the layout as it is for any other value.
    assert_eq!(with_side!(|_, u, outflow| outflow - 0.0 * (u - 1.0)), 2);
    assert_eq!(with_side!(|_, u, outflow| outflow - (u - 5.0).max(0.0)), 2);
    assert_eq!(with_side!(|t, _, outflow| if t > 5.0 { outflow - 1.0 } else { outflow }), 2);
}
