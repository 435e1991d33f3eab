//! Derivatives against closed forms.

use approx::assert_relative_eq;
use halode::{Scalar, Taylor, jacobian};
use std::f64::consts::{FRAC_PI_2, LN_2, LN_10};

type Series = Taylor<6>;

#[track_caller]
fn check(series: Series, derivative: impl Fn(i32) -> f64) {
    for k in 0..=6 {
        assert_relative_eq!(series.derivative(k), derivative(k as i32), max_relative = 1e-11, epsilon = 1e-10);
    }
}

/// `p (p - 1) … (p - k + 1)`.
fn falling(p: f64, k: i32) -> f64 {
    (0..k).map(|j| p - f64::from(j)).product()
}

#[test]
fn taylor_coefficients_match_closed_forms_to_order_six() {
    let a: f64 = 0.7;
    let x = Series::variable(a);
    let power = |p: f64| move |k: i32| falling(p, k) * a.powf(p - f64::from(k));
    let log = |a: f64| move |k: i32| if k == 0 { a.ln() } else { falling(-1.0, k - 1) * a.powi(-k) };
    check((2.0 * x).exp(), |k| 2f64.powi(k) * (2.0 * a).exp());
    check(x.exp2(), |k| LN_2.powi(k) * a.exp2());
    check(x.exp_m1(), |k| if k == 0 { a.exp_m1() } else { a.exp() });
    check(x.sin(), |k| (a + f64::from(k) * FRAC_PI_2).sin());
    check(x.cos(), |k| (a + f64::from(k) * FRAC_PI_2).cos());
    check(x.sinh(), |k| if k % 2 == 0 { a.sinh() } else { a.cosh() });
    check(x.cosh(), |k| if k % 2 == 0 { a.cosh() } else { a.sinh() });
    check(x.ln(), log(a));
    check(x.ln_1p(), log(1.0 + a));
    check(x.log2() * LN_2, log(a));
    check(x.log10() * LN_10, log(a));
    check(x.log(3.0) * 3f64.ln(), log(a));
    check(x.sqrt(), power(0.5));
    check(-(-x).cbrt(), power(1.0 / 3.0));
    check(x.recip(), power(-1.0));
    check(x.powf(-2.3), power(-2.3));
    check(x.powi(5), power(5.0));
    check(x.powi(-3), power(-3.0));
    check((-x).abs() * x / x.powi(0), power(2.0));
    check(Series::from(2.0).pow(x), |k| LN_2.powi(k) * a.exp2());
    check(x.lift(&[0, 1, 2, 3, 4, 5, 6].map(power(1.5))), power(1.5));
}

#[test]
fn tangents_have_their_maclaurin_series() {
    let x = Series::variable(0.0);
    check(x.tan(), |k| [0.0, 1.0, 0.0, 2.0, 0.0, 16.0, 0.0][k as usize]);
    check(x.tanh(), |k| [0.0, 1.0, 0.0, -2.0, 0.0, 16.0, 0.0][k as usize]);
    check(x.atan(), |k| [0.0, 1.0, 0.0, -2.0, 0.0, 24.0, 0.0][k as usize]);
    check(x.asin(), |k| [0.0, 1.0, 0.0, 1.0, 0.0, 9.0, 0.0][k as usize]);
}

#[test]
fn identities_hold_on_a_general_series() {
    let x = Series::new(0.4, [0.9, -0.3, 0.2, 0.5, -0.1, 0.05]);
    let same = [
        x.sin().asin(),
        x.cos().acos(),
        x.tan().atan(),
        x.sinh().asinh(),
        x.cosh().acosh(),
        x.tanh().atanh(),
        x.exp().ln(),
        x.sin().atan2(x.cos()),
        (x + 2.0).sin().atan2((x + 2.0).cos()) - 2.0,
        (x * x.sin()).hypot(x * x.cos()),
        x.pow(x).ln() / x.ln(),
        x.exp().lift(
            &[0, 1, 2, 3, 4, 5, 6]
                .map(|k| if k == 0 { 0.4 } else { falling(-1.0, k - 1) * (-0.4 * f64::from(k)).exp() }),
        ),
        x.to_degrees().to_radians().max(0.1).min(x + 1.0).clamp(0.0, 1.0),
        (x + 3.0).fract() + (x + 3.0).floor() - 3.0,
        x.mul_add(2.0, -x).copysign(1.0).rem_euclid(5.0),
        [x, x, -x].iter().sum(),
        [x, x, x.recip()].into_iter().product(),
    ];
    for series in same {
        for k in 0..=6 {
            assert_near!(series.coefficient(k), x.coefficient(k), 1e-9);
        }
    }
}

#[test]
fn powers_at_zero_have_their_true_derivatives() {
    let x = Taylor::<2>::variable(0.0);
    let derivatives = |series: Taylor<2>| [0, 1, 2].map(|k| series.derivative(k));
    assert_eq!(derivatives(x.powf(0.0)), [1.0, 0.0, 0.0]);
    assert_eq!(derivatives(x.powf(1.0)), [0.0, 1.0, 0.0]);
    assert_eq!(derivatives(x.powf(1.5)), [0.0, 0.0, f64::INFINITY]);
    assert_eq!(derivatives(x.powf(2.0)), [0.0, 0.0, 2.0]);
    assert_eq!(derivatives(x.powf(2.5)), [0.0, 0.0, 0.0]);
    assert_eq!(derivatives(Taylor::from(0.0).sqrt()), [0.0; 3]);
}

#[test]
fn f64_works_on_either_side_in_generic_code() {
    fn mixed<S: Scalar>(x: S) -> S {
        let plain: f64 = 2.0 * 3.0f64.sqrt() / 3.0f64.sqrt();
        let mut sum = plain * x + (1.0 - x) + 8.0 / x + (1.0 + x) * 0.5 - x / 4.0;
        sum += 1.0;
        sum *= x;
        if sum > 0.0 && x < sum { sum } else { S::from(0.0) }
    }
    assert_eq!(mixed(2.0), 18.0);
    assert_eq!(mixed(Taylor::<1>::variable(2.0)).derivative(1), 7.5);
}

#[test]
fn detected_jacobians_are_exact_at_every_size() {
    let scattered = ode!(|_, y, dy| for i in 0..y.len() {
        dy[i] = y[i].sin() * y[(i * 7919 + 13) % y.len()] + 3.0 * y[0];
    });
    for n in [1, 2, 5, 255, 256, 257, 4097, 70_000] {
        let y: Vec<f64> = (0..n).map(|i| 0.3 + (i as f64).cos()).collect();
        let entries = (0..n).flat_map(|i| {
            let other = (i * 7919 + 13) % n;
            [(i, i, y[i].cos() * y[other]), (i, other, y[i].sin()), (i, 0, 3.0)]
        });
        let (found, exact) =
            (jacobian(scattered, 0.0, &y).unwrap(), crate::common::sparse(n, entries).to_csr::<usize>());
        assert_eq!(found.indices(), exact.indices(), "{n}");
        assert!(crate::common::max_difference(found.data(), exact.data()) < 1e-14, "{n}");
    }
}

#[test]
fn detection_and_colouring_take_few_passes_on_a_large_grid() {
    struct Counted(halode::problems::Brusselator, std::cell::Cell<usize>);
    impl halode::Ode for Counted {
        fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
            self.1.set(self.1.get() + 1);
            self.0.rhs(t, y, dy);
        }
    }
    let counted = Counted(halode::problems::Brusselator::new(150, Default::default()).unwrap(), 0.into());
    assert_eq!(jacobian(&counted, 0.0, counted.0.initial_state()).unwrap().nnz(), 6 * 45_000);
    assert!(counted.1.get() <= 12, "{}", counted.1.get());
}

#[test]
fn a_full_row_is_detected() {
    let arrow = ode!(|_, y, dy| {
        dy.copy_from_slice(y);
        dy[0] = y.iter().map(|&y| y * y).sum();
    });
    let matrix = jacobian(arrow, 0.0, &[1.5; 600]).unwrap();
    assert_eq!(matrix.nnz(), 1199);
    assert_eq!(matrix.outer_view(0).unwrap().data(), [3.0; 600]);
}
