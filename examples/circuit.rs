//! A half-wave rectifier as a DAE: the node between resistor and diode has no capacitance.

use halode::{Ivp, MassMatrix, Ode, Scalar};
use std::f64::consts::TAU;

struct Rectifier;

impl Ode for Rectifier {
    fn rhs<S: Scalar>(&self, t: S, v: &[S], current: &mut [S]) {
        let source = 5.0 * (50.0 * TAU * t).cos();
        let diode = 1e-12 * ((v[0] - v[1]) / 0.026).exp_m1();
        current[0] = (source - v[0]) / 10.0 - diode;
        current[1] = diode - v[1] / 1e3;
    }
}

fn main() -> Result<(), halode::Error> {
    let times: Vec<f64> = (0..=12).map(|i| 0.005 * f64::from(i)).collect();
    let solution = Ivp::new(Rectifier, &[0.0, 0.0], (0.0, 0.06))
        .mass_matrix(MassMatrix::diagonal(&[0.0, 100e-6]))
        .save_at(&times)
        .solve()?;
    println!("the start was corrected to {:.3?}", solution.corrected_start());
    for (t, v) in solution.iter() {
        println!("{:4.0} ms  {:.3} V", 1e3 * t, v[1]);
    }
    Ok(())
}
