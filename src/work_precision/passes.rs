//! When a row is timed again. Its repeats fall in passes over the whole sweep, and the least time counts, so one pass in a
//! quiet spell is all that it needs.

use std::time::Duration;

/// The budget of a row is spread over this many passes.
const LEAST_PASSES: usize = 5;
const MOST_PASSES: usize = 24;
/// A row has no further pass once it has taken this many budgets.
const ALLOWANCE: f64 = 30.0;
/// A pass has met a slow spell if it took this many times the row's least time.
const DISTURBED: f64 = 1.15;
/// The chance that is left of a row meeting one in every pass.
const RISK: f64 = 1e-3;

#[derive(Default)]
struct Timings {
    /// The least time in each pass.
    seconds: Vec<f64>,
    spent: f64,
}

impl Timings {
    fn least(&self) -> f64 {
        self.seconds.iter().copied().fold(f64::INFINITY, f64::min)
    }
}

pub(super) struct Passes {
    budget: f64,
    rows: Vec<Timings>,
    /// The one that is running, from 0, and how many there will be as far as is known.
    pub current: usize,
    pub planned: usize,
}

impl Passes {
    pub fn new(budget: Duration, rows: usize) -> Self {
        let rows = std::iter::repeat_with(Timings::default).take(rows).collect();
        Self {
            budget: budget.as_secs_f64(),
            rows,
            current: 0,
            planned: if budget.is_zero() { 1 } else { LEAST_PASSES },
        }
    }

    /// Whether a row is still to be timed, in this pass or a later one.
    pub fn wants(&self, row: usize) -> bool {
        let Timings { seconds, spent } = &self.rows[row];
        seconds.len() < self.planned && *spent <= ALLOWANCE * self.budget
    }

    /// Gives a row its turn, which began with a solve of `first` seconds. Returns its least time in all passes.
    pub fn time(&mut self, row: usize, first: f64, mut solve: impl FnMut() -> f64) -> f64 {
        let (mut least, mut spent) = (first, first);
        while spent < self.budget / LEAST_PASSES as f64 {
            // A coarse clock can show no time at all.
            let seconds = solve().max(1e-7);
            (least, spent) = (least.min(seconds), spent + seconds);
        }
        let timings = &mut self.rows[row];
        timings.seconds.push(least);
        timings.spent += spent;
        timings.least()
    }

    /// Starts the next pass, if there is one. Before the last, the plan grows with the share of disturbed turns.
    pub fn advance(&mut self) -> bool {
        self.current += 1;
        if self.current + 1 == self.planned {
            let needed = RISK.ln() / self.disturbed_share().ln();
            self.planned = (needed.abs().ceil() as usize).clamp(self.planned, MOST_PASSES);
        }
        self.current < self.planned
    }

    /// The best turn of a row is the measure for its others, and does not count.
    fn disturbed_share(&self) -> f64 {
        let (mut disturbed, mut all) = (0, 0);
        for row in self.rows.iter().filter(|row| !row.seconds.is_empty()) {
            disturbed += row.seconds.iter().filter(|&&seconds| seconds > DISTURBED * row.least()).count();
            all += row.seconds.len() - 1;
        }
        disturbed as f64 / all.max(1) as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Times rows of 10 ms on a machine that is three times slower while `is_busy` at the simulated time.
    fn simulate(mut is_busy: impl FnMut(f64) -> bool) -> (Vec<f64>, usize) {
        let (mut passes, mut least, mut clock) = (Passes::new(Duration::from_millis(30), 100), vec![0.0; 100], 0.0);
        let mut solve = || {
            let seconds = if is_busy(clock) { 0.03 } else { 0.01 };
            clock += seconds;
            seconds
        };
        loop {
            for (row, least) in least.iter_mut().enumerate() {
                assert!(passes.wants(row));
                *least = passes.time(row, solve(), &mut solve);
            }
            if !passes.advance() {
                return (least, passes.current);
            }
        }
    }

    #[test]
    fn a_quiet_machine_gets_the_least_passes() {
        assert_eq!(simulate(|_| false), (vec![0.01; 100], LEAST_PASSES));
    }

    #[test]
    fn a_busy_machine_gets_passes_until_each_row_has_had_a_quiet_one() {
        let is_burst = |clock: f64| fastrand::Rng::with_seed((clock / 0.2) as u64).f64() < 0.75;
        let (least, passes) = simulate(is_burst);
        assert!(least == [0.01; 100] && passes > LEAST_PASSES, "{least:?} in {passes} passes");
    }
}
