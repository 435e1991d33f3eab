//! Seeded formulas and damaged files.

use super::{FRONT, HIRES, TABLETS, model, rates};
use fastrand::Rng;
use halode::{ErrorKind, OdeFile, ParametricOde};

/// A formula with its value at `x = 0.7`, `y = -1.3`, `k = 1.9` and `t = 0.4`.
fn formula(rng: &mut Rng, depth: u32) -> (String, f64) {
    if depth == 0 || rng.u8(..8) == 0 {
        let (text, value) =
            [("x", 0.7), ("Y", -1.3), ("k", 1.9), ("t", 0.4), ("2", 2.0), (".25", 0.25)][rng.usize(..6)];
        return (text.to_string(), value);
    }
    let ((a, u), (b, v)) = (formula(rng, depth - 1), formula(rng, depth - 1));
    match rng.u8(..10) {
        0 | 1 => (format!("({a}+{b})"), u + v),
        2 => (format!("({a} - {b})"), u - v),
        3 => (format!("{a}*{b}"), u * v),
        4 => (format!("(-{a})"), -u),
        5 => (format!("({a}/(3+sin({b})))"), u / (3.0 + v.sin())),
        6 => (format!("tanh({a})^3"), u.tanh().powi(3)),
        7 => (format!("max({a},{b})"), u.max(v)),
        8 => (format!("if(x>y)then({a})else({b})"), u),
        _ => (format!("f({a},{b})"), v - 1.9 * u),
    }
}

#[test]
fn random_formulas_keep_their_values_through_the_compiler() {
    for seed in 0..2000 {
        let rng = &mut Rng::with_seed(seed);
        let [(first, a), (second, b)] = [(); 2].map(|()| formula(rng, 5));
        let model = model(&format!("par k=1.9\nf(y,x)=x-k*y\nw={first}\nx'=w\ny'={second}-w"));
        let (y, mut dy) = ([0.7, -1.3], [0.0; 2]);
        ParametricOde::rhs(&model, 0.4, &y, &[1.9], &mut dy);
        for found in [&dy[..], &rates(&model, 0.4, &y)] {
            assert_near!(found[0], a, 1e-12 * (1.0 + a.abs()), first);
            assert_near!(found[1], b - a, 1e-12 * (1.0 + a.abs() + b.abs()), second);
        }
    }
}

#[test]
fn a_damaged_file_is_read_or_refused_with_a_place() {
    let pieces = "( ) [ ] { } , ; = ' ! @ % # \\ \n .. - ^ 0 1e308 j t i' if( )then( )else( sum( )of( shift( µ \0 par global solve";
    let (pieces, mut accepted): (Vec<&str>, usize) = (pieces.split(' ').collect(), 0);
    for seed in 0..4000 {
        let rng = &mut Rng::with_seed(seed);
        let mut bytes = [HIRES, TABLETS, FRONT][rng.usize(..3)].as_bytes().to_vec();
        for _ in 0..rng.u8(1..4) {
            let (start, from) = (rng.usize(..bytes.len() - 8), rng.usize(..bytes.len() - 8));
            let insertion = match rng.u8(..4) {
                0 => vec![rng.u8(..)],
                1 => bytes[from..from + rng.usize(..8)].to_vec(),
                _ => pieces[rng.usize(..pieces.len())].into(),
            };
            bytes.splice(start..start + rng.usize(..4), insertion);
        }
        match OdeFile::parse(&bytes) {
            Ok(model) => {
                accepted += 1;
                assert_eq!(model.auxiliaries(0.0, model.initial_state()).len(), model.auxiliary_names().len());
                let outcome = model.ivp().rtol(1e-3).max_steps(20).solve();
                assert!(
                    outcome.is_err() || outcome.is_ok_and(|it| it.final_state().iter().all(|y| y.is_finite())),
                    "{seed}"
                );
            }
            Err(failure) => {
                let line = failure.to_string().split(':').nth(1).and_then(|line| line.parse::<usize>().ok());
                let is_refusal =
                    matches!(failure.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported | ErrorKind::TooLarge);
                assert!(is_refusal && line.is_some_and(|line| (1..30).contains(&line)), "{seed}: {failure}");
            }
        }
    }
    assert!((100..2000).contains(&accepted), "{accepted}");
}
