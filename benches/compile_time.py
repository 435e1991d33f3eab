#!/usr/bin/env python3
"""Measures how long a mass-action model that is written out in one function takes to compile.

    python3 benches/compile_time.py [REACTIONS]

The same reactions are compiled at opt-level 3 as an `Ode` and as a `ParametricOde`, and each is compared with the
closure that has the same body. The library is built first, and is not timed. Each figure is the CPU time of rustc and
the linker.
"""

import json
import random
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
REACTIONS_PER_SPECIES = 4

CLOSURE = """fn main() {{
    let rhs = |_t: f64, y: &[f64], dy: &mut [f64]| {{\n{body}    }};
    println!("{{:?}}", halode::Ivp::from_fn(rhs, &[1.0; {n}], (0.0, 1.0)).solve().unwrap().final_state()[0]);
}}
"""
PARAMETRIC_CLOSURE = """fn main() {{
    let p = std::hint::black_box(Vec::from({constants}));
    let rhs = |_t: f64, y: &[f64], dy: &mut [f64]| {{\n{body}    }};
    println!("{{:?}}", halode::Ivp::from_fn(rhs, &[1.0; {n}], (0.0, 1.0)).solve().unwrap().final_state()[0]);
}}
"""
ODE = """struct Model;
impl halode::Ode for Model {{
    fn rhs<S: halode::Scalar>(&self, _t: S, y: &[S], dy: &mut [S]) {{\n{body}    }}
}}
fn main() {{
    println!("{{:?}}", halode::Ivp::new(Model, &[1.0; {n}], (0.0, 1.0)).solve().unwrap().final_state()[0]);
}}
"""
PARAMETRIC = """struct Model;
impl halode::ParametricOde for Model {{
    fn rhs<S: halode::Scalar>(&self, _t: S, y: &[S], p: &[S], dy: &mut [S]) {{\n{body}    }}
}}
fn main() {{
    let ivp = halode::Ivp::parametric(Model, &[1.0; {n}], &{constants}, (0.0, 1.0));
    println!("{{:?}}", ivp.solve().unwrap().final_state()[0]);
}}
"""


def programs(count):
    """The forms of `count` random reactions A + B -> C. Each closure comes before the model of the same body."""
    rng, n = random.Random(1), max(3, count // REACTIONS_PER_SPECIES)
    constants = [round(rng.uniform(0.1, 10.0), 3) for _ in range(count)]
    species = [rng.sample(range(n), 3) for _ in range(count)]

    def body(factors):
        return "".join(
            f"        let r = {k} * y[{a}] * y[{b}]; dy[{a}] -= r; dy[{b}] -= r; dy[{c}] += r;\n"
            for k, (a, b, c) in zip(factors, species)
        )

    parameters = [f"p[{j}]" for j in range(count)]
    return {
        "from_fn": CLOSURE.format(body=body(constants), n=n),
        "Ode": ODE.format(body=body(constants), n=n),
        "from_fn with p": PARAMETRIC_CLOSURE.format(body=body(parameters), n=n, constants=constants),
        "ParametricOde": PARAMETRIC.format(body=body(parameters), n=n, constants=constants),
    }


def build_library():
    """Returns the path of halode's rlib."""
    command = ["cargo", "build", "--release", "--lib", "--message-format=json-render-diagnostics"]
    lines = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    artifacts = (it for it in map(json.loads, lines) if it["reason"] == "compiler-artifact")
    files = next(it["filenames"] for it in artifacts if it["target"]["name"] == "halode")
    return next(Path(name) for name in files if name.endswith(".rlib"))


def cpu_seconds(command):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def measure(count, library, dependencies):
    """Prints a line for each form. Each program is also run, and prints the first component of its solution."""
    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(folder, "model.rs"), Path(folder, "model")
        for name, text in programs(count).items():
            source.write_text(text)
            options = ["--edition=2024", "-Copt-level=3", f"--extern=halode={library}", f"-Ldependency={dependencies}"]
            seconds = cpu_seconds(["rustc", *options, source, "-o", program])
            if name.startswith("from_fn"):
                closure_seconds = seconds
            result = subprocess.run([program], check=True, stdout=subprocess.PIPE, text=True).stdout.strip()
            print(f"{name:14} {seconds:7.2f} s {seconds / closure_seconds:6.1f} times    y[0] = {result}", flush=True)


if __name__ == "__main__":
    rlib = build_library()
    measure(int(sys.argv[1]) if len(sys.argv) > 1 else 400, rlib, rlib.parent / "deps")
