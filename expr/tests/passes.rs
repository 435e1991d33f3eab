//! The passes against values that are worked out by hand.

use halode_expr::Scalar;
use halode_expr::builder::Builder;
use halode_expr::graph::Graph;
use halode_expr::op::{Arguments, Binary, Op, Unary};
use halode_expr::passes::bounds::{Bounds, Interval};
use halode_expr::passes::cost;
use halode_expr::passes::degree::{Degree, Degrees};
use halode_expr::passes::dependence::{Grade, Inputs, branches_on_state, depends_on_time, grade, jacobian_pattern};
use halode_expr::passes::extract::Extractor;
use halode_expr::passes::interpreter::Program;
use halode_expr::passes::lower::lower;
use halode_expr::passes::reverse::ReverseSweep;
use halode_expr::traced::{Traced, count_operations};
use halode_expr::tracer::Tracer;
use std::cell::Cell;

const POINT: Arguments<'static, f64> = Arguments { t: 0.5, y: &[2.0, 3.0], p: &[4.0] };

/// The graph of a function of `(t, y[0], y[1], p[0])` with one result.
fn trace(f: impl FnOnce(Traced, Traced, Traced, Traced) -> Traced) -> Graph {
    Tracer::default().whole(POINT, 1, |at, out| out[0] = f(at.t, at.y[0], at.y[1], at.p[0])).unwrap().clone()
}

#[test]
fn graphs_and_programs_can_be_shared_between_threads() {
    let graph = trace(|t, x, y, p| p * x * y + t);
    let program: Program = lower(&graph);
    std::thread::scope(|scope| {
        scope.spawn(|| assert_eq!(graph.evaluate(POINT), Some(vec![24.5])));
        scope.spawn(|| {
            let mut out = [0.0];
            program.run(&mut vec![0.0; program.slots()], POINT, &mut out);
            assert_eq!(out, [24.5]);
        });
    });
}

#[test]
fn the_builder_merges_equal_formulas_and_folds_constants() {
    let mut builder = Builder::default();
    let (x, p, two) = (builder.variable(0), builder.parameter(0, 3.0), builder.constant(2.0));
    assert_eq!(builder.binary(Binary::Add, x, p), builder.binary(Binary::Add, x, p));
    assert_eq!(builder.binary(Binary::Multiply, two, two), builder.constant(4.0));
    assert_eq!(builder.select(two, x, p), x);
    let power = builder.binary(Binary::Power, p, two);
    assert_eq!((builder.inputs(power), builder.value_at_parameters(power)), (Inputs::PARAMETERS, Some(9.0)));
    assert_eq!(builder.value_at_parameters(x), None);
}

#[test]
fn extraction_fixes_the_parameters_and_drops_what_is_not_needed() {
    let mut builder = Builder::default();
    let (x, p, t) = (builder.variable(0), builder.parameter(0, 2.0), builder.time());
    let (power, sine) = (builder.binary(Binary::Power, x, p), builder.unary(Unary::Sin, t));
    let result = builder.select(p, power, sine);
    let extract = |parameters| Extractor::default().extract(builder.graph(), &[result], parameters);
    let (fixed, free) = (extract(Some(&[2.0])), extract(None));
    assert!(matches!(fixed.op(fixed.outputs()[0]), Op::Unary(Unary::Square, _)));
    assert_eq!((depends_on_time(&fixed), depends_on_time(&free)), (false, true));
    assert_eq!((cost::of_program(&lower(&fixed)), cost::of_program(&lower(&free))), (1.0, 60.0));
    assert_eq!((fixed.evaluate(POINT), free.evaluate(POINT)), (Some(vec![4.0]), Some(vec![16.0])));
}

#[test]
fn a_trace_is_graded_by_what_the_function_acted_on() {
    let cube = |x: Traced| x.lift(&[x.value().powi(3), 3.0 * x.value().powi(2)]);
    assert_eq!(grade(&trace(|t, x, y, _| x.max(y).abs() * t.floor())), Grade::Closed);
    assert_eq!(grade(&trace(|_, x, _, p| if p > 1.0 { x * cube(p) } else { x })), Grade::Closed);
    assert_eq!(grade(&trace(|_, x, y, _| if x.is_finite() { x } else { y })), Grade::Guarded);
    assert_eq!(grade(&trace(|_, x, y, _| x * y.floor().value())), Grade::Guarded);
    assert_eq!(grade(&trace(|t, x, _, _| x * t.value())), Grade::OnePoint);

    let guarded = trace(|_, x, y, _| if x < y { x * y } else { x });
    assert_eq!(grade(&guarded), Grade::Guarded);
    assert_eq!(guarded.evaluate(Arguments { y: &[1.0, 7.0], ..POINT }), Some(vec![7.0]));
    assert_eq!(guarded.evaluate(Arguments { y: &[7.0, 1.0], ..POINT }), None);

    let (lifted, mut gradient) = (trace(|_, x, y, _| y * cube(x)), [0.0; 2]);
    assert_eq!((grade(&lifted), lifted.evaluate(POINT)), (Grade::OnePoint, Some(vec![24.0])));
    assert_eq!(lifted.evaluate(Arguments { y: &[2.5, 3.0], ..POINT }), None);
    ReverseSweep::new(&lifted, POINT).run(&[-1.0, 0.0], &mut gradient, &mut Vec::new());
    assert_eq!(gradient, [36.0, 8.0]);
}

#[test]
fn a_number_kept_from_an_earlier_trace_gives_no_graph() {
    let (mut tracer, kept) = (Tracer::default(), Cell::new(Traced::default()));
    let mut f = || tracer.whole(POINT, 1, |at, out| out[0] = at.y[1] + kept.replace(at.y[0] * 2.0)).is_some();
    assert_eq!([f(), f()], [true, false]);
}

#[test]
fn degrees_follow_the_formulas() {
    let degree = |graph: Graph| Degrees::default().of_outputs(&graph).next().unwrap();
    assert_eq!(degree(trace(|_, x, y, _| 0.0 * x.exp() / y)), Degree::Zero);
    assert_eq!(degree(trace(|t, x, _, p| (t * p).sin() + x.powi(0))), Degree::Constant);
    assert_eq!(degree(trace(|t, x, y, p| t.exp() * x - y.powf(1.0) / p + 1.0)), Degree::Linear);
    assert_eq!(degree(trace(|_, x, y, _| x / (1.0 + 0.0 * y))), Degree::Linear);
    assert_eq!(degree(trace(|_, x, y, _| x * y)), Degree::Polynomial);
    assert_eq!(degree(trace(|_, x, _, _| x.powi(3))), Degree::Polynomial);
    for general in [trace(|_, x, _, _| x.powi(-1)), trace(|_, x, y, _| x / y), trace(|_, x, _, _| x.max(0.0))] {
        assert_eq!(degree(general), Degree::General);
    }
}

#[test]
fn the_pattern_has_both_branches_and_no_condition() {
    let mut builder = Builder::default();
    let [a, b, c] = [0, 1, 2].map(|index| builder.variable(index));
    let (select, step) = (builder.select(a, c, b), builder.unary(Unary::Floor, b));
    let product = builder.binary(Binary::Multiply, step, a);
    let graph = Extractor::default().extract(builder.graph(), &[select, product, c], None);
    assert_eq!(jacobian_pattern(&graph, 2, 100), Some(vec![[0, 1], [0, 2], [1, 0]]));
    assert_eq!(jacobian_pattern(&graph, 2, 3), None);
}

#[test]
fn bounds_are_sharp_where_the_time_occurs_once() {
    let bounds = |graph: Graph, from, to| {
        let mut bounds = Bounds::default();
        bounds.select(&graph, graph.outputs()[0]);
        let Interval { low, high } = bounds.over(&graph, Arguments::time(Interval::between(from, to)));
        [low, high]
    };
    assert_eq!(bounds(trace(|t, _, _, _| (t - 1.0).powi(2)), -1.0, 4.0), [0.0, 9.0]);
    assert_eq!(bounds(trace(|t, _, _, _| t.sin()), 0.0, 2.0), [0.0, 1.0]);
    assert_eq!(bounds(trace(|t, _, _, _| t.rem_euclid(24.0)), 25.0, 30.0), [1.0, 6.0]);
    assert_eq!(bounds(trace(|t, _, _, _| t.rem_euclid(24.0)), 20.0, 30.0), [0.0, 24.0]);
    assert_eq!(bounds(trace(|t, _, _, _| 1.0 / t), -1.0, 1.0), [f64::NEG_INFINITY, f64::INFINITY]);
}

#[test]
fn the_time_part_of_a_large_state_stays_small_on_any_thread() {
    let mut tracer = Tracer::default();
    let operations = count_operations(|| {
        tracer.trace_time_part(1.0, |trace| {
            let (t, y) = (trace.time(), trace.state(0.5));
            let cell = move || if t > 2.0 { y } else { t.sin() * y * y };
            std::thread::spawn(cell).join().unwrap();
            (0..1000).for_each(|_| _ = cell());
        });
    });
    let part = tracer.time_part();
    assert_eq!((operations, part.operations(), part.graph().guards().len()), (22_000.0, 2, 1));
    assert!(part.is_polynomial_in_state() && !part.branches_on_state() && !part.is_incomplete());

    tracer.trace_time_part(1.0, |trace| assert!(trace.time() > trace.state(0.5)));
    let part = tracer.time_part();
    assert!(!part.is_polynomial_in_state() && part.branches_on_state() && part.is_incomplete());
}

#[test]
fn the_reverse_sweep_takes_the_side_of_a_jump_that_the_graph_takes() {
    let (graph, mut gradient) = (trace(|_, x, y, _| x * (y / 49.0).floor()), [0.0; 2]);
    ReverseSweep::new(&graph, Arguments { y: &[2.0, 49.0], ..POINT }).run(&[-1.0, 0.0], &mut gradient, &mut Vec::new());
    assert_eq!(gradient, [1.0, 0.0]);
}

#[test]
fn a_test_for_nan_is_a_guard_even_where_it_fails() {
    let graph = trace(|_, x, _, _| if x.ln().is_nan() { x } else { x.ln().max(0.0) });
    assert_eq!((grade(&graph), graph.evaluate(POINT)), (Grade::Guarded, Some(vec![2f64.ln()])));
    assert_eq!(graph.evaluate(Arguments { y: &[-1.0, 3.0], ..POINT }), None);
}

#[test]
fn only_a_comparison_or_a_condition_on_the_state_is_a_branch_on_it() {
    let mut builder = Builder::default();
    let (x, p) = (builder.variable(0), builder.parameter(0, 1.0));
    let cases = [
        (builder.binary(Binary::Max, x, p), false),
        (builder.select(p, x, p), false),
        (builder.unary(Unary::Heaviside, p), false),
        (builder.unary(Unary::Heaviside, x), true),
        (builder.binary(Binary::Less, p, x), true),
        (builder.select(x, p, x), true),
    ];
    for (node, expected) in cases {
        let graph = Extractor::default().extract(builder.graph(), &[node], None);
        assert_eq!(branches_on_state(&graph), expected, "{graph:?}");
    }
}
