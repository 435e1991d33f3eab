//! The state within the last step, accurate in stiff and algebraic components too.
//!
//! A one-step method can take a step far longer than its polynomial `p` can follow such components. So `p` is checked against
//! the stage equation `M (z - p + γh p') = γh f(t, z)`. Its solution is `z = p` where `p` solves the ODE, and otherwise has the
//! stiff components pulled back to the slow manifold. If `z` differs from `p` by more than the tolerance, the step is halved
//! into pieces, each fitted to such corrected points. This is done only where a state is asked for, and never changes a step.

use crate::base::breakdown::Breakdown;
use crate::base::context::{Context, Window};
use crate::base::error::Error;
use crate::base::matrix::FactoredMatrix;
use crate::base::polynomial::Polynomial;
use crate::base::vector::{self, Rows};
use crate::methods::{Engine, InterpolantAccuracy};
use crate::nonlinear::StageSolver;
use crate::nonlinear::iteration::Stage;

/// The fractions at which a polynomial is checked. They are not symmetric, as an error can vanish at the middle.
const PROBES: [f64; 2] = [0.27, 0.57];
/// The fractions at which a collocation polynomial is checked. It is exact at the nodes of Radau IIA.
const BETWEEN_RADAU_NODES: [f64; 2] = [0.44, 0.70];
/// The points through which a piece is fitted: those of Chebyshev and Lobatto, to four digits.
const NODES: [f64; 6] = [0.0, 0.0955, 0.3455, 0.6545, 0.9045, 1.0];
const MAX_HALVINGS: i32 = 30;
/// A misfit below this many tolerances that halving does not reduce is the step's own error, and is accepted.
const STEP_ERROR_BOUND: f64 = 30.0;
/// The iteration for a corrected point ends at a correction of this many tolerances.
const CORRECTION_TOLERANCE: f64 = 0.05;
const MAX_CORRECTIONS: usize = 12;

/// The times of an accepted step.
#[derive(Debug, Clone, Copy)]
pub(crate) struct StepInterval {
    pub start: f64,
    /// The time reached: `start + h` without its rounding.
    pub end: f64,
    /// The signed step.
    pub h: f64,
    /// The times at which `f` may be called for this step.
    pub window: Window,
}

impl StepInterval {
    /// The time at the fraction `theta` of the step.
    pub fn time(&self, theta: f64) -> f64 {
        let t = self.start + theta * self.h;
        if theta >= 1.0 || (t - self.end) * self.h.signum() > 0.0 { self.end } else { t }
    }

    /// The inverse of [`time`](Self::time).
    pub fn fraction(&self, t: f64) -> f64 {
        ((t - self.start) / self.h).clamp(0.0, 1.0)
    }
}

/// A polynomial over the fractions `from..from + width` of a step.
pub(crate) struct StepPiece<'a> {
    pub polynomial: &'a Polynomial,
    pub from: f64,
    pub width: f64,
}

/// What is known of the last step.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Form {
    /// Its polynomial is still in the engine.
    Unloaded,
    /// Its polynomial is to be checked at these fractions.
    Unchecked([f64; 2]),
    /// Its polynomial serves the whole step.
    Whole,
    /// `piece` holds the `index`-th of `2^halvings` equal parts.
    Part { halvings: i32, index: f64 },
}

pub(super) struct Interpolator {
    /// The last step, while it can be interpolated.
    interval: Option<StepInterval>,
    form: Form,
    /// The `γh` of the matrix with which points are corrected.
    gamma_h: f64,
    /// The method's own polynomial `p`.
    whole: Polynomial,
    piece: Polynomial,
    /// The divided differences of the corrected points of `piece`.
    samples: Rows,
    /// The iterate `z`.
    point: Vec<f64>,
    /// `p - γh p'`.
    base: Vec<f64>,
    correction: Vec<f64>,
    scratch: Vec<f64>,
}

impl Interpolator {
    pub fn new(n: usize) -> Self {
        Self {
            interval: None,
            form: Form::Unloaded,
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

    /// The last step, while it can be interpolated.
    #[inline]
    pub fn interval(&self) -> Option<StepInterval> {
        self.interval
    }

    /// A new step has been taken.
    #[inline]
    pub fn set_interval(&mut self, interval: StepInterval) {
        (self.interval, self.form) = (Some(interval), Form::Unloaded);
    }

    #[inline]
    pub fn forget_interval(&mut self) {
        self.interval = None;
    }

    /// Copies the polynomial out of the engine, unless that has been done. It is checked only if the step `is_adaptive`, as a fixed
    /// step promises no tolerance.
    pub fn load(&mut self, engine: &dyn Engine, y_start: &[f64], matrix: &FactoredMatrix, is_adaptive: bool) {
        if self.form == Form::Unloaded {
            let (gamma_h, form) = match engine.interpolant(y_start, &mut self.whole) {
                InterpolantAccuracy::Controlled => (0.0, Form::Whole),
                InterpolantAccuracy::NonStiffOnly { gamma_h } => (gamma_h, Form::Unchecked(PROBES)),
                InterpolantAccuracy::Collocated { gamma_h } => (gamma_h, Form::Unchecked(BETWEEN_RADAU_NODES)),
            };
            self.gamma_h = matrix.gamma_h().unwrap_or(gamma_h);
            self.form = if is_adaptive { form } else { Form::Whole };
        }
    }

    /// Writes the slope at the end of a loaded step of `h`.
    pub fn final_slope(&self, h: f64, out: &mut [f64]) {
        self.whole.slope(1.0, h.recip(), out);
    }

    /// Joins a loaded step with what its correction needs.
    pub fn view<'a, 's>(
        &'a mut self,
        cx: Context<'a>,
        stages: &'a mut StageSolver<'s>,
        interval: StepInterval,
        non_negative: &'a [usize],
    ) -> StepView<'a, 's> {
        StepView { interpolator: self, cx, stages, interval, non_negative }
    }
}

/// The state at any fraction `theta` of the last step.
pub(crate) struct StepView<'a, 's> {
    interpolator: &'a mut Interpolator,
    cx: Context<'a>,
    stages: &'a mut StageSolver<'s>,
    pub interval: StepInterval,
    non_negative: &'a [usize],
}

impl<'a> StepView<'a, '_> {
    /// The weights of the error norm, one for each component.
    pub fn weights(&self) -> &'a [f64] {
        self.cx.weights
    }

    /// Writes the state at the fraction `theta` of the step.
    pub fn state(&mut self, theta: f64, out: &mut [f64]) {
        let piece = self.piece(theta);
        piece.polynomial.value((theta - piece.from) / piece.width, out);
        for &i in self.non_negative {
            out[i] = out[i].max(0.0);
        }
    }

    /// Writes `y'` at the fraction `theta` of the step.
    pub fn slope(&mut self, theta: f64, out: &mut [f64]) {
        let (h, piece) = (self.interval.h, self.piece(theta));
        piece.polynomial.slope((theta - piece.from) / piece.width, (piece.width * h).recip(), out);
    }

    /// Hands over each piece before the fraction `end`, and the fraction up to which it holds.
    pub fn for_each_piece(
        &mut self,
        end: f64,
        mut take: impl FnMut(StepPiece<'_>, f64) -> Result<(), Error>,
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
    fn piece(&mut self, theta: f64) -> StepPiece<'_> {
        match self.interpolator.form {
            Form::Unchecked(probes) => {
                let fits = probes.iter().all(|&probe| self.first_correction(probe).is_ok_and(|size| size <= 1.0));
                self.interpolator.form = Form::Whole;
                if !fits {
                    self.refine(theta, 0);
                }
            }
            Form::Part { halvings, index } if part_index(theta, halvings) != index => {
                self.refine(theta, (halvings - 1).max(0))
            }
            _ => {}
        }
        match self.interpolator.form {
            Form::Part { halvings, index } => {
                let width = 0.5f64.powi(halvings);
                StepPiece { polynomial: &self.interpolator.piece, from: index * width, width }
            }
            _ => StepPiece { polynomial: &self.interpolator.whole, from: 0.0, width: 1.0 },
        }
    }

    /// Halves the part around `theta` until its polynomial fits.
    fn refine(&mut self, theta: f64, first_halvings: i32) {
        let mut previous = f64::INFINITY;
        for halvings in first_halvings..=MAX_HALVINGS {
            let (index, width) = (part_index(theta, halvings), 0.5f64.powi(halvings));
            self.interpolator.form = Form::Part { halvings, index };
            let misfit = self.fit(index * width, width);
            // Where the correction fails, its points are noise that no halving would fit.
            let Some(misfit) = misfit else { return };
            if misfit <= 1.0 || (misfit <= STEP_ERROR_BOUND && misfit > 0.5 * previous) {
                return;
            }
            previous = misfit;
        }
    }

    /// Fits `piece` to corrected points. Returns its error at other corrected points, in tolerances, if every correction converged.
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
            && (self.iterate(theta, false).is_ok() || self.iterate(theta, true).is_ok() || self.solve_damped(theta))
        {
            return true;
        }
        self.interpolator.whole.value(theta, &mut self.interpolator.point);
        !is_interior
    }

    /// Corrects `point` by a Newton iteration, with the matrix at hand or with a new Jacobian at each iterate.
    fn iterate(&mut self, theta: f64, with_new_jacobians: bool) -> Result<(), Breakdown> {
        self.begin_at(theta);
        let mut previous = f64::INFINITY;
        for _ in 0..MAX_CORRECTIONS {
            if with_new_jacobians {
                self.cx.linearize(self.interval.time(theta), &self.interpolator.point)?;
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

    /// The last resort for a DAE: damped Newton from the nearer end of the step. A polynomial can overshoot so far that the plain
    /// iteration takes too long to come back.
    #[cold]
    fn solve_damped(&mut self, theta: f64) -> bool {
        self.begin_at(theta);
        let Interpolator { whole, point, base, gamma_h, .. } = &mut *self.interpolator;
        whole.value(theta.round(), point);
        let mut stage =
            Stage { t: self.interval.time(theta), gamma_h: *gamma_h, base, tolerance: CORRECTION_TOLERANCE };
        self.cx.properties.has_constraints && self.stages.solve_damped(&mut self.cx, &mut stage, point).is_ok()
    }

    fn first_correction(&mut self, theta: f64) -> Result<f64, Breakdown> {
        self.begin_at(theta);
        self.next_correction(theta)
    }

    /// Poses the stage equation at `theta`, with `p` as the first iterate.
    fn begin_at(&mut self, theta: f64) {
        let Interpolator { whole, point, base, gamma_h, .. } = &mut *self.interpolator;
        whole.value(theta, point);
        whole.along_tangent(theta, -*gamma_h / self.interval.h, base);
    }

    /// One Newton iteration on `point`. Returns the size of its correction.
    fn next_correction(&mut self, theta: f64) -> Result<f64, Breakdown> {
        let Interpolator { point, base, correction, scratch, gamma_h, .. } = &mut *self.interpolator;
        let stage = Stage { t: self.interval.time(theta), gamma_h: *gamma_h, base, tolerance: CORRECTION_TOLERANCE };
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

/// Which of `2^halvings` equal parts holds `theta`.
fn part_index(theta: f64, halvings: i32) -> f64 {
    let parts = 2f64.powi(halvings);
    (theta * parts).floor().min(parts - 1.0)
}
