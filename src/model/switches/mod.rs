//! Reads from one pass of `f` what it costs, and when it will next switch.

mod decision;
mod range;

use super::adapters::Function;
use super::derivatives::{Pair, Point};
use decision::Decision;
use halode_expr::watched::log::{Lease, Operand};
use halode_expr::watched::{Watched, count_operations};
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::error::{Error, ErrorKind, error};
use halode_integrators::base::system::{NextSwitch, SwitchRequest};

/// A state longer than this does not keep the vectors of the pass, as they would outweigh the cost of making them.
const LONGEST_KEPT: usize = 20_000;
/// A decision chatters if it changes this often within as many least gaps.
const CHATTER: usize = 4;
/// The share by which a coefficient may change, and the most nodes that are evaluated to find out.
const GENTLE: f64 = 0.2;
const MOST_EVALUATED: usize = 256;

pub(crate) struct Survey {
    log: Lease,
    comm: Communicator,
    watched: Pair<Watched>,
    decision: Decision,
    /// Each node at two times.
    values: Vec<[f64; 2]>,
    /// The pass is repeated whenever the equations may have changed.
    is_kept_current: bool,
    /// The cost of the last pass, in additions. It leaves out what other threads did.
    pub operations: f64,
}

impl Default for Survey {
    fn default() -> Self {
        Self {
            log: Lease::new(),
            comm: Communicator::default(),
            watched: Pair::new(0),
            decision: Decision::default(),
            values: Vec::new(),
            is_kept_current: false,
            operations: 0.0,
        }
    }
}

impl Survey {
    /// Refuses an `f` that reaches other ranks, unless the solve is theirs too.
    pub fn new(f: &mut dyn Function, at: Point<'_>, comm: Communicator) -> Result<Self, Error> {
        let mut survey = Self { comm, ..Self::default() };
        survey.watch(f, at);
        if survey.log.0.program().crosses_ranks && !comm.is_shared() {
            let message = "the right-hand side exchanges values with other ranks, so its Ivp must come from the PDE's `ivp`, or \
                           go through World::partitioned; a root, a steady state or a Jacobian is not offered across ranks";
            return Err(error(ErrorKind::Unsupported, message));
        }
        Ok(survey)
    }

    fn watch(&mut self, f: &mut dyn Function, at: Point<'_>) {
        let (log, watched) = (self.log.0, &mut self.watched);
        let Some(generic) = f.generic() else { return };
        log.clear();
        watched.load(at.y.iter().map(|&y| Watched::state(y, log)));
        self.operations =
            count_operations(|| generic.watched(Watched::time(at.t, log), &watched.input, &mut watched.output));
        // A component without a rate holds a value until a reset, such as the time of the next pulse. A second pass, in which
        // it is a constant, adds its decisions to the log.
        let may_hide_switch = log.may_be_steep() && log.program().mixes_time_and_state();
        if self.comm.any(may_hide_switch) && self.comm.any(watched.output.iter().any(Watched::is_constant_zero)) {
            let components = watched.input.iter_mut().zip(at.y).zip(&watched.output);
            components.filter(|(_, rate)| rate.is_constant_zero()).for_each(|((input, &y), _)| *input = y.into());
            generic.watched(Watched::time(at.t, log), &watched.input, &mut watched.output);
        }
        if at.y.len() > LONGEST_KEPT {
            *watched = Pair::new(0);
        }
    }

    /// See [`Model::may_jump`](halode_integrators::base::system::Model::may_jump).
    pub fn may_jump(&mut self, f: &mut dyn Function, at: Point<'_>) -> bool {
        self.watch(f, at);
        self.log.0.may_be_steep() || !self.is_autonomous()
    }

    /// Whether the last pass shows that `f` never depends on the time.
    pub fn is_autonomous(&self) -> bool {
        let program = self.log.0.program();
        program.nodes.is_empty() && !program.is_incomplete && !self.log.0.branches_on_state()
    }

    /// Whether each function of the time that meets the state keeps its size between two times.
    pub fn varies_little_between(&mut self, from: f64, to: f64) -> bool {
        let program = &self.log.0.program();
        if !self.is_kept_current || program.is_incomplete || program.nodes.len() > MOST_EVALUATED {
            return false;
        }
        let is_gentle = |[a, b]: [f64; 2]| (a - b).abs() <= GENTLE * a.abs().min(b.abs());
        self.values.clear();
        program.nodes.iter().all(|node| {
            let [a, b] = node.operands.map(|operand| match operand {
                Operand::Constant(value) => [value; 2],
                Operand::Time => [from, to],
                Operand::Node(index) => self.values[index],
            });
            let values = [0, 1].map(|at| (node.rule.function)(a[at], b[at]));
            self.values.push(values);
            !node.meets_state || is_gentle(values)
        })
    }

    /// See [`System::find_switch`](halode_integrators::base::system::System::look_ahead).
    pub fn find_switch(&mut self, f: &mut dyn Function, request: &SwitchRequest<'_>) -> NextSwitch {
        self.is_kept_current = true;
        if !request.is_as_set_up {
            self.watch(f, Point { t: request.t, y: request.y });
        }
        let (program, decision) = (&self.log.0.program(), &mut self.decision);
        // A decision stands as a constant only up to its own switch, which is listed before its uses.
        let (mut switch, mut until) = (None, request.until);
        for &node in &program.decisions {
            decision.select(program, node);
            let Some(change) = decision.next_change(program, request.t, until) else {
                continue;
            };
            let soon = change.after + (CHATTER as f64 * request.least_gap).copysign(request.until - request.t);
            let again = |from, _| decision.next_change(program, from, soon).map(|change| change.after);
            if request.least_gap == 0.0 || (1..CHATTER).try_fold(change.after, again).is_none() {
                (switch, until) = (Some(decision.time_of(program, change)), change.before);
            }
        }
        NextSwitch { switch, depends_on_state: self.log.0.branches_on_state() }
    }
}
