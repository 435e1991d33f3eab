//! `u_t = u_xx + u - u³` with insulated ends, by linear finite elements on an uneven mesh,
//! assembled with nalgebra-sparse. Needs the feature `nalgebra`.

use halode::mol::Semilinear;
use halode::{Ivp, MassMatrix, Ode, Scalar};
use nalgebra_sparse::{CooMatrix, CsrMatrix};

/// The reaction, interpolated at the nodes and then integrated against each basis function.
struct Load {
    mass: CsrMatrix<f64>,
}

impl Ode for Load {
    fn rhs<S: Scalar>(&self, _t: S, u: &[S], load: &mut [S]) {
        for (i, j, &weight) in self.mass.triplet_iter() {
            load[i] += weight * (u[j] - u[j].powi(3));
        }
    }
}

fn main() -> Result<(), halode::Error> {
    let nodes: Vec<f64> = (-100..=100).map(|i| (0.03 * f64::from(i)).sinh()).collect();
    let n = nodes.len();
    let (mut mass, mut laplacian) = (CooMatrix::new(n, n), CooMatrix::new(n, n));
    for (element, ends) in nodes.windows(2).enumerate() {
        let h = ends[1] - ends[0];
        for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            mass.push(element + i, element + j, if i == j { h / 3.0 } else { h / 6.0 });
            laplacian.push(element + i, element + j, if i == j { -1.0 / h } else { 1.0 / h });
        }
    }

    let system = Semilinear::new(&laplacian, Load { mass: CsrMatrix::from(&mass) })?;
    let ramp: Vec<f64> = nodes.iter().map(|x| 0.01 * x).collect();
    let solution = Ivp::new(system, &ramp, (0.0, 50.0)).mass_matrix(MassMatrix::sparse(&mass)).solve()?;
    let distances = nodes.iter().zip(solution.final_state()).map(|(x, u)| (u - (x / 2f64.sqrt()).tanh()).abs());
    println!("distance from the kink tanh(x/√2): {:.1e}", distances.fold(0.0, f64::max));
    Ok(())
}
