//! A drug taken every twelve hours, and the times at which its level crosses a threshold.

use halode::{Event, Ivp, Ode, Plot, Scalar};

const GUT: usize = 0;
const PLASMA: usize = 1;

/// First-order absorption and saturable elimination, in mg and hours.
struct Pharmacokinetics;

impl Ode for Pharmacokinetics {
    fn rhs<S: Scalar>(&self, _t: S, y: &[S], dy: &mut [S]) {
        dy[GUT] = -1.5 * y[GUT];
        dy[PLASMA] = 1.5 * y[GUT] - 20.0 * y[PLASMA] / (80.0 + y[PLASMA]);
    }
}

fn main() -> Result<(), halode::Error> {
    let solution = Ivp::new(Pharmacokinetics, &[0.0, 0.0], (0.0, 48.0))
        .event(Event::at_times(&[0.0, 12.0, 24.0, 36.0]).reset(|_t, y| y[GUT] += 100.0))
        .event(Event::when(|_t, y| y[PLASMA] - 50.0).rising())
        .event(Event::when(|_t, y| y[PLASMA] - 50.0).falling())
        .save_steps()
        .solve()?;
    for event in solution.events() {
        println!("{:6.2} h  {}", event.t, ["dose", "above 50 mg", "below 50 mg"][event.index]);
    }
    Plot::trajectory(&solution, &["gut (mg)", "plasma (mg)"]).title("Four doses").save("results/dosing.svg")?;
    println!("Drew both amounts in results/dosing.svg");
    Ok(())
}
