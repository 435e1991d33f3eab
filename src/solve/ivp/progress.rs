//! A progress bar.

use crate::grid::layout::rounded;
use halode_integrators::output::Progress;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::io::{IsTerminal, stderr};
use std::time::{Duration, Instant};

const TICKS: u64 = 1000;
/// The time between two drawings. A solve that is over sooner draws nothing.
const PAUSE: Duration = Duration::from_millis(200);

/// Nothing, if standard error is not a terminal. The bar is cleared when it is dropped.
pub(super) fn bar<'a>((start, end): (f64, f64)) -> Option<Progress<'a>> {
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {elapsed:>4}  t = {msg}").ok();
    let style = style.filter(|_| stderr().is_terminal())?;
    let bar = ProgressBar::new(TICKS).with_style(style).with_finish(ProgressFinish::AndClear);
    let mut last_drawn = Instant::now();
    Some(Box::new(move |t| {
        if last_drawn.elapsed() >= PAUSE {
            bar.set_message(rounded(t));
            bar.set_position((TICKS as f64 * (t - start) / (end - start)) as u64);
            last_drawn = Instant::now();
        }
    }))
}
