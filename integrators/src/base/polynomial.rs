//! A vector-valued polynomial on `0 ≤ θ ≤ 1`.

use super::vector::{self, Rows};

pub(crate) const MAX_DEGREE: usize = 7;
const TERMS: usize = MAX_DEGREE + 1;

pub(crate) struct Polynomial {
    /// Row `p` multiplies `θ^p`.
    coefficients: Rows,
    degree: usize,
}

/// Evaluates the polynomial whose coefficients are the rows of `coefficients`.
pub(crate) fn evaluate(coefficients: &[f64], theta: f64, out: &mut [f64]) {
    let terms = coefficients.len().checked_div(out.len()).unwrap_or(0);
    let mut powers = [1.0; TERMS];
    for p in 1..terms {
        powers[p] = powers[p - 1] * theta;
    }
    vector::combine(out, &powers[..terms], coefficients);
}

impl Polynomial {
    pub fn new(n: usize) -> Self {
        Self { coefficients: Rows::new(TERMS, n), degree: 0 }
    }

    /// Sets the degree, and returns the coefficients to be filled.
    pub fn reset(&mut self, degree: usize) -> &mut Rows {
        self.degree = degree;
        &mut self.coefficients
    }

    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients.all()[..(self.degree + 1) * self.coefficients[0].len()]
    }

    /// Becomes `Σ_j differences[j] Π_{i<j} (θ - nodes[i])`.
    pub fn set_from_newton_form(&mut self, nodes: &[f64], differences: &[f64]) {
        self.degree = nodes.len();
        // `basis[p][j]` is the coefficient of θ^p in the j-th product.
        let mut basis = [[0.0; TERMS]; TERMS];
        basis[0][0] = 1.0;
        for (j, node) in nodes.iter().enumerate() {
            for p in 0..=j + 1 {
                basis[p][j + 1] = if p > 0 { basis[p - 1][j] } else { 0.0 } - node * basis[p][j];
            }
        }
        for (p, weights) in basis.iter().enumerate().take(self.degree + 1) {
            vector::combine(&mut self.coefficients[p], &weights[..=self.degree], differences);
        }
    }

    /// Becomes `start` plus the polynomial that is 0 at 0 and passes through the rows of `increments` at `nodes`. Divided
    /// differences keep the rounding at the nodes small, which weights of the rows would not.
    pub fn set_through(&mut self, start: &[f64], nodes: &[f64], increments: &[f64]) {
        let (n, degree) = (start.len(), nodes.len());
        let node = |i: usize| i.checked_sub(1).map_or(0.0, |i| nodes[i]);
        let rows = &mut self.reset(degree).all_mut()[..(degree + 1) * n];
        rows[..n].fill(0.0);
        rows[n..].copy_from_slice(&increments[..degree * n]);
        for level in 1..=degree {
            for i in (level..=degree).rev() {
                let ((before, row), inverse) =
                    (rows[(i - 1) * n..].split_at_mut(n), (node(i) - node(i - level)).recip());
                vector::map(&mut row[..n], [before; 2], |row, before, _| (row - before) * inverse);
            }
        }
        for level in (1..degree).rev() {
            for i in level..degree {
                let (row, after) = rows[i * n..].split_at_mut(n);
                vector::add_scaled(row, -node(level), &after[..n]);
            }
        }
        rows[..n].copy_from_slice(start);
    }

    pub fn value(&self, theta: f64, out: &mut [f64]) {
        evaluate(self.coefficients(), theta, out);
    }

    /// `out = scale p'(θ)`.
    pub fn slope(&self, theta: f64, scale: f64, out: &mut [f64]) {
        let weights: [f64; TERMS] = std::array::from_fn(|p| scale * p as f64 * theta.powi(p.saturating_sub(1) as i32));
        vector::combine(out, &weights[..=self.degree], self.coefficients.all());
    }

    /// `out = p(θ) + distance p'(θ)`.
    pub fn along_tangent(&self, theta: f64, distance: f64, out: &mut [f64]) {
        let mut weights = [1.0; TERMS];
        let mut power = 1.0;
        for (p, weight) in weights.iter_mut().enumerate().skip(1) {
            *weight = power * (theta + distance * p as f64);
            power *= theta;
        }
        vector::combine(out, &weights[..=self.degree], self.coefficients.all());
    }
}
