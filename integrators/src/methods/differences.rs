//! The past states of a multistep method, as their interpolating polynomial in Newton's form.
//!
//! With `s = (t - t_n) / h`, the polynomial of degree `k` is `Σ_{j≤k} D_j Π_{i<j} (s + x_i)`, where
//! `x_i = (t_n - t_{n-i}) / h` and `D_j = h^j y[t_n, …, t_{n-j}]`.

use crate::base::polynomial::Polynomial;
use crate::base::vector::{self, Pass, Rows, load, plus, store};

/// The highest order of a BDF.
pub(crate) const MAX_ORDER: usize = 5;
/// The number of differences that are stored. The decision to go from order `k` to `k + 1` needs `D_{k+2}`.
pub(super) const DEPTH: usize = MAX_ORDER + 2;

pub(super) struct DividedDifferences {
    /// `D_j`, one in each row.
    differences: Rows,
    /// `x_i`.
    nodes: [f64; DEPTH],
    /// How many differences are known.
    known: usize,
    h: f64,
}

/// The weights of the differences in `P(t_n + h)` and in `h P'(t_n + h)`, where `P` is the polynomial.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Extrapolation {
    pub value: [f64; DEPTH],
    pub slope: [f64; DEPTH],
}

impl Extrapolation {
    /// For nodes that are whole steps apart.
    pub fn uniform() -> Self {
        Self::from_nodes(&std::array::from_fn(|i| i as f64))
    }

    #[inline]
    fn from_nodes(nodes: &[f64; DEPTH]) -> Self {
        let mut weights = Self::default();
        weights.value[0] = 1.0;
        for j in 1..DEPTH {
            let distance = 1.0 + nodes[j - 1];
            weights.value[j] = weights.value[j - 1] * distance;
            weights.slope[j] = weights.slope[j - 1] * distance + weights.value[j - 1];
        }
        weights
    }
}

impl DividedDifferences {
    pub fn new(n: usize) -> Self {
        Self { differences: Rows::new(DEPTH, n), nodes: [0.0; DEPTH], known: 0, h: 1.0 }
    }

    /// Starts again from the line through `y` with the derivative `slope`. That counts as a double node.
    pub fn restart(&mut self, y: &[f64], slope: &[f64]) {
        self.differences[0].copy_from_slice(y);
        self.differences[1].copy_from_slice(slope);
        self.nodes = [0.0; DEPTH];
        self.known = 2;
        self.h = 1.0;
    }

    /// The highest degree that the known differences give.
    pub fn degree(&self) -> usize {
        self.known - 1
    }

    /// Whether the double node of the restart has dropped out.
    pub fn has_distinct_nodes(&self) -> bool {
        self.nodes[self.degree()] != self.nodes[self.degree() - 1]
    }

    pub fn differences(&self) -> &Rows {
        &self.differences
    }

    /// `1 / (1 + x_i)`: one over the distance from node `i` to the end of the new step, in steps.
    pub fn inverse_distance(&self, i: usize) -> f64 {
        1.0 / (1.0 + self.nodes[i])
    }

    /// Changes the unit of time to `h`. The polynomial and its nodes stay where they are.
    #[inline]
    pub fn set_step(&mut self, h: f64) {
        if h == self.h {
            return;
        }
        let (ratio, inverse) = (h / self.h, self.h / h);
        let mut power = 1.0;
        for j in 1..self.known {
            power *= ratio;
            vector::scale(&mut self.differences[j], power);
            self.nodes[j] *= inverse;
        }
        self.h = h;
    }

    /// Whether the nodes of the polynomial of this degree are whole steps apart.
    #[inline]
    pub fn is_uniform(&self, degree: usize) -> bool {
        self.nodes[degree] == degree as f64 && self.nodes[1] == 1.0
    }

    /// Keeps the polynomial of this degree, moves its nodes to whole steps, and drops the rest.
    pub fn make_uniform(&mut self, degree: usize) {
        // Row j of `change` gives the new D_j from the old ones. Horner's rule puts one node in front.
        let mut change: [[f64; DEPTH]; DEPTH] = std::array::from_fn(|j| std::array::from_fn(|i| f64::from(i == j)));
        for front in (0..degree).rev() {
            for j in (0..degree).rev() {
                change[j] = plus(change[j], self.nodes[j] - front as f64, change[j + 1]);
            }
            self.nodes.copy_within(..DEPTH - 1, 1);
            self.nodes[0] = front as f64;
        }
        self.nodes[degree] = degree as f64;
        self.known = degree + 1;
        let n = self.differences[0].len();
        for (j, weights) in change.iter().enumerate().take(degree).skip(1) {
            let (row, later) = self.differences.all_mut()[j * n..].split_at_mut(n);
            vector::combine_onto(row, 1.0, &weights[j + 1..=degree], later);
        }
    }

    #[inline]
    pub fn extrapolation(&self) -> Extrapolation {
        Extrapolation::from_nodes(&self.nodes)
    }

    /// Adds `y` one step ahead, and keeps the differences up to `degree`.
    #[inline]
    pub fn push(&mut self, y: &[f64], degree: usize) {
        self.known = (self.known + 1).min(degree + 1).min(DEPTH);
        let mut inverse_distance = [0.0; DEPTH];
        for j in (1..self.known).rev() {
            self.nodes[j] = 1.0 + self.nodes[j - 1];
            inverse_distance[j - 1] = 1.0 / self.nodes[j];
        }
        vector::run(
            y.len(),
            Push { y, differences: self.differences.all_mut(), inverse_distance: &inverse_distance[..self.known - 1] },
        );
    }

    /// Writes the polynomial of this degree over the last step.
    pub fn interpolant(&self, degree: usize, out: &mut Polynomial) {
        // θ = s + 1, so node i lies at θ = 1 - x_i.
        out.set_from_newton_form(&self.nodes.map(|x| 1.0 - x)[..degree], self.differences.all());
    }
}

/// One pass that updates all differences for a new state, by their recurrence.
struct Push<'a> {
    y: &'a [f64],
    differences: &'a mut [f64],
    inverse_distance: &'a [f64],
}

impl Pass for Push<'_> {
    #[inline(always)]
    fn block<const L: usize>(&mut self, at: usize) {
        let mut new = load::<L>(self.y, at);
        let mut at = at;
        for inverse_distance in self.inverse_distance {
            let old = load::<L>(self.differences, at);
            store(self.differences, at, new);
            new = std::array::from_fn(|i| (new[i] - old[i]) * inverse_distance);
            at += self.y.len();
        }
        store(self.differences, at, new);
    }
}
