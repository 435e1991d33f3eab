//! The adapter of an implicit DAE `F(t, y, y') = 0`, which makes it a system with a diagonal mass matrix.
//!
//! Each `y'[i]` that `F` uses is appended to the state as an unknown `z`. Row `i` of the system is then `y'[i] = z`, and row `i` of `F`
//! becomes the algebraic row of `z`. So the index is 1 wherever `F` determines those derivatives and the other components.

use super::ImplicitOde;
use super::adapters::{Evaluate, Function, Generic, Holder, run};
use super::buffers::{SelectVector, VectorPerType};
use super::sparsity::detect;
use halode_expr::scalar::Scalar;
use halode_integrators::base::vector::all_finite;

pub(crate) struct Implicit<F> {
    model: F,
    /// The components `i` whose `y'[i]` is an unknown, in the order of those unknowns.
    slopes_of: Vec<usize>,
    vectors: VectorPerType,
}

impl<F> Implicit<F> {
    pub fn new(model: F) -> Self {
        Self { model, slopes_of: Vec::new(), vectors: VectorPerType::default() }
    }
}

impl<F: ImplicitOde> Evaluate for Implicit<F> {
    #[inline(always)]
    fn evaluate<S: Scalar>(&mut self, t: S, y: &[S], dy: &mut [S], select: SelectVector<S>) {
        let n = y.len() - self.slopes_of.len();
        let ((y, z), (out, rest), slope) = (y.split_at(n), dy.split_at_mut(n), select(&mut self.vectors));
        // The other derivatives are NaN, so that the solve fails if a later branch reads one, instead of taking it for 0.
        slope.resize(n, S::from(f64::NAN));
        self.slopes_of.iter().zip(z).for_each(|(&i, &z)| slope[i] = z);
        self.model.residual(t, y, slope, out);
        for ((&i, &z), row) in self.slopes_of.iter().zip(z).zip(rest) {
            *row = std::mem::replace(&mut out[i], z);
        }
    }
}

impl<F: ImplicitOde> Function for Implicit<F> {
    fn call(&mut self, t: f64, y: &[f64], dy: &mut [f64]) {
        run(self, t, y, dy, |vectors| &mut vectors.plain);
    }

    fn generic(&mut self) -> Option<&mut dyn Generic> {
        Some(self)
    }

    fn dimension(&self) -> Option<usize> {
        self.model.dimension()
    }

    fn find_slopes(&mut self, t: f64, y: &[f64], slope: &[f64]) -> &[usize] {
        let n = y.len();
        self.slopes_of = (0..n).collect();
        if let Ok(pattern) = detect(self, t, &[y, slope].concat()) {
            let mut read = vec![f64::NAN; n];
            pattern
                .entries()
                .filter(|&(row, column)| row >= n && column >= n)
                .for_each(|(_, column)| read[column - n] = slope[column - n]);
            // The pattern misses a derivative that is read only by a comparison or `value`. A NaN in its place may show that.
            let mut out = vec![0.0; n];
            self.model.residual(t, y, &read, &mut out);
            if all_finite(&out) {
                self.slopes_of.retain(|&i| !read[i].is_nan());
            }
        }
        self.vectors.clear();
        &self.slopes_of
    }
}

impl<F: ImplicitOde> Holder<F> for Implicit<F> {
    fn model(&self) -> &F {
        &self.model
    }

    fn model_mut(&mut self) -> &mut F {
        &mut self.model
    }
}
