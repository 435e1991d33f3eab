//! Schedules the repeated timings of a sweep's rows.
//!
//! The sweep makes several *passes* over its rows. In a pass, a row may get a *turn*, in which its solve is timed. The
//! least time of all turns counts, so a row needs only one turn while the machine is quiet. The *budget* is the time
//! that a row should be given in all.

use std::time::Duration;

/// The number of passes. A fast row has a turn in each, and a slower row in every few.
const PASSES: usize = 24;
/// The turns that a row needs on a quiet machine.
const LEAST_TURNS: f64 = 5.0;
/// A row may take at most this many budgets.
const ALLOWANCE: f64 = 15.0;
/// The turns that a row gets even beyond its allowance, provided that one turn fits in it.
const TURNS_IF_SLOW: f64 = 3.0;
/// A turn counts as disturbed by other load if it took more than this multiple of the row's least time.
const DISTURBED: f64 = 1.15;
/// The accepted probability that all turns of a row are disturbed.
const RISK: f64 = 1e-3;
/// The least time that is recorded, as a coarse clock can show no time at all.
const TICK: f64 = 1e-7;

fn least(turns: &[f64]) -> f64 {
    turns.iter().copied().fold(f64::INFINITY, f64::min)
}

pub(super) struct Passes {
    budget: f64,
    /// For each row, the least time in each of its turns.
    rows: Vec<Vec<f64>>,
    /// The turns that a row needs to meet [`RISK`], at the disturbance seen so far.
    needed_turns: f64,
    /// The pass that is running, counted from 0.
    pub current: usize,
    pub count: usize,
}

impl Passes {
    pub fn new(budget: Duration, rows: usize) -> Self {
        let count = if budget.is_zero() { 1 } else { PASSES };
        Self {
            budget: budget.as_secs_f64(),
            rows: vec![Vec::new(); rows],
            needed_turns: LEAST_TURNS,
            current: 0,
            count,
        }
    }

    fn most_turns(&self, seconds: f64) -> f64 {
        let affordable = ALLOWANCE * self.budget / seconds;
        if affordable < 1.0 { 1.0 } else { affordable.floor().max(TURNS_IF_SLOW) }
    }

    /// Whether a row has a turn in this pass.
    pub fn is_due(&self, row: usize) -> bool {
        let (turns, seconds) = (self.rows[row].len() as f64, least(&self.rows[row]));
        let wanted = (self.budget / seconds).max(self.needed_turns).min(self.most_turns(seconds));
        turns * (self.count as f64) < wanted * (self.current + 1) as f64
    }

    /// Whether a row that this pass has already reached will have no further turn.
    pub fn is_finished(&self, row: usize) -> bool {
        self.current + 1 == self.count || self.rows[row].len() as f64 >= self.most_turns(least(&self.rows[row]))
    }

    /// Gives a row its turn, which began with a solve of `first` seconds. Returns its least time in all turns.
    pub fn time(&mut self, row: usize, first: f64, mut solve: impl FnMut() -> f64) -> f64 {
        let (mut best, mut spent) = (first.max(TICK), first);
        while spent < self.budget / PASSES as f64 {
            let seconds = solve().max(TICK);
            (best, spent) = (best.min(seconds), spent + seconds);
        }
        self.rows[row].push(best);
        least(&self.rows[row])
    }

    pub fn advance(&mut self) {
        self.current += 1;
        self.needed_turns = (RISK.ln() / self.disturbed_share().ln()).abs().max(LEAST_TURNS);
    }

    /// The share of the turns that were disturbed. Turns are weighted by their length, since a short solve can slip
    /// through a disturbance that a long one cannot. A row's best turn is its yardstick, and is not counted.
    fn disturbed_share(&self) -> f64 {
        let (mut disturbed, mut all) = (0.0, TICK);
        for turns in self.rows.iter().filter(|turns| !turns.is_empty()) {
            let best = least(turns);
            disturbed += best * turns.iter().filter(|&&seconds| seconds > DISTURBED * best).count() as f64;
            all += best * (turns.len() - 1) as f64;
        }
        disturbed / all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Times 100 rows on a machine that is three times slower while `is_busy` at the simulated time. Returns their turns.
    fn simulate(seconds: f64, is_busy: impl Fn(f64) -> bool) -> Vec<Vec<f64>> {
        let (mut passes, mut clock) = (Passes::new(Duration::from_millis(30), 100), 0.0);
        let mut solve = || {
            let seconds = if is_busy(clock) { 3.0 * seconds } else { seconds };
            clock += seconds;
            seconds
        };
        for _ in 0..passes.count {
            for row in 0..100 {
                if passes.is_due(row) {
                    passes.time(row, solve(), &mut solve);
                }
            }
            passes.advance();
        }
        passes.rows
    }

    #[test]
    fn on_a_quiet_machine_the_turns_follow_the_cost_of_a_row() {
        for (seconds, turns) in [(1e-4, 24), (0.003, 10), (0.02, 5), (0.4, 3), (0.5, 1)] {
            assert!(simulate(seconds, |_| false).iter().all(|row| row.len() == turns), "{seconds}");
        }
    }

    #[test]
    fn on_a_busy_machine_each_row_gets_a_quiet_turn() {
        let is_burst = |clock: f64| fastrand::Rng::with_seed((clock / 0.2) as u64).f64() < 0.75;
        assert!(simulate(0.01, is_burst).iter().all(|turns| least(turns) == 0.01));
    }
}
