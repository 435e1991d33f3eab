//! The right-hand side of the adjoint, `-Jᵀ λ`, as a reverse sweep over a recording of `f`.
//!
//! The sweep is generic over the scalar, so it is a model like any other: its pattern, its matrix `Mᵀ + γh Jᵀ` and its
//! linear solver follow from it as they do from the user's.

use crate::model::adapters::{Evaluate, Function, Generic, Spare, Spares};
use crate::model::domain::Resolution;
use halode_expr::recorded::{Recorded, Source};
use halode_expr::scalar::Scalar;
use halode_expr::script::Script;
use halode_expr::tape::Tape;
use halode_integrators::base::context::Window;
use halode_integrators::base::vector::all_finite;
use halode_integrators::sensitivity::trajectory::Trajectory;

/// `f` at one time.
#[derive(Default)]
struct Record {
    t: Option<f64>,
    tape: Tape,
    /// The node of each row, and the row's derivative by it. A constant has node 0 and derivative 0.
    rows: Vec<(u32, f64)>,
}

pub(crate) struct Sweeper {
    /// The latest first. A Rosenbrock step keeps returning to its start.
    records: [Record; 2],
    /// For other methods a second record would only crowd the cache.
    pub keeps_two: bool,
    /// With one, nothing is recorded.
    pub script: Option<Script>,
    /// How finely the user's state is known.
    resolution: Resolution,
    y: Vec<f64>,
    inputs: Vec<Recorded>,
    outputs: Vec<Recorded>,
    adjoints: Spares,
    pub is_spoiled: bool,
}

/// Where the user's state comes from.
#[derive(Clone, Copy)]
pub(crate) enum Along<'a> {
    /// The time is the local one of the trail. `f` is called within the window.
    Trajectory(&'a Trajectory, Window),
    /// One point, whatever the time. The forcing is added to the right-hand side.
    Point { t: f64, y: &'a [f64], forcing: &'a [f64] },
}

impl Sweeper {
    pub fn new(resolution: Resolution) -> Self {
        let (y, outputs) = (vec![0.0; resolution.n], vec![Recorded::default(); resolution.n]);
        Self {
            records: Default::default(),
            keeps_two: false,
            script: None,
            resolution,
            y,
            inputs: Vec::new(),
            outputs,
            adjoints: Spares::default(),
            is_spoiled: false,
        }
    }

    /// The tape's inputs are the state, and then the parameters.
    fn record(&mut self, f: &mut dyn Function, t: f64) {
        if let Some(script) = &mut self.script {
            return script.load(&self.y);
        }
        let (Self { records: [Record { tape, rows, .. }, _], y, inputs, outputs, .. }, count) =
            (&mut *self, f.parameter_values().len());
        tape.begin(y.len() + count);
        inputs.clear();
        inputs.extend(y.iter().enumerate().map(|(index, &y)| Recorded::input(tape, index, y)));
        if let Some((values, recorded)) = f.parameters().map(|parameters| parameters.recorded()) {
            recorded.clear();
            recorded.extend(values.iter().enumerate().map(|(j, &p)| Recorded::input(tape, y.len() + j, p)));
        }
        f.generic().into_iter().for_each(|f| tape.run(|| f.recorded(t, inputs, outputs)));
        f.parameters().into_iter().for_each(|parameters| parameters.recorded().1.clear());
        rows.clear();
        rows.extend(outputs.iter().map(|row| match row.source(tape) {
            Source::Node(node) => (node, row.slope),
            Source::Constant => (0, 0.0),
            Source::Spoiled => (0, f64::NAN),
        }));
        self.is_spoiled |= self.outputs.iter().any(|row| row.source(&self.records[0].tape) == Source::Spoiled);
    }

    #[inline]
    fn sweep<S: Scalar>(&mut self, adjoint: &[S], out: &mut [S], spare: Spare<S>, is_skipped: impl Fn(&S) -> bool) {
        let (Record { tape, rows, .. }, adjoints) = (&self.records[0], spare(&mut self.adjoints));
        if let Some(script) = &self.script {
            return script.sweep_back(adjoint, out, adjoints);
        }
        // Each sweep leaves them at zero.
        adjoints.resize(tape.len(), S::default());
        for (&(node, slope), &weight) in
            rows.iter().zip(adjoint).filter(|((_, slope), weight)| *slope != 0.0 && !is_skipped(weight))
        {
            adjoints[node as usize] -= weight * slope;
        }
        tape.sweep_back(adjoints, is_skipped);
        out.copy_from_slice(&adjoints[..out.len()]);
        adjoints[..tape.inputs()].fill(S::default());
    }
}

/// Whether `f` can be recorded at a point.
pub(crate) fn is_recordable(f: &mut dyn Function, t: f64, y: &[f64]) -> bool {
    let mut sweeper = Sweeper::new(Resolution::uniform(y.len(), 0.0));
    sweeper.y.copy_from_slice(y);
    sweeper.record(f, t);
    f.generic().is_some() && !sweeper.is_spoiled
}

pub(crate) struct Transposed<'a> {
    f: &'a mut dyn Function,
    along: Along<'a>,
    sweeper: &'a mut Sweeper,
}

impl<'a> Transposed<'a> {
    pub fn new(f: &'a mut dyn Function, along: Along<'a>, sweeper: &'a mut Sweeper) -> Self {
        sweeper.records.iter_mut().for_each(|record| record.t = None);
        Self { f, along, sweeper }
    }

    /// Makes the first record that of the time `t`. Just outside the domain of `f`, the state must be taken inside.
    fn turn_to(&mut self, t: f64, is_outside: bool) {
        let (sweeper, true_time) = match self.along {
            Along::Trajectory(trajectory, window) => {
                (&mut *self.sweeper, trajectory.time(t).clamp(window.earliest, window.latest))
            }
            Along::Point { t, .. } => (&mut *self.sweeper, t),
        };
        if sweeper.keeps_two && sweeper.records[0].t != Some(t) {
            sweeper.records.swap(0, 1);
        }
        if sweeper.records[0].t.replace(t) == Some(t) && !is_outside {
            return;
        }
        match self.along {
            Along::Trajectory(trajectory, _) => trajectory.state(t, &mut sweeper.y),
            Along::Point { y, .. } => sweeper.y.copy_from_slice(y),
        }
        if is_outside {
            sweeper.resolution.mirror(&mut sweeper.y);
        }
        sweeper.record(self.f, true_time);
    }

    fn add_forcing<S: Scalar>(&self, out: &mut [S]) {
        if let Along::Point { forcing, .. } = self.along {
            out.iter_mut().zip(forcing).for_each(|(out, &forcing)| *out += forcing);
        }
    }
}

impl Evaluate for Transposed<'_> {
    fn evaluate<S: Scalar>(&mut self, t: S, adjoint: &[S], out: &mut [S], spare: Spare<S>) {
        self.turn_to(t.value(), false);
        self.sweeper.sweep(adjoint, out, spare, |_| false);
        self.add_forcing(out);
    }
}

impl Function for Transposed<'_> {
    /// If `out` is longer than the state, it also gets `-(∂f/∂p)ᵀ λ`.
    fn call(&mut self, t: f64, adjoint: &[f64], out: &mut [f64]) {
        self.turn_to(t, false);
        self.sweeper.sweep(adjoint, out, |spares| &mut spares.plain, |_| false);
        if !all_finite(out) && all_finite(adjoint) {
            // An infinite slope does no harm where nothing depends on it.
            self.sweeper.script = None;
            self.turn_to(t, true);
            self.sweeper.sweep(adjoint, out, |spares| &mut spares.plain, |&weight| weight == 0.0);
        }
        self.add_forcing(out);
    }

    fn generic(&mut self) -> Option<&mut dyn Generic> {
        Some(self)
    }
}
