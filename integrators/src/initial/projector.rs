//! The algebraic part of a DAE, found without the rank or the null space of `M`.
//!
//! Everything comes from `W = M - εJ` for a tiny `ε`. For index at most 1, `P = W⁻¹M` is within `O(ε)` of a projector: it
//! keeps the differential part of a vector, and removes the part in the null space of `M`. The algebraic equations are the
//! stage equation with `γh = ε`, solved for corrections in the range of `I - P`.

use crate::base::breakdown::Breakdown;
use crate::base::context::{Context, Solve};
use crate::base::vector;
use crate::nonlinear::damped::Problem;
use crate::nonlinear::iteration::Stage;

/// `ε` over the shortest time scale of a row. Each application of `P` or `I - P` reduces the unwanted part by this factor.
const SEPARATION: f64 = 1e-4;
/// Through an algebraic component, the system can be faster than its rows show. That is taken to be so if `M P x` differs
/// from `M x` by more than this share, and then `ε` is multiplied by it.
const LEAK: f64 = 1e-3;
/// How often `ε` is reduced in that way.
const MAX_CUTS: usize = 4;
/// How often a projection is repeated, to remove what it leaves of the unwanted part.
const REFINEMENTS: usize = 4;

/// The algebraic equations at one time, as a [`Problem`] for the damped Newton iteration.
pub(super) struct Projector {
    t: f64,
    /// The signed time to the next stop.
    to_stop: f64,
    epsilon: f64,
    base: Vec<f64>,
    work: [Vec<f64>; 2],
}

/// Solves with `W` at one state.
#[derive(Clone, Copy)]
struct Matrix<'a>(Solve<'a>);

impl Matrix<'_> {
    fn solve(self, cx: &mut Context<'_>, b: &mut [f64]) -> Result<(), Breakdown> {
        cx.solve(self.0, b)
    }

    /// `out = P x`.
    fn project(self, cx: &mut Context<'_>, x: &[f64], out: &mut [f64]) -> Result<(), Breakdown> {
        cx.system.mass_times(x, out);
        self.solve(cx, out)
    }
}

impl Projector {
    pub fn new(n: usize) -> Self {
        Self { t: 0.0, to_stop: 0.0, epsilon: 0.0, base: vec![0.0; n], work: [vec![0.0; n], vec![0.0; n]] }
    }

    /// Poses the algebraic equations at the time `t`, for the guess `y`.
    pub fn pose(&mut self, t: f64, y: &[f64], to_stop: f64) {
        (self.t, self.to_stop, self.epsilon) = (t, to_stop, SEPARATION * to_stop);
        self.base.copy_from_slice(y);
    }

    fn matrix<'a>(&self, y: &'a [f64]) -> Matrix<'a> {
        Matrix(Solve { t: self.t, y, gamma_h: self.epsilon, tolerance: 0.0, is_iterated: false })
    }

    /// Chooses `ε` and factors `W`. At a higher index no `ε` makes `M P = M`.
    fn factor(&mut self, cx: &mut Context<'_>, y: &[f64]) -> Result<(), Breakdown> {
        for (i, (x, weight)) in (cx.comm().random_offset()..).zip(self.base.iter_mut().zip(cx.weights)) {
            *x = vector::pseudo_random(i) / weight;
        }
        let [masses, rates] = &mut self.work;
        cx.system.mass_magnitudes(&self.base, masses);
        cx.system.magnitudes(&self.base, rates);
        let scales = masses.iter().zip(&*rates).map(|(mass, rate)| mass / rate).filter(|&scale| scale > 0.0);
        self.epsilon = SEPARATION * cx.comm().min(scales.fold(self.to_stop.abs(), f64::min)) * self.to_stop.signum();
        for _ in 0..=MAX_CUTS {
            cx.factor(self.epsilon)?;
            let (matrix, [sizes, leak]) = (self.matrix(y), &mut self.work);
            matrix.project(cx, &self.base, sizes)?;
            vector::add_scaled(sizes, -1.0, &self.base);
            cx.system.mass_times(sizes, leak);
            cx.system.mass_magnitudes(&self.base, sizes);
            if cx.comm().all(leak.iter().zip(&*sizes).all(|(leak, size)| leak.abs() <= LEAK * size)) {
                return Ok(());
            }
            self.epsilon *= LEAK;
        }
        Err(Breakdown::Singular)
    }

    /// Overwrites a residual with the algebraic part of the error that it stands for.
    pub fn correct(&mut self, cx: &mut Context<'_>, y: &[f64], residual: &mut [f64]) -> Result<(), Breakdown> {
        self.matrix(y).solve(cx, residual)?;
        self.restrict(cx, y, residual)
    }

    /// Overwrites `f` with the part of `y'` that `M y' = f` determines.
    pub fn solve_mass(&mut self, cx: &mut Context<'_>, y: &[f64], f: &mut [f64]) -> Result<(), Breakdown> {
        let (matrix, [solved, _]) = (self.matrix(y), &mut self.work);
        solved.copy_from_slice(f);
        matrix.solve(cx, solved)?;
        matrix.project(cx, solved, f)
    }

    /// Overwrites `slope`, which holds `∂f/∂t`, with the `y'` that solves `M y' = f` together with the time
    /// derivative of the algebraic equations.
    pub fn find_slope(
        &mut self,
        cx: &mut Context<'_>,
        y: &[f64],
        f: &[f64],
        slope: &mut [f64],
    ) -> Result<(), Breakdown> {
        let (matrix, [defect, projected]) = (self.matrix(y), &mut self.work);
        vector::scale(slope, self.epsilon);
        matrix.solve(cx, slope)?;
        for _ in 0..REFINEMENTS {
            cx.system.mass_times(slope, projected);
            vector::subtract(defect, f, projected);
            matrix.solve(cx, defect)?;
            matrix.project(cx, defect, projected)?;
            vector::add_scaled(slope, 1.0, projected);
        }
        if cx.comm().all_finite(slope) { Ok(()) } else { Err(Breakdown::NotFinite) }
    }
}

impl Problem for Projector {
    fn stage(&self) -> Stage<'_> {
        Stage { t: self.t, gamma_h: self.epsilon, base: &self.base, tolerance: 0.0 }
    }

    /// Sets `base` one `ε` back along the differential part of the slope, so that only the algebraic
    /// equations have a residual.
    fn linearize(&mut self, cx: &mut Context<'_>, y: &[f64], residual: &mut [f64]) -> Result<(), Breakdown> {
        cx.linearize(self.t, y)?;
        self.factor(cx, y)?;
        cx.rhs(self.t, y, residual);
        let (matrix, [solved, change]) = (self.matrix(y), &mut self.work);
        vector::set_scaled(solved, self.epsilon, residual);
        matrix.solve(cx, solved)?;
        matrix.project(cx, solved, change)?;
        vector::subtract(&mut self.base, y, change);
        Stage { t: self.t, gamma_h: self.epsilon, base: &self.base, tolerance: 0.0 }
            .residual_from(cx, y, residual, solved);
        Ok(())
    }

    fn restrict(&mut self, cx: &mut Context<'_>, y: &[f64], step: &mut [f64]) -> Result<(), Breakdown> {
        let (matrix, [differential, _]) = (self.matrix(y), &mut self.work);
        for _ in 0..REFINEMENTS {
            matrix.project(cx, step, differential)?;
            vector::add_scaled(step, -1.0, differential);
        }
        // An entry that the last refinement still reduced by over half tends to 0, so it is differential.
        vector::map(step, [differential; 2], |left, removed, _| if left.abs() < removed.abs() { 0.0 } else { left });
        Ok(())
    }
}
