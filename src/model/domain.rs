//! A right-hand side just outside its domain.
//!
//! A component whose true value lies on the edge of the domain, as a concentration of 0 does under a
//! square root, is computed on either side of it at any step size. There `f` is continued from the edge.

use super::adapters::Function;
use super::buffers::Buffers;
use halode_expr::ball::Ball;
use halode_integrators::base::communicator::Communicator;

/// How many tolerances outside the domain a state may lie.
const MAX_EXCURSION: f64 = 10.0;
/// Over this share of that, `f` stays level. A root has an infinite slope at the edge, so a state is best left
/// to rest beside it.
const FLAT_SHARE: f64 = 0.3;
/// The share of `atol` that stands for 0 where 0 itself gives `0 / 0` or `0 × ∞`.
pub(super) const NEARLY_ZERO: f64 = 1e-20;

/// How finely the components are known.
#[derive(Clone)]
pub(crate) struct Resolution {
    pub n: usize,
    /// One for all, or one for each.
    pub atol: Vec<f64>,
    pub rtol: f64,
    /// A finite difference moves a component by at least this share of its `atol`.
    pub least_increment: f64,
    /// The ranks that hold the other components.
    pub comm: Communicator,
}

impl Resolution {
    /// For a use that has no tolerances.
    pub fn uniform(n: usize, least_increment: f64) -> Self {
        Self { n, atol: vec![least_increment], rtol: 0.0, least_increment: 1.0, comm: Communicator::default() }
    }

    #[inline]
    pub fn atol_of(&self, i: usize) -> f64 {
        self.atol[i.min(self.atol.len() - 1)]
    }

    /// Takes the barely negative components to the other side of 0, where a power or a root has a derivative.
    pub fn mirror(&self, y: &mut [f64]) {
        y.iter_mut()
            .enumerate()
            .filter(|(i, y)| -**y <= MAX_EXCURSION * self.atol_of(*i))
            .for_each(|(_, y)| *y = y.abs());
    }
}

pub(super) struct Domain {
    pub resolution: Resolution,
    /// Until a value has been infinite or NaN, none is looked at, so that other models pay nothing.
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

    /// The same for the part that was split off.
    pub fn call_non_stiff(&mut self, f: &mut dyn Function, t: f64, y: &[f64], dy: &mut [f64]) {
        f.call_non_stiff(t, y, dy);
        if self.is_extended && !self.resolution.comm.all_finite(dy) {
            self.call_continued(y, dy, &mut |y, dy| f.call_non_stiff(t, y, dy));
        }
    }

    /// Moves each function's own argument to the edge, whatever it is made of. Returns whether that helped.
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

    /// Lifts the barely negative components to 0, which needs no look inside the function. An infinity
    /// there is a true pole, and stays. Further out the slope of `f` is continued, so that the terms that
    /// would pull them back still do.
    #[cold]
    fn call_continued(&mut self, y: &[f64], dy: &mut [f64], call: &mut dyn FnMut(&[f64], &mut [f64])) {
        let Self { resolution, lifted, .. } = self;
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
