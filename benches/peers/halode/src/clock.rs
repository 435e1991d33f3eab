//! Times a solve as the peers' drivers do.

use std::error::Error;

pub type Outcome<T> = Result<T, Box<dyn Error>>;

/// The CPU time of all threads, so that no work can hide on another.
fn cpu_seconds() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is a valid timespec for the call to write to.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64
}

/// Repeats `work` until YARDSTICK_REPEAT CPU seconds are used. Returns its result and its least time.
pub fn least_time<T>(work: impl Fn() -> Outcome<T>) -> Outcome<(T, f64)> {
    let budget: f64 = std::env::var("YARDSTICK_REPEAT").map_or(Ok(0.2), |text| text.parse())?;
    let (mut best, mut used) = (f64::INFINITY, 0.0);
    loop {
        let start = cpu_seconds();
        let result = std::hint::black_box(work()?);
        let seconds = cpu_seconds() - start;
        (best, used) = (best.min(seconds), used + seconds);
        if used >= budget {
            return Ok((result, best));
        }
    }
}
