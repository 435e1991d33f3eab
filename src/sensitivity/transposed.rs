//! The right-hand side of the adjoint equation, `-Jᵀ λ`, as a reverse sweep over the operations of `f`.
//!
//! The sweep is generic over the scalar, so it is a model like any other: its pattern, its matrix `Mᵀ + γh Jᵀ` and its
//! linear solver follow from it as they do from the user's.
//!
//! The operations come from the graph of `f`, if one graph holds at every state. Otherwise `f` is recorded anew at each time.

use crate::model::adapters::{Evaluate, Function, Generic};
use crate::model::buffers::{SelectVector, VectorPerType};
use crate::model::domain::Resolution;
use halode_expr::graph::Graph;
use halode_expr::op::Arguments;
use halode_expr::passes::dependence::{Grade, grade};
use halode_expr::passes::reverse::ReverseSweep;
use halode_expr::recorded::{Recorded, Source};
use halode_expr::scalar::Scalar;
use halode_expr::tape::Tape;
use halode_expr::traced::Traced;
use halode_expr::tracer::Tracer;
use halode_integrators::base::context::Window;
use halode_integrators::base::vector::all_finite;
use halode_integrators::sensitivity::trajectory::Trajectory;

/// The reverse sweep over the graph of `f`.
struct Replay {
    sweep: ReverseSweep,
    /// The sweep at the time before the latest, if two are kept.
    earlier: Option<ReverseSweep>,
    /// The graph, if it came from a trace. A Rust function may read a `Cell`, so calls must confirm that it still computes this.
    traced: Option<Graph>,
    /// A call has confirmed the graph since the user's code last had the chance to change `f`.
    is_confirmed: bool,
}

impl Replay {
    /// Returns nothing unless one graph holds at every state, and its derivatives are finite at this one.
    fn new(f: &mut dyn Function, t: f64, y: &[f64]) -> Option<Self> {
        let p = f.parameter_values().to_vec();
        let at = Arguments { t, y, p: &p };
        let (sweep, traced) = match f.generic()?.own_graph() {
            Some(own) => (ReverseSweep::new(&own.graph, at), None),
            None => {
                let graph = trace(f, at).filter(|graph| grade(graph) == Grade::Closed)?;
                (ReverseSweep::new(&graph, at), Some(graph))
            }
        };
        let mut product = vec![0.0; y.len() + p.len()];
        sweep.run(&vec![1.0; y.len()], &mut product, &mut Vec::new());
        all_finite(&product).then_some(Self { sweep, earlier: None, traced, is_confirmed: true })
    }

    /// Moves to a point. Returns whether the graph still equals `f`.
    fn move_to(&mut self, f: &mut dyn Function, t: f64, y: &[f64]) -> bool {
        self.sweep.move_to(t, y);
        std::mem::replace(&mut self.is_confirmed, true)
            || self.traced.as_ref().is_none_or(|graph| agrees(graph, f, t, y))
    }
}

/// The whole graph of a function that has parameters. Any other may be a grid, whose cells are never traced.
fn trace(f: &mut dyn Function, at: Arguments<'_, f64>) -> Option<Graph> {
    f.parameters()?;
    let mut tracer = Tracer::default();
    let graph = tracer.whole(at, at.y.len(), |at, dy| {
        f.parameters().into_iter().for_each(|parameters| at.p.clone_into(parameters.traced()));
        f.generic().into_iter().for_each(|f| f.traced(at.t, at.y, dy));
        f.parameters().into_iter().for_each(|parameters| parameters.traced().clear());
    });
    graph.map(std::mem::take)
}

/// Whether a graph gives exactly what `f` gives at a point. `f` is called on constants of the tracing type, which round as the
/// graph does. On `f64`, the compiler may have replaced a power by something that differs in the last bit.
fn agrees(graph: &Graph, f: &mut dyn Function, t: f64, y: &[f64]) -> bool {
    let inputs: Vec<Traced> = y.iter().map(|&y| y.into()).collect();
    let mut outputs = inputs.clone();
    f.generic().into_iter().for_each(|f| f.traced(t.into(), &inputs, &mut outputs));
    let values = graph.evaluate(Arguments { t, y, p: f.parameter_values() });
    values.is_some_and(|values| outputs.iter().map(Scalar::value).eq(values))
}

/// The local derivatives of `f` at one time. The inputs of the tape are the state, and then the parameters.
#[derive(Default)]
struct Recording {
    tape: Tape,
    /// The node of each row, and the row's derivative by that node. A constant row has node 0 and derivative 0.
    rows: Vec<(u32, f64)>,
}

impl Recording {
    /// Records `f`, with `numbers` as work space. Returns whether all of `f` is on the tape.
    fn record(&mut self, f: &mut dyn Function, t: f64, y: &[f64], numbers: &mut Vec<Recorded>) -> bool {
        let Self { tape, rows } = self;
        tape.begin(y.len() + f.parameter_values().len());
        numbers.resize(2 * y.len(), Recorded::default());
        let (inputs, outputs) = numbers.split_at_mut(y.len());
        inputs.iter_mut().zip(y).enumerate().for_each(|(index, (input, &y))| *input = Recorded::input(tape, index, y));
        if let Some((values, recorded)) = f.parameters().map(|parameters| parameters.recorded()) {
            recorded.clear();
            recorded.extend(values.iter().enumerate().map(|(j, &p)| Recorded::input(tape, y.len() + j, p)));
        }
        f.generic().into_iter().for_each(|f| tape.run(|| f.recorded(t, inputs, outputs)));
        f.parameters().into_iter().for_each(|parameters| parameters.recorded().1.clear());
        let mut is_complete = true;
        rows.clear();
        rows.extend(outputs.iter().map(|row| match row.source(tape) {
            Source::Node(node) => (node, row.derivative),
            Source::Constant => (0, 0.0),
            Source::Spoiled => {
                is_complete = false;
                (0, f64::NAN)
            }
        }));
        is_complete
    }

    /// As [`ReverseSweep::run`], but a node whose adjoint `is_skipped` passes nothing on.
    #[inline]
    fn sweep<S: Scalar>(&self, v: &[S], out: &mut [S], adjoints: &mut Vec<S>, is_skipped: impl Fn(&S) -> bool) {
        adjoints.resize(self.tape.len(), S::default());
        for (&(node, derivative), weight) in self.rows.iter().zip(v) {
            if derivative != 0.0 && !is_skipped(weight) {
                adjoints[node as usize] -= *weight * derivative;
            }
        }
        self.tape.sweep_back(adjoints, is_skipped);
        out.copy_from_slice(&adjoints[..out.len()]);
        adjoints[..self.tape.inputs()].fill(S::default());
    }
}

/// Whether `f` can be recorded at a point.
pub(crate) fn is_recordable(f: &mut dyn Function, t: f64, y: &[f64]) -> bool {
    f.generic().is_some() && Recording::default().record(f, t, y, &mut Vec::new())
}

/// `f` linearized along the forward solution. It outlives each [`Transposed`], so that its memory is kept.
pub(crate) struct Linearization {
    /// While there is a replay, nothing is recorded.
    replay: Option<Replay>,
    /// The latest recording comes first.
    recordings: [Recording; 2],
    /// The adjoint's time at the latest linearization, and at the one before.
    times: [Option<f64>; 2],
    /// Whether the linearization before the latest is kept too.
    keeps_two: bool,
    /// How finely the forward state is known.
    resolution: Resolution,
    /// The forward state at the latest time.
    y: Vec<f64>,
    numbers: Vec<Recorded>,
    /// Each sweep leaves these at zero.
    adjoints: VectorPerType,
    /// Some recording has missed a part of `f`, which ran on another thread or did not fit.
    pub is_spoiled: bool,
}

impl Linearization {
    pub fn new(resolution: Resolution) -> Self {
        Self {
            replay: None,
            recordings: Default::default(),
            times: [None; 2],
            keeps_two: false,
            y: vec![0.0; resolution.n],
            resolution,
            numbers: Vec::new(),
            adjoints: VectorPerType::default(),
            is_spoiled: false,
        }
    }

    /// Replays the graph of `f` from now on, if it has one that holds at every state. `(t, y)` is a point of the solution.
    pub fn use_graph(&mut self, f: &mut dyn Function, t: f64, y: &[f64]) {
        self.replay = Replay::new(f, t, y);
    }

    /// A Rosenbrock step keeps returning to the time of its start, so it pays to keep the linearization there, unless
    /// that is only arithmetic. For other methods a second linearization would only crowd the cache.
    pub fn expect_repeated_times(&mut self, is_expected: bool) {
        self.keeps_two = is_expected && self.replay.as_ref().is_none_or(|replay| replay.sweep.is_costly_to_move());
        if let Some(replay) = &mut self.replay {
            replay.earlier = self.keeps_two.then(|| replay.sweep.clone());
        }
    }

    /// Exchanges the latest linearization with the one before.
    fn swap(&mut self) {
        self.times.swap(0, 1);
        match &mut self.replay {
            Some(Replay { sweep, earlier: Some(earlier), .. }) => std::mem::swap(sweep, earlier),
            _ => self.recordings.swap(0, 1),
        }
    }

    /// Records `f` from now on.
    fn drop_replay(&mut self) {
        if self.replay.take().is_some() {
            self.times[1] = None;
        }
    }

    /// Linearizes `f` at the time `t` and the state `self.y`.
    fn linearize(&mut self, f: &mut dyn Function, t: f64) {
        if !self.replay.as_mut().is_some_and(|replay| replay.move_to(f, t, &self.y)) {
            self.drop_replay();
            self.is_spoiled |= !self.recordings[0].record(f, t, &self.y, &mut self.numbers);
        }
    }

    #[inline]
    fn sweep<S: Scalar>(
        &mut self,
        adjoint: &[S],
        out: &mut [S],
        select: SelectVector<S>,
        is_skipped: impl Fn(&S) -> bool,
    ) {
        match &self.replay {
            Some(replay) => replay.sweep.run(adjoint, out, select(&mut self.adjoints)),
            None => self.recordings[0].sweep(adjoint, out, select(&mut self.adjoints), is_skipped),
        }
    }
}

/// Where the forward state comes from.
#[derive(Clone, Copy)]
pub(crate) enum Along<'a> {
    /// A stored solution. The adjoint's time is the local time of the trajectory, and `f` is called only within the window.
    Trajectory(&'a Trajectory, Window),
    /// One point, whatever the adjoint's time. The forcing is added to the right-hand side.
    Point { t: f64, y: &'a [f64], forcing: &'a [f64] },
}

/// The adjoint equation of `f`, over one stretch of the backward solve.
pub(crate) struct Transposed<'a> {
    f: &'a mut dyn Function,
    along: Along<'a>,
    linearization: &'a mut Linearization,
}

impl<'a> Transposed<'a> {
    pub fn new(f: &'a mut dyn Function, along: Along<'a>, linearization: &'a mut Linearization) -> Self {
        // Between two stretches the forward solve may have been repeated, with the user's resets.
        linearization.times = [None; 2];
        linearization.replay.iter_mut().for_each(|replay| replay.is_confirmed = false);
        Self { f, along, linearization }
    }

    /// Linearizes `f` at the adjoint's time `t`, unless that has been done. If the state `is_outside` the domain of `f`, it is
    /// first mirrored into it.
    fn move_to(&mut self, t: f64, is_outside: bool) {
        let linearization = &mut *self.linearization;
        if linearization.keeps_two && linearization.times[0] != Some(t) {
            linearization.swap();
        }
        if linearization.times[0].replace(t) == Some(t) && !is_outside {
            return;
        }
        let forward_time = match self.along {
            Along::Trajectory(trajectory, window) => {
                trajectory.state(t, &mut linearization.y);
                trajectory.time(t).clamp(window.earliest, window.latest)
            }
            Along::Point { t, y, .. } => {
                linearization.y.copy_from_slice(y);
                t
            }
        };
        if is_outside {
            linearization.resolution.mirror(&mut linearization.y);
        }
        linearization.linearize(self.f, forward_time);
    }

    fn add_forcing<S: Scalar>(&self, out: &mut [S]) {
        if let Along::Point { forcing, .. } = self.along {
            out.iter_mut().zip(forcing).for_each(|(out, &forcing)| *out += forcing);
        }
    }
}

impl Evaluate for Transposed<'_> {
    fn evaluate<S: Scalar>(&mut self, t: S, adjoint: &[S], out: &mut [S], select: SelectVector<S>) {
        self.move_to(t.value(), false);
        self.linearization.sweep(adjoint, out, select, |_| false);
        self.add_forcing(out);
    }
}

impl Function for Transposed<'_> {
    /// If `out` is longer than the state, it also gets `-(∂f/∂p)ᵀ λ`.
    fn call(&mut self, t: f64, adjoint: &[f64], out: &mut [f64]) {
        self.move_to(t, false);
        self.linearization.sweep(adjoint, out, |vectors| &mut vectors.plain, |_| false);
        if !all_finite(out) && all_finite(adjoint) {
            // An infinite derivative does no harm where its adjoint is 0. Only the sweep over a recording can skip those.
            self.linearization.drop_replay();
            self.move_to(t, true);
            self.linearization.sweep(adjoint, out, |vectors| &mut vectors.plain, |&weight| weight == 0.0);
        }
        self.add_forcing(out);
    }

    fn generic(&mut self) -> Option<&mut dyn Generic> {
        Some(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::ParametricOde;
    use crate::model::parametric::Parametric;
    use std::cell::Cell;

    /// `y' = k p exp(y)`, where `k` is hidden from the trace.
    struct Growth<'a>(&'a Cell<f64>);

    impl ParametricOde for Growth<'_> {
        fn rhs<S: Scalar>(&self, _: S, y: &[S], p: &[S], dy: &mut [S]) {
            dy[0] = self.0.get() * p[0] * y[0].exp();
        }
    }

    /// `y' = p y` where the logarithm is NaN, and `p max(ln y, 0)` elsewhere.
    struct Undefined;

    impl ParametricOde for Undefined {
        fn rhs<S: Scalar>(&self, _: S, y: &[S], p: &[S], dy: &mut [S]) {
            dy[0] = p[0] * if y[0].ln().is_nan() { y[0] } else { y[0].ln().max(0.0) };
        }
    }

    #[test]
    fn a_branch_on_nan_is_followed_where_the_trace_did_not_take_it() {
        let (f, mut linearization) =
            (&mut Parametric::new(Undefined, &[3.0]), Linearization::new(Resolution::uniform(1, 0.0)));
        linearization.use_graph(f, 0.0, &[2.0]);
        // No call that confirms the graph may come to its rescue.
        linearization.y[0] = -2.0;
        linearization.linearize(f, 0.0);
        let mut out = [0.0; 2];
        linearization.sweep(&[1.0], &mut out, |vectors| &mut vectors.plain, |_| false);
        assert_eq!(out, [-3.0, 2.0]);
    }

    #[test]
    fn a_traced_graph_is_dropped_once_the_function_has_changed() {
        let k = Cell::new(2.0);
        let (f, mut linearization) =
            (&mut Parametric::new(Growth(&k), &[3.0]), Linearization::new(Resolution::uniform(1, 0.0)));
        linearization.use_graph(f, 0.0, &[1.0]);
        for (new_k, is_replayed) in [(2.0, true), (5.0, false)] {
            k.set(new_k);
            let (along, mut out) = (Along::Point { t: 0.0, y: &[0.0], forcing: &[] }, [0.0; 2]);
            Transposed::new(f, along, &mut linearization).call(0.0, &[1.0], &mut out);
            assert_eq!((out, linearization.replay.is_some()), ([-3.0 * new_k, -new_k], is_replayed));
        }
    }
}
