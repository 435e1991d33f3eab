//! A function and its linear algebra, as the integrators' [`System`].

use super::sparse::SparseLu;
use super::{Backend, LinearOptions, SparseMatrix, Terms};
use crate::model::{Differentiator, Function, Point};
use halode_integrators::internal::{LinearRequest, Properties, System, error, invalid};
use halode_integrators::{Breakdown, Error, ErrorKind};

/// All of a system but its function.
pub(crate) struct Algebra<'a> {
    backend: Box<dyn Backend + 'a>,
    work: Differentiator,
    mass: Option<SparseMatrix>,
    /// The factors of `M`, for a split system.
    mass_lu: Option<SparseLu>,
    is_split: bool,
    /// Ones and a spare vector; empty without a mass matrix.
    ones: Vec<f64>,
    row_sizes: Vec<f64>,
}

impl<'a> Algebra<'a> {
    /// `floors` holds the least increment of each component in a finite difference.
    pub fn new(
        f: &mut dyn Function,
        at: Point<'_>,
        mass: Option<SparseMatrix>,
        is_split: bool,
        options: LinearOptions<'a>,
        floors: Vec<f64>,
    ) -> Result<Self, Error> {
        let mass_lu = mass.as_ref().filter(|_| is_split).map(factor_mass).transpose()?;
        let backend = options.build(f, at, mass.as_ref(), is_split)?;
        let length = if mass.is_some() { at.y.len() } else { 0 };
        Ok(Self {
            backend,
            work: Differentiator::new(floors),
            mass,
            mass_lu,
            is_split,
            ones: vec![1.0; length],
            row_sizes: vec![0.0; length],
        })
    }

    pub fn properties(&self) -> Properties {
        Properties {
            has_mass: self.mass.is_some(),
            is_split: self.is_split,
            is_iterative: self.backend.is_iterative(),
            costs: self.backend.costs(),
        }
    }

    /// Names the entry, if `failure` came from an analytic Jacobian that wrote out of place.
    pub fn explain(&self, failure: Error) -> Error {
        let Some((row, column)) = self.work.stray_entry else { return failure };
        let cause = invalid(format!(
            "the jacobian has the entry ({row}, {column}), outside the matrix or its declared sparsity"
        ));
        halode_integrators::internal::with_cause(failure, cause)
    }
}

/// The factors of a square matrix, unless it is singular.
fn invert(matrix: &SparseMatrix) -> Result<Option<SparseLu>, Error> {
    let n = matrix.pattern.height();
    let mut lu = SparseLu::automatic(&matrix.pattern)?;
    if lu.factor(&matrix.pattern, &matrix.values).is_err() {
        return Ok(None);
    }
    // A matrix that is singular only up to rounding factors, but does not give a vector back.
    let known: Vec<f64> = (0..n).map(|i| 1.0 + ((i + 1) as f64).sin().abs()).collect();
    let mut found = vec![0.0; n];
    matrix.times(&known, &mut found);
    lu.solve(&mut found);
    Ok(found.iter().zip(&known).all(|(found, known)| (found - known).abs() < 1e-4).then_some(lu))
}

/// Whether a square matrix is singular to working precision.
pub(crate) fn is_singular(matrix: &SparseMatrix) -> bool {
    matches!(invert(matrix), Ok(None))
}

fn factor_mass(mass: &SparseMatrix) -> Result<SparseLu, Error> {
    let message = "KenCarp4 as an IMEX method cannot solve a DAE, as its explicit half needs an invertible mass matrix; \
                   name another method, which treats both parts implicitly";
    invert(mass)?.ok_or_else(|| error(ErrorKind::Unsupported, message))
}

/// The two halves of a system, joined for one call.
pub(crate) struct BoundSystem<'s, 'a> {
    pub f: &'s mut dyn Function,
    pub algebra: &'s mut Algebra<'a>,
}

impl<'a> BoundSystem<'_, 'a> {
    #[inline]
    fn parts(&mut self) -> (&mut (dyn Backend + 'a), Terms<'_>) {
        let Algebra { backend, work, mass, .. } = self.algebra;
        (&mut **backend, Terms { f: self.f, work, mass: mass.as_ref() })
    }

    /// `out = |J| |x|` at the kept `J`.
    pub fn magnitudes(&mut self, x: &[f64], out: &mut [f64]) {
        let (backend, terms) = self.parts();
        backend.magnitudes(terms, x, out);
    }
}

impl System for BoundSystem<'_, '_> {
    fn properties(&self) -> Properties {
        self.algebra.properties()
    }

    fn rhs(&mut self, t: f64, y: &[f64], dy: &mut [f64]) {
        self.f.call(t, y, dy);
    }

    fn explicit_rhs(&mut self, t: f64, y: &[f64], dy: &mut [f64]) {
        self.f.call_non_stiff(t, y, dy);
    }

    fn derivatives(&mut self, t: f64, y: &[f64], v: &[f64], first: &mut [f64], second: &mut [f64]) {
        self.algebra.work.two_derivatives(self.f, Point { t, y }, v, first, second);
    }

    fn time_derivative(&mut self, t: f64, y: &[f64], f: &[f64], reach: f64, dfdt: &mut [f64]) {
        self.algebra.work.time_derivative(self.f, Point { t, y }, f, reach, dfdt);
    }

    fn linearize(&mut self, t: f64, y: &[f64]) -> Result<(), Breakdown> {
        let (backend, terms) = self.parts();
        backend.linearize(terms, Point { t, y })
    }

    fn factor(&mut self, gamma_h: f64) -> Result<(), Breakdown> {
        self.algebra.backend.factor(self.algebra.mass.as_ref(), gamma_h)
    }

    fn solve(&mut self, request: &LinearRequest<'_>, b: &mut [f64], iterations: &mut usize) -> Result<(), Breakdown> {
        let (backend, terms) = self.parts();
        backend.solve(terms, request, b, iterations)
    }

    fn mass_times(&self, x: &[f64], out: &mut [f64]) {
        match &self.algebra.mass {
            Some(mass) => mass.times(x, out),
            None => out.copy_from_slice(x),
        }
    }

    fn mass_magnitudes(&self, x: &[f64], out: &mut [f64]) {
        for (row, out) in out.iter_mut().enumerate() {
            *out = self
                .algebra
                .mass
                .as_ref()
                .map_or(x[row].abs(), |mass| mass.pattern.row_magnitude(&mass.values, row, x));
        }
    }

    fn solve_mass(&mut self, b: &mut [f64]) {
        if let Some(lu) = &mut self.algebra.mass_lu {
            lu.solve(b);
        }
    }

    fn shortest_time_scale(&mut self) -> f64 {
        let Algebra { backend, work, mass: Some(mass), ones, row_sizes, .. } = self.algebra else {
            return f64::INFINITY;
        };
        backend.magnitudes(Terms { f: self.f, work, mass: Some(mass) }, ones, row_sizes);
        let scales =
            row_sizes.iter().enumerate().map(|(row, size)| mass.pattern.row_magnitude(&mass.values, row, ones) / size);
        scales.filter(|&scale| scale > 0.0).fold(f64::INFINITY, f64::min)
    }
}
