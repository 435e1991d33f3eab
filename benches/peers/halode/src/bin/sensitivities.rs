//! Differentiates a network with the default settings. WAY is `plain`, `forward` or `adjoint`.

#[path = "../clock.rs"]
mod clock;
#[path = "../task.rs"]
mod task;

use clock::Outcome;
use halode::{GradientWay, Ivp, ParametricOde, Scalar};
use task::{Answer, Task};

impl ParametricOde for Task {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], p: &[S], dy: &mut [S]) {
        for ((step, terms), &k) in self.reactions().zip(p) {
            let mut rate = k * y[step.first as usize];
            if let Some(second) = step.second {
                rate *= y[second as usize];
            }
            for &(i, amount) in terms {
                dy[i as usize] += amount * rate;
            }
        }
    }
}

fn solve(task: &Task) -> Outcome<Answer> {
    let ivp = Ivp::parametric(task, &task.y0, &task.rates, task.span).rtol(task.rtol).atol(task.atol).save_at(&task.times);
    let ivp = if task.method == "default" { ivp } else { ivp.method(task.method.parse()?) };
    if task.way == "adjoint" {
        let gradient = ivp.gradient_way(GradientWay::Adjoint).gradient(|_, y, derivative| {
            derivative.copy_from_slice(y);
            0.5 * y.iter().map(|y| y * y).sum::<f64>()
        })?;
        let values = gradient.parameters().iter().zip(&task.rates).map(|(slope, k)| slope * k).collect();
        return Ok(Answer { steps: gradient.solution().stats().steps, values });
    }
    let (solution, mut values) = (if task.way == "forward" { ivp.sensitivities_to(&task.chosen) } else { ivp }.solve()?, Vec::new());
    for index in 0..task.times.len() {
        for &j in solution.sensitivity_inputs() {
            values.extend(solution.sensitivity(index, j).iter().map(|slope| slope * task.rates[j]));
        }
    }
    Ok(Answer { steps: solution.stats().steps, values })
}

fn main() -> Outcome<()> {
    Task::run(solve)
}
