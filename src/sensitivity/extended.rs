//! A system with its [`Extension`], as one [`System`].

use super::extension::{Derivatives, Extension};
use crate::model::derivatives::Point;
use crate::system::algebra::BoundSystem;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::linear::LinearReport;
use halode_integrators::base::system::{
    ComplexMatrix, LinearRequest, Model, NextSwitch, Operations, Properties, SwitchRequest, System,
};
use halode_integrators::base::vector::add_scaled;
use std::ops::Range;

/// The factor on the counted cost of an adjoint's Jacobian. On reaction networks, this value gives the fastest solves.
const ADJOINT_JACOBIAN: f64 = 4.0;

/// The state with its derivatives. Products with `J` and its magnitudes are those of the diagonal blocks, which decide how an iteration converges.
pub(crate) struct Extended<'s, 'a> {
    /// The system of the state alone.
    pub head: BoundSystem<'s, 'a>,
    pub extension: &'s mut Extension,
}

impl Extended<'_, '_> {
    /// The state, and each sensitivity.
    fn blocks(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let n = self.extension.n;
        (0..self.extension.solved).step_by(n.max(1)).map(move |start| start..start + n)
    }
}

impl System for Extended<'_, '_> {
    fn properties(&self) -> Properties {
        let (mut properties, blocks) = (self.head.properties(), self.blocks().count().max(1) as f64);
        // Costs are counted in iterations. An iteration now solves for every block, while a factorization is unchanged.
        properties.costs.factorization /= blocks;
        if matches!(self.extension.derivatives, Derivatives::Quadratures { .. }) {
            properties.costs.jacobian *= ADJOINT_JACOBIAN;
        }
        properties
    }

    fn operations(&self) -> Operations {
        let (head, blocks) = (self.head.operations(), self.blocks().count().max(1) as f64);
        // A solve also couples the blocks, which takes another pass.
        Operations { rhs: blocks * head.rhs, solve: blocks * (head.solve + head.rhs), ..head }
    }

    fn model(&mut self) -> &mut dyn Model {
        &mut self.head
    }

    fn report(&self) -> LinearReport {
        self.head.report()
    }

    fn reconsider(&mut self, t: f64, z: &[f64]) -> bool {
        self.head.reconsider(t, &z[..self.extension.n])
    }

    fn rhs(&mut self, t: f64, z: &[f64], rates: &mut [f64]) {
        self.extension.rhs(&mut self.head, t, z, rates);
    }

    fn rhs_and_product(&mut self, t: f64, z: &[f64], v: &[f64], rates: &mut [f64], product: &mut [f64]) {
        self.rhs(t, z, rates);
        self.product(t, z, v, product);
    }

    fn find_switch(&mut self, request: &SwitchRequest<'_>) -> NextSwitch {
        self.head.find_switch(&SwitchRequest { y: &request.y[..self.extension.n], ..*request })
    }

    fn varies_little_between(&mut self, from: f64, to: f64) -> bool {
        match self.extension.derivatives {
            // The coefficients of an autonomous adjoint change only with the forward state, whose steps have resolved that.
            Derivatives::Quadratures { is_autonomous } => is_autonomous,
            Derivatives::Sensitivities(_) => self.head.varies_little_between(from, to),
        }
    }

    fn extend_domain(&mut self) -> bool {
        matches!(self.extension.derivatives, Derivatives::Sensitivities(_)) && self.head.extend_domain()
    }

    fn explicit_rhs(&mut self, _: f64, _: &[f64], rates: &mut [f64]) {
        rates.fill(0.0);
    }

    fn derivatives(&mut self, t: f64, z: &[f64], v: &[f64], first: &mut [f64], second: &mut [f64]) {
        let n = self.extension.n;
        self.extension.differences(&mut self.head, Point { t, y: z }, v, [first, second]);
        self.head.derivatives(t, &z[..n], &v[..n], &mut first[..n], &mut second[..n]);
    }

    fn time_derivative(&mut self, t: f64, z: &[f64], rates: &[f64], reach: f64, out: &mut [f64]) {
        let n = self.extension.n;
        self.extension.time_difference(&mut self.head, Point { t, y: z }, rates, reach, out);
        if matches!(self.extension.derivatives, Derivatives::Sensitivities(_))
            && out[..n].iter().any(|&slope| slope != 0.0)
        {
            self.head.time_derivative(t, &z[..n], &rates[..n], reach, &mut out[..n]);
        }
    }

    fn linearize(&mut self, t: f64, z: &[f64]) -> Result<(), Breakdown> {
        self.extension.forget();
        self.head.linearize(t, &self.head.algebra.work.inside_domain(&z[..self.extension.n]))
    }

    fn kept_product(&mut self, v: &[f64], out: &mut [f64]) {
        self.blocks().for_each(|block| self.head.kept_product(&v[block.clone()], &mut out[block]));
        out[self.extension.solved..].fill(0.0);
    }

    fn product(&mut self, t: f64, z: &[f64], v: &[f64], out: &mut [f64]) {
        let y = &self.head.algebra.work.inside_domain(&z[..self.extension.n]);
        let BoundSystem { f, algebra } = &mut self.head;
        let solved = self.extension.solved;
        if !(solved > y.len() && algebra.work.products(*f, Point { t, y }, &v[..solved], &mut out[..solved])) {
            self.blocks().for_each(|block| self.head.product(t, y, &v[block.clone()], &mut out[block]));
        }
        out[self.extension.solved..].fill(0.0);
    }

    fn was_matrix_free(&self) -> bool {
        self.head.was_matrix_free()
    }

    fn magnitudes(&mut self, x: &[f64], out: &mut [f64]) {
        self.blocks().for_each(|block| self.head.magnitudes(&x[block.clone()], &mut out[block]));
        out[self.extension.solved..].fill(0.0);
    }

    fn factor(&mut self, gamma_h: f64) -> Result<(), Breakdown> {
        self.extension.properties = self.head.properties();
        self.head.factor(gamma_h)
    }

    fn solve(&mut self, request: &LinearRequest<'_>, b: &mut [f64], iterations: &mut usize) -> Result<(), Breakdown> {
        self.extension.solve(&mut self.head, request, b, iterations)
    }

    fn factor_complex(&mut self, gammas: &[[f64; 2]], h: f64) -> Result<(), Breakdown> {
        self.head.factor_complex(gammas, h)
    }

    fn solve_complex(&mut self, matrix: ComplexMatrix, request: &LinearRequest<'_>, b: &mut [f64]) {
        self.extension.solve_complex(&mut self.head, matrix, request, b);
    }

    fn add_defect(&mut self, x: &mut [f64]) {
        let defects = &mut self.extension.defects;
        add_scaled(&mut x[..defects.len()], 1.0, defects);
        defects.clear();
    }

    fn mass_times(&self, x: &[f64], out: &mut [f64]) {
        out.copy_from_slice(x);
        self.blocks().for_each(|block| self.head.mass_times(&x[block.clone()], &mut out[block]));
    }

    fn mass_magnitudes(&self, x: &[f64], out: &mut [f64]) {
        out.iter_mut().zip(x).for_each(|(out, x)| *out = x.abs());
        self.blocks().for_each(|block| self.head.mass_magnitudes(&x[block.clone()], &mut out[block]));
    }

    fn add_mass_times(&self, x: &[f64], scale: f64, out: &mut [f64]) {
        self.blocks().for_each(|block| self.head.add_mass_times(&x[block.clone()], scale, &mut out[block]));
        out.iter_mut().zip(x).skip(self.extension.solved).for_each(|(out, x)| *out = x + scale * *out);
    }

    fn inverse_masses(&self) -> &[f64] {
        &self.extension.inverse_masses
    }

    fn solve_mass(&mut self, b: &mut [f64]) {
        self.blocks().for_each(|block| self.head.solve_mass(&mut b[block]));
    }
}
