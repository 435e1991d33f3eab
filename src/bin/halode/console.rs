//! The terminal. `println!` would panic on a closed pipe, so nothing here uses it.

use crate::failure::Failure;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::io::{self, Write};

/// The exit code that shells give to an interrupted program.
const INTERRUPTED: i32 = 130;

/// Writes lines of results to standard output.
pub fn print(text: &str) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    let written = writeln!(stdout, "{}", text.trim_end()).and_then(|()| stdout.flush());
    written.map_err(|cause| Failure::Run(format!("cannot write to standard output: {cause}")))
}

/// Writes a line to standard error. If that fails too, there is nobody left to tell.
pub fn report(text: &str) {
    let _ = writeln!(io::stderr(), "{text}");
}

pub fn report_interrupts() {
    // Without the handler an interrupt still ends the program, only in silence.
    let _ = ctrlc::set_handler(|| {
        report("\ninterrupted; the rows that were finished are in the output folder");
        std::process::exit(INTERRUPTED);
    });
}

/// A bar on standard error, drawn only if that is a terminal.
pub fn progress(length: usize, message: &str) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {elapsed:>4} {msg}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(length as u64)
        .with_style(style)
        .with_message(message.to_string())
        .with_finish(ProgressFinish::AndClear);
    bar.tick();
    bar
}
