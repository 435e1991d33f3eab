//! What a file can declare, and the forms in which it is saved.

use super::{FRONT, HIRES, TABLETS, assert_ends_at, model, rates, solve};
use crate::common::pairs;
use halode::problems::StiffProblem;
use halode::work_precision::relative_error;
use halode::{LinearSolver, OdeFile};

#[test]
fn hires_reaches_the_published_values_with_every_method() {
    let model = model(HIRES);
    for pair in pairs() {
        let error = relative_error(pair.solve(model.ivp()).final_state(), StiffProblem::Hires.reference());
        assert!(error < if pair.is_second_order() { 1e-4 } else { 2e-6 }, "{pair:?}: {error:e}");
    }
}

#[test]
fn each_spelling_of_a_decay_gives_the_same_answer() {
    for text in [
        "x'=-k*x\npar k=0.5\ninit x=3\n@ total=2\ndone",
        "DX/DT = -K * x\nPARAM k = .5\nX(0)=3\n@ TOTAL=2, meth=cvode xplot=x,bounds=10\nd\nrubbish (",
        "p j=1 k=5e-1,\ni x=7\ninit x=3\n@ t0=5,total=2\ndx/dt=-k*x*j # a remark",
        "number n=2\n!k=1/n\nloss=k*x\nx'=-loss\nx(0)=n+1\n@ total=2",
        "x'=-late\nlate=f(x,2)\nf(u,x)=g(u)/x\ng(t)=t\ninit x=3\n@ total=2",
        "\" a comment for the menu\nx'=-x*\\\n  0.5\ninit x=3\nb x-x'\nset s {x=1}\nonly t,x\n@ total=2",
        "x'=x/2\ninit x=3\n@ total=2,dt=-0.1",
    ] {
        assert_ends_at(text, &[3.0 / std::f64::consts::E]);
    }
    assert_eq!(model("x'=1").span(), (0.0, 20.0));
}

#[test]
fn arrays_and_blocks_are_written_out_in_order() {
    let chain = "x0'=0\nx[1..3]'=[j]*x[j-1]\ninit x0=1\n@ total=2";
    assert_ends_at(chain, &[1.0, 2.0, 4.0, 8.0]);
    let block = model("%[1..2]\nu[j]'=k[j]\nv[j]'=u[j]\n%\npar k[1..2]=4\nu[1..2](0)=[j*3]");
    assert_eq!(block.names(), ["u1", "v1", "u2", "v2"]);
    assert_eq!(rates(&block, 0.0, block.initial_state()), [4.0, 3.0, 4.0, 6.0]);
}

#[test]
fn an_array_gets_its_sparsity_and_a_front_its_speed() {
    let (mut front, mut reach) = (model(FRONT), Vec::new());
    for end in [30.0, 40.0] {
        front.set_end(end);
        reach.push(front.auxiliaries(end, solve(&front).final_state())[0]);
    }
    // Bramson's lag, and the speed on a lattice: the least of (1 + 8 (cosh(λ/2) - 1)) / λ.
    assert_near!((reach[1] - reach[0]) / 10.0, 2.0205 - 0.15 * (4f64 / 3.0).ln() / 0.97, 5e-3);
    let report = front.ivp().method(halode::Method::Qndf).solve().unwrap().linear_report();
    assert_eq!(report.solver, LinearSolver::Banded);
}

#[test]
fn algebraic_variables_follow_the_differential_ones() {
    let text = "solve z=5\n0=z^3-x^3\nx'=-z\ninit x=2\ny'=z\n@ total=1";
    assert_eq!(model(text).names(), ["x", "y", "z"]);
    let x = 2.0 / std::f64::consts::E;
    assert_ends_at(text, &[x, 2.0 - x, x]);
}

#[test]
fn a_pulse_is_not_stepped_over() {
    for pulse in ["heav(t-500)*heav(500.01-t)", "if((t>500)&(t<500.01))then(1)else(0)", "(mod(t+500,1000)<0.01)"] {
        assert_ends_at(&format!("x'=100*{pulse}\n@ total=1000"), &[1.0]);
    }
}

#[test]
fn what_is_set_reaches_all_that_follows_from_it() {
    let mut model = model("par A=1\n!b=2*a\nx'=b\ny'=0\nx(0)=10*a\ny(0)=a\n@ total=1");
    model.set(&[("a", 3.0), ("Y", -1.0)]).unwrap();
    assert_eq!((model.parameters(), model.initial_state()), (&[3.0][..], &[30.0, -1.0][..]));
    assert_near!(solve(&model).final_state()[0], 36.0, 1e-12);
    for (name, value, reason) in
        [("aa", 1.0, "did you mean 'A'"), ("b", 1.0, "formula"), ("a", f64::NAN, "finite"), ("a", 1e308, "is inf")]
    {
        let failure = model.set(&[(name, value)]).unwrap_err();
        assert!(failure.to_string().contains(reason) && model.parameters() == [3.0], "{failure}");
    }
}

#[test]
fn a_file_means_the_same_however_it_is_saved() {
    let text = format!("# Größe in µg\n{TABLETS}");
    let windows = text.replace('\n', "\r\n");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let expected = solve(&model(TABLETS));
    for (index, bytes) in [
        format!("\u{feff}{windows}").into_bytes(),
        utf16(&format!("\u{feff}{windows}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        utf16(&text, u16::to_le_bytes),
        text.chars().map(|c| c as u8).collect(),
        text.replace('\n', "\r").into_bytes(),
        text.replace(' ', "\t").replace('\n', " \t\n\n  ").into_bytes(),
        text.replace(' ', "\u{a0}").into_bytes(),
        text.replace("\ndone\n", "").into_bytes(),
        windows.replace(" - ", " - \\ \r\n").into_bytes(),
        text.to_uppercase().into_bytes(),
    ]
    .iter()
    .enumerate()
    {
        assert_eq!(solve(&OdeFile::parse(bytes).unwrap()).final_state(), expected.final_state(), "variant {index}");
    }
}
