//! The period of Van der Pol's oscillator against its stiffness, on all cores.

use halode::{Event, Ivp, Ode, Scalar, ensemble};

struct VanDerPol {
    mu: f64,
}

impl Ode for VanDerPol {
    fn rhs<S: Scalar>(&self, _t: S, y: &[S], dy: &mut [S]) {
        dy[0] = y[1];
        dy[1] = self.mu * (1.0 - y[0] * y[0]) * y[1] - y[0];
    }
}

fn main() {
    let mus: Vec<f64> = (0..=12).map(|power| 2f64.powi(power)).collect();
    let results = ensemble(&mus, |&mu| {
        Ivp::new(VanDerPol { mu }, &[2.0, 0.0], (0.0, 20.0 + 5.0 * mu)).event(Event::when(|_t, y| y[0]).rising())
    });
    for (mu, result) in mus.iter().zip(&results) {
        match result.as_ref().map(|solution| solution.events()) {
            Ok([.., before, last]) => println!("mu = {mu:4}  period / mu = {:.4}", (last.t - before.t) / mu),
            Ok(_) => println!("mu = {mu:4}  no full period"),
            Err(failure) => println!("mu = {mu:4}  {failure}"),
        }
    }
    println!("the limit is 3 - 2 ln 2 = {:.4}", 3.0 - 2.0 * 2f64.ln());
}
