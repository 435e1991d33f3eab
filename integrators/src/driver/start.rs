//! What an engine starts from: a consistent state, its slope, and a first step.
//!
//! With a mass matrix, everything comes from `W = M - εJ` for a tiny `ε`. For index at most 1,
//! `P = W⁻¹M` is then close to the projector that removes the null space of `M`, so neither that
//! space nor the rank of `M` has to be computed.

use crate::context::{Context, Solve};
use crate::error::{Error, ErrorKind, error};
use crate::system::Breakdown;
use crate::vector;

/// `ε` over the system's shortest time scale. Each application of `P` or `I - P` gains this factor.
const SEPARATION: f64 = 1e-4;
/// The system can be faster than its rows show, through an algebraic component. Then `P` changes
/// `M x` by more than this share, and `ε` is cut by it, a few times at the most.
const LEAK: f64 = 1e-3;
const MAX_CUTS: usize = 4;
const REFINEMENTS: usize = 3;
const MAX_ITERATIONS: usize = 100;
const MAX_HALVINGS: usize = 40;
/// The algebraic equations are solved to this share of the tolerance.
const CONSISTENCY: f64 = 1e-3;

pub(super) struct Start {
    /// `y'`.
    pub slope: Vec<f64>,
    epsilon: f64,
    f: Vec<f64>,
    trial: Vec<f64>,
    step: Vec<f64>,
    scratch: Vec<f64>,
    /// `∂f/∂t`; empty without a mass matrix.
    dfdt: Vec<f64>,
}

/// Whether `y'` is at hand as `M⁻¹ f`.
fn is_explicit(cx: &Context<'_>) -> bool {
    !cx.properties.has_constraints
}

fn inconsistent(breakdown: Breakdown) -> Error {
    let cause = match breakdown {
        Breakdown::Singular => "the algebraic equations do not determine the algebraic components".to_string(),
        _ => breakdown.to_string(),
    };
    let advice = "check that the DAE has index 1, and give the algebraic components a closer guess";
    error(ErrorKind::Inconsistent, format!("no consistent state was found, because {cause}; {advice}"))
}

impl Start {
    pub fn new(n: usize, has_mass: bool) -> Self {
        let vector = || vec![0.0; n];
        let dfdt = if has_mass { vector() } else { Vec::new() };
        Self { slope: vector(), epsilon: 0.0, f: vector(), trial: vector(), step: vector(), scratch: vector(), dfdt }
    }

    /// Checks `f` and makes `y` consistent. Returns how far `y` moved, in tolerances. `reach` is the
    /// signed time to the next stop; `f` is called at `t` alone.
    pub fn settle(&mut self, cx: &mut Context<'_>, t: f64, y: &mut [f64], reach: f64) -> Result<f64, Error> {
        cx.whole_rhs(t, y, &mut self.f, &mut self.scratch);
        if let Some(i) = self.f.iter().position(|f| !f.is_finite()) {
            let message =
                format!("the right-hand side f(t, y)[{i}] is {} at the starting state; it must be finite", self.f[i]);
            return Err(error(ErrorKind::NotFinite, message));
        }
        if is_explicit(cx) { Ok(0.0) } else { self.make_consistent(cx, t, y, reach).map_err(inconsistent) }
    }

    /// Sets `slope`, right after [`settle`](Self::settle). `f` is called within the signed time `room`.
    pub fn find_slope(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64], room: f64) -> Result<(), Error> {
        if is_explicit(cx) {
            self.slope.copy_from_slice(&self.f);
            cx.system.solve_mass(&mut self.slope);
            return Ok(());
        }
        cx.time_derivative(t, y, &self.f, 1e-3 * room, &mut self.dfdt);
        self.find_implicit_slope(cx, t, y).map_err(inconsistent)
    }

    fn solve(&self, cx: &mut Context<'_>, t: f64, y: &[f64], b: &mut [f64]) -> Result<(), Breakdown> {
        cx.solve(Solve { t, y, gamma_h: self.epsilon, tolerance: 0.0, is_iterated: false }, b)
    }

    /// `out = P x`.
    fn project(&self, cx: &mut Context<'_>, t: f64, y: &[f64], x: &[f64], out: &mut [f64]) -> Result<(), Breakdown> {
        cx.system.mass_times(x, out);
        self.solve(cx, t, y, out)
    }

    /// Lends out two of the vectors, so that methods of `self` can fill them.
    fn with_work<R>(&mut self, work: impl FnOnce(&mut Self, &mut [f64], &mut [f64]) -> R) -> R {
        let (mut step, mut scratch) = (std::mem::take(&mut self.step), std::mem::take(&mut self.scratch));
        let result = work(self, &mut step, &mut scratch);
        (self.step, self.scratch) = (step, scratch);
        result
    }

    /// Sets `step` to Newton's correction for the algebraic equations, given `f`. Returns its size.
    fn algebraic_correction(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64]) -> Result<f64, Breakdown> {
        self.with_work(|start, step, scratch| {
            vector::set_scaled(step, start.epsilon, &start.f);
            start.solve(cx, t, y, step)?;
            for _ in 0..=REFINEMENTS {
                start.project(cx, t, y, step, scratch)?;
                vector::add_scaled(step, -1.0, scratch);
            }
            let size = cx.norm(step);
            if size.is_finite() { Ok(size) } else { Err(Breakdown::NotFinite) }
        })
    }

    /// Newton's method, damped until the next correction is smaller (Deuflhard's monotonicity test).
    fn make_consistent(&mut self, cx: &mut Context<'_>, t: f64, y: &mut [f64], reach: f64) -> Result<f64, Breakdown> {
        let mut moved = 0.0;
        for _ in 0..MAX_ITERATIONS {
            cx.linearize(t, y)?;
            self.factor_projector(cx, t, y, reach)?;
            let size = self.algebraic_correction(cx, t, y)?;
            if size <= CONSISTENCY {
                return Ok(moved);
            }
            std::mem::swap(&mut self.slope, &mut self.step);
            let damping = (0..MAX_HALVINGS).map(|halvings| 0.5f64.powi(halvings as i32)).find(|&damping| {
                vector::combine_from(&mut self.trial, y, &[damping], &self.slope);
                cx.rhs(t, &self.trial, &mut self.f);
                self.algebraic_correction(cx, t, y).is_ok_and(|next| next <= (1.0 - 0.25 * damping) * size)
            });
            let Some(damping) = damping else {
                // After a small correction, no progress means that rounding has been reached.
                cx.rhs(t, y, &mut self.f);
                return if size <= (1e-12 * cx.norm(y)).max(1.0) { Ok(moved) } else { Err(Breakdown::NoConvergence) };
            };
            y.copy_from_slice(&self.trial);
            moved += damping * size;
        }
        Err(Breakdown::NoConvergence)
    }

    /// Chooses `ε` and factors `W`. At a higher index no `ε` makes `M P = M`.
    fn factor_projector(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64], reach: f64) -> Result<(), Breakdown> {
        for (i, (x, weight)) in self.trial.iter_mut().zip(cx.weights).enumerate() {
            *x = vector::scrambled(i) / weight;
        }
        cx.system.mass_magnitudes(&self.trial, &mut self.step);
        cx.system.magnitudes(&self.trial, &mut self.scratch);
        let scales = self.step.iter().zip(&self.scratch).map(|(mass, rate)| mass / rate).filter(|&scale| scale > 0.0);
        self.epsilon = SEPARATION * scales.fold(reach.abs(), f64::min) * reach.signum();
        for _ in 0..=MAX_CUTS {
            cx.factor(self.epsilon)?;
            let is_tight = self.with_work(|start, sizes, leak| {
                start.project(cx, t, y, &start.trial, sizes)?;
                vector::add_scaled(sizes, -1.0, &start.trial);
                cx.system.mass_times(sizes, leak);
                cx.system.mass_magnitudes(&start.trial, sizes);
                Ok(leak.iter().zip(&*sizes).all(|(leak, size)| leak.abs() <= LEAK * size))
            })?;
            if is_tight {
                return Ok(());
            }
            self.epsilon *= LEAK;
        }
        Err(Breakdown::Singular)
    }

    /// Solves `M y' = f` together with the time derivative of the algebraic equations.
    fn find_implicit_slope(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64]) -> Result<(), Breakdown> {
        self.with_work(|start, defect, projected| {
            vector::set_scaled(defect, start.epsilon, &start.dfdt);
            start.solve(cx, t, y, defect)?;
            start.slope.copy_from_slice(defect);
            for _ in 0..=REFINEMENTS {
                cx.system.mass_times(&start.slope, projected);
                vector::subtract(defect, &start.f, projected);
                start.solve(cx, t, y, defect)?;
                start.project(cx, t, y, defect, projected)?;
                vector::add_scaled(&mut start.slope, 1.0, projected);
            }
            if vector::all_finite(&start.slope) { Ok(()) } else { Err(Breakdown::NotFinite) }
        })
    }

    /// The magnitude of a first step whose error estimate grows as `h^power`, after Hairer, Nørsett
    /// and Wanner (section II.4), but free of the unit of time. `f` is called within the magnitude `room`.
    pub fn first_step(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64], reach: f64, room: f64, power: f64) -> f64 {
        let speed = cx.norm(&self.slope);
        let probe = (0.01 * cx.norm(y).max(1.0) / speed).min(1e-3 * reach.abs()).min(room).max(f64::MIN_POSITIVE);
        vector::combine_from(&mut self.trial, y, &[probe * reach.signum()], &self.slope);
        let change = self.with_work(|start, change, scratch| {
            cx.whole_rhs(t + probe * reach.signum(), &start.trial, change, scratch);
            vector::add_scaled(change, -1.0, &start.f);
            if is_explicit(cx) {
                cx.system.solve_mass(change);
                return Ok(cx.norm(change));
            }
            start.solve(cx, t, y, change)?;
            start.project(cx, t, y, change, scratch).map(|()| cx.norm(scratch))
        });
        let Some(change) = change.ok().filter(|change| change.is_finite()) else { return probe };
        let euler = (probe / change).sqrt();
        // Each further derivative is taken to be larger by one over this time.
        let time_scale = probe * speed / change;
        let gain = (time_scale / euler).max(1.0).powf(1.0 - 2.0 / power);
        (0.5 * euler * gain).min(100.0 * probe).min(0.01 * reach.abs()).max(f64::MIN_POSITIVE)
    }
}
