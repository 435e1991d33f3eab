//! What a sparse LU will cost, at a small share of the cost of finding out.

use super::levels::Levels;
use super::lu::Work;
use halode_linalg::pattern::Pattern;

/// The size of a cut through the middle of a pattern, if it looks like a mesh of up to three dimensions.
pub(in crate::system) fn middle_cut(pattern: &Pattern) -> Option<f64> {
    const LEAST_DEPTH: usize = 8;
    let n = pattern.height();
    let mut levels = Levels::new(n);
    levels.spread(pattern, 0, |_| true);
    levels.spread(pattern, levels.farthest(pattern), |_| true);
    let (reached, depth) = (levels.vertices.len(), levels.ends.len());
    let cut = levels.level(levels.ends.partition_point(|&end| end < reached / 2)).len() as f64;
    (4 * reached >= n && depth >= LEAST_DEPTH && cut <= 4.0 * (n as f64).powf(2.0 / 3.0)).then_some(cut)
}

/// For a mesh, about what nested dissection gives (George, 1973). A network may have hardly any fill, so that is
/// what is hoped for.
pub(in crate::system) fn estimate_work(n: f64, entries: f64, cut: Option<f64>) -> Work {
    match cut {
        Some(cut) => {
            Work::of_factors(n, entries.max(4.0 * n * cut.log2() + 10.0 * cut * cut), cut * (3.0 * cut * cut + 5.0 * n))
        }
        None => Work::of_factors(n, 2.0 * entries, 20.0 * entries),
    }
}
