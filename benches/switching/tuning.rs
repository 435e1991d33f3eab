//! Added by `tune.py` to its copy of `halode-integrators`: overrides for the constants of the method switching, and counters
//! for the work that `Stats` does not show.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The values of all constants, from the comma-separated list in `HALODE_TUNING`.
static VALUES: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let list = std::env::var("HALODE_TUNING").expect("tune.py sets HALODE_TUNING");
    list.split(',').map(|value| value.parse().expect("a number")).collect()
});

/// The reviews of the method so far, and the estimates of the dominant eigenvalue.
static COUNTERS: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];

pub(crate) fn constant(index: usize) -> f64 {
    VALUES[index]
}

pub(crate) fn count(index: usize) {
    COUNTERS[index].store(COUNTERS[index].load(Relaxed) + 1, Relaxed);
}

/// Returns the counters, and sets them to zero.
pub fn take_counters() -> [usize; 2] {
    COUNTERS.each_ref().map(|counter| counter.swap(0, Relaxed))
}
