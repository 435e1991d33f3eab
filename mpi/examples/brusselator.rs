//! The Brusselator on `K` by `K` points: `mpirun -n 2 brusselator K RTOL`. Rank 0 prints one line of JSON.

use halode::Scalar;
use halode::mol::{Axis, Reaction, ReactionDiffusion, Site, Species};
use halode_mpi::World;
use std::error::Error;
use std::time::Instant;

struct Kinetics;

impl Reaction<2> for Kinetics {
    #[inline(always)]
    fn rates<S: Scalar>(&self, t: S, Site { x: [x, y, _], .. }: Site, [u, v]: [S; 2]) -> [S; 2] {
        let is_fed = (t >= 1.1) & ((x - 0.3).powi(2) + (y - 0.6).powi(2) <= 0.01);
        let conversion = (u * v - 3.4) * u;
        [conversion - u + if is_fed { 6.0 } else { 1.0 }, -conversion]
    }
}

/// Linux tells it, in kB.
fn peak_megabytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse().ok().map(|size: f64| size / 1024.0)
}

fn arguments() -> Option<(usize, f64)> {
    let [size, rtol] = &std::env::args().skip(1).collect::<Vec<_>>()[..] else { return None };
    size.parse().ok().zip(rtol.parse().ok())
}

fn main() -> Result<(), Box<dyn Error>> {
    let (size, rtol) = arguments().ok_or("usage: brusselator K RTOL, as in brusselator 64 1e-6")?;
    let world = World::new()?;
    let start = Instant::now();

    let grid = world.grid(&[Axis::periodic(0.0, 1.0, size); 2])?;
    let pde = ReactionDiffusion::new(grid, ["u", "v"].map(|name| Species::new(name).diffusion(10.0)), Kinetics)?;
    let bump = |x: f64| (x * (1.0 - x)).powf(1.5);
    let y0 = pde.state(|[x, y, _]| [22.0 * bump(y), 27.0 * bump(x)]);
    let solution = pde.ivp(&y0, (0.0, 11.5)).rtol(rtol).atol(rtol).solve()?;

    let (seconds, traffic) = (start.elapsed().as_secs_f64(), world.traffic());
    let report = serde_json::json!({
        "norm": world.sum(solution.final_state().iter().map(|y| y * y).sum::<f64>()).sqrt(),
        "seconds": seconds,
        "stats": solution.stats(),
        "ranks": world.ranks(),
        "peak_megabytes": world.max(peak_megabytes().unwrap_or(f64::NAN)),
        "traffic": {"reductions": traffic.reductions, "exchanges": traffic.exchanges, "bytes": traffic.bytes},
    });
    if world.rank() == 0 {
        println!("{report}");
    }
    Ok(())
}
