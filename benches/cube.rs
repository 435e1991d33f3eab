//! Time and memory of a closed cube with nonlinear diffusion and a hundredfold contrast, at the default settings.
//!
//! `cargo bench --bench cube -- 40 80` takes the cells along an edge. 160 needs 2.4 GB and some minutes.

use halode::Scalar;
use halode::mol::{Axis, Balance, Face, Grid, Law, Site};
use std::time::Instant;

/// `D = 1 + u²`, and 100 times that in the middle eighth.
struct Inclusion;

impl Law<1> for Inclusion {
    #[inline]
    fn flux<S: Scalar>(&self, _: S, face: Face, [a]: [S; 1], [b]: [S; 1]) -> [S; 1] {
        let medium = |site: Site| if site.x.iter().all(|x| (x - 0.5).abs() < 0.25) { 100.0 } else { 1.0 };
        let conductivity = face.harmonic_mean(medium(face.lower), medium(face.upper));
        [-conductivity * (1.0 + face.mean(a, b).powi(2)) * face.gradient(a, b)]
    }
}

/// The most memory that the process has held, where Linux tells it.
fn peak_bytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kilobytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim_end_matches("kB");
    Some(1024.0 * kilobytes.trim().parse::<f64>().ok()?)
}

fn measure(size: usize) -> Result<(), halode::Error> {
    let clock = Instant::now();
    let pde = Balance::new(Grid::new(&[Axis::bounded(0.0, 1.0, size); 3])?, ["u"], Inclusion)?;
    let bump = |x: [f64; 3]| [(-20.0 * x.iter().map(|x| (x - 0.35).powi(2)).sum::<f64>()).exp()];
    let ivp = pde.ivp(&pde.state(bump), (0.0, 0.1));
    let solution = ivp.solve()?;
    let (seconds, stats) = (clock.elapsed().as_secs_f64(), solution.stats());
    println!(
        "{size}³: {seconds:.2} s, {:.0} bytes a cell, {} steps, {:.1} iterations a solve by {}",
        peak_bytes().unwrap_or(f64::NAN) / size.pow(3) as f64,
        stats.steps,
        stats.linear_iterations as f64 / stats.linear_solves as f64,
        solution.linear_report().solver
    );
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let sizes: Vec<usize> = std::env::args().filter_map(|word| word.parse().ok()).collect();
    if let [size] = sizes[..] {
        return Ok(measure(size)?);
    }
    // The peak belongs to a process, so each size gets its own.
    for size in if sizes.is_empty() { vec![40, 80, 160] } else { sizes } {
        if !std::process::Command::new(std::env::current_exe()?).arg(size.to_string()).status()?.success() {
            return Err(format!("{size}³ failed").into());
        }
    }
    Ok(())
}
