//! The cost of a sparse LU, and an estimate of it that needs no ordering.

use super::levels::LevelStructure;
use crate::pattern::Pattern;

/// The most numbers that the factors may hold, which is 2 GB.
pub(super) const MAX_FACTOR_ENTRIES: usize = 250_000_000;
/// The solves that are assumed for each factorization, when two kinds of LU are compared.
const TYPICAL_SOLVES: f64 = 15.0;

/// The cost of an LU, in the operations of [`halode_integrators::base::cost`].
#[derive(Debug, Clone, Copy)]
pub struct Work {
    /// One factorization.
    pub factor: f64,
    /// One solve.
    pub solve: f64,
}

impl Work {
    /// The cost of supernodal factors with this many entries off the diagonal. The multiplications of the factorization
    /// run in dense kernels, and so count for little.
    pub(super) fn of_factors(n: f64, entries: f64, multiplications: f64) -> Self {
        Self { factor: 50.0 * n + 6.0 * entries + 0.06 * multiplications, solve: 10.0 * n + entries }
    }

    pub(super) fn total(self) -> f64 {
        self.factor + TYPICAL_SOLVES * self.solve
    }
}

/// The size of a separator through the middle of a pattern, if the pattern looks like a mesh of up to three dimensions.
/// It is the middle level of a breadth-first search, which on such a mesh has at most about `n^(2/3)` vertices.
pub fn middle_cut(pattern: &Pattern) -> Option<f64> {
    /// A graph with fewer levels than this is taken for a network.
    const LEAST_DEPTH: usize = 8;
    let n = pattern.height();
    let mut levels = LevelStructure::new(n);
    levels.search_from(pattern, 0, |_| true);
    levels.search_from(pattern, levels.farthest(pattern), |_| true);
    let (reached, depth) = (levels.vertices.len(), levels.ends.len());
    let cut = levels.level(levels.ends.partition_point(|&end| end < reached / 2)).len() as f64;
    (4 * reached >= n && depth >= LEAST_DEPTH && cut <= 4.0 * (n as f64).powf(2.0 / 3.0)).then_some(cut)
}

/// Estimates the cost from the [`middle_cut`]. For a mesh, it is about what nested dissection gives (George, 1973). For
/// a network, which has no cut, the estimate is optimistic: hardly any fill.
pub fn estimate_work(n: f64, entries: f64, cut: Option<f64>) -> Work {
    match cut {
        Some(cut) => {
            Work::of_factors(n, entries.max(4.0 * n * cut.log2() + 10.0 * cut * cut), cut * (3.0 * cut * cut + 5.0 * n))
        }
        None => Work::of_factors(n, 2.0 * entries, 20.0 * entries),
    }
}
