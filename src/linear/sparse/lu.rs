//! One sparse LU out of three: banded, supernodal on a fixed pivot order, and pivoting.

use super::banded::{Band, BandedLu};
use super::multifrontal::MultifrontalLu;
use super::pivoting::PivotingLu;
use super::symbolic::Elimination;
use super::tiled::TiledLu;
use crate::sparsity::Pattern;
use halode_integrators::internal::{all_finite, error};
use halode_integrators::{Breakdown, Error, ErrorKind};

/// The most numbers that the factors may hold: 2 GB.
pub(super) const MAX_FACTOR_ENTRIES: usize = 250_000_000;
/// A band this narrow wins without a look at the alternative.
const NARROW_BAND: usize = 4;
/// Above this many multiplications, fronts are large enough for dense kernels and threads to win.
const LARGEST_TILED: f64 = 2e7;
/// Multipliers up to this would pass threshold pivoting, so the factors need no check.
const SAFE_MULTIPLIER: f64 = 10.0;
/// The largest componentwise backward error of a trial solve.
const BACKWARD_ERROR: f64 = 1e-10;
/// Solves for each factorization, when weighing the two.
const TYPICAL_SOLVES: f64 = 15.0;

/// Multiplications, weighted so that one in a triangular solve counts as 1.
#[derive(Debug, Clone, Copy)]
pub(in crate::linear) struct Work {
    pub factor: f64,
    pub solve: f64,
}

impl Work {
    fn total(self) -> f64 {
        self.factor + TYPICAL_SOLVES * self.solve
    }
}

pub(in crate::linear) enum SparseLu {
    Banded(BandedLu),
    Supernodal(Box<Guarded>),
}

enum FixedOrder {
    Tiled(TiledLu),
    Multifrontal(MultifrontalLu),
}

impl FixedOrder {
    /// Returns the largest multiplier.
    fn factor(&mut self, values: &[f64]) -> Result<f64, Breakdown> {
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

/// The fixed pivot order, checked, with a pivoting LU to fall back on.
pub(in crate::linear) struct Guarded {
    fixed: FixedOrder,
    work: Work,
    pivoting: Option<PivotingLu>,
    pub(super) has_fallen_back: bool,
    trial: Vec<f64>,
    image: Vec<f64>,
}

fn too_large(what: &str, alternative: &str) -> Error {
    error(
        ErrorKind::TooLarge,
        format!("the {what} LU would hold more than {MAX_FACTOR_ENTRIES} numbers; use the linear solver {alternative}"),
    )
}

impl SparseLu {
    pub fn banded(pattern: &Pattern) -> Result<Self, Error> {
        let band = Band::narrowest(pattern, &pattern.graph());
        if band.entries() > MAX_FACTOR_ENTRIES {
            return Err(too_large("banded", "sparse or gmres"));
        }
        Ok(Self::Banded(BandedLu::new(pattern, band)))
    }

    pub fn supernodal(pattern: &Pattern) -> Result<Self, Error> {
        let graph = pattern.graph();
        let elimination = Elimination::best(&graph).ok_or_else(|| too_large("sparse", "gmres"))?;
        Ok(Self::guarded(pattern, &graph, elimination))
    }

    /// The cheaper of the two.
    pub fn automatic(pattern: &Pattern) -> Result<Self, Error> {
        let graph = pattern.graph();
        let band = Band::narrowest(pattern, &graph);
        let fits = band.entries() <= MAX_FACTOR_ENTRIES;
        let elimination = if fits && band.width() <= 2 * NARROW_BAND { None } else { Elimination::best(&graph) };
        match elimination {
            Some(elimination) if !fits || elimination.work().total() < band.work().total() => {
                Ok(Self::guarded(pattern, &graph, elimination))
            }
            _ if fits => Ok(Self::Banded(BandedLu::new(pattern, band))),
            _ => Err(too_large("sparse", "gmres")),
        }
    }

    fn guarded(pattern: &Pattern, graph: &Pattern, elimination: Elimination) -> Self {
        let n = pattern.height();
        let work = elimination.work();
        let fixed = if elimination.multiplications() < LARGEST_TILED
            || elimination.largest_inheritance() as f64 > 2.0 * work.solve
        {
            FixedOrder::Tiled(TiledLu::new(pattern, graph, &elimination))
        } else {
            FixedOrder::Multifrontal(MultifrontalLu::new(pattern, graph, &elimination))
        };
        Self::Supernodal(Box::new(Guarded {
            fixed,
            work,
            pivoting: None,
            has_fallen_back: false,
            trial: vec![0.0; n],
            image: vec![0.0; n],
        }))
    }

    pub fn work(&self) -> Work {
        match self {
            Self::Banded(lu) => lu.work(),
            Self::Supernodal(lu) => lu.work,
        }
    }

    /// `pattern` must be the one that this was made for.
    pub fn factor(&mut self, pattern: &Pattern, values: &[f64]) -> Result<(), Breakdown> {
        if !all_finite(values) {
            return Err(Breakdown::NotFinite);
        }
        match self {
            Self::Banded(lu) => lu.factor(values),
            Self::Supernodal(lu) => lu.factor(pattern, values),
        }
    }

    pub fn solve(&mut self, b: &mut [f64]) {
        match self {
            Self::Banded(lu) => lu.solve(b),
            Self::Supernodal(lu) => match &mut lu.pivoting {
                Some(pivoting) if lu.has_fallen_back => pivoting.solve(b),
                _ => lu.fixed.solve(b),
            },
        }
    }
}

impl Guarded {
    fn factor(&mut self, pattern: &Pattern, values: &[f64]) -> Result<(), Breakdown> {
        // Large multipliers can come from mere scaling of the rows, which does no harm.
        let is_stable = self
            .fixed
            .factor(values)
            .is_ok_and(|largest| largest <= SAFE_MULTIPLIER || self.passes_trial(pattern, values));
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

    /// The test of Oettli and Prager (1964). The right-hand side follows the diagonal, so that the
    /// solution takes on the scales of the unknowns.
    fn passes_trial(&mut self, pattern: &Pattern, values: &[f64]) -> bool {
        for (row, b) in self.image.iter_mut().enumerate() {
            let diagonal = pattern.position(row, row).map_or(0.0, |position| values[position]);
            *b = diagonal * (1.0 + (row as f64 * 0.618_033_988_749_895).fract());
        }
        self.trial.copy_from_slice(&self.image);
        self.fixed.solve(&mut self.trial);
        all_finite(&self.trial)
            && self.image.iter().enumerate().all(|(row, b)| {
                let residual = b - pattern.row_times(values, row, &self.trial);
                residual.abs() <= BACKWARD_ERROR * (b.abs() + pattern.row_magnitude(values, row, &self.trial))
            })
    }
}
