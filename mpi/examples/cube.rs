//! Nonlinear diffusion in a closed cube of `N³` cells: `mpirun -n 8 cube N [FOLDER]`.
//!
//! With a folder it writes a series for ParaView and checkpoints there, and goes on from the last if it is started again.

use halode::Scalar;
use halode::mol::{Axis, Balance, Face, Law};
use halode_mpi::World;
use std::error::Error;
use std::path::PathBuf;

const STOPS: [f64; 4] = [0.05, 0.1, 0.15, 0.2];

struct Conduction;

impl Law<1> for Conduction {
    fn flux<S: Scalar>(&self, _t: S, face: Face, [lower]: [S; 1], [upper]: [S; 1]) -> [S; 1] {
        let contrast = if face.x.iter().all(|x| (0.25..0.75).contains(x)) { 100.0 } else { 1.0 };
        [-contrast * (1.0 + face.mean(lower, upper).powi(2)) * face.gradient(lower, upper)]
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let size: usize = arguments.next().and_then(|size| size.parse().ok()).ok_or("usage: cube N [FOLDER]")?;
    let folder = arguments.next().map(PathBuf::from);
    let checkpoint = folder.as_ref().map(|folder| folder.join("cube.checkpoint"));

    let world = World::new()?;
    let pde = Balance::new(world.grid(&[Axis::bounded(0.0, 1.0, size); 3])?, ["u"], Conduction)?;
    let (mut t, mut state) = (0.0, pde.state(|[x, y, z]| [1.0 + (3.0 * x).cos() * (2.0 * y).cos() * z]));
    if let Some(path) = checkpoint.as_ref().filter(|path| path.exists()) {
        let saved = world.read_checkpoint(path, pde.fields(&state)?)?;
        (t, state) = (saved.t, saved.state);
    }

    let stops: Vec<f64> = STOPS.into_iter().filter(|&stop| stop > t).collect();
    let series = folder.map(|folder| folder.join(format!("from_{t}.pvd")));
    let ivp = pde.ivp(&state, (t, STOPS[3]));
    let mut stepper = series.iter().fold(ivp, |ivp, path| ivp.write_at(&stops, path)).stepper()?;
    for stop in stops {
        stepper.advance_to(stop)?;
        if let Some(path) = &checkpoint {
            world.write_checkpoint(path, stop, pde.fields(stepper.state())?)?;
        }
    }

    let (stats, traffic) = (stepper.stats(), world.traffic());
    let (centre, most_bytes) = (pde.fields(stepper.state())?.at(0, [0.5; 3])?, world.max(traffic.bytes as f64));
    if world.rank() == 0 {
        println!("From t = {t}, u at the centre has come to {centre:.6}");
        println!("{} steps, {} linear iterations", stats.steps, stats.linear_iterations);
        println!(
            "{} reductions, {} exchanges, {most_bytes} bytes from the busiest rank",
            traffic.reductions, traffic.exchanges
        );
        series.iter().chain(&checkpoint).for_each(|path| println!("Wrote {}", path.display()));
    }
    Ok(())
}
