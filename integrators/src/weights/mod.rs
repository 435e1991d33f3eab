//! The weights of the error norm.

pub mod derivatives;
pub mod index;

use crate::base::communicator::Communicator;
use crate::base::error::{Error, ErrorKind, error};
use crate::base::message::Component;
use crate::base::vector;
use crate::message;
use derivatives::{Scales, usable_rtol};
use index::Grades;

/// The least tolerance, relative to a component, that rounding leaves room for.
pub(crate) const FINEST: f64 = 4.0 * f64::EPSILON;

/// An absolute tolerance, converted from one `f64` or from an array, slice or `Vec` with one for
/// each component.
#[derive(Debug, Clone, PartialEq)]
pub struct Atol {
    pub(crate) values: Vec<f64>,
    pub(crate) is_shared: bool,
}

impl Atol {
    pub(crate) fn of(&self, i: usize) -> f64 {
        self.values[if self.is_shared { 0 } else { i }]
    }
}

impl From<f64> for Atol {
    fn from(value: f64) -> Self {
        Self { values: vec![value], is_shared: true }
    }
}

impl From<Vec<f64>> for Atol {
    fn from(values: Vec<f64>) -> Self {
        Self { values, is_shared: false }
    }
}

impl<const N: usize> From<[f64; N]> for Atol {
    fn from(values: [f64; N]) -> Self {
        values.to_vec().into()
    }
}

impl<T: AsRef<[f64]> + ?Sized> From<&T> for Atol {
    fn from(values: &T) -> Self {
        values.as_ref().to_vec().into()
    }
}

/// Keeps the weights finite where `atol` is 0 and a component decays to nothing.
const LEAST_ATOL: f64 = 1e-300;

#[derive(Clone)]
pub(crate) struct Tolerance {
    rtol: f64,
    atol: Atol,
    /// `1 / (atol + rtol |y|)` at the start of the step.
    pub weights: Vec<f64>,
    /// The length of the state, which derivatives may follow.
    n: usize,
    scales: Option<Box<Scales>>,
    pub grades: Option<Box<Grades>>,
    /// A factor on all weights.
    pub strictness: f64,
    comm: Communicator,
}

impl Tolerance {
    pub fn new(rtol: f64, mut atol: Atol, n: usize, total: usize, scales: Option<Scales>, comm: Communicator) -> Self {
        atol.values.iter_mut().for_each(|atol| *atol = atol.max(LEAST_ATOL));
        Self {
            rtol,
            weights: vec![0.0; total],
            atol,
            n,
            scales: scales.map(Box::new),
            grades: None,
            strictness: 1.0,
            comm,
        }
    }

    pub fn scale_atol(&mut self, factor: f64) {
        self.atol.values.iter_mut().for_each(|atol| *atol = (factor * *atol).max(LEAST_ATOL));
    }

    /// It is infinite for a derivative, so that none is taken for a component below its `atol`.
    pub fn atol(&self, i: usize) -> f64 {
        if i < self.n { self.atol.of(i) } else { f64::INFINITY }
    }

    /// The tolerance of a component at the value `y`.
    pub fn of(&self, i: usize, y: f64) -> f64 {
        self.atol.of(i) + self.rtol * y.abs()
    }

    pub fn usable_rtol(&self) -> f64 {
        usable_rtol(self.rtol)
    }

    /// Its size, which is no less than where the tolerance turns absolute.
    pub fn size(&self, i: usize, y: f64) -> f64 {
        y.abs() + self.atol.of(i) / usable_rtol(self.rtol)
    }

    #[inline]
    pub fn follow(&mut self, whole: &[f64]) -> Result<(), Error> {
        let (rtol, y, weights) = (self.rtol, &whole[..self.n], &mut self.weights[..self.n]);
        match self.atol.values[..] {
            [atol] => vector::map(weights, [y, y], |_, _, y| 1.0 / (atol + rtol * y.abs())),
            ref each => vector::map(weights, [each, y], |_, atol, y| 1.0 / (atol + rtol * y.abs())),
        }
        if self.rtol < FINEST {
            self.comm.agree(self.check_digits(y))?;
        }
        if self.scales.is_some() || self.strictness > 1.0 {
            self.follow_derivatives(whole);
        }
        self.grades.iter().for_each(|grades| grades.apply(whole, &mut self.weights));
        Ok(())
    }

    #[cold]
    fn check_digits(&self, y: &[f64]) -> Result<(), Error> {
        let is_too_fine = |(y, weight): (&f64, &f64)| FINEST * y.abs() * weight > 1.0;
        let Some(i) = y.iter().zip(&self.weights).position(is_too_fine) else { return Ok(()) };
        let message = message![
            Component::State(i),
            format!(" has grown to {:e}, where the tolerances ask for more digits than f64 has; raise rtol", y[i])
        ];
        Err(error(ErrorKind::ToleranceTooSmall, message))
    }

    /// The next attempt from `whole` has the magnitude `h`.
    #[inline]
    pub fn set_step(&mut self, h: f64, whole: &[f64]) -> Result<(), Error> {
        let Some(grades) = self.grades.as_mut().filter(|grades| grades.h != h) else { return Ok(()) };
        grades.h = h;
        self.follow(whole)
    }

    /// See [`Settings::slopes_of`](crate::run::settings::Settings::slopes_of).
    pub fn slopes_of(&self) -> &[usize] {
        self.grades.as_ref().map_or(&[], |grades| grades.slopes_of())
    }

    #[inline(never)]
    fn follow_derivatives(&mut self, whole: &[f64]) {
        let ((y, derivatives), (of_state, weights)) = (whole.split_at(self.n), self.weights.split_at_mut(self.n));
        // The norm is a mean, in which the derivatives are not to drown the state.
        vector::scale(of_state, (whole.len() as f64 / self.n as f64).sqrt());
        self.scales
            .iter_mut()
            .for_each(|scales| scales.follow(self.rtol, |i| self.atol.of(i), y, derivatives, weights));
        if self.strictness > 1.0 {
            vector::scale(&mut self.weights, self.strictness);
        }
    }

    /// Whether an attempt from `start` has given a derivative its first size. Then the weights are new.
    #[inline]
    pub fn wakes(&mut self, start: &[f64], attempt: &[f64]) -> bool {
        self.scales.as_mut().is_some_and(|scales| scales.wake(&attempt[self.n..])) && self.follow(start).is_ok()
    }
}
