//! Joins a right-hand side with its derivatives, its mass matrix and its linear solver, as the [`System`] that the integrators see.
//!
//! The right-hand side is kept apart from the rest, since a stepper lets the user change it between steps.

use super::choice::LinearOptions;
use super::mass::{UNBOUNDED, factor_mass, inverse_masses};
use super::matrix::SparseMatrix;
use super::{Backend, Choice, Terms};
use crate::model::adapters::Function;
use crate::model::analysis::Analysis;
use crate::model::derivatives::{Differentiator, Point};
use crate::model::domain::Resolution;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::error::{Error, invalid};
use halode_integrators::base::linear::{LinearReport, LinearSolver};
use halode_integrators::base::memory::require_memory;
use halode_integrators::base::system::{
    ComplexMatrix, LinearRequest, Model, NextSwitch, Operations, Properties, SwitchRequest, System,
};
use halode_linalg::sparse::lu::SparseLu;

/// The most vectors of the length of the state that the derivatives and an iterative solver hold together.
const VECTORS: usize = 76;

/// A system without its right-hand side.
pub(crate) struct Algebra<'a> {
    backend: Box<dyn Backend + 'a>,
    pub work: Differentiator,
    /// The analysis of `f` that the steps rely on.
    analysis: Analysis,
    /// A second analysis, for the points that sensitivities ask about. They must not overwrite the first.
    sensitivity_analysis: Option<Box<Analysis>>,
    pub mass: Option<SparseMatrix>,
    /// The factors of `M`, if it is diagonal and invertible or the system is split.
    mass_lu: Option<SparseLu>,
    /// See [`System::inverse_masses`].
    inverse_masses: Vec<f64>,
    is_split: bool,
    is_generic: bool,
    /// The number of changes of the linear solver that the integrator has been told of.
    known_changes: usize,
}

impl<'a> Algebra<'a> {
    pub fn new(
        f: &mut dyn Function,
        at: Point<'_>,
        mass: Option<SparseMatrix>,
        is_split: bool,
        options: LinearOptions<'a>,
        resolution: Resolution,
    ) -> Result<Self, Error> {
        let comm = resolution.comm;
        comm.agree(require_memory("the solver's vectors", VECTORS * at.y.len()))?;
        let inverse_masses = mass.as_ref().map(inverse_masses).unwrap_or_default();
        let is_inverted = is_split || comm.all(!inverse_masses.contains(&UNBOUNDED));
        let mass_lu = comm.agree(mass.as_ref().filter(|_| is_inverted).map(factor_mass).transpose())?;
        // The work space is reserved before the analysis runs. Most of it is never touched, and so takes no memory; reserved
        // afterward, it would hold on to the pages that the analysis has touched and freed.
        let is_generic = f.generic().is_some();
        let mut work = Differentiator::new(resolution, is_generic, 0.0);
        let analysis = Analysis::new(f, at, comm)?;
        work.operations = analysis.operations;
        // A stencil needs few colours, and a large one runs on several threads, which a recording cannot follow.
        if options.grid.is_some_and(|grid| grid.summary().is_local) {
            work.method.never_record();
        }
        let backend = options.build(&mut Terms { f, work: &mut work, mass: mass.as_ref() }, at, is_split)?;
        Ok(Self {
            backend,
            work,
            analysis,
            sensitivity_analysis: None,
            mass,
            mass_lu,
            inverse_masses,
            is_split,
            is_generic,
            known_changes: 0,
        })
    }

    pub fn report(&self) -> LinearReport {
        let Choice { solver, is_preconditioned, changes } = self.backend.choice();
        let mut report = LinearReport::default();
        (report.solver, report.is_preconditioned, report.changes) = (solver, is_preconditioned, changes);
        let Differentiator { source, jacobian_passes, gmres_passes, .. } = self.work;
        (report.jacobians, report.jacobian_passes, report.gmres_passes) = (source, jacobian_passes, gmres_passes);
        report
    }

    pub fn properties(&self) -> Properties {
        let Choice { solver, is_preconditioned, .. } = self.backend.choice();
        Properties {
            leaves_defect: is_preconditioned || (solver == LinearSolver::Gmres && self.mass.is_some()),
            has_mass: self.mass.is_some(),
            has_constraints: self.mass.is_some() && self.mass_lu.is_none(),
            is_generic: self.is_generic,
            is_split: self.is_split,
            is_iterative: self.backend.is_iterative(),
            may_change: self.backend.may_change(),
            factors_complex: self.backend.factors_complex(),
            costs: self.backend.costs(&self.work),
            comm: self.work.comm(),
        }
    }

    /// Solves with `W` for each of the vectors in `b`, if `W` is factored. Returns whether it is.
    pub fn solve_each(&mut self, gamma_h: f64, b: &mut [f64]) -> bool {
        self.backend.solve_each(gamma_h, b)
    }

    /// As [`System::solve_complex`], with the real and the imaginary part in separate slices.
    pub fn solve_complex(&mut self, index: usize, re: &mut [f64], im: &mut [f64]) {
        self.backend.solve_complex(index, re, im);
    }

    /// Whether the last analysis showed that `f` ignores the time.
    pub fn is_autonomous(&self) -> bool {
        self.analysis.is_autonomous()
    }

    /// Adds the cause to `failure`, if an analytic Jacobian wrote an entry outside the matrix or its pattern.
    pub fn explain(&self, failure: Error) -> Error {
        let Some((row, column)) = self.work.stray_entry else { return failure };
        let cause = invalid(format!(
            "the jacobian has the entry ({row}, {column}), outside the matrix or its declared sparsity"
        ));
        halode_integrators::base::error::with_cause(failure, cause)
    }
}

/// A right-hand side and its algebra, joined for the length of one call.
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
}

impl Model for BoundSystem<'_, '_> {
    fn parameters(&mut self) -> &mut [f64] {
        self.f.parameters().map_or(&mut [], |parameters| parameters.values_mut())
    }

    fn derivative_along(&mut self, t: f64, y: &[f64], direction: &[f64], out: &mut [f64]) {
        self.algebra.work.derivative_along(self.f, Point { t, y }, direction, out);
    }

    fn may_jump(&mut self, t: f64, y: &[f64]) -> bool {
        !self.algebra.is_generic
            || self.algebra.sensitivity_analysis.get_or_insert_default().may_jump(self.f, Point { t, y })
    }

    fn next_switch(&mut self, t: f64, y: &[f64], until: f64) -> Option<f64> {
        let request = SwitchRequest { t, y, until, least_gap: 0.0, is_as_set_up: false };
        self.algebra.sensitivity_analysis.get_or_insert_default().find_switch(self.f, &request).switch
    }
}

impl System for BoundSystem<'_, '_> {
    fn model(&mut self) -> &mut dyn Model {
        self
    }

    fn properties(&self) -> Properties {
        self.algebra.properties()
    }

    fn operations(&self) -> Operations {
        self.algebra.backend.operations(&self.algebra.work)
    }

    fn report(&self) -> LinearReport {
        self.algebra.report()
    }

    fn reconsider(&mut self, t: f64, y: &[f64]) -> bool {
        let (backend, terms) = self.parts();
        backend.reconsider(terms, Point { t, y });
        let changes = backend.choice().changes;
        std::mem::replace(&mut self.algebra.known_changes, changes) != changes
    }

    fn rhs(&mut self, t: f64, y: &[f64], dy: &mut [f64]) {
        self.algebra.work.call(self.f, Point { t, y }, dy);
    }

    fn rhs_and_product(&mut self, t: f64, y: &[f64], v: &[f64], dy: &mut [f64], product: &mut [f64]) {
        self.algebra.work.value_and_product(self.f, Point { t, y }, v, dy, product);
    }

    fn explicit_rhs(&mut self, t: f64, y: &[f64], dy: &mut [f64]) {
        self.algebra.work.call_non_stiff(self.f, Point { t, y }, dy);
    }

    fn find_switch(&mut self, request: &SwitchRequest<'_>) -> NextSwitch {
        let (own, comm) = (self.algebra.analysis.find_switch(self.f, request), self.algebra.work.comm());
        if !comm.is_shared() {
            return own;
        }
        let direction = (request.until - request.t).signum();
        let first = comm.min(own.switch.map_or(f64::INFINITY, |t| direction * t));
        NextSwitch {
            switch: first.is_finite().then_some(direction * first),
            depends_on_state: comm.any(own.depends_on_state),
        }
    }

    fn varies_little_between(&mut self, from: f64, to: f64) -> bool {
        self.algebra.work.comm().all(self.algebra.analysis.varies_little_between(from, to))
    }

    fn extend_domain(&mut self) -> bool {
        self.algebra.work.extend_domain()
    }

    fn derivatives(&mut self, t: f64, y: &[f64], v: &[f64], first: &mut [f64], second: &mut [f64]) {
        self.algebra.work.two_derivatives(self.f, Point { t, y }, v, first, second);
    }

    fn time_derivative(&mut self, t: f64, y: &[f64], f: &[f64], max_offset: f64, dfdt: &mut [f64]) {
        self.algebra.work.time_derivative(self.f, Point { t, y }, f, max_offset, dfdt);
    }

    fn linearize(&mut self, t: f64, y: &[f64]) -> Result<(), Breakdown> {
        let (backend, terms) = self.parts();
        backend.linearize(terms, Point { t, y })
    }

    fn kept_product(&mut self, v: &[f64], out: &mut [f64]) {
        let (backend, terms) = self.parts();
        backend.product(terms, v, out);
    }

    fn product(&mut self, t: f64, y: &[f64], v: &[f64], out: &mut [f64]) {
        self.algebra.work.jacobian_times(self.f, Point { t, y }, v, out);
    }

    fn was_matrix_free(&self) -> bool {
        self.algebra.backend.was_matrix_free()
    }

    fn magnitudes(&mut self, x: &[f64], out: &mut [f64]) {
        let (backend, terms) = self.parts();
        backend.magnitudes(terms, x, out);
    }

    fn factor(&mut self, gamma_h: f64) -> Result<(), Breakdown> {
        self.algebra.work.comm().agree_on_breakdown(self.algebra.backend.factor(self.algebra.mass.as_ref(), gamma_h))
    }

    fn solve(&mut self, request: &LinearRequest<'_>, b: &mut [f64], iterations: &mut usize) -> Result<(), Breakdown> {
        let (backend, terms) = self.parts();
        backend.solve(terms, request, b, iterations)
    }

    fn factor_complex(&mut self, gammas: &[[f64; 2]], h: f64) -> Result<(), Breakdown> {
        self.algebra.backend.factor_complex(self.algebra.mass.as_ref(), gammas, h)
    }

    fn solve_complex(&mut self, matrix: ComplexMatrix, _: &LinearRequest<'_>, b: &mut [f64]) {
        let (re, im) = b.split_at_mut(b.len() / 2);
        self.algebra.solve_complex(matrix.index, re, im);
    }

    fn add_defect(&mut self, x: &mut [f64]) {
        self.algebra.backend.add_defect(x);
    }

    fn mass_times(&self, x: &[f64], out: &mut [f64]) {
        match &self.algebra.mass {
            Some(mass) => mass.times(x, out),
            None => out.copy_from_slice(x),
        }
    }

    fn mass_magnitudes(&self, x: &[f64], out: &mut [f64]) {
        match &self.algebra.mass {
            Some(mass) => mass.pattern.magnitudes(&mass.values, x, out),
            None => out.iter_mut().zip(x).for_each(|(out, x)| *out = x.abs()),
        }
    }

    fn add_mass_times(&self, x: &[f64], scale: f64, out: &mut [f64]) {
        let Some(SparseMatrix { pattern, values, .. }) = &self.algebra.mass else { return };
        out.iter_mut().enumerate().for_each(|(row, out)| *out = pattern.row_times(values, row, x) + scale * *out);
    }

    fn inverse_masses(&self) -> &[f64] {
        &self.algebra.inverse_masses
    }

    fn solve_mass(&mut self, b: &mut [f64]) {
        if let Some(lu) = &mut self.algebra.mass_lu {
            lu.solve(b);
        }
    }
}
