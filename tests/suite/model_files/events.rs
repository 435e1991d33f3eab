//! `global` flags.

use super::{TABLETS, assert_ends_at, model, solve};

#[test]
fn a_ball_bounces_until_its_counter_stops_it() {
    let ball = model("y'=v\nv'=-2\nn'=0\ninit y=1\nglobal -1 y {v=-v/2; n=n+1}\nglobal 1 n-2.5 {arret=1}");
    let solution = solve(&ball);
    assert_eq!(solution.events().len(), 3);
    assert_near!(solution.final_time(), 2.5, 1e-12);
    assert_near!(solution.final_state()[1], 0.25, 1e-12);
}

#[test]
fn each_direction_fires_at_its_own_crossings() {
    for (direction, count) in [("1", 1.0), ("-1", 2.0), ("0", 3.0)] {
        assert_ends_at(&format!("n'=0\nglobal {direction} {{sin(t)}} {{n=n+1}}\n@ t0=1,total=10"), &[count]);
    }
    assert_ends_at("n'=0\nglobal 0 mod(t,3) {n=n+1}\n@ t0=1,total=999", &[333.0]);
}

#[test]
fn assignments_run_in_order_and_can_set_off_other_flags() {
    assert_ends_at("a'=0\nb'=0\ninit a=1,b=2\nglobal 1 t-1 {a=b+1;b=a+1}", &[3.0, 4.0]);
    assert_ends_at("a'=0\nb'=0\nglobal 1 a-1 {b=7}\nglobal 1 t-1 {a=2}", &[2.0, 7.0]);
    assert_ends_at("par k=4\nx'=1\nglobal 0 t {x=k^2}\n@ total=1", &[17.0]);
}

#[test]
fn an_event_can_change_a_parameter() {
    let text = "par k=1,other=2\nx'=k\nglobal 1 x-1 {k=other}\n@ total=3";
    let model = model(text);
    assert_eq!((model.variable_count(), model.parameter_names()), (1, &["other".to_string()][..]));
    assert_ends_at(text, &[5.0, 2.0]);
}

#[test]
fn doses_add_up_in_a_dae() {
    let expected: f64 = (0..6).map(|k| 250.0 * (-1.2 * (46.0 - 8.0 * f64::from(k))).exp()).sum();
    let solution = solve(&model(TABLETS));
    let &[gut, plasma, _, free] = solution.final_state() else { panic!() };
    assert_near!(gut, expected, 1e-9);
    assert_near!(free + 300.0 * free / (40.0 + free), plasma, 1e-8);
}
