//! The vectors of GMRES, which are kept from one solve to the next.

use crate::krylov::operator::Operator;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::memory::require_memory;
use halode_integrators::base::vector::Rows;

/// The usual number of iterations in a cycle, that is, between two restarts.
const RESTART: usize = 30;
/// The least length of a cycle of flexible GMRES.
const SHORTEST_CYCLE: usize = 3;
/// Flexible GMRES starts with the longest cycle whose basis fits in this many numbers.
const SMALL_BASIS: usize = 200_000;
/// The most vectors that the basis may grow to.
const LONGEST_CYCLE: usize = 1000;
/// The most numbers that the basis may grow to.
const LARGEST_BASIS: usize = 50_000_000;

pub(super) struct Workspace {
    /// The orthonormal basis of the Krylov space. Its zeroed pages cost nothing until a long cycle touches them.
    pub basis: Rows,
    /// The preconditioner applied to each basis vector. Only flexible GMRES stores these.
    pub preconditioned: Option<Rows>,
    /// Row `k` holds column `k` of the Hessenberg matrix, after the Givens rotations that make it triangular.
    pub triangle: Rows,
    /// The cosine and sine of each Givens rotation. The length of this list is the length of a cycle.
    pub rotations: Vec<(f64, f64)>,
    /// The rotated right-hand side of the least-squares problem, and after the back substitution its solution.
    pub coordinates: Vec<f64>,
    /// The right-hand side `b`.
    pub rhs: Vec<f64>,
    /// A preconditioned vector.
    pub direction: Vec<f64>,
    /// The residual during a solve, and the defect after it.
    pub scratch: Vec<f64>,
    /// `|J| |x|`, for a solve that is limited by rounding.
    pub magnitudes: Vec<f64>,
    /// `‖x‖ / ‖b‖` in the last solve.
    pub last_gain: f64,
    pub comm: Communicator,
}

impl Workspace {
    pub fn new(n: usize, comm: Communicator) -> Self {
        Self::with_cycles(n, RESTART, comm)
    }

    pub fn flexible(n: usize, comm: Communicator) -> Self {
        let length = (SMALL_BASIS / comm.sum(n as f64) as usize).clamp(SHORTEST_CYCLE, RESTART);
        Self { preconditioned: Some(Rows::new(length, n)), ..Self::with_cycles(n, length, comm) }
    }

    fn with_cycles(n: usize, length: usize, comm: Communicator) -> Self {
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
            magnitudes: vec![0.0; n],
            last_gain: 1.0,
        }
    }

    /// Makes the cycles longer. Returns `false` if the limits or the memory do not allow that.
    pub fn lengthen(&mut self) -> bool {
        let n = self.rhs.len();
        let (wanted, copies) = match self.preconditioned {
            Some(_) => ((3 * self.rotations.len() / 2).min(RESTART), 2),
            None => ((2 * self.rotations.len()).min(LONGEST_CYCLE).min(LARGEST_BASIS / n), 1),
        };
        let length = (self.comm.min(wanted as f64) as usize).min(self.comm.sum(n as f64) as usize);
        let can_grow = length > self.rotations.len()
            && self.comm.all(require_memory("the basis", (copies * length + 1) * n).is_ok());
        if can_grow {
            (self.basis, self.triangle) = (Rows::new(length + 1, n), Rows::new(length, length + 1));
            self.preconditioned.iter_mut().for_each(|rows| *rows = Rows::new(length, n));
            self.rotations.resize(length, (0.0, 0.0));
            self.coordinates.resize(length + 1, 0.0);
        }
        can_grow
    }

    /// `out = |J| |x|`. If the operator does not store `J`, this is estimated by `|J (s ∘ x)|` with pseudo-random
    /// factors `s`.
    pub fn estimate_magnitudes(&mut self, operator: &mut dyn Operator, x: &[f64], out: &mut [f64]) {
        if operator.magnitudes(x, out) {
            return;
        }
        for (i, (direction, x)) in (self.comm.random_offset()..).zip(self.direction.iter_mut().zip(x)) {
            *direction = 2.0 * x * ((i as f64).powi(2) + 1.0).sin();
        }
        operator.jacobian_times(&self.direction, out);
        out.iter_mut().for_each(|out| *out = out.abs());
    }
}
