//! Vector kernels: linear combinations and elementwise maps.
//!
//! Each is one `Pass` over the components, in blocks of eight, four and the rest, which stay in registers. That serves
//! systems of three unknowns as well as of millions.

mod measures;

pub(crate) use measures::{Sum, mean_square, mean_square_of};
pub use measures::{all_finite, max_norm, weighted_dot, weighted_norm};

use std::ops::{Index, IndexMut};

/// Below this length a call into AVX code costs more than it saves.
const DISPATCH_LENGTH: usize = 16;

/// Runs `work` compiled for the widest vector instructions of this CPU. Only code inlined into
/// `work` gains, so mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// A pass over the state that handles `L` adjacent components at a time, in registers.
pub(crate) trait Pass {
    fn block<const L: usize>(&mut self, at: usize);
}

#[inline(always)]
fn run_blocks<P: Pass>(n: usize, mut pass: P) -> P {
    let mut at = 0;
    while at + 8 <= n {
        pass.block::<8>(at);
        at += 8;
    }
    if at + 4 <= n {
        pass.block::<4>(at);
        at += 4;
    }
    match n - at {
        1 => pass.block::<1>(at),
        2 => pass.block::<2>(at),
        3 => pass.block::<3>(at),
        _ => {}
    }
    pass
}

/// Runs `pass` over `n` components.
#[inline(always)]
pub(crate) fn run<P: Pass>(n: usize, pass: P) -> P {
    if n < DISPATCH_LENGTH {
        run_blocks(n, pass)
    } else {
        vectorized(
            #[inline(always)]
            || run_blocks(n, pass),
        )
    }
}

#[inline(always)]
pub(crate) fn load<const L: usize>(x: &[f64], at: usize) -> [f64; L] {
    let x = &x[at..at + L];
    std::array::from_fn(|i| x[i])
}

#[inline(always)]
pub(crate) fn store<const L: usize>(x: &mut [f64], at: usize, values: [f64; L]) {
    x[at..at + L].copy_from_slice(&values);
}

/// `sum + scale x`.
#[inline(always)]
pub(crate) fn plus<const L: usize>(sum: [f64; L], scale: f64, x: [f64; L]) -> [f64; L] {
    std::array::from_fn(|i| sum[i] + scale * x[i])
}

/// Vectors of one length, stored one after another.
#[derive(Debug, Clone)]
pub struct Rows {
    values: Vec<f64>,
    length: usize,
}

impl Rows {
    /// `count` zero vectors.
    pub fn new(count: usize, length: usize) -> Self {
        Self { values: vec![0.0; count * length], length }
    }

    /// Row `first` and all after it.
    #[inline]
    pub fn starting_at(&self, first: usize) -> &[f64] {
        &self.values[first * self.length..]
    }

    /// All rows.
    #[inline]
    pub fn all(&self) -> &[f64] {
        &self.values
    }

    /// All rows, to be changed.
    #[inline]
    pub fn all_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    /// The rows before `row`, and `row` itself.
    #[inline]
    pub fn split(&mut self, row: usize) -> (&[f64], &mut [f64]) {
        let (before, rest) = self.values.split_at_mut(row * self.length);
        (before, &mut rest[..self.length])
    }
}

impl Index<usize> for Rows {
    type Output = [f64];

    #[inline]
    fn index(&self, row: usize) -> &[f64] {
        &self.values[row * self.length..][..self.length]
    }
}

impl IndexMut<usize> for Rows {
    #[inline]
    fn index_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.values[row * self.length..][..self.length]
    }
}

/// Where a linear combination starts from.
#[derive(Clone, Copy)]
enum Start<'a> {
    Zero,
    Vector(&'a [f64]),
    /// The output's old value times this factor.
    ScaledOutput(f64),
    /// Zero, but the finished sum is multiplied by the factor and added to the vector.
    ScaledSumOnto(&'a [f64], f64),
}

struct Combination<'a> {
    out: &'a mut [f64],
    start: Start<'a>,
    weights: &'a [f64],
    rows: &'a [f64],
}

impl Pass for Combination<'_> {
    #[inline(always)]
    fn block<const L: usize>(&mut self, at: usize) {
        let n = self.out.len();
        let mut sum = match self.start {
            Start::Zero | Start::ScaledSumOnto(..) => [0.0; L],
            Start::Vector(base) => load(base, at),
            Start::ScaledOutput(scale) => load(self.out, at).map(|x| scale * x),
        };
        for (row, &weight) in self.weights.iter().enumerate() {
            sum = plus(sum, weight, load(self.rows, row * n + at));
        }
        if let Start::ScaledSumOnto(base, scale) = self.start {
            sum = plus(load(base, at), scale, sum);
        }
        store(self.out, at, sum);
    }
}

/// `out = Σ weights[j] rows[j]`.
#[inline]
pub fn combine(out: &mut [f64], weights: &[f64], rows: &[f64]) {
    run(out.len(), Combination { out, start: Start::Zero, weights, rows });
}

/// `out = base + Σ weights[j] rows[j]`.
#[inline]
pub(crate) fn combine_from(out: &mut [f64], base: &[f64], weights: &[f64], rows: &[f64]) {
    run(out.len(), Combination { out, start: Start::Vector(base), weights, rows });
}

/// `out = base + scale Σ weights[j] rows[j]`.
#[inline]
pub(crate) fn advance(out: &mut [f64], base: &[f64], scale: f64, weights: &[f64], rows: &[f64]) {
    run(out.len(), Combination { out, start: Start::ScaledSumOnto(base, scale), weights, rows });
}

/// `out = scale out + Σ weights[j] rows[j]`.
#[inline]
pub fn combine_onto(out: &mut [f64], scale: f64, weights: &[f64], rows: &[f64]) {
    run(out.len(), Combination { out, start: Start::ScaledOutput(scale), weights, rows });
}

struct TwoCombinations<'a> {
    outs: [&'a mut [f64]; 2],
    weights: [&'a [f64]; 2],
    rows: &'a [f64],
}

impl Pass for TwoCombinations<'_> {
    #[inline(always)]
    fn block<const L: usize>(&mut self, at: usize) {
        let (n, mut sums) = (self.outs[0].len(), [[0.0; L]; 2]);
        for (row, (&first, &second)) in self.weights[0].iter().zip(self.weights[1]).enumerate() {
            let values = load(self.rows, row * n + at);
            sums = [plus(sums[0], first, values), plus(sums[1], second, values)];
        }
        store(self.outs[0], at, sums[0]);
        store(self.outs[1], at, sums[1]);
    }
}

/// Two calls of [`combine`] on the same rows, which reads them once.
#[inline]
pub(crate) fn combine_twice(outs: [&mut [f64]; 2], weights: [&[f64]; 2], rows: &[f64]) {
    run(outs[0].len(), TwoCombinations { outs, weights, rows });
}

/// A fixed pseudo-random sequence, for test vectors that no structure of a model cancels: either sign, and sizes from 1/2 to 1.
#[inline]
pub fn pseudo_random(index: usize) -> f64 {
    let once = (index as u32).wrapping_add(1).wrapping_mul(0x9E37_79B9);
    let uniform = f64::from((once ^ once >> 15).wrapping_mul(0x85EB_CA6B) as i32) * 0.5f64.powi(32);
    uniform + 0.5f64.copysign(uniform)
}

struct Map<'a, F> {
    out: &'a mut [f64],
    inputs: [&'a [f64]; 2],
    function: F,
}

impl<F: Fn(f64, f64, f64) -> f64> Pass for Map<'_, F> {
    #[inline(always)]
    fn block<const L: usize>(&mut self, at: usize) {
        let (old, a, b) = (load::<L>(self.out, at), load::<L>(self.inputs[0], at), load::<L>(self.inputs[1], at));
        store::<L>(self.out, at, std::array::from_fn(|i| (self.function)(old[i], a[i], b[i])));
    }
}

/// `out[i] = function(out[i], a[i], b[i])`.
#[inline(always)]
pub(crate) fn map(out: &mut [f64], [a, b]: [&[f64]; 2], function: impl Fn(f64, f64, f64) -> f64) {
    run(out.len(), Map { out, inputs: [a, b], function });
}

/// `out += scale x`.
#[inline]
pub fn add_scaled(out: &mut [f64], scale: f64, x: &[f64]) {
    map(out, [x, x], |out, x, _| out + scale * x);
}

/// `out = scale x`.
#[inline]
pub(crate) fn set_scaled(out: &mut [f64], scale: f64, x: &[f64]) {
    map(out, [x, x], |_, x, _| scale * x);
}

/// `out *= factor`.
#[inline]
pub(crate) fn scale(out: &mut [f64], factor: f64) {
    combine_onto(out, factor, &[], &[]);
}

/// `out = a - b`.
#[inline]
pub(crate) fn subtract(out: &mut [f64], a: &[f64], b: &[f64]) {
    map(out, [a, b], |_, a, b| a - b);
}
