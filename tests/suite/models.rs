//! Problems that ask for different methods. The benchmark `methods` times them too.

use halode::{Event, Ivp, Ode, Scalar};
use std::f64::consts::PI;

/// A clamped beam in 40 segments, pushed at its free end: the angles, and then their rates. Its modes are undamped, and
/// reach a frequency of 6400 (Hairer and Wanner, section IV.1).
pub struct Beam;

const SEGMENTS: usize = 40;

impl Beam {
    pub fn ivp<'a>() -> Ivp<'a, Self> {
        Ivp::new(Self, &[0.0; 2 * SEGMENTS], (0.0, 5.0))
    }
}

impl Ode for Beam {
    /// `θ'' = C v + D u` where `C u = D v + θ'²`. `C` and `D` are tridiagonal in the cosines and sines of the bends.
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        let ((angles, rates), n, zero) = (y.split_at(SEGMENTS), SEGMENTS as f64, S::from(0.0));
        let bends: [(S, S); SEGMENTS - 1] = std::array::from_fn(|i| (angles[i + 1] - angles[i]).sin_cos());
        let mut diagonal = [2.0; SEGMENTS];
        (diagonal[0], diagonal[SEGMENTS - 1]) = (1.0, 3.0);
        let mut v = [zero; SEGMENTS];
        v[0] = -2.0 * n.powi(4) * angles[0];
        for i in 0..SEGMENTS - 1 {
            let moment = n.powi(4) * (angles[i + 1] - angles[i]);
            v[i] += moment;
            v[i + 1] -= moment;
        }
        if t < PI {
            let push = 1.5 * n * n * t.sin().powi(2);
            v.iter_mut().zip(angles).for_each(|(v, angle)| *v += push * (angle.sin() + angle.cos()));
        }
        let add_d_times = |x: &[S], out: &mut [S]| {
            for (i, &(sine, _)) in bends.iter().enumerate() {
                out[i] += sine * x[i + 1];
                out[i + 1] -= sine * x[i];
            }
        };
        let (mut u, mut pivots): ([S; SEGMENTS], _) =
            (std::array::from_fn(|i| rates[i] * rates[i]), diagonal.map(S::from));
        add_d_times(&v, &mut u);
        for (i, &(_, cosine)) in bends.iter().enumerate() {
            let multiplier = cosine / pivots[i];
            (pivots[i + 1], u[i + 1]) = (pivots[i + 1] - multiplier * cosine, u[i + 1] + multiplier * u[i]);
        }
        u[SEGMENTS - 1] /= pivots[SEGMENTS - 1];
        let (d_angles, d_rates) = dy.split_at_mut(SEGMENTS);
        d_angles.copy_from_slice(rates);
        (0..SEGMENTS).for_each(|i| d_rates[i] = diagonal[i] * v[i]);
        for (i, &(_, cosine)) in bends.iter().enumerate().rev() {
            u[i] = (u[i] + cosine * u[i + 1]) / pivots[i];
            d_rates[i] -= cosine * v[i + 1];
            d_rates[i + 1] -= cosine * v[i];
        }
        add_d_times(&u, d_rates);
    }
}

/// `u_t + 6 u u_x + u_xxx = 0` by central differences on a ring of length 40, from a soliton of speed 1.
pub struct KortewegDeVries;

impl KortewegDeVries {
    pub fn ivp<'a>(points: usize) -> Ivp<'a, Self> {
        let soliton = |i: usize| 0.5 / (20.0 * i as f64 / points as f64 - 10.0).cosh().powi(2);
        Ivp::new(Self, &(0..points).map(soliton).collect::<Vec<_>>(), (0.0, 10.0))
    }
}

impl Ode for KortewegDeVries {
    fn rhs<S: Scalar>(&self, _: S, u: &[S], du: &mut [S]) {
        let (n, inverse) = (u.len(), u.len() as f64 / 40.0);
        for (i, du) in du.iter_mut().enumerate() {
            let [a, b, c, d, e] = [n - 2, n - 1, 0, 1, 2].map(|k| u[if i + k < n { i + k } else { i + k - n }]);
            *du = -inverse * (b + c + d) * (d - b) - 0.5 * inverse.powi(3) * (e - a - 2.0 * (d - b));
        }
    }
}

/// Bodies in a plane: all `x`, all `y`, and then their rates. Body `i` has the mass `i + 1`.
pub struct Pleiades;

impl Pleiades {
    pub const START: [f64; 28] = [
        3.0, 3.0, -1.0, -3.0, 2.0, -2.0, 2.0, 3.0, -3.0, 2.0, 0.0, 0.0, -4.0, 4.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.75, -1.5,
        0.0, 0.0, 0.0, -1.25, 1.0, 0.0, 0.0,
    ];

    pub fn ivp<'a>() -> Ivp<'a, Self> {
        Ivp::new(Self, &Self::START, (0.0, 3.0))
    }
}

impl Ode for Pleiades {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        let (y, mut f) = (&y[..28], [S::from(0.0); 28]);
        f[..14].copy_from_slice(&y[14..]);
        for i in 0..7 {
            for j in 0..i {
                let (dx, dy) = (y[j] - y[i], y[7 + j] - y[7 + i]);
                let square = dx * dx + dy * dy;
                let pull = 1.0 / (square * square.sqrt());
                let (on_i, on_j) = ((j + 1) as f64 * pull, (i + 1) as f64 * pull);
                (f[14 + i], f[21 + i]) = (f[14 + i] + on_i * dx, f[21 + i] + on_i * dy);
                (f[14 + j], f[21 + j]) = (f[14 + j] - on_j * dx, f[21 + j] - on_j * dy);
            }
        }
        dy.copy_from_slice(&f);
    }
}

/// Five orbits of eccentricity 0.6, which end where they began.
pub struct Kepler;

impl Kepler {
    pub const START: [f64; 4] = [0.4, 0.0, 0.0, 2.0];

    pub fn ivp<'a>() -> Ivp<'a, Self> {
        Ivp::new(Self, &Self::START, (0.0, 10.0 * PI))
    }
}

impl Ode for Kepler {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        let square = y[0] * y[0] + y[1] * y[1];
        let pull = -1.0 / (square * square.sqrt());
        dy.copy_from_slice(&[y[2], y[3], pull * y[0], pull * y[1]]);
    }
}

/// A drug passes from the gut through a chain of tissues. In the first it binds to a target, at this rate.
pub struct Dosing {
    pub binding: f64,
}

impl Dosing {
    /// A dose at every unit of time.
    pub fn ivp<'a>(binding: f64, unknowns: usize, doses: usize) -> Ivp<'a, Self> {
        let times: Vec<f64> = (0..doses).map(|dose| dose as f64).collect();
        Ivp::new(Self { binding }, &vec![0.0; unknowns], (0.0, doses as f64))
            .event(Event::at_times(&times).reset(|_, y| y[0] += 1.0))
    }
}

impl Ode for Dosing {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        let bound = self.binding * (y[2] * (1.0 - y[1]) - y[1]);
        dy[..3].copy_from_slice(&[-2.0 * y[0], bound, 2.0 * y[0] - bound - y[2] / (0.5 + y[2]) - 0.5 * y[2]]);
        for i in 3..y.len() {
            let flow = 0.7 * (y[i - 1] - y[i]);
            dy[i] += flow;
            dy[i - 1] -= flow;
        }
    }
}

/// A flame ball that smoulders, ignites at about `t = 1/y₀`, and then rests at 1 (O'Malley's problem).
pub struct Flame;

impl Ode for Flame {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        dy[0] = y[0] * y[0] * (1.0 - y[0]);
    }
}

/// `u_t = u_xx + u (1 - u)` between two cold ends of a rod of length 10.
pub struct Rod;

impl Rod {
    pub fn ivp<'a>(points: usize) -> Ivp<'a, Self> {
        Ivp::new(Self, &(0..points).map(|i| f64::from(4 * i < points)).collect::<Vec<_>>(), (0.0, 10.0))
    }
}

impl Ode for Rod {
    fn rhs<S: Scalar>(&self, _: S, u: &[S], du: &mut [S]) {
        let (n, zero) = (u.len(), S::from(0.0));
        for i in 0..n {
            let sides = if i > 0 { u[i - 1] } else { zero } + if i + 1 < n { u[i + 1] } else { zero };
            du[i] = (0.1 * (n + 1) as f64).powi(2) * (sides - 2.0 * u[i]) + u[i] * (1.0 - u[i]);
        }
    }
}
