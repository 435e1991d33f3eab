//! The Brusselator as a user would write it: a generic right-hand side and nothing else.

use halode::{Ivp, Ode, Scalar};

const A: f64 = 3.4;
const B: f64 = 1.0;
const ALPHA: f64 = 10.0;

pub struct PlainBrusselator {
    k: usize,
    source: Vec<f64>,
}

pub fn ivp<'a>(k: usize) -> Ivp<'a, PlainBrusselator> {
    let points = || (0..k * k).map(|p| ((p % k) as f64 / k as f64, (p / k) as f64 / k as f64));
    let bump = |x: f64| (x * (1.0 - x)).powf(1.5);
    let y0: Vec<f64> = points().map(|(_, y)| 22.0 * bump(y)).chain(points().map(|(x, _)| 27.0 * bump(x))).collect();
    let source = points().map(|(x, y)| if (x - 0.3).powi(2) + (y - 0.6).powi(2) <= 0.01 { 5.0 } else { 0.0 });
    Ivp::new(PlainBrusselator { k, source: source.collect() }, &y0, (0.0, 11.5)).discontinuities(&[1.1])
}

impl Ode for PlainBrusselator {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        let (k, n) = (self.k, self.k * self.k);
        let rate = ALPHA * n as f64;
        for (w, out) in y.chunks_exact(n).zip(dy.chunks_exact_mut(n)) {
            let row = |j: usize| &w[j * k..][..k];
            for j in 0..k {
                let (here, out) = (row(j), &mut out[j * k..][..k]);
                let (below, above) = (row(if j > 0 { j - 1 } else { k - 1 }), row(if j < k - 1 { j + 1 } else { 0 }));
                let at =
                    |l: usize, i: usize, r: usize| rate * (here[l] + here[r] + below[i] + above[i] - 4.0 * here[i]);
                out[0] = at(k - 1, 0, 1);
                for i in 1..k - 1 {
                    out[i] = at(i - 1, i, i + 1);
                }
                out[k - 1] = at(k - 2, k - 1, 0);
            }
        }
        let ((u, v), (du, dv)) = (y[..2 * n].split_at(n), dy[..2 * n].split_at_mut(n));
        let switch = if t >= 1.1 { 1.0 } else { 0.0 };
        for p in 0..n {
            let conversion = u[p] * u[p] * v[p] - A * u[p];
            du[p] += conversion - u[p] + (B + switch * self.source[p]);
            dv[p] -= conversion;
        }
    }
}
