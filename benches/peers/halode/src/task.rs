//! `sensitivities MODEL.txt WAY METHOD RTOL ATOL`: the task that sensitivities.py writes, and the line that it reads.

use crate::clock::{Outcome, least_time};

pub struct Step {
    pub first: u32,
    pub second: Option<u32>,
    /// Where its terms end.
    pub end: u32,
}

/// Mass action, whose rate constants are its parameters.
#[derive(Default)]
pub struct Task {
    pub steps: Vec<Step>,
    /// The net change of each species in each step.
    pub terms: Vec<(u32, f64)>,
    pub rates: Vec<f64>,
    pub y0: Vec<f64>,
    pub span: (f64, f64),
    pub times: Vec<f64>,
    /// The parameters of the forward way.
    pub chosen: Vec<usize>,
    pub way: String,
    pub method: String,
    pub rtol: f64,
    pub atol: f64,
}

/// The steps taken, and each derivative times its parameter.
pub struct Answer {
    pub steps: usize,
    pub values: Vec<f64>,
}

impl Task {
    /// Reading is not timed, and neither is a first run.
    pub fn run(solve: impl Fn(&Self) -> Outcome<Answer>) -> Outcome<()> {
        let [path, way, method, rtol, atol]: [String; 5] =
            std::env::args().skip(1).collect::<Vec<_>>().try_into().map_err(|_| "usage: MODEL.txt WAY METHOD RTOL ATOL")?;
        let numbers = std::fs::read_to_string(path)?.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
        let mut numbers = numbers.into_iter().skip(1);
        let mut next = || numbers.next().unwrap_or(f64::NAN);
        let (n, count) = (next() as usize, next() as usize);
        let mut task = Self { way, method, rtol: rtol.parse()?, atol: atol.parse()?, span: (next(), next()), ..Self::default() };
        task.y0 = (0..n).map(|_| next()).collect();
        for _ in 0..count {
            let (rate, _sun, first, second) = (next(), next(), next() as u32, next());
            task.rates.push(rate);
            task.terms.extend((0..next() as usize).map(|_| (next() as u32, next())));
            task.steps.push(Step { first, second: (second >= 0.0).then_some(second as u32), end: task.terms.len() as u32 });
        }
        task.times = (0..next() as usize).map(|_| next()).collect();
        task.chosen = (0..next() as usize).map(|_| next() as usize).collect();
        solve(&task)?;
        let (Answer { steps, values }, seconds) = least_time(|| solve(&task))?;
        println!(r#"{{"seconds":{seconds:e},"steps":{steps},"values":{values:?}}}"#);
        Ok(())
    }

    /// Each step with its terms.
    #[inline(always)]
    pub fn reactions(&self) -> impl Iterator<Item = (&Step, &[(u32, f64)])> {
        let mut start = 0;
        self.steps.iter().map(move |step| (step, &self.terms[std::mem::replace(&mut start, step.end as usize)..step.end as usize]))
    }
}
