//! faer's sparse LU with partial pivoting: slower than a fixed order, but never unstable through it.

use crate::sparsity::Pattern;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::lu::{LuRef, LuSymbolicParams, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::linalg::{LuError, SupernodalThreshold};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par};
use halode_integrators::Breakdown;
use halode_integrators::internal::all_finite;

/// Our rows are faer's columns, so it factors the transpose, and the scale of a row has no effect.
pub(super) struct PivotingLu {
    symbolic: SymbolicLu<usize>,
    numeric: NumericLu<usize, f64>,
    memory: MemBuffer,
    is_factored: bool,
    trial: Vec<f64>,
}

pub(super) fn as_columns(pattern: &Pattern) -> SymbolicSparseColMatRef<'_, usize> {
    SymbolicSparseColMatRef::new_checked(pattern.width(), pattern.height(), pattern.starts(), None, pattern.columns())
}

impl PivotingLu {
    pub fn new(pattern: &Pattern) -> Result<Self, Breakdown> {
        // faer sizes its supernodes by AᵀA, which one long column of ours makes dense.
        let mut lengths = vec![0usize; pattern.width()];
        pattern.columns().iter().for_each(|&column| lengths[column] += 1);
        let mut parameters = LuSymbolicParams::default();
        if lengths.iter().any(|length| length.pow(2) > 100 * pattern.len()) {
            parameters.supernodal_flop_ratio_threshold = SupernodalThreshold::FORCE_SIMPLICIAL;
        }
        let symbolic = factorize_symbolic_lu(as_columns(pattern), parameters).map_err(|_| Breakdown::TooLarge)?;
        let scratch = symbolic.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default());
        let memory = MemBuffer::try_new(scratch.or(symbolic.solve_transpose_in_place_scratch::<f64>(1, Par::Seq)))
            .map_err(|_| Breakdown::TooLarge)?;
        Ok(Self { symbolic, numeric: NumericLu::new(), memory, is_factored: false, trial: vec![0.0; pattern.height()] })
    }

    pub fn factor(&mut self, pattern: &Pattern, values: &[f64]) -> Result<(), Breakdown> {
        let (matrix, stack) = (SparseColMatRef::new(as_columns(pattern), values), MemStack::new(&mut self.memory));
        self.is_factored = false;
        match self.symbolic.factorize_numeric_lu(&mut self.numeric, matrix, Par::Seq, stack, Default::default()) {
            Ok(_) => self.is_factored = true,
            Err(LuError::SymbolicSingular { .. }) => return Err(Breakdown::Singular),
            Err(LuError::Generic(_)) => return Err(Breakdown::TooLarge),
        }
        // faer reports only a missing pivot. One that is zero shows in a solve.
        let mut trial = std::mem::take(&mut self.trial);
        trial.fill(1.0);
        self.solve(&mut trial);
        self.trial = trial;
        if all_finite(&self.trial) { Ok(()) } else { Err(Breakdown::Singular) }
    }

    pub fn solve(&mut self, b: &mut [f64]) {
        // faer panics on factors that it did not finish.
        if !self.is_factored {
            return b.fill(f64::NAN);
        }
        let (n, stack) = (b.len(), MemStack::new(&mut self.memory));
        let lu = LuRef::new_unchecked(&self.symbolic, &self.numeric);
        lu.solve_transpose_in_place_with_conj(Conj::No, MatMut::from_column_major_slice_mut(b, n, 1), Par::Seq, stack);
    }
}
