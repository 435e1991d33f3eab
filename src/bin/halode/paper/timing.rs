//! Timings on a noisy machine: the contenders take turns, and the least time of each counts.

use std::time::{Duration, Instant};

/// A sample lasts at least this long, so that the clock's own cost does not show.
const SHORTEST_SAMPLE: f64 = 20e-6;
/// Each contender is timed at least this many times.
const LEAST_ROUNDS: usize = 3;

/// Times `count` contenders, and returns the least seconds for one call of each. `run(contender, calls)` must do that
/// contender's work `calls` times.
pub fn time_in_turns(count: usize, budget: Duration, mut run: impl FnMut(usize, usize)) -> Vec<f64> {
    let (mut least, mut calls) = (vec![f64::INFINITY; count], vec![1; count]);
    let (start, mut rounds) = (Instant::now(), 0);
    while rounds < LEAST_ROUNDS || start.elapsed() < budget * count as u32 {
        for contender in 0..count {
            let seconds = loop {
                let sample = Instant::now();
                run(contender, calls[contender]);
                match sample.elapsed().as_secs_f64() {
                    seconds if seconds < SHORTEST_SAMPLE => calls[contender] *= 2,
                    seconds => break seconds,
                }
            };
            least[contender] = least[contender].min(seconds / calls[contender] as f64);
        }
        rounds += 1;
    }
    least
}

/// Does `work` that many times, hiding its result from the optimiser.
#[inline(always)]
pub fn repeat<R>(calls: usize, mut work: impl FnMut() -> R) {
    (0..calls).for_each(|_| drop(std::hint::black_box(work())));
}
