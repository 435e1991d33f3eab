//! Ball arithmetic: a number that is known only to within a radius.
//!
//! The solvers use it where `f` is NaN at a state that lies outside its domain by no more than the error, as under `sqrt(1 - y)`.
//! The radius tells whether the argument of each function may in truth be on the edge of that function's domain.

use crate::operators::operators;
use crate::scalar::Scalar;
use crate::sealed::{Function, Number};

/// Where the domain of any of [`Scalar`]'s functions can end.
const EDGES: [f64; 3] = [-1.0, 0.0, 1.0];

/// It computes as `f64` does, except that an argument outside a function's domain, but within `radius` of it, is moved to the edge.
#[derive(Debug, Clone, Copy)]
pub struct Ball {
    /// The centre.
    pub value: f64,
    /// An estimate of the error. It is NaN once a ball has held a pole, since across a pole the nearest edge would be the wrong one.
    pub radius: f64,
}

impl Ball {
    /// An exact number.
    #[inline]
    fn constant(value: f64) -> Self {
        Self { value, radius: 0.0 }
    }

    #[inline]
    fn with_value(self, value: f64) -> Self {
        Self { value, ..self }
    }

    #[inline]
    fn scaled(self, value: f64, factor: f64) -> Self {
        Self { value, radius: self.radius * factor.abs() }
    }

    #[inline]
    fn plus(self, other: Self) -> Self {
        Self { value: self.value + other.value, radius: self.radius + other.radius }
    }

    #[inline]
    fn minus(self, other: Self) -> Self {
        self.plus(-other)
    }

    #[inline]
    fn times(self, other: Self) -> Self {
        let radius = self.radius * other.value.abs() + self.value.abs() * other.radius;
        Self { value: self.value * other.value, radius }
    }

    #[inline]
    fn over(self, other: Self) -> Self {
        let (value, distance) = (self.value / other.value, other.value.abs());
        let radius = (self.radius + value.abs() * other.radius) / distance;
        Self { value, radius: if distance > other.radius { radius } else { f64::NAN } }
    }

    /// The new radius is the larger change of the function from the centre to either end.
    fn through_function(self, function: &dyn Fn(f64) -> f64) -> Self {
        let Self { value: x, radius } = self;
        let mut value = function(x);
        if value.is_nan() {
            let edges = EDGES.into_iter().filter(|&edge| (edge - x).abs() <= radius && !function(edge).is_nan());
            value = edges.min_by(|a, b| (a - x).abs().total_cmp(&(b - x).abs())).map_or(value, function);
        }
        if x.abs() <= radius && function(0.0).is_infinite() {
            return Self { value, radius: f64::NAN };
        }
        Self { value, radius: (function(x + radius) - value).abs().max((function(x - radius) - value).abs()) }
    }
}

operators!(#[inline(never)] [] Ball);

impl Number for Ball {
    const WIDTH: usize = 2;

    #[inline(always)]
    fn part(&mut self, index: usize) -> Option<&mut f64> {
        Some(if index == 0 { &mut self.value } else { &mut self.radius })
    }

    #[inline]
    fn plain_value(&self) -> f64 {
        self.value
    }

    #[inline]
    fn revalued(self, value: f64) -> Self {
        self.with_value(value)
    }

    #[inline]
    fn through(self, function: impl Function) -> Self {
        self.through_function(&|x| function.plain(x))
    }
}

impl Scalar for Ball {}
