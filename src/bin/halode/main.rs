//! The `halode` program: work-precision diagrams, single solves, and the figures of the paper.

#![forbid(unsafe_code)]

mod arguments;
mod console;
mod failure;
mod files;
mod paper;
mod problem;
mod solve;
mod work_precision;

use arguments::Command;
use clap::Parser;
use failure::Failure;
use std::process::ExitCode;

fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::WorkPrecision(arguments) => work_precision::run(&arguments),
        Command::Solve(arguments) => solve::run(&arguments),
        Command::Paper(arguments) => paper::run(&arguments),
        Command::List => console::print(&arguments::list()),
    }
}

fn main() -> ExitCode {
    let command = Command::parse();
    console::report_interrupts();
    match run(command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            console::report(&format!("error: {failure}"));
            failure.exit_code()
        }
    }
}
