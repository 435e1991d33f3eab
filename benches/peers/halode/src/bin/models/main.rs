//! `models MODEL.json METHOD RTOL ATOL` solves a model file with the default settings, and prints one JSON line.
//!
//! METHOD is `default` or a method's name. Reading the file is not timed.

#[path = "../../clock.rs"]
mod clock;
mod ignition;
mod network;

use clock::Outcome;
use halode::{Ivp, Ode};
use serde::Deserialize;

const SAMPLES: u32 = 10;

#[derive(Deserialize)]
struct Header {
    kind: String,
    span: (f64, f64),
    y0: Vec<f64>,
}

fn report(
    ode: &impl Ode,
    Header { span: (start, end), y0, .. }: Header,
    method: &str,
    rtol: f64,
    atol: f64,
) -> Outcome<()> {
    let inner = (1..SAMPLES).map(|i| start + (end - start) * f64::from(i) / f64::from(SAMPLES));
    let times: Vec<f64> = inner.chain([end]).collect();
    let (solution, seconds) = clock::least_time(|| {
        let ivp = Ivp::new(ode, &y0, (start, end)).rtol(rtol).atol(atol).save_at(&times);
        Ok(if method == "default" { ivp } else { ivp.method(method.parse()?) }.solve()?)
    })?;
    let (steps, samples): (_, Vec<&[f64]>) = (solution.stats().steps, solution.iter().map(|(_, y)| y).collect());
    println!(r#"{{"seconds":{seconds:e},"steps":{steps},"samples":{samples:?}}}"#);
    Ok(())
}

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [path, method, rtol, atol] = &arguments[..] else {
        return Err("usage: models MODEL.json METHOD RTOL ATOL".into());
    };
    let (text, rtol, atol) = (std::fs::read_to_string(path)?, rtol.parse()?, atol.parse()?);
    let header: Header = serde_json::from_str(&text)?;
    match header.kind.as_str() {
        "network" => {
            let network = network::Network::new(serde_json::from_str(&text)?);
            drop(text);
            report(&network, header, method, rtol, atol)
        }
        "ignition" => report(&serde_json::from_str::<ignition::Ignition>(&text)?, header, method, rtol, atol),
        other => Err(format!("unknown kind of model: {other}").into()),
    }
}
