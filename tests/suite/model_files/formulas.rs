//! Operators and built-in functions.

use super::{model, rates};
use halode::{Ode, ParametricOde, Taylor};
use std::f64::consts::{E, FRAC_PI_4, LN_2, PI};

/// The operands `a = 2`, `b = 3` and `c = -0.5` take each way through the compiler: as numbers, parameters and variables.
#[track_caller]
fn assert_value(formula: &str, expected: f64) {
    for declarations in [
        "number a=2,b=3,c=-.5",
        "par a=2,b=3,c=-.5",
        "par b=3\na'=0\nc'=0\ninit a=2,c=-.5",
        "a'=0\nb'=0\nc'=0\ninit a=2,b=3,c=-.5",
    ] {
        let model = model(&format!("x'={formula}\n{declarations}"));
        let (y, bound) = (model.initial_state(), 1e-14 * (1.0 + expected.abs()));
        assert_near!(rates(&model, 0.0, y)[0], expected, bound, (formula, declarations));
        let mut dy = y.to_vec();
        ParametricOde::rhs(&model, 0.0, y, model.parameters(), &mut dy);
        assert_near!(dy[0], expected, bound, (formula, declarations));
    }
}

/// The values are those of XPPAUT 6.11.
#[test]
fn operators_bind_as_in_xppaut() {
    for (formula, expected) in [
        ("a+b*c", 0.5),
        ("a-b-c", -0.5),
        ("b/a/c", -3.0),
        ("b/a*c", -0.75),
        ("-a^2", -4.0),
        ("a^b^a", 64.0),
        ("a**b", 8.0),
        ("a^(-1)", 0.5),
        ("a*(-b)", -6.0),
        ("c<a+b", 4.0),
        ("b*a>c", 3.0),
        ("(a<b)&(c>0)|(b>=3)", 1.0),
        ("(a==2)+(a!=2)+(b<=3)", 2.0),
        ("not(a)+not(a-2)", 1.0),
        ("if(a>b)then(1)else(if(c<0)then(5)else(6))", 5.0),
        ("1.e1+.5E-1+2e+0", 12.05),
        ("(a-2)/(b-3)", 0.0),
        ("sum(1,4)of(a*i')", 20.0),
    ] {
        assert_value(formula, expected);
    }
}

/// The special functions are from Abramowitz and Stegun's tables 7.1, 9.1 and 9.8.
#[test]
fn built_in_functions_have_their_values() {
    for (formula, expected) in [
        ("log(a)+LN(a)", 2.0 * LN_2),
        ("log10(a*50)*Exp(a/2)", 2.0 * E),
        ("heav(a-2)+2*heav(c)+4*sign(a-2)+8*sign(c)", -7.0),
        ("flr(c)+10*ceil(a-c)+abs(c)", 29.5),
        ("mod(c,b)+mod(7,a)", 3.5),
        ("max(a,b)-min(a,c)", 3.5),
        ("atan2(a,-a)", 3.0 * FRAC_PI_4),
        ("asin(c)+acos(c)+atan(tan(c))", PI / 2.0 - 0.5),
        ("sin(pi*c)+cos(PI*a)+sqrt(a+a)", 2.0),
        ("cosh(c)^2-sinh(c)^2+tanh(ln(b))", 1.8),
        ("erf(a/2)", 0.842_700_792_949_715),
        ("erfc(c)", 1.520_499_877_813_047),
        ("lgamma(-c)", 0.5 * PI.ln()),
        ("besselj(1,a)", 0.576_724_807_756_873),
        ("bessely(0,a)", 0.510_375_672_649_745),
        ("besseli(1,a)", 1.590_636_854_637_329),
    ] {
        assert_value(formula, expected);
    }
}

#[test]
fn special_functions_have_the_derivatives_of_their_values() {
    for formula in
        ["erf(x)", "erfc(x)", "lgamma(x)", "lgamma(-x)", "besselj(0,x)", "bessely(2,x)", "besseli(1,x)", "x^x"]
    {
        let (model, x, h, mut series) = (model(&format!("x'={formula}")), 1.3, 1e-4, [Taylor::<2>::default()]);
        Ode::rhs(&model, Taylor::default(), &[Taylor::variable(x)], &mut series);
        let [below, own, above] = [x - h, x, x + h].map(|x| rates(&model, 0.0, &[x])[0]);
        assert_near!(series[0].derivative(1), (above - below) / (2.0 * h), 2e-7, formula);
        assert_near!(series[0].derivative(2), (above - 2.0 * own + below) / (h * h), 1e-6, formula);
    }
}

#[test]
fn a_comparison_beside_arithmetic_is_noted() {
    let notes = model("par a=1\nx'=if(t>a+1)then(1)else(0)").notes();
    assert!(notes.len() == 1 && notes[0].starts_with("model:2:8: as in XPPAUT"), "{notes:?}");
    assert!(model("par a=1\nx'=2*(t>(a+1))+(t>1&t<2)").notes().is_empty());
}
