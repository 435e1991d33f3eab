//! `global` flags.

use super::{TABLETS, assert_ends_at, model, solve};

#[test]
fn a_ball_bounces_until_its_counter_stops_it() {
    let ball = model("y'=v\nv'=-2\nn'=0\ninit y=1\nglobal -1 y {v=-v/2; n=n+1}\nglobal 1 n-2.5 {arret=1}");
    let solution = solve(&ball);
    assert_eq!(solution.events().iter().map(|event| event.index).collect::<Vec<_>>(), [0, 0, 0, 1]);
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
fn direction_zero_marks_zeros_and_no_jumps() {
    let times = |text: &str| solve(&model(text)).events().iter().map(|event| event.t).collect::<Vec<_>>();
    for (condition, exact) in [("mod(t,24)-8", &[32.0, 56.0][..]), ("mod(t,24)", &[24.0, 48.0, 72.0])] {
        let found = times(&format!("n'=0\nglobal 0 {condition} {{n=n+1}}\n@ t0=24,total=48"));
        assert_eq!(found.len(), exact.len(), "{condition}");
        found.iter().zip(exact).for_each(|(&t, &exact)| assert_near!(t, exact, 1e-12));
    }
    assert_eq!(times("n'=0\nglobal -1 mod(t,24)-8 {n=n+1}\n@ total=50").len(), 2);
    assert_ends_at(
        "v'=1\nn'=0\nm'=0\ninit n=1\nglobal 1 v-1 {v=0;n=n+1}\nglobal 0 mod(n,3) {m=m+1}\n@ total=9.5",
        &[0.5, 10.0, 3.0],
    );
}

#[test]
fn a_counter_fires_when_it_reaches_its_threshold() {
    let clock = "v'=1\nw'=0\nn'=0\nglobal 1 v-1 {v=0;w=w+1}\n@ total=10.5\n";
    assert_ends_at(&format!("{clock}global 1 w-3 {{w=0;n=n+1}}"), &[0.5, 1.0, 3.0]);
    assert_ends_at(&format!("{clock}global 1 w-3 {{n=n+1}}"), &[0.5, 10.0, 1.0]);
    assert_ends_at(&format!("{clock}global -1 3-w {{arret=1}}"), &[0.0, 3.0, 0.0]);
}

#[test]
fn a_cell_that_is_kicked_to_its_threshold_goes_on_firing_and_is_recorded() {
    for top in [0.7, 1.0, 1.3, 2.1] {
        let cell = |own, other| {
            format!("v{own}'=1\nn{own}'=0\nglobal 1 v{own}-{top} {{v{own}=0;v{other}=v{other}+.1;n{own}=n{own}+1}}\n")
        };
        let solution = solve(&model(&format!("{}{}@ total=29.95", cell(1, 2), cell(2, 1))));
        let &[v1, n1, v2, n2] = solution.final_state() else { panic!() };
        assert!(
            v1.max(v2) < top && n1 == n2 && n1 + n2 == solution.events().len() as f64,
            "{top}: {v1} {n1} {v2} {n2}"
        );
    }
}

#[test]
fn an_event_acts_once_at_one_time() {
    assert_ends_at("x'=-1\nn'=0\ninit x=1\nglobal -1 x {x=0}\nglobal 0 x {n=n+1}\n@ total=2", &[-1.0, 1.0]);
}

#[test]
fn a_reset_sets_off_an_event_through_an_algebraic_variable() {
    let text = "par to=5\nx'=1\nn'=0\n0=z-2*x\nsolve z=0\nglobal 1 t-1 {x=to}\nglobal 1 z-6 {n=z}\n@ total=2";
    assert_ends_at(text, &[6.0, 10.0, 12.0]);
    let failure = model(text).parametric_ivp(&[5.0]).sensitivities().solve().unwrap_err();
    assert!(failure.to_string().contains("event 1 reads an algebraic variable"), "{failure}");
}

#[test]
fn an_event_at_the_start_is_like_any_other() {
    assert_eq!(solve(&model("x'=1\nglobal 0 t {arret=1}")).final_time(), 0.0);
    assert_ends_at("x'=0\nn'=0\nglobal 0 t {x=2}\nglobal 1 x-1 {n=n+1}", &[2.0, 1.0]);
    assert_ends_at("x'=0\nw'=0\ninit w=3\n0=z-2*w\nsolve z=0\nglobal 0 t {x=z}", &[6.0, 3.0, 6.0]);
}

#[test]
fn derivatives_follow_a_chain_of_events() {
    // At t = 1/a, y becomes b, and so z becomes c b t. Then z decays.
    let model = model(
        "par a=2,b=3,c=5\nx'=a\ny'=0\nz'=-z\nglobal 1 z-1 {y=y+c}\nglobal 1 y-1 {z=c*y*t}\nglobal 1 x-1 {y=b}\n@ total=1",
    );
    let ivp = || model.parametric_ivp(model.parameters()).rtol(1e-10).atol(1e-12);
    let (solution, z) = (ivp().sensitivities().solve().unwrap(), 7.5 * (-0.5f64).exp());
    assert_eq!(solution.events().iter().map(|event| event.index).collect::<Vec<_>>(), [2, 1, 0]);
    for (j, [of_y, of_z]) in [[0.0, -0.75 * z], [1.0, z / 3.0], [1.0, z / 5.0]].into_iter().enumerate() {
        assert_near!(solution.final_sensitivity(j)[1], of_y, 1e-8);
        assert_near!(solution.final_sensitivity(j)[2], of_z, 1e-8);
    }
}

#[test]
fn pulses_are_found_whose_times_events_change() {
    let pulses = "q'=heav(t-on)*heav(on+1-t)\nglobal 1 t-on-2 {on=on+50}\n@ total=290\n";
    assert_ends_at(&format!("{pulses}par on=50"), &[5.0, 300.0]);
    assert_ends_at(&format!("{pulses}on'=0\ninit on=50"), &[5.0, 300.0]);
    assert_ends_at("par every=100\nq'=heav(mod(t,every)-99)\nglobal 1 t-301 {every=50}\n@ total=350", &[3.0, 50.0]);
}

#[test]
fn an_event_that_can_never_act_gets_a_note() {
    let notes = model("x'=1\nglobal 1 x>3 {x=0}").notes();
    assert!(notes.len() == 1 && notes[0].starts_with("model:2:11: a comparison is never below zero"), "{notes:?}");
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
