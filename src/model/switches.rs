//! Finds the next time at which a guard of `f` changes its value: a switch, where `f` has a jump or a kink.
//!
//! The search walks forward over intervals of time. An interval is passed if bounds on the guard show that it is constant there,
//! and is halved otherwise. So no pulse is too short to be found.

use halode_expr::graph::Graph;
use halode_expr::op::{Arguments, NodeId};
use halode_expr::passes::bounds::{Bounds, Interval};
use halode_integrators::base::system::SwitchRequest;

/// Bounds can fail to decide a guard at any width, as for `sin² + cos² > 1`. After this many intervals the guard is only sampled.
const MAX_BOUNDED_INTERVALS: usize = 4096;
/// While a guard is sampled, the spacing doubles after this many samples, so that the search ends.
const SAMPLES_PER_WIDTH: usize = 32;
/// A guard chatters, and is passed over, if it changes this many times within as many of the request's least gaps.
const CHATTER: usize = 4;

/// Two times at which a guard has different values. After bisection they are adjacent numbers.
#[derive(Debug, Clone, Copy)]
struct Change {
    before: f64,
    after: f64,
}

/// The first switch that the request asks for, among the guards of a graph of the time alone.
pub(super) fn first_switch(graph: &Graph, request: &SwitchRequest<'_>, bounds: &mut Bounds) -> Option<f64> {
    // The nodes after a guard take its value as a constant, which holds only up to that guard's own switch. The guards are
    // in the order in which `f` met them, so it is enough to search each only up to the earliest switch so far.
    let (mut switch, mut until) = (None, request.until);
    for guard in graph.guards() {
        bounds.select(graph, guard.node);
        let mut search = Search { graph, guard: guard.node, bounds };
        let Some(change) = search.next_change(request.t, until) else { continue };
        let soon = change.after + (CHATTER as f64 * request.least_gap).copysign(request.until - request.t);
        let change_again = |from, _| search.next_change(from, soon).map(|change| change.after);
        if request.least_gap == 0.0 || (1..CHATTER).try_fold(change.after, change_again).is_none() {
            (switch, until) = (Some(search.time_of(change)), change.before);
        }
    }
    switch
}

/// The number halfway between two, unless they are adjacent.
fn midpoint(a: f64, b: f64) -> Option<f64> {
    Some(a.midpoint(b)).filter(|&middle| middle != a && middle != b)
}

/// The search along one guard.
struct Search<'a> {
    graph: &'a Graph,
    guard: NodeId,
    bounds: &'a mut Bounds,
}

impl Search<'_> {
    /// Bounds on the guard between two times.
    fn between(&mut self, a: f64, b: f64) -> Interval {
        self.bounds.over(self.graph, Arguments::time(Interval::between(a, b)))
    }

    /// The first change on the way from `from` to `until`.
    fn next_change(&mut self, from: f64, until: f64) -> Option<Change> {
        let value = self.between(from, from).low;
        let (mut reached, mut width, mut least_width) = (from, until - from, 0.0f64);
        for intervals in 0.. {
            if reached == until {
                break;
            }
            if intervals >= MAX_BOUNDED_INTERVALS && intervals % SAMPLES_PER_WIDTH == 0 {
                least_width = 2.0 * least_width.max(width.abs());
            }
            let end = if width.abs() < (until - reached).abs() { reached + width } else { until };
            let is_constant = self.between(reached, end).is_only(value);
            if !is_constant && width.abs() > least_width && midpoint(reached, end).is_some() {
                width = 0.5 * (end - reached);
            } else if is_constant || self.between(end, end).is_only(value) {
                (reached, width) = (end, 2.0 * width);
            } else {
                return Some(self.bisect(value, Change { before: reached, after: end }));
            }
        }
        None
    }

    fn bisect(&mut self, value_before: f64, mut change: Change) -> Change {
        while let Some(middle) = midpoint(change.before, change.after) {
            let is_before = self.between(middle, middle).is_only(value_before);
            *(if is_before { &mut change.before } else { &mut change.after }) = middle;
        }
        change
    }

    /// Of two adjacent times, picks the one that the user most likely wrote: that at which the two sides of the comparison are
    /// equal, or else that with the shorter mantissa. The argument of a rounding is compared with 0.
    fn time_of(&mut self, Change { before, after }: Change) -> f64 {
        let mut merit = |t: f64| {
            self.between(t, t);
            let mut sides = self.graph.op(self.guard).operands().map(|operand| self.bounds.of(operand).low);
            (sides.next() == sides.next().or(Some(0.0)), t.to_bits().trailing_zeros())
        };
        if merit(before) > merit(after) { before } else { after }
    }
}
