//! Restarted GMRES (Saad and Schultz, 1986), preconditioned on the right, in the error norm.

use super::operator::{Operator, inverse_lumped_masses};
use crate::linear::SparseMatrix;
use halode_integrators::Breakdown;
use halode_integrators::internal::{
    LinearRequest, Rows, add_scaled, combine, require_memory, weighted_dot, weighted_norm,
};

const RESTART: usize = 30;
/// Past this a shorter step is the cheaper cure. It does not help an algebraic row, so with a mass matrix
/// there are more cycles, and one that falls short of the reduction below makes the next twice as long.
const MAX_CYCLES: usize = 8;
const MAX_CYCLES_WITH_MASS: usize = 40;
const SLOW_CYCLE: f64 = 0.1;
/// The most vectors, and numbers, that the basis may grow to.
const LONGEST_CYCLE: usize = 1000;
const LARGEST_BASIS: usize = 50_000_000;
/// The residual must always fall by this, so that a small right-hand side still gets an answer.
const LEAST_REDUCTION: f64 = 0.1;
/// With a mass matrix the residual's units are only estimated, so it must fall further.
const LEAST_REDUCTION_WITH_MASS: f64 = 1e-3;
/// The residual need never fall by more than this.
const GREATEST_REDUCTION: f64 = 1e-10;
/// Down to this, rounding cannot part the residual that the recurrence gives from the true one.
const TRUSTED_REDUCTION: f64 = 1e-7;
/// A request for all that rounding permits is met if the residual stops falling below either of these shares,
/// of the right-hand side and of `|W| |x|`.
const ROUNDING_REDUCTION: f64 = 1e-6;
const BACKWARD_ERROR: f64 = 1e-14;

pub(in crate::linear) struct Gmres {
    /// Zeroed pages cost nothing until a long cycle touches them.
    basis: Rows,
    /// Column `k` of the Hessenberg matrix, rotated to a triangle.
    triangle: Rows,
    /// The cosine and sine of each rotation.
    rotations: Vec<(f64, f64)>,
    /// The residual in the rotated basis, and then the solution in the basis.
    coordinates: Vec<f64>,
    rhs: Vec<f64>,
    direction: Vec<f64>,
    scratch: Vec<f64>,
    /// The weights of the residual, where a mass matrix changes its units.
    row_weights: Vec<f64>,
    defect: Vec<f64>,
    has_defect: bool,
    /// Empty without a mass matrix.
    inverse_masses: Vec<f64>,
}

impl Gmres {
    pub fn new(n: usize, mass: Option<&SparseMatrix>) -> Self {
        Self {
            basis: Rows::new(RESTART + 1, n),
            triangle: Rows::new(RESTART, RESTART + 1),
            rotations: vec![(0.0, 0.0); RESTART],
            coordinates: vec![0.0; RESTART + 1],
            rhs: vec![0.0; n],
            direction: vec![0.0; n],
            scratch: vec![0.0; n],
            row_weights: vec![0.0; n],
            defect: vec![0.0; n],
            has_defect: false,
            inverse_masses: mass.map(inverse_lumped_masses).unwrap_or_default(),
        }
    }

    /// Makes the cycles longer, and returns whether there was room for that.
    fn lengthen(&mut self) -> bool {
        let n = self.rhs.len();
        let length = (2 * self.rotations.len()).min(LONGEST_CYCLE).min(LARGEST_BASIS / n).min(n);
        let has_room = length > self.rotations.len() && require_memory("the basis", (length + 1) * n).is_ok();
        if has_room {
            (self.basis, self.triangle) = (Rows::new(length + 1, n), Rows::new(length, length + 1));
            self.rotations.resize(length, (0.0, 0.0));
            self.coordinates.resize(length + 1, 0.0);
        }
        has_room
    }

    /// Estimates `|J| |x|` from one product with `x` under scrambled signs and sizes.
    pub fn estimate_magnitudes(&mut self, operator: &mut dyn Operator, x: &[f64], out: &mut [f64]) {
        for (i, (direction, x)) in self.direction.iter_mut().zip(x).enumerate() {
            *direction = 2.0 * x * ((i as f64).powi(2) + 1.0).sin();
        }
        operator.jacobian_times(&self.direction, out);
        out.iter_mut().for_each(|out| *out = out.abs());
    }

    /// Sets `row_weights` to one over what an error of one tolerance does to each row.
    fn weigh_rows(&mut self, operator: &mut dyn Operator, mass: &SparseMatrix, request: &LinearRequest<'_>) {
        let (mut tolerances, mut weights) = (std::mem::take(&mut self.scratch), std::mem::take(&mut self.row_weights));
        tolerances.iter_mut().zip(request.weights).for_each(|(tolerance, weight)| *tolerance = weight.recip());
        self.estimate_magnitudes(operator, &tolerances, &mut weights);
        for (row, weight) in weights.iter_mut().enumerate() {
            let candidates =
                [mass.pattern.row_magnitude(&mass.values, row, &tolerances), request.gamma_h.abs() * *weight];
            *weight = candidates.into_iter().find(|&effect| effect > 0.0).unwrap_or(tolerances[row]).recip();
        }
        (self.scratch, self.row_weights) = (tolerances, weights);
    }

    /// Overwrites `b` with the solution.
    pub fn solve(
        &mut self,
        operator: &mut dyn Operator,
        mass: Option<&SparseMatrix>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        if let Some(mass) = mass {
            self.weigh_rows(operator, mass, request);
        }
        let row_weights = std::mem::take(&mut self.row_weights);
        let weights = if mass.is_some() { &row_weights } else { request.weights };
        let outcome = Run { operator, mass, request, weights, iterations }.solve(self, b);
        self.row_weights = row_weights;
        if outcome.is_ok() && !operator.conserves() && !request.is_estimate && request.tolerance > 0.0 {
            std::mem::swap(&mut self.defect, &mut self.scratch);
            self.has_defect = true;
            if !request.is_iterated {
                self.add_defect(b);
            }
        }
        outcome
    }

    /// Adds `M⁻¹ r`, for the residual `r` of the last solve.
    ///
    /// Where a mode is slow, `W` acts as `M`, so that is its error. A preconditioner leaves much the same residual at
    /// each step, and those errors would add up. This removes them, and keeps every conserved total exactly:
    /// `cᵀ J = 0` gives `cᵀ M (x + M⁻¹ r) = cᵀ b`.
    pub fn add_defect(&mut self, x: &mut [f64]) {
        if !std::mem::take(&mut self.has_defect) {
            return;
        }
        if self.inverse_masses.is_empty() {
            add_scaled(x, 1.0, &self.defect);
        }
        x.iter_mut().zip(&self.defect).zip(&self.inverse_masses).for_each(|((x, r), inverse)| *x += r * inverse);
    }
}

/// One solve.
struct Run<'a> {
    operator: &'a mut dyn Operator,
    mass: Option<&'a SparseMatrix>,
    request: &'a LinearRequest<'a>,
    weights: &'a [f64],
    iterations: &'a mut usize,
}

impl Run<'_> {
    /// `out = W x`.
    fn apply_matrix(&mut self, x: &[f64], out: &mut [f64]) {
        self.operator.jacobian_times(x, out);
        let gamma_h = self.request.gamma_h;
        match self.mass {
            Some(SparseMatrix { pattern, values, .. }) => out
                .iter_mut()
                .enumerate()
                .for_each(|(row, out)| *out = pattern.row_times(values, row, x) - gamma_h * *out),
            None => out.iter_mut().zip(x).for_each(|(out, x)| *out = x - gamma_h * *out),
        }
    }

    /// Leaves the residual in `scratch`.
    fn solve(&mut self, space: &mut Gmres, x: &mut [f64]) -> Result<(), Breakdown> {
        space.rhs.copy_from_slice(x);
        space.scratch.copy_from_slice(x);
        x.fill(0.0);
        let mut residual = weighted_norm(&space.rhs, self.weights);
        let (first, has_mass) = (residual, self.mass.is_some());
        let (least, max_cycles) =
            if has_mass { (LEAST_REDUCTION_WITH_MASS, MAX_CYCLES_WITH_MASS) } else { (LEAST_REDUCTION, MAX_CYCLES) };
        let target = self.request.tolerance.min(least * first).max(GREATEST_REDUCTION * first);
        let mut previous = f64::INFINITY;
        for cycle in 0..=max_cycles {
            if !residual.is_finite() {
                return Err(Breakdown::NotFinite);
            }
            let is_slow = residual > SLOW_CYCLE * previous;
            // The weights of the rows make `|W| |x|` about as large as `x`.
            let floor = || (ROUNDING_REDUCTION * first).max(BACKWARD_ERROR * weighted_norm(x, self.request.weights));
            if residual <= target || (is_slow && self.request.tolerance == 0.0 && residual <= floor()) {
                return Ok(());
            }
            let is_lengthened = has_mass && is_slow && space.lengthen();
            if cycle == max_cycles || (residual > 0.9 * previous && !is_lengthened) {
                break;
            }
            combine(&mut space.basis[0], &[residual.recip()], &space.scratch);
            let reckoned = self.cycle(space, residual, target)?;
            add_scaled(x, 1.0, &space.direction);
            if self.operator.is_trusted() && reckoned <= target && target >= TRUSTED_REDUCTION * first {
                return Ok(());
            }
            self.apply_matrix(x, &mut space.scratch);
            space.scratch.iter_mut().zip(&space.rhs).for_each(|(residual, b)| *residual = b - *residual);
            previous = std::mem::replace(&mut residual, weighted_norm(&space.scratch, self.weights));
        }
        Err(Breakdown::NoLinearConvergence)
    }

    /// Leaves in `direction` the best correction from the Krylov space of `basis[0]`, and in `scratch` its
    /// residual as the recurrence has it, if that is needed. Returns the size of that.
    fn cycle(&mut self, space: &mut Gmres, residual: f64, target: f64) -> Result<f64, Breakdown> {
        space.coordinates[0] = residual;
        let mut k = 0;
        while k < space.rotations.len() && space.coordinates[k].abs() > target {
            *self.iterations += 1;
            self.extend_basis(space, k);
            let coordinates = &mut space.coordinates;
            let column = &mut space.triangle[k];
            for (i, &(cosine, sine)) in space.rotations[..k].iter().enumerate() {
                (column[i], column[i + 1]) =
                    (cosine * column[i] + sine * column[i + 1], cosine * column[i + 1] - sine * column[i]);
            }
            let length = column[k].hypot(column[k + 1]);
            if !(length > 0.0 && length.is_finite()) {
                return Err(Breakdown::NoLinearConvergence);
            }
            let (cosine, sine) = (column[k] / length, column[k + 1] / length);
            (space.rotations[k], column[k]) = ((cosine, sine), length);
            (coordinates[k], coordinates[k + 1]) = (cosine * coordinates[k], -sine * coordinates[k]);
            k += 1;
        }
        let coordinates = &mut space.coordinates;
        let reckoned = coordinates[k];
        for j in (0..k).rev() {
            let column = &space.triangle[j];
            coordinates[j] /= column[j];
            (0..j).for_each(|i| coordinates[i] -= column[i] * coordinates[j]);
        }
        if k == 1 {
            // `direction` still holds the one preconditioned vector.
            space.direction.iter_mut().for_each(|x| *x *= coordinates[0]);
        } else {
            combine(&mut space.direction, &coordinates[..k], space.basis.all());
            self.operator.precondition(&mut space.direction);
        }
        if self.operator.is_trusted() && !self.operator.conserves() {
            for (j, &(cosine, sine)) in space.rotations[..k].iter().enumerate().rev() {
                (coordinates[j], coordinates[j + 1]) = (-sine * coordinates[j + 1], cosine * coordinates[j + 1]);
            }
            combine(&mut space.scratch, &coordinates[..=k], space.basis.all());
        }
        Ok(reckoned.abs())
    }

    /// A step of Arnoldi's process, by modified Gram-Schmidt.
    fn extend_basis(&mut self, space: &mut Gmres, k: usize) {
        space.direction.copy_from_slice(&space.basis[k]);
        self.operator.precondition(&mut space.direction);
        let (earlier, new) = space.basis.split(k + 1);
        self.apply_matrix(&space.direction, new);
        let column = &mut space.triangle[k];
        for (projection, vector) in column.iter_mut().zip(earlier.chunks_exact(new.len())) {
            *projection = weighted_dot(new, vector, self.weights);
            add_scaled(new, -*projection, vector);
        }
        column[k + 1] = weighted_norm(new, self.weights);
        if column[k + 1] > 0.0 {
            let inverse = column[k + 1].recip();
            new.iter_mut().for_each(|x| *x *= inverse);
        }
    }
}
