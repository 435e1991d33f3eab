//! faer's sparse LU with partial pivoting. It is slower than a fixed pivot order, and takes over where that is
//! unstable.
//!
//! faer puts no limit on the fill that pivoting causes. For any choice of pivots, the factors fit within two Cholesky
//! factors of `AᵀA` (George and Ng, 1987), so that bound is checked first.

use super::work::MAX_FACTOR_ENTRIES;
use crate::pattern::Pattern;
use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::sparse::linalg::lu::{LuRef, LuSymbolicParams, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::linalg::{LuError, SupernodalThreshold, qr};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par};
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::memory::require_memory;
use halode_integrators::base::vector::{all_finite, max_norm};

/// Our compressed rows are faer's compressed columns, so faer normally factors `Aᵀ`. The pivots then do not depend on
/// the scales of our rows.
pub(super) struct PivotingLu {
    symbolic: SymbolicLu<usize>,
    numeric: NumericLu<usize, f64>,
    /// `A` itself, which is factored instead if a long column of `A` could fill the factors of `Aᵀ`.
    untransposed: Option<Untransposed>,
    memory: MemBuffer,
    is_factored: bool,
    trial: Vec<f64>,
}

/// The matrix in compressed columns, with each row scaled to a largest entry of 1.
struct Untransposed {
    columns: Pattern,
    values: Vec<f64>,
    row_scales: Vec<f64>,
}

/// The pattern as faer reads it, which is its transpose.
pub(super) fn as_columns(pattern: &Pattern) -> SymbolicSparseColMatRef<'_, usize> {
    SymbolicSparseColMatRef::new_checked(pattern.width(), pattern.height(), pattern.starts(), None, pattern.columns())
}

/// Orders the matrix with these columns and rows, unless its factors could pass the size limit.
fn analyse(columns: &Pattern, rows: &Pattern) -> Option<SymbolicLu<usize>> {
    let n = columns.height();
    // faer sizes its supernodes by AᵀA, which one long row makes dense: a row of length r puts r² entries into it.
    let mut parameters = LuSymbolicParams::default();
    if rows.longest_row().pow(2) > 100 * rows.len() {
        parameters.supernodal_flop_ratio_threshold = SupernodalThreshold::FORCE_SIMPLICIAL;
    }
    let symbolic = factorize_symbolic_lu(as_columns(columns), parameters).ok()?;
    let scratch = [
        qr::col_etree_scratch::<usize>(n, n),
        qr::postorder_scratch::<usize>(n),
        qr::column_counts_aat_scratch::<usize>(n, n),
    ];
    let mut memory = MemBuffer::try_new(StackReq::any_of(&scratch)).ok()?;
    let (stack, order) = (MemStack::new(&mut memory), Some(symbolic.col_perm()));
    let [mut parents, mut postorder, mut counts, mut first_columns] = [(); 4].map(|()| vec![0; n]);
    let tree = qr::col_etree(as_columns(columns), order, &mut parents, stack);
    qr::postorder(&mut postorder, tree, stack);
    qr::column_counts_ata(&mut counts, &mut first_columns, as_columns(rows), order, tree, &postorder, stack);
    let entries = 2 * counts.iter().sum::<usize>();
    (entries <= MAX_FACTOR_ENTRIES && require_memory("the factors", entries).is_ok()).then_some(symbolic)
}

impl Untransposed {
    fn load(&mut self, pattern: &Pattern, values: &[f64]) {
        for (row, scale) in self.row_scales.iter_mut().enumerate() {
            *scale = max_norm(&values[pattern.range(row)]).max(f64::MIN_POSITIVE).recip();
        }
        for (value, (column, row)) in self.values.iter_mut().zip(self.columns.entries()) {
            *value = pattern.position(row, column).map_or(0.0, |position| values[position] * self.row_scales[row]);
        }
    }
}

impl PivotingLu {
    pub fn new(pattern: &Pattern) -> Result<Self, Breakdown> {
        let (n, columns) = (pattern.height(), pattern.transpose());
        let (symbolic, untransposed) = match analyse(pattern, &columns) {
            Some(symbolic) => (symbolic, None),
            None => (
                analyse(&columns, pattern).ok_or(Breakdown::TooLarge)?,
                Some(Untransposed { columns, values: vec![0.0; pattern.len()], row_scales: vec![0.0; n] }),
            ),
        };
        let scratch = [
            symbolic.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default()),
            symbolic.solve_in_place_scratch::<f64>(1, Par::Seq),
            symbolic.solve_transpose_in_place_scratch::<f64>(1, Par::Seq),
        ];
        let memory = MemBuffer::try_new(StackReq::any_of(&scratch)).map_err(|_| Breakdown::TooLarge)?;
        Ok(Self { symbolic, numeric: NumericLu::new(), untransposed, memory, is_factored: false, trial: vec![0.0; n] })
    }

    pub fn factor(&mut self, pattern: &Pattern, values: &[f64]) -> Result<(), Breakdown> {
        let matrix = match &mut self.untransposed {
            Some(untransposed) => {
                untransposed.load(pattern, values);
                SparseColMatRef::new(as_columns(&untransposed.columns), &untransposed.values)
            }
            None => SparseColMatRef::new(as_columns(pattern), values),
        };
        let stack = MemStack::new(&mut self.memory);
        self.is_factored = false;
        match self.symbolic.factorize_numeric_lu(&mut self.numeric, matrix, Par::Seq, stack, Default::default()) {
            Ok(_) => self.is_factored = true,
            Err(LuError::SymbolicSingular { .. }) => return Err(Breakdown::Singular),
            Err(LuError::Generic(_)) => return Err(Breakdown::TooLarge),
        }
        // faer reports only a structurally missing pivot. A pivot that is zero shows as an infinity in a solve.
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
        if let Some(untransposed) = &self.untransposed {
            b.iter_mut().zip(&untransposed.row_scales).for_each(|(b, scale)| *b *= scale);
            lu.solve_in_place_with_conj(Conj::No, MatMut::from_column_major_slice_mut(b, n, 1), Par::Seq, stack);
        } else {
            let b = MatMut::from_column_major_slice_mut(b, n, 1);
            lu.solve_transpose_in_place_with_conj(Conj::No, b, Par::Seq, stack);
        }
    }
}
