//! Robertson's chemical kinetics over eleven decades of time.

use halode::{Ivp, Ode, Scalar};

struct Robertson {
    k: [f64; 3],
}

impl Ode for Robertson {
    fn rhs<S: Scalar>(&self, _t: S, y: &[S], dy: &mut [S]) {
        dy[0] = -self.k[0] * y[0] + self.k[1] * y[1] * y[2];
        dy[2] = self.k[2] * y[1] * y[1];
        dy[1] = -dy[0] - dy[2];
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let decades: Vec<f64> = (-2..=11).map(|power| 10f64.powi(power)).collect();
    let solution = Ivp::new(Robertson { k: [0.04, 1e4, 3e7] }, &[1.0, 0.0, 0.0], (0.0, 1e11))
        .atol([1e-12, 1e-16, 1e-12])
        .non_negative(&[0, 1, 2])
        .save_at(&decades)
        .solve()?;
    Ok(solution.write_csv(std::io::stdout())?)
}
