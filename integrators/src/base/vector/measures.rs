//! Every norm and inner product over the state.

use super::{Pass, load, run};

/// A sum over the blocks of a [`Pass`]. Blocks of eight add up in as many partial sums, and the rest in `tail`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sum {
    lanes: [f64; 8],
    tail: f64,
}

impl Sum {
    #[inline(always)]
    pub fn add<const L: usize>(&mut self, terms: [f64; L]) {
        for (i, term) in terms.into_iter().enumerate() {
            if L == 8 {
                self.lanes[i] += term;
            } else {
                self.tail += term;
            }
        }
    }

    /// The mean of the `n` terms.
    #[inline(always)]
    pub fn mean(self, n: usize) -> f64 {
        let Self { lanes: l, tail } = self;
        let sum = if n < 8 { tail } else { ((l[0] + l[4]) + (l[2] + l[6])) + ((l[1] + l[5]) + (l[3] + l[7])) + tail };
        sum * (1.0 / n.max(1) as f64)
    }
}

/// Sums `term(a[i], b[i], weights[i])`.
struct Reduction<'a, F> {
    inputs: [&'a [f64]; 3],
    term: F,
    sum: Sum,
}

impl<F: Fn(f64, f64, f64) -> f64> Pass for Reduction<'_, F> {
    #[inline(always)]
    fn block<const L: usize>(&mut self, at: usize) {
        let [a, b, weights] = self.inputs;
        let (a, b, weights) = (load::<L>(a, at), load::<L>(b, at), load::<L>(weights, at));
        self.sum.add::<L>(std::array::from_fn(|i| (self.term)(a[i], b[i], weights[i])));
    }
}

#[inline(always)]
fn mean(inputs: [&[f64]; 3], term: impl Fn(f64, f64, f64) -> f64) -> f64 {
    let n = inputs[0].len();
    run(n, Reduction { inputs, term, sum: Sum::default() }).sum.mean(n)
}

/// The mean of `a[i] b[i] weights[i]²`.
#[inline]
pub fn weighted_dot(a: &[f64], b: &[f64], weights: &[f64]) -> f64 {
    mean([a, b, weights], |a, b, weight| (a * weight) * (b * weight))
}

/// The mean of `(x[i] weights[i])²`.
#[inline]
pub(crate) fn mean_square(x: &[f64], weights: &[f64]) -> f64 {
    mean([x, x, weights], |x, _, weight| (x * weight).powi(2))
}

/// The mean of `term(a[i], b[i])²`, with each term multiplied by `weights[i]`.
#[inline]
pub(crate) fn mean_square_of(a: &[f64], b: &[f64], weights: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    mean([a, b, weights], |a, b, weight| (term(a, b) * weight).powi(2))
}

/// The root mean square of `x[i] weights[i]`.
#[inline]
pub fn weighted_norm(x: &[f64], weights: &[f64]) -> f64 {
    mean_square(x, weights).sqrt()
}

/// The largest magnitude, or NaN if any entry is NaN.
pub fn max_norm(x: &[f64]) -> f64 {
    x.iter().fold(0.0, |max, x| if x.abs() > max || x.is_nan() { x.abs() } else { max })
}

/// Whether no entry is infinite or NaN.
#[inline]
pub fn all_finite(x: &[f64]) -> bool {
    // `0 * x` is NaN exactly if `x` is not finite, and unlike a search, the sum vectorizes.
    mean([x; 3], |x, _, _| 0.0 * x) == 0.0
}
