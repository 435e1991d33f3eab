//! What the solvers learn about `f` without differentiating it: its cost, whether it can jump, and how it depends on the time.
//!
//! A model that has a graph of its own and ignores the time needs no call for that. Any other is called once on tracing numbers,
//! which keep only the part of `f` that depends on the time. That part holds for the branches taken at one state.

use super::adapters::Function;
use super::buffers::Buffers;
use super::derivatives::Point;
use super::switches::first_switch;
use halode_expr::op::Arguments;
use halode_expr::passes::bounds::Bounds;
use halode_expr::traced::{Traced, count_operations};
use halode_expr::tracer::Tracer;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::error::{Error, ErrorKind, error};
use halode_integrators::base::system::{NextSwitch, SwitchRequest};

/// For a state longer than this, the vectors of tracing numbers are freed after each call. They are quick to make again.
const LONGEST_KEPT_STATE: usize = 20_000;
/// A coefficient varies little if it changes by at most this share of its size.
const SMALL_CHANGE: f64 = 0.2;
/// The most operations on the time that are evaluated to learn whether the coefficients vary little.
const MAX_EVALUATED_OPERATIONS: usize = 256;

/// The findings at the last point at which `f` was analysed.
#[derive(Default)]
pub(crate) struct Analysis {
    /// What a call of `f` costs, in additions. It leaves out what other threads do.
    pub operations: f64,
    is_polynomial_in_state: bool,
    branches_on_state: bool,
    /// The solver asks for switches, and so has `f` analysed again whenever the equations may have changed.
    is_kept_current: bool,
    comm: Communicator,
    tracer: Tracer,
    numbers: Buffers<Traced>,
    bounds: Bounds,
    /// The value of each node of the time part, at two times.
    values: Vec<[f64; 2]>,
}

impl Analysis {
    /// Refuses an `f` that exchanges values with other ranks, unless those ranks share the solve.
    pub fn new(f: &mut dyn Function, at: Point<'_>, comm: Communicator) -> Result<Self, Error> {
        let mut analysis = Self { comm, ..Self::default() };
        analysis.update(f, at);
        if analysis.tracer.time_part().crosses_ranks() && !comm.is_shared() {
            let message = "the right-hand side exchanges values with other ranks, so its Ivp must come from the PDE's `ivp`, or \
                           go through World::partitioned; a root, a steady state or a Jacobian is not offered across ranks";
            return Err(error(ErrorKind::Unsupported, message));
        }
        Ok(analysis)
    }

    fn update(&mut self, f: &mut dyn Function, at: Point<'_>) {
        let Self { operations, comm, tracer, numbers, .. } = self;
        let Some(f) = f.generic() else { return };
        if let Some(own) = f.own_graph().filter(|own| own.is_autonomous && !comm.is_shared()) {
            (*operations, self.is_polynomial_in_state) = (own.operations, own.is_polynomial_in_state);
            self.branches_on_state = own.branches_on_state;
            // Its time part is empty.
            return tracer.trace_time_part(at.t, |_| {});
        }
        tracer.trace_time_part(at.t, |trace| {
            numbers.load(at.y.iter().map(|&y| trace.state(y)));
            *operations = count_operations(|| f.traced(trace.time(), &numbers.input, &mut numbers.output));
            // A component whose rate is the constant 0 keeps its value until a reset, and may be the time of the next pulse.
            // A second call, with such components as constants, adds the guards that compare the time with them.
            if comm.any(trace.may_hide_switch()) && comm.any(numbers.output.iter().any(Traced::is_constant_zero)) {
                let components = numbers.input.iter_mut().zip(at.y).zip(&numbers.output);
                components.filter(|(_, rate)| rate.is_constant_zero()).for_each(|((input, &y), _)| *input = y.into());
                f.traced(trace.time(), &numbers.input, &mut numbers.output);
            }
        });
        self.is_polynomial_in_state = tracer.time_part().is_polynomial_in_state();
        self.branches_on_state = tracer.time_part().branches_on_state();
        if at.y.len() > LONGEST_KEPT_STATE {
            *numbers = Buffers::default();
        }
    }

    /// Whether `f` can have a jump, or a rise as steep as one, near this point. A polynomial in the state alone cannot.
    pub fn may_jump(&mut self, f: &mut dyn Function, at: Point<'_>) -> bool {
        self.update(f, at);
        !self.is_polynomial_in_state || !self.is_autonomous()
    }

    /// Whether `f` ignores the time and has no branch on the state. Along a solution, its Jacobian then changes only as the state does,
    /// whereas a branch would make it jump.
    pub fn is_autonomous(&self) -> bool {
        let time_part = self.tracer.time_part();
        time_part.operations() == 0 && !time_part.is_incomplete() && !self.branches_on_state
    }

    /// Whether each function of the time that is combined with the state has about the same value at two times.
    pub fn varies_little_between(&mut self, from: f64, to: f64) -> bool {
        let time_part = self.tracer.time_part();
        if !self.is_kept_current || time_part.is_incomplete() || time_part.operations() > MAX_EVALUATED_OPERATIONS {
            return false;
        }
        self.values.clear();
        time_part.operations() == 0
            || time_part.graph().nodes().iter().enumerate().all(|(index, op)| {
                let value_at = |side: usize, t| op.evaluate(Arguments::time(t), |node| self.values[node.index()][side]);
                let [a, b] = [value_at(0, from), value_at(1, to)];
                self.values.push([a, b]);
                !time_part.meets_state(index) || (a - b).abs() <= SMALL_CHANGE * a.abs().min(b.abs())
            })
    }

    /// See [`System::find_switch`](halode_integrators::base::system::System::find_switch).
    pub fn find_switch(&mut self, f: &mut dyn Function, request: &SwitchRequest<'_>) -> NextSwitch {
        self.is_kept_current = true;
        if !request.is_as_set_up {
            self.update(f, Point { t: request.t, y: request.y });
        }
        let time_part = self.tracer.time_part();
        let switch = first_switch(time_part.graph(), request, &mut self.bounds);
        NextSwitch { switch, depends_on_state: time_part.branches_on_state() }
    }
}
