//! What a sparse LU will cost, at a small share of the cost of finding out.

use super::levels::LevelStructure;
use crate::pattern::Pattern;

/// The most numbers that the factors may hold: 2 GB.
pub(super) const MAX_FACTOR_ENTRIES: usize = 250_000_000;
/// Solves for each factorization, when weighing the two.
const TYPICAL_SOLVES: f64 = 15.0;

/// Multiplications, weighted so that one in a triangular solve counts as 1.
#[derive(Debug, Clone, Copy)]
pub struct Work {
    pub factor: f64,
    pub solve: f64,
}

impl Work {
    /// For supernodal factors with this many entries off the diagonal.
    pub(super) fn of_factors(n: f64, entries: f64, multiplications: f64) -> Self {
        Self { factor: 50.0 * n + 6.0 * entries + 0.06 * multiplications, solve: 10.0 * n + entries }
    }

    pub(super) fn total(self) -> f64 {
        self.factor + TYPICAL_SOLVES * self.solve
    }
}

/// The size of a cut through the middle of a pattern, if it looks like a mesh of up to three dimensions.
pub fn middle_cut(pattern: &Pattern) -> Option<f64> {
    const LEAST_DEPTH: usize = 8;
    let n = pattern.height();
    let mut levels = LevelStructure::new(n);
    levels.search_from(pattern, 0, |_| true);
    levels.search_from(pattern, levels.farthest(pattern), |_| true);
    let (reached, depth) = (levels.vertices.len(), levels.ends.len());
    let cut = levels.level(levels.ends.partition_point(|&end| end < reached / 2)).len() as f64;
    (4 * reached >= n && depth >= LEAST_DEPTH && cut <= 4.0 * (n as f64).powf(2.0 / 3.0)).then_some(cut)
}

/// For a mesh, about what nested dissection gives (George, 1973). A network may have hardly any fill, so that is
/// what is hoped for.
pub fn estimate_work(n: f64, entries: f64, cut: Option<f64>) -> Work {
    match cut {
        Some(cut) => {
            Work::of_factors(n, entries.max(4.0 * n * cut.log2() + 10.0 * cut * cut), cut * (3.0 * cut * cut + 5.0 * n))
        }
        None => Work::of_factors(n, 2.0 * entries, 20.0 * entries),
    }
}
