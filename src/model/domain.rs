//! Extends `f` a little beyond its domain.
//!
//! If the true value of a component lies on the edge of the domain, as a concentration of 0 does under a square root, the computed
//! value falls on either side of the edge at any step size. Within a few tolerances outside, `f` is continued from the edge.

use super::adapters::Function;
use super::buffers::Buffers;
use halode_expr::ball::Ball;
use halode_integrators::base::communicator::Communicator;

/// The *excursion* is how far outside the domain a component may lie and still be taken for rounding or truncation error.
/// It is this many tolerances.
const MAX_EXCURSION: f64 = 10.0;
/// Over this share of the excursion, `f` is continued as a constant. `sqrt(y)` has an infinite derivative at 0, so a component
/// that is pulled right back to the edge would keep the steps short.
const FLAT_SHARE: f64 = 0.3;
/// The share of `atol` that stands for 0 where 0 itself gives `0 / 0` or `0 × ∞`.
pub(super) const NEARLY_ZERO: f64 = 1e-20;

/// How finely the components of the state are known: the tolerances, as differences and the extension of the domain need them.
#[derive(Clone)]
pub(crate) struct Resolution {
    /// The number of components on this rank.
    pub n: usize,
    /// One value for all components, or one for each.
    pub atol: Vec<f64>,
    pub rtol: f64,
    /// A finite difference moves a component by at least this share of its `atol`.
    pub least_increment: f64,
    /// The ranks that hold the other components.
    pub comm: Communicator,
}

impl Resolution {
    /// The resolution for a caller that has no tolerances: one `atol` for all components, which is also the least increment
    /// of a difference.
    pub fn uniform(n: usize, atol: f64) -> Self {
        Self { n, atol: vec![atol], rtol: 0.0, least_increment: 1.0, comm: Communicator::default() }
    }

    #[inline]
    pub fn atol_of(&self, i: usize) -> f64 {
        self.atol[i.min(self.atol.len() - 1)]
    }

    /// Changes the sign of the components that are negative by less than the excursion, so that a fractional power has a derivative.
    pub fn mirror(&self, y: &mut [f64]) {
        y.iter_mut()
            .enumerate()
            .filter(|(i, y)| -**y <= MAX_EXCURSION * self.atol_of(*i))
            .for_each(|(_, y)| *y = y.abs());
    }
}

/// Calls `f`, and extends it where it is not finite.
pub(super) struct Domain {
    pub resolution: Resolution,
    /// Set once `f` has been infinite or NaN. Until then its values are not checked here, so that other models pay nothing.
    pub is_extended: bool,
    ball: Buffers<Ball>,
    lifted: Buffers<f64>,
}

impl Domain {
    pub fn new(resolution: Resolution) -> Self {
        let n = resolution.n;
        Self { resolution, is_extended: false, ball: Buffers::new(n), lifted: Buffers::new(n) }
    }

    /// `dy = f(t, y)`.
    #[inline(always)]
    pub fn call(&mut self, f: &mut dyn Function, t: f64, y: &[f64], dy: &mut [f64]) {
        if self.is_extended { self.call_extended(f, t, y, dy) } else { f.call(t, y, dy) }
    }

    #[inline(never)]
    fn call_extended(&mut self, f: &mut dyn Function, t: f64, y: &[f64], dy: &mut [f64]) {
        f.call(t, y, dy);
        if !self.resolution.comm.all_finite(dy) && !self.call_on_balls(f, t, y, dy) {
            self.call_continued(y, dy, &mut |y, dy| f.call(t, y, dy));
        }
    }

    /// `dy` = the non-stiff part of `f(t, y)`, after that has been split off.
    pub fn call_non_stiff(&mut self, f: &mut dyn Function, t: f64, y: &[f64], dy: &mut [f64]) {
        f.call_non_stiff(t, y, dy);
        if self.is_extended && !self.resolution.comm.all_finite(dy) {
            self.call_continued(y, dy, &mut |y, dy| f.call_non_stiff(t, y, dy));
        }
    }

    /// Calls `f` in ball arithmetic, which moves the argument of each function to the edge of that function's domain. Returns
    /// whether the result is finite.
    #[cold]
    fn call_on_balls(&mut self, f: &mut dyn Function, t: f64, y: &[f64], dy: &mut [f64]) -> bool {
        let Some(generic) = f.generic() else { return false };
        let Resolution { atol, rtol, .. } = &self.resolution;
        let to_ball =
            |(&value, atol): (&f64, &f64)| Ball { value, radius: MAX_EXCURSION * (atol + rtol * value.abs()) };
        self.ball.load(y.iter().zip(atol.iter().cycle()).map(to_ball));
        generic.ball(t, &self.ball.input, &mut self.ball.output);
        dy.iter_mut().zip(&self.ball.output).for_each(|(dy, f)| *dy = f.value);
        self.resolution.comm.all_finite(dy)
    }

    /// Calls `f` with the barely negative components raised to 0, which also works for a closure. An infinite result there is a
    /// true pole, and stays. Beyond [`FLAT_SHARE`], `f` is extrapolated linearly from inside the domain, so that the terms that
    /// would pull those components back still do.
    #[cold]
    fn call_continued(&mut self, y: &[f64], dy: &mut [f64], call: &mut dyn FnMut(&[f64], &mut [f64])) {
        let Self { resolution, lifted, .. } = self;
        // How far below 0 a component lies, as a share of the excursion, if it is within that.
        let depth = |i: usize| {
            Some(-y[i] / (MAX_EXCURSION * resolution.atol_of(i) + f64::MIN_POSITIVE))
                .filter(|depth| (0.0..=1.0).contains(depth))
        };
        for share in [0.0, NEARLY_ZERO] {
            lifted.load((0..y.len()).map(|i| depth(i).map_or(y[i], |_| share * resolution.atol_of(i))));
            call(&lifted.input, dy);
            if resolution.comm.all_finite(dy) || resolution.comm.any(dy.iter().any(|dy| dy.is_infinite())) {
                break;
            }
        }
        let deepest = resolution.comm.max((0..y.len()).filter_map(depth).fold(0.0, f64::max));
        if deepest > FLAT_SHARE {
            (0..y.len()).filter(|&i| depth(i).is_some()).for_each(|i| lifted.input[i] -= y[i] / deepest);
            call(&lifted.input, &mut lifted.output);
            if resolution.comm.all_finite(&lifted.output) {
                dy.iter_mut()
                    .zip(&lifted.output)
                    .for_each(|(edge, inside)| *edge += (deepest - FLAT_SHARE) * (*edge - inside));
            }
        }
    }
}
