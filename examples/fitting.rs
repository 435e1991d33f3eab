//! Fits a dosing model to noisy plasma levels, by L-BFGS on the gradient of the squared error.

use argmin::core::{CostFunction, Error, Executor, State};
use argmin::solver::{linesearch::MoreThuenteLineSearch, quasinewton::LBFGS};
use halode::{Event, Ivp, ParametricOde, Scalar};

const NAMES: [&str; 4] = ["absorption (1/h)", "elimination (1/h)", "volume (l)", "lag (h)"];
const TRUTH: [f64; 4] = [1.2, 0.15, 30.0, 0.7];
const GUT: usize = 0;
const PLASMA: usize = 1;

/// The parameters are the logarithms of those named, which keeps them positive. The state is in mg/l.
struct Drug;

impl ParametricOde for Drug {
    fn rhs<S: Scalar>(&self, _t: S, y: &[S], p: &[S], dy: &mut [S]) {
        dy[GUT] = -p[0].exp() * y[GUT];
        dy[PLASMA] = -dy[GUT] - p[1].exp() * y[PLASMA];
    }
}

/// 100 mg every twelve hours, each of which reaches the gut after the lag.
fn dosed<'a>(p: &[f64], times: &[f64]) -> Ivp<'a, Drug> {
    [0.0, 12.0, 24.0].into_iter().fold(
        Ivp::parametric(Drug, &[0.0, 0.0], p, (0.0, 36.0)).save_at(times),
        |ivp, taken| {
            ivp.event(
                Event::when_with(move |t, _, p| t - taken - p[3].exp())
                    .reset_with(|_, y, p| y[GUT] += 100.0 / p[2].exp()),
            )
        },
    )
}

struct Samples {
    times: Vec<f64>,
    levels: Vec<f64>,
}

impl Samples {
    fn misfit(&self, p: &[f64]) -> Result<halode::Gradient, halode::Error> {
        let weight = 0.1 / self.times.len() as f64;
        dosed(p, &self.times).gradient(|i, y, derivative| {
            derivative[PLASMA] = 2.0 * weight * (y[PLASMA] - self.levels[i]);
            weight * (y[PLASMA] - self.levels[i]).powi(2)
        })
    }
}

impl CostFunction for Samples {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, p: &Vec<f64>) -> Result<f64, Error> {
        Ok(self.misfit(p)?.loss())
    }
}

impl argmin::core::Gradient for Samples {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, p: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(self.misfit(p)?.parameters().to_vec())
    }
}

/// The parameters that fit levels with up to 5 % of noise.
fn fit() -> Result<Vec<f64>, Error> {
    let (times, mut rng): (Vec<f64>, _) = ((1..=72).map(|i| 0.5 * f64::from(i)).collect(), fastrand::Rng::with_seed(1));
    let truth = dosed(&TRUTH.map(f64::ln), &times).solve()?;
    let levels = truth.iter().map(|(_, y)| y[PLASMA] * (0.95 + 0.1 * rng.f64())).collect();
    let optimiser = LBFGS::new(MoreThuenteLineSearch::new(), 7).with_tolerance_grad(1e-6)?;
    let guess = [0.6, 0.3, 20.0, 0.3].map(f64::ln).to_vec();
    let result = Executor::new(Samples { times, levels }, optimiser)
        .configure(|state| state.param(guess).max_iters(100))
        .run()?;
    Ok(result.state().get_best_param().into_iter().flatten().map(|p| p.exp()).collect())
}

fn main() -> Result<(), Error> {
    for ((name, truth), found) in NAMES.iter().zip(TRUTH).zip(fit()?) {
        println!("{name:>18}: {found:.3}, truly {truth}");
    }
    Ok(())
}

#[test]
fn the_parameters_are_recovered() {
    let found = fit().unwrap();
    assert!((0..4).all(|j| (found[j] / TRUTH[j] - 1.0).abs() < 0.05), "{found:?}");
}
