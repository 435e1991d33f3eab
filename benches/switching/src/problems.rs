//! The problems of the experiment: those of the benchmarks, and models from files.

use crate::models::{Beam, Dosing, Flame, Kepler, KortewegDeVries, Pleiades, Rod};
use crate::work::Steps;
use crate::{Outcome, diffusion, ignition::Ignition, network::Network, program::Program};
use halode::mol::Reaction;
use halode::problems::{Brusselator, BrusselatorGrid, StiffProblem};
use halode::{Error, Ivp, Method, Ode, Solution};
use serde_json::{Value, from_value};

type Start = dyn Fn(Option<Method>, f64) -> Result<Box<dyn Steps>, Error>;

pub struct Problem {
    pub name: String,
    /// Sets up a solve with this method, or with the default, and this `rtol`.
    pub start: Box<Start>,
    /// The error of a component is `|y - reference| / (|reference| + floor)`, and `atol = floor rtol`.
    floor: f64,
    /// The true states at the saved times. A benchmark problem has none until they are computed.
    pub reference: Vec<Vec<f64>>,
}

impl Problem {
    /// Ten even times of `span` are saved. Without a span, only the final state is.
    fn new<F: 'static>(
        name: &str,
        span: Option<(f64, f64)>,
        floor: f64,
        build: impl Fn() -> Ivp<'static, F> + 'static,
    ) -> Self {
        let start = move |method: Option<Method>, rtol: f64| -> Result<Box<dyn Steps>, Error> {
            let mut ivp = method.into_iter().fold(build(), Ivp::method).rtol(rtol).atol(floor * rtol);
            if let Some((start, end)) = span {
                let inner = (1..10).map(|i| start + (end - start) * f64::from(i) / 10.0);
                ivp = ivp.save_at(&inner.chain([end]).collect::<Vec<_>>());
            }
            Ok(Box::new(ivp.stepper()?))
        };
        Self { name: name.into(), start: Box::new(start), floor, reference: Vec::new() }
    }

    /// The worst, over the saved times, of the root mean square of the components' errors.
    pub fn error(&self, solution: &Solution) -> f64 {
        let at = |((_, y), exact): ((f64, &[f64]), &Vec<f64>)| {
            let squares = y.iter().zip(exact).map(|(y, exact)| ((y - exact) / (exact.abs() + self.floor)).powi(2));
            (squares.sum::<f64>() / y.len() as f64).sqrt()
        };
        solution.iter().zip(&self.reference).map(at).fold(1e-16, f64::max)
    }
}

/// A model lives as long as the program, so that a solve can borrow it.
fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

fn diffusion_problem<R: Reaction<M> + 'static, const M: usize>(
    name: &str,
    problem: diffusion::Problem<R, M>,
) -> Problem {
    let (pde, y0) = leak(problem);
    Problem::new(name, None, 1e-2, move || pde.ivp(y0, diffusion::SPAN))
}

/// The problems of `cargo bench` that run with no method named. The grids are coarser here.
pub fn benchmarks() -> Vec<Problem> {
    let stiff = |&it: &StiffProblem| Problem::new(&it.to_string(), None, it.atol_per_rtol(), move || it.ivp());
    let doses = |name, binding, n| Problem::new(name, None, 1e-3, move || Dosing::ivp(binding, n, 500));
    let brusselator = leak(Brusselator::new(16, BrusselatorGrid::Periodic).unwrap());
    let others = [
        Problem::new("beam", Some((0.0, 5.0)), 1.0, Beam::ivp),
        Problem::new("kdv", Some((0.0, 10.0)), 1.0, || KortewegDeVries::ivp(512)),
        Problem::new("rod-20", Some((0.0, 10.0)), 1e-3, || Rod::ivp(20)),
        Problem::new("rod-100", Some((0.0, 10.0)), 1e-3, || Rod::ivp(100)),
        doses("doses-mild", 1.0, 4),
        doses("doses-stiff", 1e4, 4),
        doses("doses-stiff-40", 1e4, 40),
        Problem::new("kepler", None, 1.0, Kepler::ivp),
        Problem::new("pleiades", None, 1.0, Pleiades::ivp),
        Problem::new("flame", Some((0.0, 1.9e5)), 1e-5, || Ivp::new(Flame, &[1e-5], (0.0, 2e5))),
        Problem::new("grid-brusselator", None, 1.0, || brusselator.ivp()),
        diffusion_problem("grid-robin", diffusion::robin(16)),
        diffusion_problem("grid-varying", diffusion::varying(16)),
        diffusion_problem("grid-jump", diffusion::jump(48)),
        diffusion_problem("grid-binding", diffusion::binding(16)),
    ];
    StiffProblem::ALL.iter().map(stiff).chain(others).collect()
}

/// A model in one of the formats of README.md.
pub fn from_json(model: &Value) -> Outcome<Problem> {
    fn problem<F: Ode + 'static>(name: &str, ode: F, y0: Vec<f64>, span: (f64, f64), floor: f64) -> Problem {
        let ode = leak(ode);
        Problem::new(name, Some(span), floor, move || Ivp::new(ode, &y0, span))
    }
    let y0: Vec<f64> = from_value(model["y0"].clone())?;
    let number = |field: &str| model[field].as_f64().ok_or(format!("a model has no {field}"));
    let Some(kind) = model["kind"].as_str() else {
        let (name, span) = (model["id"].as_str().ok_or("a model has no id")?, (0.0, number("t_end")?));
        let problem = problem(name, Program::new(model)?, y0, span, 1e-3 * number("scale")?);
        return Ok(Problem { reference: from_value(model["ref"].clone())?, ..problem });
    };
    let name = format!("{kind}:{}", model["name"].as_str().ok_or("a model has no name")?);
    let (span, floor) = (from_value(model["span"].clone())?, number("floor")?);
    let problem = match kind {
        "network" => problem(&name, Network::new(from_value(model.clone())?), y0, span, floor),
        "ignition" => problem(&name, from_value::<Ignition>(model.clone())?, y0, span, floor),
        "beam" => problem(&name, Beam, y0, span, floor),
        _ => return Err(format!("unknown kind of model: {kind}").into()),
    };
    Ok(Problem { reference: from_value(model["reference"]["samples"].clone())?, ..problem })
}
