//! Derivatives of roots and steady states.

use crate::common::max_difference;
use halode::{ErrorKind, Root, parametric_steady_state};

#[test]
fn a_root_comes_with_its_derivatives() {
    let circle = parametric!(|_, x, p, f| (f[0], f[1]) = (x[0] * x[0] + x[1] * x[1] - p[0] * p[0], x[1] - p[1] * x[0]));
    let root = Root::parametric(circle, 0.0, &[1.0, 1.0], &[5.0, 0.75]).solve().unwrap();
    assert_near!(max_difference(root.sensitivity(0), &[0.8, 0.6]), 0.0, 1e-14);
    assert_near!(max_difference(root.sensitivity(1), &[-1.92, 2.56]), 0.0, 1e-14);
    let fold = parametric!(|_, x, p, f| f[0] = x[0] * x[0] - 2.0 * x[0] + p[0]);
    assert_eq!(Root::parametric(fold, 0.0, &[3.0], &[1.0]).solve().unwrap_err().kind(), ErrorKind::NotDifferentiable);
    assert_near!(Root::parametric(fold, 0.0, &[3.0], &[0.9999]).solve().unwrap().sensitivity(0)[0], -50.0, 1e-7);
    assert_near!(Root::parametric(fold, 0.0, &[3.0], &[0.0]).solve().unwrap().sensitivity(0)[0], -0.5, 1e-14);
    let beside = parametric!(|_, x, p, f| (f[0], f[1]) = (x[0] - 2.5e19, x[1] * x[1] - 2.0 * x[1] + p[0]));
    assert!(Root::parametric(beside, 0.0, &[2.5e19, 3.0], &[1.0]).solve().is_err());
    let logarithm = parametric!(|_, x, p, f| f[0] = x[0].exp() - p[0]);
    assert_near!(Root::parametric(logarithm, 0.0, &[0.5], &[1.0]).solve().unwrap().sensitivity(0)[0], 1.0, 1e-12);
    let hidden = parametric!(|_, x, p, f| f[0] = x[0] - p[0].value());
    assert!(Root::parametric(hidden, 0.0, &[3.0], &[1.0]).solve().unwrap_err().to_string().contains("p[0]"));
}

#[test]
fn a_steady_state_keeps_its_totals() {
    // 2A ⇌ B, with A + 2B = 3.
    let dimer = parametric!(|_, y, p, dy| {
        dy[1] = p[0] * y[0] * y[0] - p[1] * y[1];
        dy[0] = -2.0 * dy[1];
    });
    let steady = parametric_steady_state(dimer, 0.0, &[3.0, 0.0], &[1.0, 1.0]).unwrap();
    assert_near!(max_difference(steady.sensitivity(0), &[-0.4, 0.2]), 0.0, 1e-8);
    assert_near!(max_difference(steady.sensitivity(1), &[0.4, -0.2]), 0.0, 1e-8);
    // The total A + p B depends on the parameter.
    let volumes = parametric!(|_, y, p, dy| (dy[0], dy[1]) = (y[1] - y[0], (y[0] - y[1]) / p[0]));
    let steady = parametric_steady_state(volumes, 0.0, &[1.0, 0.0], &[3.0]).unwrap();
    assert_near!(max_difference(steady.sensitivity(0), &[-1.0 / 16.0; 2]), 0.0, 1e-7);
}

/// The final size solves `ln(S / S₀) = p (S - 1)`.
#[test]
fn the_end_of_an_epidemic_depends_on_the_way_there() {
    let epidemic =
        parametric!(|_, y, p, dy| (dy[0], dy[1], dy[2]) = (-p[0] * y[0] * y[1], (p[0] * y[0] - 1.0) * y[1], y[1]));
    let steady = parametric_steady_state(epidemic, 0.0, &[0.99, 0.01, 0.0], &[2.0]).unwrap();
    let left = steady.x()[0];
    assert_near!(steady.sensitivity(0)[0], (left - 1.0) / (1.0 / left - 2.0), 1e-6);
    let leak = parametric!(|_, y, p, dy| dy[0] = -p[0] * y[0]);
    assert_eq!(parametric_steady_state(leak, 0.0, &[1.0], &[0.0]).unwrap_err().kind(), ErrorKind::NotDifferentiable);
}
