//! The weights of the error norm, and the one place where they change.
//!
//! An error `e` is measured as `√(mean (e_i w_i)²)`, so that 1 is the tolerance. A plain ODE has
//! `w_i = 1 / (atol_i + rtol |y_i|)`. Derivatives that follow the state have scales of their own (`derivatives.rs`), and
//! in a DAE of higher index the weights depend on the step (`index.rs`).

pub mod atol;
pub mod derivatives;
pub mod index;

use crate::base::communicator::Communicator;
use crate::base::error::{Error, ErrorKind, error};
use crate::base::message::Component;
use crate::base::tolerance::usable_rtol;
use crate::base::vector;
use crate::message;
use atol::Atol;
use derivatives::DerivativeScales;
use index::IndexScaling;
use std::ops::RangeFrom;

/// The least tolerance, relative to a component, that rounding leaves room for.
pub(crate) const LEAST_RTOL: f64 = 4.0 * f64::EPSILON;
/// Keeps the weights finite where `atol` is 0 and a component decays to nothing.
const LEAST_ATOL: f64 = 1e-300;
/// The factor on the weights of components that are taken out of the error test. It is not 0, so that it can be undone.
const IGNORED: f64 = 1e-30;

/// The tolerances, and the weights that they give at the start of the present step.
pub(crate) struct ErrorWeights {
    rtol: f64,
    atol: Atol,
    /// The weights of the state, and then those of its derivatives.
    values: Vec<f64>,
    /// The length of the state.
    n: usize,
    derivative_scales: Option<Box<DerivativeScales>>,
    index_scaling: Option<Box<IndexScaling>>,
    /// A factor of at least 1 on all weights.
    tightening: f64,
    comm: Communicator,
}

impl ErrorWeights {
    /// For a state of length `n`, which with its derivatives has the length `total`.
    pub fn new(rtol: f64, mut atol: Atol, n: usize, total: usize, comm: Communicator) -> Self {
        atol.values.iter_mut().for_each(|atol| *atol = atol.max(LEAST_ATOL));
        let values = vec![0.0; total];
        Self { rtol, atol, values, n, derivative_scales: None, index_scaling: None, tightening: 1.0, comm }
    }

    /// Adds the scalings that are needed.
    pub fn scaled_by(self, derivatives: Option<DerivativeScales>, index: Option<IndexScaling>) -> Self {
        Self { derivative_scales: derivatives.map(Box::new), index_scaling: index.map(Box::new), ..self }
    }

    #[inline]
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The length of the state without its derivatives.
    #[inline]
    pub fn state_length(&self) -> usize {
        self.n
    }

    /// Absent if all components have index 1.
    #[inline]
    pub fn index_scaling(&self) -> Option<&IndexScaling> {
        self.index_scaling.as_deref()
    }

    #[inline]
    pub fn index_scaling_mut(&mut self) -> Option<&mut IndexScaling> {
        self.index_scaling.as_deref_mut()
    }

    /// Whether the user has declared an index above 1.
    pub fn has_declared_index(&self) -> bool {
        self.index_scaling().is_some_and(IndexScaling::has_declared_index)
    }

    /// The absolute tolerance of a component. It is infinite for a derivative, which is thus never above its `atol`.
    pub fn atol(&self, i: usize) -> f64 {
        if i < self.n { self.atol.of(i) } else { f64::INFINITY }
    }

    /// `atol_i + rtol |y|`, the unscaled tolerance of component `i` at the value `y`.
    pub fn tolerance(&self, i: usize, y: f64) -> f64 {
        self.atol.of(i) + self.rtol * y.abs()
    }

    /// See [`usable_rtol`].
    pub fn usable_rtol(&self) -> f64 {
        usable_rtol(self.rtol)
    }

    /// `|y| + atol_i / rtol`: the magnitude of component `i`, but no less than that at which `atol` takes over.
    pub fn size(&self, i: usize, y: f64) -> f64 {
        y.abs() + self.atol.of(i) / usable_rtol(self.rtol)
    }

    /// Multiplies all weights by `factor`, from the next [`update`](Self::update) on.
    pub fn set_tightening(&mut self, factor: f64) {
        self.tightening = factor;
    }

    /// Sets the weights for `z`, a state followed by its derivatives.
    #[inline]
    pub fn update(&mut self, z: &[f64]) -> Result<(), Error> {
        let (rtol, y, weights) = (self.rtol, &z[..self.n], &mut self.values[..self.n]);
        match self.atol.values[..] {
            [atol] => vector::map(weights, [y, y], |_, _, y| 1.0 / (atol + rtol * y.abs())),
            ref each => vector::map(weights, [each, y], |_, atol, y| 1.0 / (atol + rtol * y.abs())),
        }
        if self.rtol < LEAST_RTOL {
            self.comm.agree(self.check_digits(y))?;
        }
        if self.derivative_scales.is_some() || self.tightening > 1.0 {
            self.update_derivatives(z);
        }
        self.index_scaling.iter().for_each(|scaling| scaling.apply(z, &mut self.values));
        Ok(())
    }

    #[cold]
    fn check_digits(&self, y: &[f64]) -> Result<(), Error> {
        let is_too_fine = |(y, weight): (&f64, &f64)| LEAST_RTOL * y.abs() * weight > 1.0;
        let Some(i) = y.iter().zip(&self.values).position(is_too_fine) else { return Ok(()) };
        let growth = format!(" has grown to {:e}, where the tolerances ask for more digits than f64 has", y[i]);
        Err(error(ErrorKind::ToleranceTooSmall, message![Component::State(i), growth]).advise("raise rtol"))
    }

    #[inline(never)]
    fn update_derivatives(&mut self, z: &[f64]) {
        let ((y, derivatives), (of_state, of_derivatives)) = (z.split_at(self.n), self.values.split_at_mut(self.n));
        // The norm is a mean over all of `z`. This factor lets the state count as much as it does without derivatives.
        vector::scale(of_state, (z.len() as f64 / self.n as f64).sqrt());
        if let Some(scales) = &mut self.derivative_scales {
            scales.write_weights(self.rtol, |i| self.atol.of(i), y, derivatives, of_derivatives);
        }
        if self.tightening > 1.0 {
            vector::scale(&mut self.values, self.tightening);
        }
    }

    /// Sets the weights for a step of the magnitude `h` from `z`, if they depend on the step.
    #[inline]
    pub fn set_step(&mut self, h: f64, z: &[f64]) -> Result<(), Error> {
        let is_changed = self.index_scaling_mut().is_some_and(|scaling| scaling.set_step(h));
        if is_changed { self.update(z) } else { Ok(()) }
    }

    /// Whether a step of the magnitude `h` needs [`measure_storage`](Self::measure_storage) first.
    #[inline]
    pub fn needs_storage_slopes(&self, h: f64) -> bool {
        self.index_scaling().is_some_and(|scaling| scaling.relaxes_storage_variables(h))
    }

    /// Measures at `y` how much each stored amount changes with its variable. `product(weights, v, out)` writes `J v`.
    #[cold]
    pub fn measure_storage(
        &mut self,
        y: &[f64],
        scratch: [&mut [f64]; 2],
        product: impl FnOnce(&[f64], &[f64], &mut [f64]),
    ) {
        let Self { rtol, atol, values, index_scaling: Some(scaling), .. } = self else { return };
        let tolerance = |i: usize| atol.of(i) + *rtol * y[i].abs();
        scaling.measure_storage(tolerance, scratch, |v, out| product(values, v, out));
    }

    /// Whether the attempt from `start` has given a derivative its first scale. The attempt then ran under no tolerance for
    /// that derivative, and must be repeated with the new weights.
    #[inline]
    pub fn has_gained_scale(&mut self, start: &[f64], attempt: &[f64]) -> bool {
        self.derivative_scales.as_mut().is_some_and(|scales| scales.take_first_peaks(&attempt[self.n..]))
            && self.update(start).is_ok()
    }

    /// Takes some components out of the error test, until they are [included](Self::include) again.
    pub fn exclude(&mut self, components: RangeFrom<usize>) {
        vector::scale(&mut self.values[components], IGNORED);
    }

    /// Undoes [`exclude`](Self::exclude).
    pub fn include(&mut self, components: RangeFrom<usize>) {
        vector::scale(&mut self.values[components], IGNORED.recip());
    }
}
