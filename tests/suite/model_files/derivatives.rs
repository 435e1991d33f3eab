//! Jacobians and sensitivities of a file's model.

use super::{HIRES, TABLETS, model, solve};
use halode::problems::StiffProblem;
use halode::{GradientWay, Method, Ode, OdeFile, Taylor, jacobian};

#[test]
fn the_jacobian_is_that_of_the_compiled_model() {
    let y = [0.3, 0.1, 0.2, 0.5, 0.7, 0.01, 0.02, 0.04];
    let [read, compiled] = [jacobian(model(HIRES), 0.0, &y).unwrap(), jacobian(StiffProblem::Hires, 0.0, &y).unwrap()];
    assert_eq!(read.indices(), compiled.indices());
    read.data().iter().zip(compiled.data()).for_each(|(&a, &b)| assert_near!(a, b, 1e-14));
}

/// Of the first variable at the end, by central differences of files with other values.
fn differences(model: &OdeFile) -> Vec<f64> {
    let slope = |(name, &value): (&String, &f64)| {
        let [below, above] = [1.0 - 1e-4, 1.0 + 1e-4].map(|factor| {
            let mut moved = model.clone();
            moved.set(&[(name, factor * value)]).unwrap();
            solve(&moved).final_state()[0]
        });
        (above - below) / (2e-4 * value)
    };
    model.parameter_names().iter().zip(model.parameters()).map(slope).collect()
}

#[test]
fn sensitivities_follow_the_start_the_events_and_the_branches() {
    for text in [
        &TABLETS.replace("dgut/dt = -ka*gut\n", "").replace("next' =", "gut'=-ka*gut\nnext' ="),
        "par a=2,on=1\nx'=-a*x+3*heav(t-on)\nx(0)=a^2\n@ total=2",
        "par a=2\nx'=-x\nglobal 0 t {x=a^3}\n@ total=1",
        // The branch that is not taken is NaN, and the share starts as 0/0.
        "par a=2,b=3\nx'=if(y<0)then(sqrt(-y)*ln(-a*y))else(-a*x*y)\ny'=b-y\ninit x=1,y=1\n@ total=1",
        "par a=2,b=3\nx'=-a*x*y/(1+x)\ny'=b*x/(x+y)\ninit x=1,y=1\n@ total=1",
        "par a=2,b=3\nx'=a*max(y,1)\ny'=b\n@ total=1",
    ] {
        let model = model(text);
        let ivp = || model.parametric_ivp(model.parameters()).rtol(1e-9).atol(1e-11).save_at(&[model.span().1]);
        let forward = ivp().sensitivities().solve().unwrap_or_else(|failure| panic!("{text}: {failure}"));
        let first = |_, y: &[f64], slope: &mut [f64]| {
            slope[0] = 1.0;
            y[0]
        };
        let adjoint = ivp().gradient_way(GradientWay::Adjoint).gradient(first).unwrap();
        for (j, expected) in differences(&model).into_iter().enumerate() {
            assert_near!(forward.final_sensitivity(j)[0], expected, 1e-5 * (0.01 + expected.abs()), (text, j));
            assert_near!(adjoint.parameters()[j], expected, 1e-5 * (0.01 + expected.abs()), (text, j));
        }
    }
}

#[test]
fn an_empty_pool_has_no_share() {
    let model = model("a'=1\nb'=2\nx'=a/(a+b)\n@ total=3");
    for &method in Method::ALL {
        assert_near!(model.ivp().method(method).solve().unwrap().final_state()[2], 1.0, 1e-6, method);
    }
}

#[test]
fn a_parameter_that_shapes_a_sum_cannot_change_silently() {
    let model = model("par n=3\nx'=sum(1,n)of(i')\n@ total=1");
    assert_near!(model.parametric_ivp(&[3.0]).solve().unwrap().final_state()[0], 6.0, 1e-12);
    assert!(model.parametric_ivp(&[4.0]).solve().is_err() && model.parametric_ivp(&[]).solve().is_err());
}

#[test]
fn the_pattern_holds_the_entries_of_a_branch_that_is_not_taken() {
    let found = jacobian(model("x'=if(x>0)then(2*y)else(3*z)\ny'=0\nz'=0"), 0.0, &[1.0, 1.0, 1.0]).unwrap();
    assert_eq!([0, 1, 2].map(|column| found.get(0, column).copied()), [None, Some(2.0), Some(0.0)]);
}

#[test]
fn a_file_runs_on_a_scalar_that_the_solvers_do_not_use() {
    let mut dy = [Taylor::<3>::default()];
    model("x'=x^3").rhs(Taylor::default(), &[Taylor::variable(2.0)], &mut dy);
    assert_eq!([0, 1, 2, 3].map(|k| dy[0].derivative(k)), [8.0, 12.0, 12.0, 6.0]);
}
