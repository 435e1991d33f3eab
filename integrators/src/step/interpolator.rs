//! The state within the last step, accurate in stiff and algebraic components too.
//!
//! A one-step method can take a step far longer than its polynomial `p` can follow such components.
//! The stage equation with `base = p - γh p'` has the solution `p` where `p` solves the ODE, and
//! otherwise pulls the stiff components back. Where that moves `p` by more than the tolerance, the
//! step is covered with pieces fitted to the corrected points. The steps themselves never change.

use crate::base::context::{Context, Window};
use crate::base::error::Error;
use crate::base::matrix::FactoredMatrix;
use crate::base::polynomial::Polynomial;
use crate::base::system::Breakdown;
use crate::base::vector::{self, Rows};
use crate::methods::{Engine, Fidelity};
use crate::nonlinear::StageSolver;
use crate::nonlinear::iteration::Stage;

/// Where a polynomial is checked. They are not symmetric, as an error can vanish at the middle.
const PROBES: [f64; 2] = [0.27, 0.57];
const BETWEEN_RADAU_NODES: [f64; 2] = [0.44, 0.70];
/// The Chebyshev-Lobatto points, to four digits.
const NODES: [f64; 6] = [0.0, 0.0955, 0.3455, 0.6545, 0.9045, 1.0];
const MAX_HALVINGS: i32 = 30;
/// A misfit below this that halving does not reduce is the step's own error, and is left.
const STUBBORN_MISFIT: f64 = 30.0;
const CORRECTION_TOLERANCE: f64 = 0.05;
const MAX_CORRECTIONS: usize = 12;

/// An accepted step.
#[derive(Debug, Clone, Copy)]
pub(crate) struct StepInterval {
    pub start: f64,
    /// The time reached: `start + h` without its rounding.
    pub end: f64,
    pub h: f64,
    pub window: Window,
}

impl StepInterval {
    pub fn time(&self, theta: f64) -> f64 {
        let t = self.start + theta * self.h;
        if theta >= 1.0 || (t - self.end) * self.h.signum() > 0.0 { self.end } else { t }
    }

    pub fn fraction(&self, t: f64) -> f64 {
        ((t - self.start) / self.h).clamp(0.0, 1.0)
    }
}

/// A polynomial over the fractions `from..from + width` of a step.
pub(crate) struct Piece<'a> {
    pub polynomial: &'a Polynomial,
    pub from: f64,
    pub width: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Cover {
    Unloaded,
    /// It is to be checked at these fractions.
    Unchecked([f64; 2]),
    Whole,
    /// `piece` holds the `index`-th of `2^halvings` equal parts.
    Part {
        halvings: i32,
        index: f64,
    },
}

pub(crate) struct Interpolator {
    cover: Cover,
    gamma_h: f64,
    whole: Polynomial,
    piece: Polynomial,
    samples: Rows,
    point: Vec<f64>,
    base: Vec<f64>,
    correction: Vec<f64>,
    scratch: Vec<f64>,
}

impl Interpolator {
    pub fn new(n: usize) -> Self {
        Self {
            cover: Cover::Unloaded,
            gamma_h: 0.0,
            whole: Polynomial::new(n),
            piece: Polynomial::new(n),
            samples: Rows::new(NODES.len(), n),
            point: vec![0.0; n],
            base: vec![0.0; n],
            correction: vec![0.0; n],
            scratch: vec![0.0; n],
        }
    }

    /// A new step has been taken.
    pub fn unload(&mut self) {
        self.cover = Cover::Unloaded;
    }

    /// Copies the polynomial out of the engine, unless that has been done.
    pub fn load(&mut self, engine: &dyn Engine, y_start: &[f64], matrix: &FactoredMatrix) {
        if self.cover == Cover::Unloaded {
            let (gamma_h, cover) = match engine.interpolant(y_start, &mut self.whole) {
                Fidelity::Controlled => (0.0, Cover::Whole),
                Fidelity::NonStiffOnly { gamma_h } => (gamma_h, Cover::Unchecked(PROBES)),
                Fidelity::Collocated { gamma_h } => (gamma_h, Cover::Unchecked(BETWEEN_RADAU_NODES)),
            };
            (self.gamma_h, self.cover) = (matrix.gamma_h().unwrap_or(gamma_h), cover);
        }
    }

    /// Writes the slope at the end of a loaded step of `h`.
    pub fn last_slope(&self, h: f64, out: &mut [f64]) {
        self.whole.slope(1.0, h.recip(), out);
    }

    /// Trusts the polynomial as it is: a fixed step promises no tolerance.
    pub fn skip_check(&mut self) {
        self.cover = Cover::Whole;
    }
}

/// A loaded [`Interpolator`] with all that it borrows.
pub(crate) struct StepView<'a, 's> {
    pub interpolator: &'a mut Interpolator,
    pub cx: Context<'a>,
    pub stages: &'a mut StageSolver<'s>,
    pub span: StepInterval,
    pub non_negative: &'a [usize],
}

impl StepView<'_, '_> {
    /// Writes the state at the fraction `theta` of the step.
    pub fn state(&mut self, theta: f64, out: &mut [f64]) {
        let piece = self.piece(theta);
        piece.polynomial.value((theta - piece.from) / piece.width, out);
        for &i in self.non_negative {
            out[i] = out[i].max(0.0);
        }
    }

    /// Writes the slope of the state there.
    pub fn slope(&mut self, theta: f64, out: &mut [f64]) {
        let (h, piece) = (self.span.h, self.piece(theta));
        piece.polynomial.slope((theta - piece.from) / piece.width, (piece.width * h).recip(), out);
    }

    /// Hands over each piece before the fraction `end`, and the fraction up to which it holds.
    pub fn for_each_piece(
        &mut self,
        end: f64,
        mut take: impl FnMut(Piece<'_>, f64) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut theta = 0.0;
        while theta < end {
            let piece = self.piece(theta);
            theta = (piece.from + piece.width).min(end);
            take(piece, theta)?;
        }
        Ok(())
    }

    /// A piece that holds `theta` and, unless `theta` is 1, reaches beyond it.
    pub fn piece(&mut self, theta: f64) -> Piece<'_> {
        match self.interpolator.cover {
            Cover::Unchecked(probes) => {
                let fits = probes.iter().all(|&probe| self.first_correction(probe).is_ok_and(|size| size <= 1.0));
                self.interpolator.cover = Cover::Whole;
                if !fits {
                    self.refine(theta, 0);
                }
            }
            Cover::Part { halvings, index } if part_index(theta, halvings) != index => {
                self.refine(theta, (halvings - 1).max(0))
            }
            _ => {}
        }
        match self.interpolator.cover {
            Cover::Part { halvings, index } => {
                let width = 0.5f64.powi(halvings);
                Piece { polynomial: &self.interpolator.piece, from: index * width, width }
            }
            _ => Piece { polynomial: &self.interpolator.whole, from: 0.0, width: 1.0 },
        }
    }

    /// Halves the part around `theta` until its polynomial fits.
    fn refine(&mut self, theta: f64, first_halvings: i32) {
        let mut previous = f64::INFINITY;
        for halvings in first_halvings..=MAX_HALVINGS {
            let (index, width) = (part_index(theta, halvings), 0.5f64.powi(halvings));
            self.interpolator.cover = Cover::Part { halvings, index };
            let misfit = self.fit(index * width, width);
            // Where the correction fails, its points are noise that no halving would fit.
            let Some(misfit) = misfit else { return };
            if misfit <= 1.0 || (misfit <= STUBBORN_MISFIT && misfit > 0.5 * previous) {
                return;
            }
            previous = misfit;
        }
    }

    /// Fits `piece` to corrected points. Returns its error at others, if every correction converged.
    fn fit(&mut self, from: f64, width: f64) -> Option<f64> {
        let mut converged = true;
        for (row, node) in NODES.iter().enumerate() {
            converged &= self.correct(from + node * width);
            let Interpolator { samples, point, .. } = &mut *self.interpolator;
            let (earlier, difference) = samples.split(row);
            difference.copy_from_slice(point);
            for (earlier, earlier_node) in earlier.chunks_exact(point.len()).zip(NODES) {
                vector::add_scaled(difference, -1.0, earlier);
                vector::scale(difference, 1.0 / (node - earlier_node));
            }
        }
        let Interpolator { piece, samples, .. } = &mut *self.interpolator;
        piece.set_from_newton_form(&NODES[..NODES.len() - 1], samples.all());
        let mut misfit = 0.0f64;
        for probe in PROBES {
            converged &= self.correct(from + probe * width);
            let Interpolator { piece, point, scratch, .. } = &mut *self.interpolator;
            piece.value(probe, scratch);
            misfit = misfit.max(self.cx.distance(scratch, point));
        }
        converged.then_some(misfit)
    }

    /// Sets `point` to the corrected state at `theta`. If that fails, it is the polynomial's.
    fn correct(&mut self, theta: f64) -> bool {
        let is_interior = theta > 0.0 && theta < 1.0;
        if is_interior
            && (self.iterate(theta, false).is_ok() || self.iterate(theta, true).is_ok() || self.search(theta))
        {
            return true;
        }
        self.interpolator.whole.value(theta, &mut self.interpolator.point);
        !is_interior
    }

    fn iterate(&mut self, theta: f64, with_new_jacobians: bool) -> Result<(), Breakdown> {
        self.begin_at(theta);
        let mut previous = f64::INFINITY;
        for _ in 0..MAX_CORRECTIONS {
            if with_new_jacobians {
                self.cx.linearize(self.span.time(theta), &self.interpolator.point)?;
                self.cx.factor(self.interpolator.gamma_h)?;
            }
            let size = self.next_correction(theta)?;
            if size <= CORRECTION_TOLERANCE {
                return Ok(());
            }
            if size > previous && !with_new_jacobians {
                break;
            }
            previous = size;
        }
        Err(Breakdown::NoConvergence)
    }

    /// A polynomial can overshoot so far that Newton's method takes too long to come back, so a DAE is searched from the
    /// nearer end of the step.
    #[cold]
    fn search(&mut self, theta: f64) -> bool {
        self.begin_at(theta);
        let Interpolator { whole, point, base, gamma_h, .. } = &mut *self.interpolator;
        whole.value(theta.round(), point);
        let mut stage = Stage { t: self.span.time(theta), gamma_h: *gamma_h, base, tolerance: CORRECTION_TOLERANCE };
        self.cx.properties.has_constraints && self.stages.solve_damped(&mut self.cx, &mut stage, point).is_ok()
    }

    fn first_correction(&mut self, theta: f64) -> Result<f64, Breakdown> {
        self.begin_at(theta);
        self.next_correction(theta)
    }

    fn begin_at(&mut self, theta: f64) {
        let Interpolator { whole, point, base, gamma_h, .. } = &mut *self.interpolator;
        whole.value(theta, point);
        whole.along_tangent(theta, -*gamma_h / self.span.h, base);
    }

    /// One Newton iteration on `point`. Returns the size of its correction.
    fn next_correction(&mut self, theta: f64) -> Result<f64, Breakdown> {
        let Interpolator { point, base, correction, scratch, gamma_h, .. } = &mut *self.interpolator;
        let stage = Stage { t: self.span.time(theta), gamma_h: *gamma_h, base, tolerance: CORRECTION_TOLERANCE };
        stage.residual(&mut self.cx, point, correction, scratch);
        if self.cx.properties.is_split {
            self.cx.explicit_rhs(stage.t, point, scratch);
            vector::add_scaled(correction, -stage.gamma_h, scratch);
        }
        self.cx.solve(stage.solve_at(point), correction)?;
        self.cx.system.add_defect(correction);
        vector::add_scaled(point, -1.0, correction);
        let size = self.cx.norm(correction);
        if size.is_finite() { Ok(size) } else { Err(Breakdown::NotFinite) }
    }
}

fn part_index(theta: f64, halvings: i32) -> f64 {
    let parts = 2f64.powi(halvings);
    (theta * parts).floor().min(parts - 1.0)
}
