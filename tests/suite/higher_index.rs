//! DAEs of index 2 and 3. The car axis and the squeezer, with their end values, are from the Test Set for IVP Solvers
//! (Mazzia, Magherini and Iavernaro).

use crate::common::{Pair, Solver, linspace, max_difference, pairs};
use halode::{ErrorKind, Event, Ivp, LinearSolver, MassMatrix, Method, Ode, Scalar};

fn semi_explicit(differential: usize, algebraic: usize) -> MassMatrix {
    MassMatrix::diagonal(&[vec![1.0; differential], vec![0.0; algebraic]].concat())
}

/// The positions of two wheels, their velocities, and two multipliers.
struct CarAxis {
    index: usize,
}

const CAR_AXIS_END: [f64; 10] = [
    0.04934557842754028,
    0.49698946023017115,
    1.0417425248854215,
    0.37391102726536126,
    -0.07705836840409724,
    0.007446866587237786,
    0.017556815753723222,
    0.770341043779252,
    -0.004736886590848933,
    -0.0011046803312573437,
];

impl Ode for CarAxis {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], f: &mut [S]) {
        const WHEEL: f64 = 5e-4;
        let pair = |at: usize| [y[at], y[at + 1]];
        let less = |a: [S; 2], b: [S; 2]| [a[0] - b[0], a[1] - b[1]];
        let dot = |a: [S; 2], b: [S; 2]| a[0] * b[0] + a[1] * b[1];
        let (height, climb) = (0.1 * (10.0 * t).sin(), (10.0 * t).cos());
        let bump = [(1.0 - height * height).sqrt(), height];
        let (left, spring, axis) = (pair(0), less(pair(2), bump), less(pair(0), pair(2)));
        for k in 0..2 {
            let (push, weight) = (|arm: [S; 2]| (0.5 / dot(arm, arm).sqrt() - 1.0) * arm[k], k as f64);
            (f[k], f[2 + k]) = (y[4 + k], y[6 + k]);
            f[4 + k] = (push(left) + y[8] * bump[k] + 2.0 * y[9] * axis[k]) / WHEEL - weight;
            f[6 + k] = (push(spring) - 2.0 * y[9] * axis[k]) / WHEEL - weight;
        }
        (f[8], f[9]) = if self.index == 3 {
            (dot(bump, left), dot(axis, axis) - 1.0)
        } else {
            (dot([-height * climb / bump[0], climb], left) + dot(bump, pair(4)), dot(axis, less(pair(4), pair(6))))
        };
    }
}

fn undeclared_car_axis<'a>(index: usize, tolerance: f64) -> Ivp<'a, CarAxis> {
    let y0 = [0.0, 0.5, 1.0, 0.5, -0.5, 0.0, -0.5, 0.0, 0.0, 0.0];
    Ivp::new(CarAxis { index }, &y0, (0.0, 3.0)).mass_matrix(semi_explicit(8, 2)).rtol(tolerance).atol(tolerance)
}

fn car_axis<'a>(index: usize, tolerance: f64) -> Ivp<'a, CarAxis> {
    let v = index - 1;
    undeclared_car_axis(index, tolerance).component_index(&[1, 1, 1, 1, v, v, v, v, index, index])
}

#[test]
fn the_car_axis_reaches_its_published_values() {
    for (index, tolerance, bound) in
        [(3, 1e-4, 0.1), (3, 1e-7, 3e-5), (3, 1e-10, 2e-7), (2, 1e-4, 1e-3), (2, 1e-7, 4e-7), (2, 1e-10, 1e-9)]
    {
        let solution = car_axis(index, tolerance).solve().unwrap();
        assert_near!(max_difference(solution.final_state(), &CAR_AXIS_END), 0.0, bound, (index, tolerance));
        assert_eq!((solution.method(), solution.corrected_start()), (Method::Radau, None));
    }
}

#[test]
fn each_method_solves_the_car_axis_or_names_one_that_does() {
    for (pair, index) in pairs().flat_map(|pair| [(pair, 2), (pair, 3)]) {
        match pair.apply(car_axis(index, 1e-8)).solve() {
            Ok(solution) => {
                let bound = if pair.is_second_order() { 1e-3 } else { 3e-5 };
                assert_near!(max_difference(solution.final_state(), &CAR_AXIS_END), 0.0, bound, (pair, index));
            }
            Err(failure) => {
                assert!(
                    failure.kind() == ErrorKind::Unsupported && failure.to_string().contains("Radau"),
                    "{pair:?} {failure}"
                );
                assert!(
                    pair.0 != Method::Radau && (index == 3 || matches!(pair.0, Method::Trapezoid | Method::Rodas5P))
                );
            }
        }
    }
}

#[test]
fn so_does_radau_with_each_linear_solver() {
    for linear in [LinearSolver::Banded, LinearSolver::Sparse] {
        let solution = car_axis(3, 1e-8).linear_solver(linear).solve().unwrap();
        assert_near!(max_difference(solution.final_state(), &CAR_AXIS_END), 0.0, 3e-6, linear);
    }
}

#[test]
fn an_undeclared_index_is_refused_with_the_way_out() {
    for index in [2, 3] {
        let failure = undeclared_car_axis(index, 1e-6).solve().unwrap_err();
        assert!(
            failure.kind() == ErrorKind::Inconsistent && failure.to_string().contains("component_index"),
            "{failure}"
        );
    }
}

#[test]
fn bad_indices_are_refused() {
    let refusal = |ivp: Ivp<'_, CarAxis>| ivp.solve().unwrap_err().to_string();
    assert!(refusal(car_axis(3, 1e-6).component_index(&[1, 2])).contains("length 2"));
    assert!(
        refusal(car_axis(3, 1e-6).component_index(&[1, 1, 1, 1, 2, 2, 2, 2, 3, 4])).contains("component_index[9] is 4")
    );
    assert!(refusal(car_axis(3, 1e-6).component_index(&[2; 10])).contains("no component the index 1"));
    assert!(refusal(car_axis(3, 1e-6).mass_matrix(semi_explicit(10, 0))).contains("no singular mass matrix"));
    assert!(refusal(car_axis(3, 1e-6).sensitivities()).contains("cannot be differentiated"));
}

/// Andrews' seven bodies: their angles, rates and accelerations, and six multipliers.
struct Squeezer;

impl Ode for Squeezer {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], f: &mut [S]) {
        let [m1, m2, m3, m4, m5, m6, m7] = [0.04325, 0.00365, 0.02373, 0.00706, 0.0705, 0.00706, 0.05498];
        let [i1, i2, i3, i4, i5, i6, i7] = [2.194e-6, 4.41e-7, 5.255e-6, 5.667e-7, 1.169e-5, 5.667e-7, 1.912e-5];
        let ([xa, ya], [xb, yb], [xc, yc]) = ([-0.06934, -0.00227], [-0.03635, 0.03273], [0.014, 0.072]);
        let [rr, ra, d, da, ss, sc, sd, e, zt, zf, u] =
            [0.007, 0.00092, 0.028, 0.0115, 0.035, 0.018, 0.02, 0.02, 0.04, 0.02, 0.04];
        let (arm, square) = (0.02 - 0.01421, |a: f64, b: f64| a * a + b * b);
        let (q, v, w, lambda) = (&y[..7], &y[7..14], &y[14..21], &y[21..]);
        let (sin, cos) = (|i: usize| q[i].sin(), |i: usize| q[i].cos());
        f[..14].copy_from_slice(&y[7..21]);
        let (rows, constraints) = f[14..].split_at_mut(7);

        // Three pairs of hinged bodies: the two angles, their inertias, and the coupling of their motions.
        let hinges = [
            (0, 1, m1 * ra * ra + m2 * rr * rr + i1, m2 * da * da + i2, -m2 * da * rr * cos(1), m2 * da * rr * sin(1)),
            (
                4,
                3,
                m4 * zt * zt + m5 * square(0.02308, 0.00916) + i5,
                m4 * arm * arm + i4,
                m4 * zt * arm * sin(3),
                m4 * zt * arm * cos(3),
            ),
            (
                6,
                5,
                m6 * u * u + m7 * square(0.01228, 0.00449) + i7,
                m6 * arm * arm + i6,
                -m6 * u * arm * sin(5),
                -m6 * u * arm * cos(5),
            ),
        ];
        for (inner, outer, own, carried, coupling, its_slope) in hinges {
            rows[inner] = (own + carried + 2.0 * coupling) * w[inner]
                + (carried + coupling) * w[outer]
                + its_slope * v[outer] * (v[outer] + 2.0 * v[inner]);
            rows[outer] = (carried + coupling) * w[inner] + carried * w[outer] - its_slope * v[inner] * v[inner];
        }
        let lever = [sd * cos(2) + sc * sin(2), sd * sin(2) - sc * cos(2)];
        let spring = [lever[0] + (xb - xc), lever[1] + (yb - yc)];
        let pull = 4530.0 * (1.0 - 0.07785 / spring[0].hypot(spring[1]));
        rows[0] -= 0.033;
        rows[2] = (m3 * square(0.01874, 0.01043) + i3) * w[2] + pull * (lever[0] * spring[1] - lever[1] * spring[0]);

        // Three loops close at the crank's end. Each link is a vector, with the angles that turn it.
        let ((s01, c01), (s34, c34), (s56, c56)) =
            ((q[0] + q[1]).sin_cos(), (q[3] + q[4]).sin_cos(), (q[5] + q[6]).sin_cos());
        type Link<S> = ([S; 2], &'static [usize]);
        let crank: [Link<S>; 2] = [([rr * cos(0), rr * sin(0)], &[0]), ([-d * c01, -d * s01], &[0, 1])];
        let loops: [([f64; 2], &[Link<S>]); 3] = [
            ([xb, yb], &[([-ss * sin(2), ss * cos(2)], &[2])]),
            ([xa, ya], &[([-e * s34, e * c34], &[3, 4]), ([-zt * cos(4), -zt * sin(4)], &[4])]),
            ([xa, ya], &[([-zf * c56, -zf * s56], &[5, 6]), ([-u * sin(6), u * cos(6)], &[6])]),
        ];
        for (k, (anchor, links)) in loops.into_iter().enumerate() {
            (constraints[2 * k], constraints[2 * k + 1]) = ((-anchor[0]).into(), (-anchor[1]).into());
            for &([x, y], angles) in crank.iter().chain(links) {
                constraints[2 * k] += x;
                constraints[2 * k + 1] += y;
                angles.iter().for_each(|&i| rows[i] += lambda[2 * k + 1] * x - lambda[2 * k] * y);
            }
        }
    }
}

#[test]
fn the_squeezer_reaches_its_published_values_from_unknown_multipliers() {
    let start = [
        -0.06171389001427645,
        0.0,
        0.4552798191630704,
        0.22266839016588588,
        0.48736497954384255,
        -0.22266839016588588,
        1.2305474445498212,
    ];
    let end = [
        15.81077119629904,
        -15.75637105984298,
        0.04082224013073101,
        -0.5347301163226948,
        0.5244099658805304,
        0.5347301163226948,
        1.048080741042263,
    ];
    for (tolerance, bound) in [(1e-6, 5e-5), (1e-9, 1e-8), (1e-11, 1e-8)] {
        let ivp =
            Ivp::new(Squeezer, &[&start[..], &[0.0; 20]].concat(), (0.0, 0.03)).mass_matrix(semi_explicit(14, 13));
        let ivp = ivp.component_index(&[&[1; 7][..], &[2; 7], &[3; 13]].concat());
        let solution = ivp.rtol(tolerance).atol(tolerance).solve().unwrap();
        let (y, corrected) = (solution.final_state(), solution.corrected_start().unwrap());
        assert_near!(max_difference(&y[..7], &end), 0.0, bound);
        assert_near!(y[21], 199.175333373191, if tolerance > 1e-7 { 0.4 } else { 0.02 }, tolerance);
        assert_eq!(corrected[..7], start);
        assert_near!(corrected[14], 14222.443919954114, 0.03);
        assert_near!(corrected[21], 98.56687039624109, 5e-4);
    }
}

/// A bead on the unit circle, with no force but that of the wire.
fn bead<'a>(y0: &[f64]) -> Ivp<'a, impl Ode + use<>> {
    let ode =
        ode!(|_, y, f| f.copy_from_slice(&[y[2], y[3], -y[4] * y[0], -y[4] * y[1], y[0] * y[0] + y[1] * y[1] - 1.0]));
    Ivp::new(ode, y0, (0.0, 3.0))
        .mass_matrix(semi_explicit(4, 1))
        .component_index(&[1, 1, 2, 2, 3])
        .rtol(1e-8)
        .atol(1e-8)
}

#[test]
fn a_start_off_the_constraints_is_projected_onto_them() {
    let solution = bead(&[1.1, 0.0, 0.7, 2.0, -5.0]).solve().unwrap();
    assert_near!(max_difference(solution.corrected_start().unwrap(), &[1.0, 0.0, 0.0, 2.0, 4.0]), 0.0, 1e-5);
    assert_near!(max_difference(&solution.final_state()[..2], &[6f64.cos(), 6f64.sin()]), 0.0, 1e-7);
}

#[test]
fn output_and_events_follow_a_constrained_motion() {
    let bounce = Event::when(|_, y| y[0]).falling().reset(|_, y| y[2] *= -1.0);
    let solution = bead(&[1.0, 0.0, 0.0, 1.0, 1.0]).event(bounce).save_at(&linspace(0.0, 3.0, 61)).solve().unwrap();
    assert_near!(solution.events()[0].t, std::f64::consts::FRAC_PI_2, 1e-7);
    for (t, y) in solution.iter() {
        assert_near!(max_difference(&y[..2], &[t.cos().abs(), t.sin()]), 0.0, 1e-7, t);
        assert_near!(y[4], 1.0, 1e-3, t);
    }
}

/// Hairer, Lubich and Roche (1989) give the order 3 at index 2, and 2 at index 3.
#[test]
fn each_index_has_its_order_at_a_fixed_step() {
    let driven = ode!(|t, y, f| f.copy_from_slice(&[y[1], y[2], y[0] - (2.0 * t).sin()]));
    for solver in [Solver::Newton, Solver::Halley] {
        let [coarse, fine] = [0.05, 0.025].map(|h| {
            let ivp = Ivp::new(driven, &[0.0, 2.0, 0.0], (0.0, 1.0)).mass_matrix(semi_explicit(2, 1));
            let y = Pair(Method::Radau, solver).solve(ivp.component_index(&[1, 2, 3]).fixed_step(h));
            [y.final_state()[1] - 2.0 * 2f64.cos(), y.final_state()[2] + 4.0 * 2f64.sin()]
        });
        assert_near!((coarse[0] / fine[0]).log2(), 3.0, 0.1);
        assert_near!((coarse[1] / fine[1]).log2(), 2.0, 0.1);
    }
}

/// A sum of tenths ends just short of the span, and `advance_to` can ask for any step.
#[test]
fn a_step_too_short_for_the_multiplier_leaves_it_as_it_was() {
    for gap in [1e-15, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3] {
        let mut stepper = bead(&[1.0, 0.0, 0.0, 1.0, 1.0]).stepper().unwrap();
        for t in [1.0, 1.0 + gap, 3.0 - gap, 3.0] {
            stepper.advance_to(t).unwrap();
            assert_near!(
                max_difference(&stepper.state()[..4], &[t.cos(), t.sin(), -t.sin(), t.cos()]),
                0.0,
                3e-6,
                (gap, t)
            );
            assert_near!(stepper.state()[4], 1.0, 2e-3, (gap, t));
        }
    }
}

#[test]
fn a_tiny_atol_does_not_drown_the_start_in_rounding() {
    for (atol, guess) in [(1e-8, 1.0), (1e-12, 1.0), (1e-12, 0.0), (1e-16, 5.0)] {
        let solution = bead(&[1.0, 0.0, 0.0, 1.0, guess]).rtol(1e-4).atol(atol).save_steps().solve().unwrap();
        assert_eq!(solution.corrected_start().is_none(), guess == 1.0, "{atol}");
        solution.iter().for_each(|(t, y)| assert_near!(y[4], 1.0, 0.1, (atol, t)));
    }
}

#[test]
fn a_reset_at_the_end_is_put_back_on_the_wire() {
    let solution =
        bead(&[1.0, 0.0, 0.0, 1.0, 1.0]).event(Event::at_times(&[3.0]).reset(|_, y| y[0] *= 1.1)).solve().unwrap();
    assert_near!(solution.final_state()[0].hypot(solution.final_state()[1]), 1.0, 1e-9);
}
