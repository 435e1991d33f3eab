//! The program, as a user runs it.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

/// An empty folder of a test's own.
fn folder(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir_all(&folder).unwrap();
    folder
}

fn command(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_halode"));
    command.args(arguments.split_whitespace()).current_dir(folder);
    command
}

fn succeed(folder: &Path, arguments: &str) -> String {
    let Output { status, stdout, stderr } = command(folder, arguments).output().unwrap();
    assert!(status.success() && stderr.is_empty(), "{}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

fn read(path: PathBuf) -> String {
    std::fs::read_to_string(path).unwrap()
}

fn column(csv: &str, name: &str) -> Vec<String> {
    let index = csv.lines().next().unwrap().split(',').position(|header| header == name).unwrap();
    csv.lines().skip(1).map(|line| line.split(',').nth(index).unwrap().to_string()).collect()
}

#[test]
fn work_precision_writes_a_row_for_each_run_and_a_panel_for_each_policy() {
    let folder = folder("work_precision");
    let summary = succeed(&folder, "work-precision --methods QNDF,kencarp4,Rodas5P --rtols 1e-4,1e-7 --grid SciML");
    assert!(summary.contains("Halley's time over Newton's"), "{summary}");
    let csv = read(folder.join("results/work_precision.csv"));
    assert_eq!(column(&csv, "status"), ["ok"; 18]);
    assert_eq!(column(&csv, "solver")[..2], ["newton", "halley"]);
    for ((error, squared), rtol) in
        column(&csv, "error").iter().zip(column(&csv, "error_squared")).zip(column(&csv, "rtol"))
    {
        let [error, squared, rtol] = [error, &squared, &rtol].map(|field| field.parse::<f64>().unwrap());
        assert!(error * error == squared && error < 500.0 * rtol);
    }
    let svg = read(folder.join("results/work_precision.svg"));
    assert!(
        ["reused Jacobian", "fresh Jacobian", "KenCarp4", "<circle", "<polygon"].iter().all(|part| svg.contains(part))
    );
}

#[test]
fn solve_prints_json_and_writes_its_files() {
    let folder = folder("solve");
    let json: serde_json::Value =
        serde_json::from_str(&succeed(&folder, "solve VdPol --solver HALLEY --rtol 1e-8 --json --out line")).unwrap();
    assert!(
        (json["y"][0].as_f64().unwrap() - 1.706167732170483).abs() < 1e-5
            && json["t"] == 2.0
            && json["seconds"].as_f64() > Some(0.0)
    );
    assert_eq!(
        read(folder.join("line/trajectory.csv")).lines().count() as u64,
        json["stats"]["steps"].as_u64().unwrap() + 2
    );
    assert!(json["stats"]["iterations"].as_u64() > Some(0));
    assert!(json["linear"]["solver"] == "dense" && json["linear"]["jacobian_passes"] == json["stats"]["jacobians"]);
    succeed(&folder, "solve brusselator --size 6 --linear spectral --out map");
    assert!(read(folder.join("map/trajectory.svg")).contains("v at t = 11.50"));
    assert_eq!(read(folder.join("map/fields.csv")).lines().count(), 37);
    assert!(succeed(&folder, "list").contains("rober_dae"));
}

const DECAY: &str = "par k=1\nsolve Twice=0\n0=twice-2*x\nX'=-k*x\naux energy=x^2\ninit x=1\n@ total=5";

#[test]
fn solve_takes_a_file_and_speaks_of_its_names() {
    let folder = folder("file");
    std::fs::write(folder.join("decay.ode"), DECAY).unwrap();
    let arguments = "solve decay.ode --until 2 --set K=0.5 --set x=3 --rtol 1e-9 --out .";
    let json: serde_json::Value = serde_json::from_str(&succeed(&folder, &format!("{arguments} --json"))).unwrap();
    let x = 3.0 / std::f64::consts::E;
    for (found, expected) in
        [(&json["y"][0], x), (&json["y"][1], 2.0 * x), (&json["aux"]["energy"], x * x), (&json["t"], 2.0)]
    {
        assert!((found.as_f64().unwrap() - expected).abs() < 1e-8, "{json}");
    }
    assert_eq!(json["names"], serde_json::json!(["X", "Twice"]));
    assert!(read(folder.join("trajectory.csv")).starts_with("t,X,Twice,energy\n0.0,3.0,"));
    assert!(read(folder.join("trajectory.svg")).contains("energy"));
    assert!(succeed(&folder, arguments).contains("Twice = 2.2072766"));
}

#[test]
fn work_precision_on_a_file_ends_with_the_fastest_rows_of_its_table() {
    let folder = folder("file_sweep");
    std::fs::write(folder.join("decay.ode"), DECAY).unwrap();
    let arguments =
        "work-precision --problem decay.ode --methods qndf,rodas5p --jacobian fresh --rtols 1e-3,1e-7 --out .";
    let (summary, csv) = (succeed(&folder, arguments), read(folder.join("work_precision.csv")));
    assert_eq!(column(&csv, "error_at"), ["trajectory"; 6]);
    let numbers = |name| column(&csv, name).iter().map(|field| field.parse().unwrap()).collect::<Vec<f64>>();
    let (errors, seconds) = (numbers("error"), numbers("seconds"));
    let best = (0..6).filter(|&i| errors[i] <= 1e-6).min_by(|&i, &j| seconds[i].total_cmp(&seconds[j])).unwrap();
    let [last, calls, choice, ..] = summary.lines().rev().collect::<Vec<_>>()[..] else { panic!("{summary}") };
    assert!(
        last.starts_with("1e-9  not reached") && choice.contains(&format!(": {:.3} ms", 1e3 * seconds[best])),
        "{summary}"
    );
    let method = format!(".method(method::{})", column(&csv, "method")[best]);
    assert!(calls.to_lowercase().contains(&method) && calls.ends_with(".rtol(1e-7).atol(1e-10)"), "{summary}");
    assert_eq!(std::fs::read_dir(folder).unwrap().count(), 3);
}

#[test]
fn the_quick_paper_writes_every_experiment() {
    let folder = folder("paper");
    succeed(&folder, "paper --quick --out .");
    for name in [
        "householder",
        "dense_scaling",
        "dense_work_precision",
        "sparse_scaling",
        "stiff_work_precision",
        "large_steps",
    ] {
        assert!(
            column(&read(folder.join(format!("{name}.csv"))), "seconds")
                .iter()
                .all(|seconds| seconds.parse::<f64>().unwrap() > 0.0)
        );
        assert!(read(folder.join(format!("{name}.svg"))).trim_end().ends_with("</svg>"));
    }
    assert_eq!(column(&read(folder.join("householder.csv")), "iterations")[..5], ["5", "3", "3", "2", "2"]);
    assert_eq!(column(&read(folder.join("dense_scaling.csv")), "solver")[..3], ["newton", "halley", "naive-halley"]);
}

#[test]
fn bad_arguments_exit_with_2_and_a_reason_before_any_work() {
    let folder = folder("bad");
    std::fs::write(folder.join("file"), "par rate=1\nx'=-rate*x").unwrap();
    std::fs::write(folder.join("typo.ode"), "par rate=1\nx'=-rat*x").unwrap();
    let cases = [
        ("solve robber", "rober_dae"),
        ("solve rober --method rk4", "kencarp4"),
        ("solve rober --solver secant", "halley"),
        ("solve rober --linear qr", "gmres"),
        ("solve rober --size 4", "brusselator"),
        ("solve rober --linear spectral --out new", "spectral"),
        ("solve rober --atol 0", "positive"),
        ("solve rober --rtol -1e-3", "below 1"),
        ("solve brusselator --size 0", "at least 1"),
        ("solve brusselator --size 1 --grid sciml", "at least 2"),
        ("solve brusselator --size -3", "--size"),
        ("solve brusselator --size 18446744073709551615", "coarser"),
        ("solve brusselator --size 200 --linear dense", "sparse"),
        ("work-precision --rtols 1e-3,NaN", "below 1"),
        ("work-precision --rtols 0", "below 1"),
        ("work-precision --jacobian old", "fresh"),
        ("work-precision --grid square", "sciml"),
        ("work-precision --out file/results", "--out"),
        ("paper --out file", "--out"),
        ("solve absent.ode --out new", "cannot read absent.ode"),
        ("solve typo.ode --out new", "typo.ode:2:5: 'rat' is not defined; did you mean 'rate'?"),
        ("work-precision --problem typo.ode", "typo.ode:2:5"),
        ("solve file --set rat=2", "did you mean 'rate'?"),
        ("solve file --set rate", "k=0.5"),
        ("solve file --until inf", "finite"),
        ("solve file --size 4", "brusselator"),
        ("solve rober --until 3", "FILE.ode"),
    ];
    for (arguments, reason) in cases {
        let Output { status, stdout, stderr } = command(&folder, arguments).output().unwrap();
        let message = String::from_utf8(stderr).unwrap();
        assert!(status.code() == Some(2) && stdout.is_empty() && message.contains(reason), "{arguments}: {message}");
    }
    assert_eq!(std::fs::read_dir(folder).unwrap().count(), 2);
}

#[test]
fn a_failed_solve_exits_with_1_and_keeps_its_trajectory() {
    let folder = folder("failed");
    let Output { status, stderr, .. } =
        command(&folder, "solve rober --method trapezoid --rtol 1e-4 --out .").output().unwrap();
    assert!(status.code() == Some(1) && String::from_utf8(stderr).unwrap().contains("at t = "));
    assert!(read(folder.join("trajectory.csv")).lines().count() > 1);
}

#[test]
fn a_closed_pipe_is_no_panic() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let Output { status, stderr, .. } = command(&folder("pipe"), "list").stdout(writer).output().unwrap();
    assert!(status.code() == Some(1) && String::from_utf8(stderr).unwrap().contains("standard output"));
}

#[cfg(unix)]
#[test]
fn an_interrupted_run_leaves_its_finished_rows() {
    let folder = folder("interrupt");
    let mut child = command(&folder, "work-precision --out .").stderr(Stdio::piped()).spawn().unwrap();
    let rows = || std::fs::read_to_string(folder.join("work_precision.csv")).unwrap_or_default();
    while rows().lines().count() < 3 && child.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
    let mut message = String::new();
    child.stderr.take().unwrap().read_to_string(&mut message).unwrap();
    assert!(child.wait().unwrap().code() == Some(130) && message.contains("interrupted"), "{message}");
    assert!(rows().ends_with('\n') && column(&rows(), "linear_iterations").len() >= 2);
}
