//! A number that counts the operations of `f`, and logs those that involve only the time and constants.

pub mod log;

use crate::scalar::Scalar;
use crate::sealed::{Function, Number};
use log::{Log, Node, Operand, Rule, Shape};

use std::cell::Cell;
use std::cmp::Ordering;
use std::f64::consts::FRAC_PI_2;

/// What an operation costs, in additions.
const CHEAP: u64 = 1;
const QUOTIENT: u64 = 4;
const TRANSCENDENTAL: u64 = 20;

thread_local! {
    static OPERATIONS: Cell<u64> = const { Cell::new(0) };
}

#[inline(always)]
fn count(cost: u64) {
    // Unlike `set`, this is inlined into other crates.
    let _ = OPERATIONS.try_with(|operations| operations.set(operations.get() + cost));
}

/// The cost of the operations that `work` does on this thread.
pub fn count_operations(work: impl FnOnce()) -> f64 {
    // Rayon may run another solve within `work`.
    let outer = OPERATIONS.replace(0);
    work();
    OPERATIONS.replace(outer) as f64
}

#[derive(Debug, Clone, Copy)]
enum Origin {
    Constant,
    Time(&'static Log),
    Node(&'static Log, u32),
    /// The state, or anything else that cannot be foreseen.
    State(&'static Log),
}

#[derive(Debug, Clone, Copy)]
pub struct Watched {
    value: f64,
    origin: Origin,
}

const fn monotone(function: fn(f64, f64) -> f64) -> Rule {
    Rule { function, shape: Shape::Monotone }
}

const LESS: Rule = monotone(|a, b| f64::from(a < b));
const AT_MOST: Rule = monotone(|a, b| f64::from(a <= b));

impl Watched {
    #[inline]
    fn constant(value: f64) -> Self {
        Self { value, origin: Origin::Constant }
    }

    pub fn time(value: f64, log: &'static Log) -> Self {
        Self { value, origin: Origin::Time(log) }
    }

    #[inline]
    pub fn state(value: f64, log: &'static Log) -> Self {
        Self { value, origin: Origin::State(log) }
    }

    pub fn is_constant_zero(&self) -> bool {
        matches!(self.origin, Origin::Constant) && self.value == 0.0
    }

    #[inline(always)]
    fn combine(self, other: Self, rule: Rule, cost: u64, is_decision: bool) -> Self {
        count(cost);
        let origin = match (self.origin, other.origin) {
            (state @ Origin::State(_), Origin::State(_) | Origin::Constant)
            | (Origin::Constant, state @ Origin::State(_)) => state,
            (Origin::Constant, Origin::Constant) => Origin::Constant,
            _ => self.log(other, rule, is_decision),
        };
        Self { value: (rule.function)(self.value, other.value), origin }
    }

    /// Until its next switch, the outcome of a decision is a constant.
    #[inline(never)]
    fn log(self, other: Self, rule: Rule, is_decision: bool) -> Origin {
        let Some(log) = self.log_of_time().or(other.log_of_time()) else { return Origin::Constant };
        if let (Origin::State(_), time) | (time, Origin::State(_)) = (self.origin, other.origin) {
            let program = &mut log.program();
            match time {
                Origin::Node(_, index) if (index as usize) < program.nodes.len() && !is_decision => {
                    program.nodes[index as usize].meets_state = true;
                }
                // Beside the state, the size of the time itself means nothing: its origin is arbitrary.
                _ => program.is_incomplete = true,
            }
            return Origin::State(log);
        }
        let operands = [self, other].map(|number| match number.origin {
            Origin::Time(_) => Operand::Time,
            Origin::Node(_, index) => Operand::Node(index as usize),
            _ => Operand::Constant(number.value),
        });
        if is_decision && operands[0] == operands[1] {
            return Origin::Constant;
        }
        match log.program().add(Node { rule, operands, meets_state: false }, is_decision) {
            Some(_) if is_decision => Origin::Constant,
            Some(index) => Origin::Node(log, index as u32),
            None => Origin::State(log),
        }
    }

    fn log_of_time(self) -> Option<&'static Log> {
        match self.origin {
            Origin::Time(log) | Origin::Node(log, _) => Some(log),
            _ => None,
        }
    }

    #[inline(always)]
    fn apply(self, other: impl Into<Self>, function: fn(f64, f64) -> f64, cost: u64) -> Self {
        self.combine(other.into(), monotone(function), cost, false)
    }

    #[inline]
    fn decide(self, other: impl Into<Self>, rule: Rule) -> Self {
        self.combine(other.into(), rule, 0, true).steep()
    }

    /// Marks the argument of a function that can jump, or be as steep as if it did.
    #[inline]
    fn steep(self) -> Self {
        if let Origin::State(log) = self.origin {
            log.note_steepness();
        }
        self
    }

    /// A comparison that `f` can branch on.
    #[inline]
    fn holds(self, other: Self, rule: Rule) -> bool {
        self.decide(other, rule).plain_value() != 0.0
    }

    #[inline]
    fn plus(self, other: Self) -> Self {
        self.apply(other, |a, b| a + b, CHEAP)
    }

    #[inline]
    fn times(self, other: Self) -> Self {
        self.apply(other, |a, b| a * b, CHEAP)
    }
}

operators!(@exact Watched, Add add AddAssign add_assign, |a, b| a.plus(b));
operators!(@exact Watched, Sub sub SubAssign sub_assign, |a, b| a.apply(b, |a, b| a - b, CHEAP));
operators!(@exact Watched, Mul mul MulAssign mul_assign, |a, b| a.times(b));
operators!(@exact Watched, Div div DivAssign div_assign, |a, b| a.apply(b.steep(), |a, b| a / b, QUOTIENT));
operators!(@constants [] Watched);

impl std::ops::Neg for Watched {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        self.apply(0.0, |x, _| -x, 0)
    }
}

macro_rules! comparisons {
    ($($other:ty),*) => {$(
        impl PartialEq<$other> for Watched {
            #[inline]
            fn eq(&self, other: &$other) -> bool {
                self.partial_cmp(other) == Some(Ordering::Equal)
            }
        }

        impl PartialOrd<$other> for Watched {
            #[inline]
            fn partial_cmp(&self, other: &$other) -> Option<Ordering> {
                match (self <= other, self >= other) {
                    (true, true) => Some(Ordering::Equal),
                    (true, false) => Some(Ordering::Less),
                    (false, true) => Some(Ordering::Greater),
                    (false, false) => None,
                }
            }

            #[inline]
            fn lt(&self, other: &$other) -> bool {
                self.holds(Self::from(*other), LESS)
            }

            #[inline]
            fn le(&self, other: &$other) -> bool {
                self.holds(Self::from(*other), AT_MOST)
            }

            #[inline]
            fn gt(&self, other: &$other) -> bool {
                Self::from(*other).holds(*self, LESS)
            }

            #[inline]
            fn ge(&self, other: &$other) -> bool {
                Self::from(*other).holds(*self, AT_MOST)
            }
        }
    )*};
}

comparisons!(Watched, f64);

impl Number for Watched {
    const WIDTH: usize = 1;

    /// What arrives is taken to be a constant if what was sent is one, and otherwise cannot be foreseen.
    fn part(&mut self, _: usize) -> Option<&mut f64> {
        *self = self.revalued(self.value);
        if let Origin::State(log) = self.origin {
            log.program().crosses_ranks = true;
        }
        Some(&mut self.value)
    }

    #[inline]
    fn plain_value(&self) -> f64 {
        match self.origin {
            Origin::Constant => {}
            Origin::State(log) => log.note_branch_on_state(),
            Origin::Time(log) | Origin::Node(log, _) => log.program().is_incomplete = true,
        }
        self.value
    }

    /// The new value may be any function of the old one.
    fn revalued(self, value: f64) -> Self {
        let Some(log) = self.log_of_time() else { return Self { value, ..self } };
        log.program().is_incomplete = true;
        Self::state(value, log)
    }

    fn through(self, function: impl Function) -> Self {
        count(TRANSCENDENTAL);
        self.revalued(function.plain(self.value))
    }
}

macro_rules! functions {
    ($($cost:expr, $shape:expr, $is_decision:literal: $($name:ident)*;)*) => {$($(
        #[inline]
        fn $name(self) -> Self {
            self.steep().combine(Self::default(), Rule { function: |x, _| x.$name(), shape: $shape }, $cost, $is_decision)
        }
    )*)*};
}

impl Scalar for Watched {
    functions! {
        CHEAP, Shape::Monotone, true: floor ceil round trunc signum;
        CHEAP, Shape::Monotone, false: to_degrees to_radians;
        QUOTIENT, Shape::Monotone, false: recip sqrt;
        TRANSCENDENTAL, Shape::Monotone, false:
            cbrt exp exp2 exp_m1 ln log2 log10 ln_1p sinh cosh tanh asin acos atan asinh acosh atanh;
        TRANSCENDENTAL, Shape::Wave { first: FRAC_PI_2 }, false: sin;
        TRANSCENDENTAL, Shape::Wave { first: 0.0 }, false: cos;
        TRANSCENDENTAL, Shape::Tangent, false: tan;
    }

    fn abs(self) -> Self {
        self.decide(0.0, LESS);
        self.apply(0.0, |x, _| x.abs(), 0)
    }

    fn fract(self) -> Self {
        self - self.trunc()
    }

    fn powi(self, n: i32) -> Self {
        if n < 0 { self.steep() } else { self }.apply(f64::from(n), |x, n| x.powi(n as i32), QUOTIENT)
    }

    fn powf(self, p: f64) -> Self {
        self.pow(p.into())
    }

    fn pow(self, exponent: Self) -> Self {
        self.apply(exponent, f64::powf, 2 * TRANSCENDENTAL).steep()
    }

    fn atan2(self, x: impl Into<Self>) -> Self {
        self.apply(x, f64::atan2, TRANSCENDENTAL).steep()
    }

    fn hypot(self, other: impl Into<Self>) -> Self {
        self.apply(other, f64::hypot, TRANSCENDENTAL).steep()
    }

    fn rem_euclid(self, modulus: f64) -> Self {
        self.decide(modulus, monotone(|x, modulus| ((x - x.rem_euclid(modulus)) / modulus).round()));
        self.combine(modulus.into(), Rule { function: f64::rem_euclid, shape: Shape::Sawtooth }, TRANSCENDENTAL, false)
    }

    fn copysign(self, sign: impl Into<Self>) -> Self {
        self.abs() * sign.into().signum()
    }

    fn min(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        self.decide(other, LESS);
        self.apply(other, f64::min, 0)
    }

    fn max(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        self.decide(other, LESS);
        self.apply(other, f64::max, 0)
    }

    fn is_finite(self) -> bool {
        self.value.is_finite()
    }

    fn is_nan(self) -> bool {
        self.value.is_nan()
    }
}
