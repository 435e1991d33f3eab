//! Restarted GMRES (Saad and Schultz, 1986), preconditioned on the right, in the weighted norm of the error control.
//!
//! This file scales the rows for a mass matrix, and adds the defect to a solution. `solve.rs` has the iteration.

mod arnoldi;
mod defect;
mod solve;
mod workspace;

use super::operator::Operator;
use crate::matrix::SparseView;
use defect::inverse_lumped_masses;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::system::LinearRequest;
use halode_integrators::base::vector::add_scaled;
use solve::Solve;
use workspace::Workspace;

/// A solver for `W x = b` that keeps its memory between solves.
pub struct Gmres {
    space: Workspace,
    /// The weights of the residual, where they differ from the error weights: a mass matrix changes its units.
    row_weights: Vec<f64>,
    /// Whether `space.scratch` holds a defect that has not been added to the last solution yet.
    has_defect: bool,
    /// The diagonal approximation of `M⁻¹`. It is empty without a mass matrix.
    inverse_masses: Vec<f64>,
}

impl Gmres {
    /// GMRES for `n` unknowns on this rank.
    pub fn new(n: usize, mass: Option<SparseView<'_>>, comm: Communicator) -> Self {
        Self::with_workspace(Workspace::new(n, comm), mass)
    }

    /// Flexible GMRES (Saad, 1993), for a preconditioner that is expensive and effective. It stores the preconditioned
    /// basis, which saves one application in each cycle. A large system starts with short cycles, to save memory.
    pub fn flexible(n: usize, mass: Option<SparseView<'_>>, comm: Communicator) -> Self {
        Self::with_workspace(Workspace::flexible(n, comm), mass)
    }

    fn with_workspace(space: Workspace, mass: Option<SparseView<'_>>) -> Self {
        let inverse_masses = mass.map(inverse_lumped_masses).unwrap_or_default();
        Self { row_weights: vec![0.0; space.rhs.len()], has_defect: false, inverse_masses, space }
    }

    /// Three vectors of length `n` that the caller may use until the next solve. Any pending defect is dropped.
    pub fn spare_vectors(&mut self) -> [&mut [f64]; 3] {
        self.has_defect = false;
        [&mut self.space.rhs, &mut self.space.basis[0], &mut self.space.scratch]
    }

    /// `out = |J| |x|`, or an estimate of it if the operator does not store `J`.
    pub fn estimate_magnitudes(&mut self, operator: &mut dyn Operator, x: &[f64], out: &mut [f64]) {
        self.space.estimate_magnitudes(operator, x, out);
    }

    /// Sets the weight of each row to `1 / (|M| e)`, where `e` is an error of one tolerance in every component. An
    /// algebraic row takes `1 / (|γh| |J| e)` instead.
    fn set_row_weights(&mut self, operator: &mut dyn Operator, mass: SparseView<'_>, request: &LinearRequest<'_>) {
        let (mut tolerances, mut weights) =
            (std::mem::take(&mut self.space.scratch), std::mem::take(&mut self.row_weights));
        tolerances.iter_mut().zip(request.weights).for_each(|(tolerance, weight)| *tolerance = weight.recip());
        self.estimate_magnitudes(operator, &tolerances, &mut weights);
        for (row, weight) in weights.iter_mut().enumerate() {
            let candidates =
                [mass.pattern.row_magnitude(mass.values, row, &tolerances), request.gamma_h.abs() * *weight];
            *weight = candidates.into_iter().find(|&effect| effect > 0.0).unwrap_or(tolerances[row]).recip();
        }
        (self.space.scratch, self.row_weights) = (tolerances, weights);
    }

    /// Overwrites `b` with `W⁻¹ b`, to the tolerance of the request, and adds the iterations to `iterations`.
    pub fn solve(
        &mut self,
        operator: &mut dyn Operator,
        mass: Option<SparseView<'_>>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        if let Some(mass) = mass {
            self.set_row_weights(operator, mass, request);
        }
        let leaves_defect = !operator.conserves() && !request.is_estimate && request.tolerance > 0.0;
        let has_own_weights = mass.is_some();
        let mut run = Solve {
            operator,
            mass,
            request,
            row_weights: &mut self.row_weights,
            has_own_weights,
            leaves_defect,
            iterations,
            comm: self.space.comm,
        };
        self.has_defect = false;
        let outcome = run.solve(&mut self.space, b);
        if outcome.is_ok() && leaves_defect {
            operator.smooth_defect(
                &mut self.space.scratch,
                if has_own_weights { &self.row_weights } else { request.weights },
            );
            self.keep_defect(request, b);
        }
        outcome
    }

    /// Turns the residual in `scratch` into the defect. It is added to `x` at once, unless an outer iteration is to
    /// test the residual first and then call [`add_defect`](Self::add_defect).
    fn keep_defect(&mut self, request: &LinearRequest<'_>, x: &mut [f64]) {
        self.space.scratch.iter_mut().zip(&self.inverse_masses).for_each(|(defect, inverse)| *defect *= inverse);
        // A larger defect is the rounding error of a very stiff row or the residual of an algebraic row, and not an
        // error of `x`.
        self.has_defect = self.space.comm.norm(&self.space.scratch, request.weights) <= request.tolerance;
        if !request.is_iterated {
            self.add_defect(x);
        }
    }

    /// Adds the defect of the last solve to `x`, unless it has been added or dropped.
    pub fn add_defect(&mut self, x: &mut [f64]) {
        if std::mem::take(&mut self.has_defect) {
            add_scaled(x, 1.0, &self.space.scratch);
        }
    }
}
