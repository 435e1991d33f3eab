//! The choice between a banded and a supernodal LU, and the check that a fixed pivot order was stable.

use super::banded::{Band, BandedLu};
use super::expander::is_expander;
use super::multifrontal::MultifrontalLu;
use super::pivoting::PivotingLu;
use super::symbolic::Elimination;
use super::tiled::TiledLu;
use super::work::{MAX_FACTOR_ENTRIES, Work};
use crate::pattern::Pattern;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::error::{Error, ErrorKind, error};
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::memory::require_memory;
use halode_integrators::base::vector::all_finite;

/// An LU is worthwhile up to this many entries of the factors for each entry of the matrix. Grids in three dimensions
/// stay below it, and networks with no structure exceed it.
const MAX_FILL: usize = 150;
/// Factors with up to this many entries are worthwhile whatever their fill.
const ALWAYS_WORTHWHILE: usize = 5_000_000;
/// A band with this mean half-width or less is chosen without ordering for the supernodal LU.
const NARROW_BAND: usize = 4;
/// Above this many multiplications, the fronts are large enough for dense kernels and threads to beat the tiled LU.
const MAX_TILED_WORK: f64 = 2e7;
/// The largest componentwise backward error that a trial solve may have.
const BACKWARD_ERROR: f64 = 1e-10;

/// An LU factorization that is planned for one square pattern. The constructors fail with [`ErrorKind::TooLarge`] if
/// the factors would exceed the size limit or the memory.
pub struct SparseLu(Kind);

enum Kind {
    Banded(BandedLu),
    Supernodal(Box<CheckedLu>),
}

enum FixedOrder {
    Tiled(TiledLu),
    Multifrontal(MultifrontalLu),
}

impl FixedOrder {
    fn factor(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        match self {
            Self::Tiled(lu) => lu.factor(values),
            Self::Multifrontal(lu) => lu.factor(values),
        }
    }

    fn solve(&mut self, b: &mut [f64]) {
        match self {
            Self::Tiled(lu) => lu.solve(b),
            Self::Multifrontal(lu) => lu.solve(b),
        }
    }
}

/// An LU on a fixed pivot order, with a pivoting LU to fall back on where that order is unstable.
struct CheckedLu {
    fixed: FixedOrder,
    work: Work,
    /// It is made when the fixed order first fails.
    pivoting: Option<PivotingLu>,
    /// Whether the current factors are those of `pivoting`.
    has_fallen_back: bool,
    /// The solution of the trial solve.
    trial: Vec<f64>,
    trial_rhs: Vec<f64>,
}

fn too_large(what: &str, alternative: &str) -> Error {
    error(
        ErrorKind::TooLarge,
        format!("the {what} LU would hold more than {MAX_FACTOR_ENTRIES} numbers; use the linear solver {alternative}"),
    )
}

/// Orders the graph, unless its factors would have more than `max_entries`.
fn eliminate(graph: &Pattern, band: &Band, max_entries: usize) -> Option<Elimination> {
    if is_expander(graph, band.width(), max_entries) { None } else { Elimination::best(graph, max_entries) }
}

impl SparseLu {
    /// Plans a banded LU.
    pub fn banded(pattern: &Pattern) -> Result<Self, Error> {
        let band = Band::narrowest(pattern, &pattern.graph());
        if band.entries() > MAX_FACTOR_ENTRIES {
            return Err(too_large("banded", "sparse or gmres"));
        }
        Self::on_band(pattern, band)
    }

    /// Plans a supernodal LU.
    pub fn supernodal(pattern: &Pattern) -> Result<Self, Error> {
        let graph = pattern.graph();
        let elimination = eliminate(&graph, &Band::narrowest(pattern, &graph), MAX_FACTOR_ENTRIES)
            .ok_or_else(|| too_large("sparse", "gmres"))?;
        Self::on_elimination(pattern, &graph, elimination)
    }

    /// Plans the banded or the supernodal LU, whichever is cheaper.
    pub fn automatic(pattern: &Pattern) -> Result<Self, Error> {
        Self::within(pattern, MAX_FACTOR_ENTRIES)
    }

    /// As [`automatic`](Self::automatic), but returns `None` if the factors would fill in so much that an iterative
    /// solver should win.
    pub fn if_worthwhile(pattern: &Pattern) -> Option<Self> {
        Self::within(pattern, (MAX_FILL * pattern.len()).clamp(ALWAYS_WORTHWHILE, MAX_FACTOR_ENTRIES)).ok()
    }

    fn within(pattern: &Pattern, max_entries: usize) -> Result<Self, Error> {
        let graph = pattern.graph();
        let band = Band::narrowest(pattern, &graph);
        let fits = band.entries() <= max_entries;
        let elimination =
            if fits && band.width() <= 2 * NARROW_BAND { None } else { eliminate(&graph, &band, max_entries) };
        match elimination {
            Some(elimination) if !fits || elimination.work().total() < band.work().total() => {
                Self::on_elimination(pattern, &graph, elimination)
            }
            _ if fits => Self::on_band(pattern, band),
            _ => Err(too_large("sparse", "gmres")),
        }
    }

    fn on_band(pattern: &Pattern, band: Band) -> Result<Self, Error> {
        require_memory("the banded LU", band.entries() + 2 * pattern.len())?;
        Ok(Self(Kind::Banded(BandedLu::new(pattern, band))))
    }

    fn on_elimination(pattern: &Pattern, graph: &Pattern, elimination: Elimination) -> Result<Self, Error> {
        let n = pattern.height();
        let work = elimination.work();
        // Padding, indices and the fronts take about twice as much as the factors themselves.
        require_memory("the sparse LU", 3 * work.solve as usize)?;
        let fixed = if elimination.multiplications() < MAX_TILED_WORK
            || elimination.largest_child_updates() as f64 > 2.0 * work.solve
        {
            FixedOrder::Tiled(TiledLu::new(pattern, graph, &elimination))
        } else {
            FixedOrder::Multifrontal(MultifrontalLu::new(pattern, graph, &elimination))
        };
        Ok(Self(Kind::Supernodal(Box::new(CheckedLu {
            fixed,
            work,
            pivoting: None,
            has_fallen_back: false,
            trial: vec![0.0; n],
            trial_rhs: vec![0.0; n],
        }))))
    }

    /// Which LU this is: `Banded` or `Sparse`.
    pub fn name(&self) -> LinearSolver {
        match &self.0 {
            Kind::Banded(_) => LinearSolver::Banded,
            Kind::Supernodal(_) => LinearSolver::Sparse,
        }
    }

    /// The cost of a factorization and of a solve.
    pub fn work(&self) -> Work {
        match &self.0 {
            Kind::Banded(lu) => lu.work(),
            Kind::Supernodal(lu) => lu.work,
        }
    }

    #[cfg(test)]
    pub(super) fn has_fallen_back(&self) -> bool {
        matches!(&self.0, Kind::Supernodal(lu) if lu.has_fallen_back)
    }

    /// Factors the matrix with these values. `pattern` must be the one that the LU was planned for.
    pub fn factor(&mut self, pattern: &Pattern, values: &[f64]) -> Result<(), Breakdown> {
        if !all_finite(values) {
            return Err(Breakdown::NotFinite);
        }
        match &mut self.0 {
            Kind::Banded(lu) => lu.factor(values),
            Kind::Supernodal(lu) => lu.factor(pattern, values),
        }
    }

    /// Solves for each of the vectors of length `n` in `b`.
    pub fn solve_each(&mut self, b: &mut [f64], n: usize) {
        match &mut self.0 {
            Kind::Banded(lu) => lu.solve_each(b),
            Kind::Supernodal(_) => b.chunks_mut(n).for_each(|b| self.solve(b)),
        }
    }

    /// Overwrites `b` with the solution.
    pub fn solve(&mut self, b: &mut [f64]) {
        match &mut self.0 {
            Kind::Banded(lu) => lu.solve(b),
            Kind::Supernodal(lu) => match &mut lu.pivoting {
                Some(pivoting) if lu.has_fallen_back => pivoting.solve(b),
                _ => lu.fixed.solve(b),
            },
        }
    }
}

/// Whether the matrix is diagonally dominant by rows. The growth factor is then at most 2 in any pivot order (Higham,
/// Accuracy and Stability of Numerical Algorithms, section 9.5). Small multipliers alone would prove nothing, as their
/// growth compounds.
fn is_dominant(pattern: &Pattern, values: &[f64]) -> bool {
    (0..pattern.height()).all(|row| {
        let entries = pattern.row(row).iter().zip(&values[pattern.range(row)]);
        entries.map(|(&column, value)| if column == row { value.abs() } else { -value.abs() }).sum::<f64>() >= 0.0
    })
}

impl CheckedLu {
    fn factor(&mut self, pattern: &Pattern, values: &[f64]) -> Result<(), Breakdown> {
        let is_stable =
            self.fixed.factor(values).is_ok() && (is_dominant(pattern, values) || self.passes_trial(pattern, values));
        self.has_fallen_back = !is_stable;
        if is_stable {
            return Ok(());
        }
        let pivoting = match &mut self.pivoting {
            Some(pivoting) => pivoting,
            none => none.insert(PivotingLu::new(pattern)?),
        };
        pivoting.factor(pattern, values)
    }

    /// Solves a trial system, and checks its componentwise backward error (Oettli and Prager, 1964). The right-hand
    /// side is proportional to the diagonal, so that the solution takes on the scales of the unknowns.
    fn passes_trial(&mut self, pattern: &Pattern, values: &[f64]) -> bool {
        for (row, b) in self.trial_rhs.iter_mut().enumerate() {
            let diagonal = pattern.position(row, row).map_or(0.0, |position| values[position]);
            *b = diagonal * (1.0 + (row as f64 * 0.618_033_988_749_895).fract());
        }
        self.trial.copy_from_slice(&self.trial_rhs);
        self.fixed.solve(&mut self.trial);
        all_finite(&self.trial)
            && self.trial_rhs.iter().enumerate().all(|(row, b)| {
                let residual = b - pattern.row_times(values, row, &self.trial);
                residual.abs() <= BACKWARD_ERROR * (b.abs() + pattern.row_magnitude(values, row, &self.trial))
            })
    }
}
