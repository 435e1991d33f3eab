//! When one decision of `f` next comes out differently.

use super::range::Range;
use halode_expr::watched::log::{Operand, Program};

/// Bounds can fail to settle a decision at any width, as for `sin² + cos² > 1`. After this many stretches, the
/// least width doubles with every few, and the decision is only sampled.
const PATIENCE: usize = 4096;
const SAMPLES_PER_WIDTH: usize = 32;

/// Two adjacent times with different outcomes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Change {
    pub before: f64,
    pub after: f64,
}

/// The nodes that one decision needs.
#[derive(Default)]
pub(super) struct Decision {
    /// Rising, so that the decision is the last.
    nodes: Vec<usize>,
    is_needed: Vec<bool>,
    ranges: Vec<Range>,
}

fn midpoint(a: f64, b: f64) -> Option<f64> {
    Some(a.midpoint(b)).filter(|&middle| middle != a && middle != b)
}

impl Decision {
    pub fn select(&mut self, program: &Program, decision: usize) {
        self.nodes.drain(..).for_each(|node| self.is_needed[node] = false);
        self.is_needed.resize(program.nodes.len(), false);
        self.ranges.resize(program.nodes.len(), Range::between(0.0, 0.0));
        self.nodes.push(decision);
        let mut next = 0;
        while let Some(&node) = self.nodes.get(next) {
            for operand in program.nodes[node].operands {
                if let Operand::Node(earlier) = operand
                    && !std::mem::replace(&mut self.is_needed[earlier], true)
                {
                    self.nodes.push(earlier);
                }
            }
            next += 1;
        }
        self.nodes.sort_unstable();
    }

    fn range_of(&self, operand: Operand, times: Range) -> Range {
        match operand {
            Operand::Constant(value) => Range::between(value, value),
            Operand::Time => times,
            Operand::Node(node) => self.ranges[node],
        }
    }

    /// Bounds on the outcome between two times.
    fn outcomes(&mut self, program: &Program, a: f64, b: f64) -> Range {
        let mut last = Range::between(a, b);
        let times = last;
        for &index in &self.nodes {
            let node = &program.nodes[index];
            last = Range::of(node, node.operands.map(|operand| self.range_of(operand, times)));
            self.ranges[index] = last;
        }
        last
    }

    /// The first change on the way from `from` to `until`.
    pub fn next_change(&mut self, program: &Program, from: f64, until: f64) -> Option<Change> {
        let outcome = self.outcomes(program, from, from).low;
        let (mut reached, mut width, mut least_width) = (from, until - from, 0.0f64);
        for stretch in 0.. {
            if reached == until {
                break;
            }
            if stretch >= PATIENCE && stretch % SAMPLES_PER_WIDTH == 0 {
                least_width = 2.0 * least_width.max(width.abs());
            }
            let end = if width.abs() < (until - reached).abs() { reached + width } else { until };
            let is_settled = self.outcomes(program, reached, end).is_just(outcome);
            if !is_settled && width.abs() > least_width && midpoint(reached, end).is_some() {
                width = 0.5 * (end - reached);
            } else if is_settled || self.outcomes(program, end, end).is_just(outcome) {
                (reached, width) = (end, 2.0 * width);
            } else {
                return Some(self.bisect(program, outcome, Change { before: reached, after: end }));
            }
        }
        None
    }

    fn bisect(&mut self, program: &Program, outcome: f64, mut change: Change) -> Change {
        while let Some(middle) = midpoint(change.before, change.after) {
            let is_before = self.outcomes(program, middle, middle).is_just(outcome);
            *(if is_before { &mut change.before } else { &mut change.after }) = middle;
        }
        change
    }

    /// Of the two times, the one that the user wrote: where the operands are equal, or else the rounder.
    pub fn time_of(&mut self, program: &Program, Change { before, after }: Change) -> f64 {
        let mut merit = |t: f64| {
            self.outcomes(program, t, t);
            let operands = self.nodes.last().map_or([Operand::Time; 2], |&node| program.nodes[node].operands);
            let [a, b] = operands.map(|operand| self.range_of(operand, Range::between(t, t)).low);
            (a == b, t.to_bits().trailing_zeros())
        };
        if merit(before) > merit(after) { before } else { after }
    }
}
