//! Restarted GMRES (Saad and Schultz, 1986), preconditioned on the right, in the error norm.

mod arnoldi;
mod defect;
mod run;

use super::operator::Operator;
use crate::matrix::SparseView;
use defect::inverse_lumped_masses;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::memory::require_memory;
use halode_integrators::base::system::{Breakdown, LinearRequest};
use halode_integrators::base::vector::Rows;
use run::Run;

const RESTART: usize = 30;
/// With a good preconditioner the first cycles are this short, or as long as this many numbers hold.
const SHORTEST_CYCLE: usize = 3;
const SMALL_BASIS: usize = 200_000;
/// The most vectors, and numbers, that the basis may grow to.
const LONGEST_CYCLE: usize = 1000;
const LARGEST_BASIS: usize = 50_000_000;

pub struct Gmres {
    /// Zeroed pages cost nothing until a long cycle touches them.
    basis: Rows,
    /// The basis after the preconditioner, where that is too dear to apply once more (Saad, 1993).
    preconditioned: Option<Rows>,
    /// Column `k` of the Hessenberg matrix, rotated to a triangle.
    triangle: Rows,
    /// The cosine and sine of each rotation.
    rotations: Vec<(f64, f64)>,
    /// The residual in the rotated basis, and then the solution in the basis.
    coordinates: Vec<f64>,
    rhs: Vec<f64>,
    direction: Vec<f64>,
    /// After a solve, it holds the defect: what that has yet to add to its answer.
    scratch: Vec<f64>,
    /// The weights of the residual, where a mass matrix changes its units.
    row_weights: Vec<f64>,
    /// `|J| |x|`, where rounding limits a solve.
    magnitudes: Vec<f64>,
    has_defect: bool,
    /// The size of the last answer over that of its right-hand side.
    last_gain: f64,
    /// Empty without a mass matrix.
    inverse_masses: Vec<f64>,
    comm: Communicator,
}

impl Gmres {
    pub fn new(n: usize, mass: Option<SparseView<'_>>, comm: Communicator) -> Self {
        Self::with_cycles(n, mass, RESTART, comm)
    }

    fn with_cycles(n: usize, mass: Option<SparseView<'_>>, length: usize, comm: Communicator) -> Self {
        Self {
            comm,
            basis: Rows::new(length + 1, n),
            preconditioned: None,
            triangle: Rows::new(length, length + 1),
            rotations: vec![(0.0, 0.0); length],
            coordinates: vec![0.0; length + 1],
            rhs: vec![0.0; n],
            direction: vec![0.0; n],
            scratch: vec![0.0; n],
            row_weights: vec![0.0; n],
            magnitudes: vec![0.0; n],
            has_defect: false,
            last_gain: 1.0,
            inverse_masses: mass.map(inverse_lumped_masses).unwrap_or_default(),
        }
    }

    /// For a preconditioner that is dear and good. A large system starts with short cycles, to save memory.
    pub fn flexible(n: usize, mass: Option<SparseView<'_>>, comm: Communicator) -> Self {
        let length = (SMALL_BASIS / comm.sum(n as f64) as usize).clamp(SHORTEST_CYCLE, RESTART);
        Self { preconditioned: Some(Rows::new(length, n)), ..Self::with_cycles(n, mass, length, comm) }
    }

    /// Room that is free between solves.
    pub fn spare_vectors(&mut self) -> [&mut [f64]; 3] {
        self.has_defect = false;
        [&mut self.rhs, &mut self.basis[0], &mut self.scratch]
    }

    /// Makes the cycles longer, and returns whether there was room for that.
    fn lengthen(&mut self) -> bool {
        let n = self.rhs.len();
        let (wanted, copies) = match self.preconditioned {
            Some(_) => ((3 * self.rotations.len() / 2).min(RESTART), 2),
            None => ((2 * self.rotations.len()).min(LONGEST_CYCLE).min(LARGEST_BASIS / n), 1),
        };
        let length = (self.comm.min(wanted as f64) as usize).min(self.comm.sum(n as f64) as usize);
        let has_room = length > self.rotations.len()
            && self.comm.all(require_memory("the basis", (copies * length + 1) * n).is_ok());
        if has_room {
            (self.basis, self.triangle) = (Rows::new(length + 1, n), Rows::new(length, length + 1));
            self.preconditioned.iter_mut().for_each(|rows| *rows = Rows::new(length, n));
            self.rotations.resize(length, (0.0, 0.0));
            self.coordinates.resize(length + 1, 0.0);
        }
        has_room
    }

    /// Estimates `|J| |x|` from one product with `x` under scrambled signs and sizes.
    pub fn estimate_magnitudes(&mut self, operator: &mut dyn Operator, x: &[f64], out: &mut [f64]) {
        if operator.magnitudes(x, out) {
            return;
        }
        for (i, (direction, x)) in (self.comm.scatter()..).zip(self.direction.iter_mut().zip(x)) {
            *direction = 2.0 * x * ((i as f64).powi(2) + 1.0).sin();
        }
        operator.jacobian_times(&self.direction, out);
        out.iter_mut().for_each(|out| *out = out.abs());
    }

    /// Sets `row_weights` to one over what an error of one tolerance does to each row.
    fn weigh_rows(&mut self, operator: &mut dyn Operator, mass: SparseView<'_>, request: &LinearRequest<'_>) {
        let (mut tolerances, mut weights) = (std::mem::take(&mut self.scratch), std::mem::take(&mut self.row_weights));
        tolerances.iter_mut().zip(request.weights).for_each(|(tolerance, weight)| *tolerance = weight.recip());
        self.estimate_magnitudes(operator, &tolerances, &mut weights);
        for (row, weight) in weights.iter_mut().enumerate() {
            let candidates =
                [mass.pattern.row_magnitude(mass.values, row, &tolerances), request.gamma_h.abs() * *weight];
            *weight = candidates.into_iter().find(|&effect| effect > 0.0).unwrap_or(tolerances[row]).recip();
        }
        (self.scratch, self.row_weights) = (tolerances, weights);
    }

    /// Overwrites `b` with the solution.
    pub fn solve(
        &mut self,
        operator: &mut dyn Operator,
        mass: Option<SparseView<'_>>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        if let Some(mass) = mass {
            self.weigh_rows(operator, mass, request);
        }
        let leaves_defect = !operator.conserves() && !request.is_estimate && request.tolerance > 0.0;
        let (mut row_weights, has_own_weights) = (std::mem::take(&mut self.row_weights), mass.is_some());
        let mut run = Run {
            operator,
            mass,
            request,
            row_weights: &mut row_weights,
            has_own_weights,
            leaves_defect,
            iterations,
            comm: self.comm,
        };
        self.has_defect = false;
        let outcome = run.solve(self, b);
        if outcome.is_ok() && leaves_defect {
            operator.spread(&mut self.scratch, if has_own_weights { &row_weights } else { request.weights });
            self.keep_defect(request, b);
        }
        self.row_weights = row_weights;
        outcome
    }
}
