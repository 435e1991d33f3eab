//! Seeded ODEs and index-1 DAEs with known solutions, whose stiffness moves by up to seven decades.

use fastrand::Rng;
use halode::{Ivp, MassMatrix, Ode, Scalar};

pub const END: f64 = 3.0;

fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * rng.f64()
}

/// A mode `u` that is drawn to its path `φ(t)` at the rate `λ(t)`.
#[derive(Debug, Clone)]
struct Mode {
    /// `log₁₀ λ` before and after the switch.
    decades: [f64; 2],
    /// `λ` itself follows the switch, and not its logarithm.
    is_linear: bool,
    time: f64,
    width: f64,
    /// `φ` is `2 + wave sin(frequency t)`, and after the switch it also rises by `ramp` in unit time.
    wave: f64,
    frequency: f64,
    ramp: f64,
    cubic: f64,
    is_algebraic: bool,
}

impl Mode {
    fn random(rng: &mut Rng, is_algebraic: bool) -> Self {
        let (low, span) = (between(rng, 0.0, 2.0), between(rng, 3.0, 7.0));
        Self {
            decades: [[low + span, low], [low + span, low], [low, low + span], [low + span; 2]][rng.usize(..4)],
            is_linear: rng.bool(),
            time: between(rng, 0.5, 2.5),
            width: 10f64.powf(between(rng, -2.0, -0.5)),
            wave: [0.0, 0.01, 0.5][rng.usize(..3)],
            frequency: between(rng, 0.3, 3.0),
            ramp: [0.0, 0.3][rng.usize(..2)],
            cubic: [0.0, 1.0][rng.usize(..2)],
            is_algebraic,
        }
    }

    /// From 0 to 1.
    fn switch<S: Scalar>(&self, t: S) -> S {
        1.0 / (1.0 + ((self.time - t) / self.width).exp())
    }

    fn rate<S: Scalar>(&self, t: S) -> S {
        let ([before, after], switch) = (self.decades, self.switch(t));
        if self.is_linear {
            10f64.powf(before) * self.switch(2.0 * self.time - t) + 10f64.powf(after) * switch
        } else {
            ((before + (after - before) * switch) * std::f64::consts::LN_10).exp()
        }
    }

    fn path<S: Scalar>(&self, t: S) -> S {
        let rise = self.width * ((t - self.time) / self.width).exp().ln_1p();
        2.0 + self.wave * (self.frequency * t).sin() + self.ramp * rise
    }

    fn slope<S: Scalar>(&self, t: S) -> S {
        self.wave * self.frequency * (self.frequency * t).cos() + self.ramp * self.switch(t)
    }
}

/// The modes are `H y` for a reflection `H` or the identity, and so are the equations.
#[derive(Debug, Clone)]
pub struct Manufactured {
    modes: Vec<Mode>,
    /// The unit normal of the reflection, or zero.
    normal: Vec<f64>,
    coupling: f64,
}

impl Manufactured {
    pub fn random(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let (n, is_dae, is_mixed) = (rng.usize(1..=5), rng.bool(), rng.bool());
        let mut mode = |m: usize| {
            let is_algebraic = is_dae && m > 0 && rng.bool();
            Mode::random(rng, is_algebraic)
        };
        let modes = (0..n).map(&mut mode).collect();
        let normal: Vec<f64> = (0..n).map(|_| between(rng, -1.0, 1.0)).collect();
        let scale = f64::from(is_mixed) / normal.iter().map(|x| x * x).sum::<f64>().sqrt();
        Self { modes, normal: normal.iter().map(|x| scale * x).collect(), coupling: between(rng, 0.0, 0.5) }
    }

    fn reflect<S: Scalar>(&self, x: &mut [S]) {
        let along: S = x.iter().zip(&self.normal).map(|(&x, &normal)| x * normal).sum();
        x.iter_mut().zip(&self.normal).for_each(|(x, &normal)| *x -= 2.0 * normal * along);
    }

    pub fn exact(&self, t: f64) -> Vec<f64> {
        let mut y: Vec<f64> = self.modes.iter().map(|mode| mode.path(t)).collect();
        self.reflect(&mut y);
        y
    }

    /// The rows of `M`.
    pub fn mass(&self) -> Vec<Vec<f64>> {
        let (n, is_dae) = (self.modes.len(), self.modes.iter().any(|mode| mode.is_algebraic));
        let row = |i: usize| {
            let mut row: Vec<f64> = (0..n).map(|j| f64::from(i == j)).collect();
            if is_dae {
                self.reflect(&mut row);
                row.iter_mut().zip(&self.modes).for_each(|(entry, mode)| *entry *= f64::from(!mode.is_algebraic));
                self.reflect(&mut row);
            }
            row
        };
        (0..n).map(row).collect()
    }

    pub fn ivp(&self) -> Ivp<'_, &Self> {
        Ivp::new(self, &self.exact(0.0), (0.0, END)).mass_matrix(MassMatrix::dense(&self.mass()))
    }

    /// The largest error of a saved component, in tolerances, for `atol = rtol`.
    pub fn worst_error(&self, solution: &halode::Solution, rtol: f64) -> f64 {
        let errors = solution.iter().flat_map(|(t, y)| {
            y.iter().zip(self.exact(t)).map(|(y, exact)| (y - exact).abs() / (rtol * (1.0 + exact.abs())))
        });
        errors.fold(0.0, f64::max)
    }
}

impl Ode for Manufactured {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        dy.copy_from_slice(y);
        self.reflect(dy);
        let mut miss_before = S::default();
        for (u, mode) in dy.iter_mut().zip(&self.modes) {
            let miss = *u - mode.path(t);
            let pull = mode.rate(t) * (miss + mode.cubic * miss.powi(3) + self.coupling * miss_before);
            *u = if mode.is_algebraic { -pull } else { mode.slope(t) - pull };
            miss_before = miss;
        }
        self.reflect(dy);
    }
}
