//! A number that is known only to within a radius, and so may be taken for the edge of a domain.

use crate::operators::operators;
use crate::scalar::Scalar;
use crate::sealed::{Function, Number};

/// Where the domain of any of [`Scalar`]'s functions can end.
const EDGES: [f64; 3] = [-1.0, 0.0, 1.0];

/// It computes as `f64` does, except that an argument outside a function's domain, but within `radius`
/// of it, counts as on the edge.
#[derive(Debug, Clone, Copy)]
pub struct Ball {
    pub value: f64,
    /// NaN after a pole within the radius: beyond one, the nearest edge is the wrong one.
    pub radius: f64,
}

impl Ball {
    #[inline]
    pub fn constant(value: f64) -> Self {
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
