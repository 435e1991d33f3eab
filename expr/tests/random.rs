//! The passes on random functions, against direct evaluation on `f64` and on dual numbers.

use fastrand::Rng;
use halode_expr::Scalar;
use halode_expr::builder::Builder;
use halode_expr::dual::Dual;
use halode_expr::graph::Graph;
use halode_expr::op::{Arguments, Binary, NodeId, Unary};
use halode_expr::passes::bounds::{Bounds, Interval};
use halode_expr::passes::cost;
use halode_expr::passes::degree::{Degree, Degrees};
use halode_expr::passes::dependence::{Grade, grade, jacobian_pattern};
use halode_expr::passes::extract::Extractor;
use halode_expr::passes::lower::lower;
use halode_expr::passes::reverse::ReverseSweep;
use halode_expr::traced::count_operations;
use halode_expr::tracer::Tracer;

const SEEDS: u64 = 3000;
const STATES: usize = 3;
/// The time, the state and one parameter.
const INPUTS: usize = STATES + 2;

type Point = [f64; INPUTS];

fn arguments<T: Copy>(x: &[T; INPUTS]) -> Arguments<'_, T> {
    Arguments { t: x[0], y: &x[1..=STATES], p: &x[STATES + 1..] }
}

/// One line of a function. Its operands are earlier lines, or the inputs.
#[derive(Debug, Clone, Copy)]
enum Line {
    Constant(f64),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Select(usize, usize, usize),
}

/// A function whose results are its last lines.
#[derive(Debug)]
struct Function(Vec<Line>);

impl Function {
    fn random(rng: &mut Rng) -> Self {
        use {Binary::*, Unary::*};
        let unary = [
            Negate, Not, Abs, Signum, Sign, Heaviside, Truncate, Floor, Ceil, Round, ToDegrees, ToRadians, Square,
            Recip, Sqrt, Cbrt, Exp, Exp2, ExpM1, Ln, Log2, Log10, Ln1p, Sin, Cos, Tan, Asin, Acos, Atan, Sinh, Cosh,
            Tanh, Asinh, Acosh, Atanh, Erf, Erfc, LogGamma,
        ];
        let binary = [
            Divide,
            DivideOrZero,
            Power,
            Less,
            AtMost,
            Greater,
            AtLeast,
            Equal,
            Unequal,
            And,
            Or,
            Min,
            Max,
            Modulo,
            Atan2,
            Hypot,
        ];
        let mut lines = Vec::new();
        for _ in 0..rng.usize(STATES..10) {
            let next = INPUTS + lines.len();
            let [a, b, c] = [(); 3].map(|()| rng.usize(..next));
            match rng.u8(..12) {
                0..=3 => lines.push(Line::Binary(rng.choice([Add, Subtract, Multiply]).unwrap(), a, b)),
                4..=6 => lines.push(Line::Unary(rng.choice(unary).unwrap(), a)),
                7 | 8 => lines.push(Line::Binary(rng.choice(binary).unwrap(), a, b)),
                9 => lines.extend([Line::Binary(Less, a, b), Line::Select(next, b, c)]),
                _ => {
                    let function = [Add, Multiply, Divide, Power, IntegerPower, RemEuclid, DivEuclid, BesselJ, BesselI];
                    let (function, constant) =
                        (rng.choice(function).unwrap(), rng.choice([-2.0, 1.0, 2.0, 3.0]).unwrap());
                    let [a, b] = if matches!(function, BesselJ | BesselI) { [next, a] } else { [a, next] };
                    lines.extend([Line::Constant(constant), Line::Binary(function, a, b)]);
                }
            }
        }
        Self(lines)
    }

    /// The inputs and the value of each line. A selection is a branch, as in a Rust function.
    fn lines<S: Scalar>(&self, at: Arguments<'_, S>) -> Vec<S> {
        let mut values = [&[at.t], at.y, at.p].concat();
        for &line in &self.0 {
            values.push(match line {
                Line::Constant(c) => S::from(c),
                Line::Unary(function, a) => function.apply(values[a]),
                Line::Binary(function, a, b) => function.apply(values[a], values[b]),
                Line::Select(condition, a, b) => values[if values[condition] != 0.0 { a } else { b }],
            });
        }
        values
    }

    fn results<S: Scalar>(&self, at: Arguments<'_, S>) -> Vec<S> {
        self.lines(at).split_off(INPUTS + self.0.len() - STATES)
    }

    /// Whether every line has a moderate value and moderate derivatives, so that rounding stays small.
    fn is_tame(&self, x: &Point) -> bool {
        let lines = self.lines(arguments(&duals(x)));
        lines.iter().all(|line| line.lanes.iter().chain([&line.value]).all(|it| it.abs() < 1e3))
    }

    fn built(&self) -> Graph {
        let mut builder = Builder::default();
        let mut nodes: Vec<NodeId> = vec![builder.time()];
        nodes.extend((0..STATES).map(|index| builder.variable(index)));
        nodes.push(builder.parameter(0, 1.0));
        for &line in &self.0 {
            nodes.push(match line {
                Line::Constant(c) => builder.constant(c),
                Line::Unary(function, a) => builder.unary(function, nodes[a]),
                Line::Binary(function, a, b) => builder.binary(function, nodes[a], nodes[b]),
                Line::Select(condition, a, b) => builder.select(nodes[condition], nodes[a], nodes[b]),
            });
        }
        Extractor::default().extract(builder.graph(), &nodes[nodes.len() - STATES..], None)
    }

    fn traced(&self, x: &Point) -> Graph {
        Tracer::default().whole(arguments(x), STATES, |at, out| out.copy_from_slice(&self.results(at))).unwrap().clone()
    }
}

/// The lanes are the derivatives by the state and by the parameter.
fn duals(x: &Point) -> [Dual; INPUTS] {
    std::array::from_fn(|i| Dual { value: x[i], lanes: std::array::from_fn(|lane| f64::from(lane + 1 == i)) })
}

/// Checks random functions, each at two points where it is tame. `check` returns whether the case had anything to check.
fn for_random_functions(least_cases: usize, mut check: impl FnMut(&Function, [Point; 2], &mut Rng) -> bool) {
    let mut cases = 0;
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let function = Function::random(rng);
        let points = [(); 2].map(|()| [(); INPUTS].map(|()| 4.0 * rng.f64() - 1.5));
        cases += usize::from(points.iter().all(|x| function.is_tame(x)) && check(&function, points, rng));
    }
    assert!(cases >= least_cases, "only {cases} cases");
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], function: &Function) {
    let is_close = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-9 * (1.0 + b.abs()));
    assert!(is_close && found.len() == expected.len(), "{found:?} is not {expected:?} in {function:?}");
}

#[test]
fn a_trace_equals_the_function_to_the_bit_wherever_its_guards_hold() {
    let mut refused = 0;
    for_random_functions(500, |function, [x, mut other], _| {
        other[INPUTS - 1] = x[INPUTS - 1];
        let graph = function.traced(&x);
        assert_eq!(graph.evaluate(arguments(&x)), Some(function.results(arguments(&x))), "{function:?}");
        if !function.is_tame(&other) {
            return false;
        }
        let Some(found) = graph.evaluate(arguments(&other)) else {
            assert_ne!(grade(&graph), Grade::Closed, "{function:?}");
            refused += 1;
            return false;
        };
        assert_eq!(found, function.results(arguments(&other)), "{function:?}");
        true
    });
    assert!(refused > 100, "{refused}");
}

#[test]
fn a_program_equals_its_graph_to_the_bit_and_the_function_up_to_rounding() {
    for_random_functions(1000, |function, [x, _], _| {
        let (graph, mut found) = (function.built(), vec![0.0; STATES]);
        let program = lower(&graph);
        program.run(&mut vec![f64::NAN; program.slots()], arguments(&x), &mut found);
        assert_eq!(graph.evaluate(arguments(&x)).as_ref(), Some(&found), "{function:?}");
        assert_close(&found, &function.results(arguments(&x)), function);
        true
    });
}

#[test]
fn the_cost_of_a_program_is_what_a_trace_of_it_counts() {
    for_random_functions(1000, |function, [x, _], _| {
        let program = lower(&function.built());
        let counted = count_operations(|| {
            Tracer::default().whole(arguments(&x), STATES, |at, out| {
                program.run(&mut vec![at.t; program.slots()], at, out);
            });
        });
        // The price of a remainder is that for a positive modulus.
        let has_modulo = function.0.iter().any(|line| matches!(line, Line::Binary(Binary::Modulo, ..)));
        assert!(has_modulo || counted == cost::of_program(&program), "{function:?}");
        !has_modulo
    });
}

#[test]
fn the_reverse_sweep_and_the_pattern_agree_with_dual_numbers() {
    for_random_functions(1000, |function, [x, mut first], rng| {
        first[INPUTS - 1] = x[INPUTS - 1];
        let (rows, v) = (function.results(arguments(&duals(&x))), [(); STATES].map(|()| rng.f64() - 0.5));
        let expected: [f64; 4] = std::array::from_fn(|j| -(0..STATES).map(|i| v[i] * rows[i].lanes[j]).sum::<f64>());
        let (built, mut is_defined) = (function.built(), true);
        let mut moved = ReverseSweep::new(&built, arguments(&first));
        moved.move_to(x[0], arguments(&x).y);
        for sweep in [moved, ReverseSweep::new(&function.traced(&x), arguments(&x))] {
            let mut found = [0.0; 4];
            sweep.run(&v, &mut found, &mut Vec::new());
            // A dual number passes over an infinite derivative of what does not vary, as in `sqrt(floor(x))`. A sweep does not.
            is_defined &= found.iter().all(|it| it.is_finite());
            if is_defined {
                assert_close(&found, &expected, function);
            }
        }
        let pattern = jacobian_pattern(&built, STATES, usize::MAX).unwrap();
        for (i, j) in (0..STATES).flat_map(|i| (0..STATES).map(move |j| (i, j))) {
            assert!(rows[i].lanes[j] == 0.0 || pattern.contains(&[i as u32, j as u32]), "{function:?}");
        }
        is_defined
    });
}

#[test]
fn bounds_enclose_samples() {
    for_random_functions(1000, |function, [x, _], rng| {
        let (graph, width) = (function.built(), rng.choice([1e-3, 0.3, 5.0]).unwrap());
        let (mut bounds, intervals) = (Bounds::default(), x.map(|x| Interval::between(x, x + width)));
        let samples = (0..20).map(|_| x.map(|x| x + width * rng.f64())).filter(|sample| function.is_tame(sample));
        let samples: Vec<_> = samples.map(|sample| graph.evaluate(arguments(&sample)).unwrap()).collect();
        for (row, &output) in graph.outputs().iter().enumerate() {
            bounds.select(&graph, output);
            let Interval { low, high } = bounds.over(&graph, arguments(&intervals));
            for value in samples.iter().map(|sample| sample[row]) {
                assert!(
                    low <= value && value <= high,
                    "{value} is outside {low}..{high} in {function:?} at {x:?} + {width}"
                );
            }
        }
        !samples.is_empty()
    });
}

#[test]
fn a_linear_result_has_the_same_derivatives_at_any_state() {
    for_random_functions(300, |function, [x, mut other], _| {
        (other[0], other[INPUTS - 1]) = (x[0], x[INPUTS - 1]);
        let (here, there) = (function.results(arguments(&duals(&x))), function.results(arguments(&duals(&other))));
        let degrees: Vec<Degree> = Degrees::default().of_outputs(&function.built()).collect();
        for row in (0..STATES).filter(|&row| degrees[row] <= Degree::Linear && function.is_tame(&other)) {
            assert_close(&here[row].lanes[..STATES], &there[row].lanes[..STATES], function);
            assert!(degrees[row] == Degree::Linear || here[row].value == there[row].value, "{function:?}");
        }
        degrees.contains(&Degree::Linear)
    });
}
