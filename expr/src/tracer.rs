//! Runs a function on [`Traced`] numbers, and returns its graph or its time part.

use crate::graph::Graph;
use crate::op::{Arguments, NodeId};
use crate::time_part::TimePart;
use crate::trace::Lease;
use crate::traced::Traced;

/// Traces functions, one after another, and keeps the last result.
#[derive(Debug, Default)]
pub struct Tracer {
    lease: Lease,
    /// The arguments and the results of a whole trace.
    numbers: Vec<Traced>,
}

impl Tracer {
    /// Traces all that `f(arguments, results)` does at a point. The results arrive zeroed.
    ///
    /// Returns nothing if the graph would be too large, or if `f` sends a number to another rank or keeps one from an earlier trace.
    /// Otherwise [`grade`](crate::passes::dependence::grade) tells where the graph is valid.
    pub fn whole(
        &mut self,
        at: Arguments<'_, f64>,
        results: usize,
        f: impl FnOnce(Arguments<'_, Traced>, &mut [Traced]),
    ) -> Option<&mut Graph> {
        let origin = self.lease.begin_whole(at.y.len(), at.p.len())?;
        let leaves = (0..).map(|index| origin.with_node(NodeId(index)));
        self.numbers.clear();
        let values = [&at.t].into_iter().chain(at.y).chain(at.p);
        self.numbers.extend(values.zip(leaves).map(|(&value, origin)| Traced { value, origin }));
        let inputs = self.numbers.len();
        self.numbers.resize(inputs + results, Traced::default());
        let (inputs, results) = self.numbers.split_at_mut(inputs);
        let (y, p) = inputs[1..].split_at(at.y.len());
        f(Arguments { t: inputs[0], y, p }, results);
        self.lease.finish_whole(results.iter().map(|result| result.operand()))
    }

    /// Traces what `f` does with the time `t`. It may use other threads.
    pub fn trace_time_part(&mut self, t: f64, f: impl FnOnce(TimeTrace)) {
        f(TimeTrace { time: Traced { value: t, origin: self.lease.begin_time_part() } });
        self.lease.finish_time_part();
    }

    /// What the last call of [`trace_time_part`](Self::trace_time_part) found.
    pub fn time_part(&self) -> &TimePart {
        self.lease.time_part()
    }
}

/// Makes the inputs for a trace of the time part.
#[derive(Debug, Clone, Copy)]
pub struct TimeTrace {
    time: Traced,
}

impl TimeTrace {
    /// The time.
    pub fn time(self) -> Traced {
        self.time
    }

    /// A component of the state.
    #[inline]
    pub fn state(self, value: f64) -> Traced {
        Traced { value, origin: self.time.origin.unrecorded() }
    }

    /// Whether the function so far is not a polynomial in the state, and has let the time and the state meet. A component of the
    /// state may then set the time of a switch.
    pub fn may_hide_switch(self) -> bool {
        self.time.origin.log().may_hide_switch()
    }
}
