//! The one record of what the iteration matrix `W = M - γh J` holds.
//!
//! A system stores one Jacobian and one factorization. The stage solver and the Rosenbrock method keep them from step to
//! step, but consistent initialization, interpolation and the sensitivities overwrite them in between. Every such write
//! goes through [`FactoredMatrix`], so whoever keeps a matrix compares generations, and nobody has to be told.

use super::breakdown::Breakdown;
use super::system::System;

/// Identifies one evaluation of the Jacobian.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Generation(usize);

/// The only caller of [`System::linearize`] and [`System::factor`] during a solve.
#[derive(Debug, Default)]
pub(crate) struct FactoredMatrix {
    generation: Generation,
    gamma_h: Option<f64>,
}

impl FactoredMatrix {
    /// The generation of the Jacobian that the system holds.
    #[inline]
    pub fn generation(&self) -> Generation {
        self.generation
    }

    /// The `γh` with which that Jacobian has been factored, if it has.
    #[inline]
    pub fn gamma_h(&self) -> Option<f64> {
        self.gamma_h
    }

    /// Notes that the system no longer holds the Jacobian, as after a change of the linear solver.
    #[inline]
    pub fn invalidate(&mut self) {
        (self.generation, self.gamma_h) = (Generation(self.generation.0 + 1), None);
    }

    /// Has the system evaluate `J` at `(t, y)`. Even a failure overwrites the old Jacobian.
    #[inline]
    pub fn linearize(&mut self, system: &mut dyn System, t: f64, y: &[f64]) -> Result<(), Breakdown> {
        self.invalidate();
        system.linearize(t, y)
    }

    /// Has the system factor `M - γh J`.
    #[inline]
    pub fn factor(&mut self, system: &mut dyn System, gamma_h: f64) -> Result<(), Breakdown> {
        self.gamma_h = None;
        system.factor(gamma_h)?;
        self.gamma_h = Some(gamma_h);
        Ok(())
    }
}
