//! Runs the calling test as an MPI job.

use halode_mpi::World;
use std::path::PathBuf;
use std::process::{Command, Output};
use std::sync::{Mutex, PoisonError};

const STAGE: &str = "HALODE_TEST_STAGE";
/// They keep all traffic in shared memory and on the loopback interface.
const SETTINGS: [(&str, &str); 6] = [
    ("OMPI_MCA_oob_tcp_if_include", "lo"),
    ("OMPI_MCA_btl", "self,vader"),
    ("OMPI_MCA_pml", "ob1"),
    ("OMPI_MCA_mpi_yield_when_idle", "1"),
    ("RAYON_NUM_THREADS", "1"),
    ("RUST_BACKTRACE", "0"),
];
const SECONDS: &str = "180";

/// Within a job, the stage that it was started for.
pub fn stage() -> Option<String> {
    std::env::var(STAGE).ok()
}

pub fn launch(ranks: usize, stage: &str) -> Output {
    static ONE_JOB: Mutex<()> = Mutex::new(());
    let _turn = ONE_JOB.lock().unwrap_or_else(PoisonError::into_inner);
    let mut command = Command::new("mpirun");
    command.args(["--allow-run-as-root", "--oversubscribe", "--timeout", SECONDS]);
    command.args(["-H", &format!("localhost:{ranks}"), "-n", &ranks.to_string()]);
    command.arg(std::env::current_exe().unwrap());
    command.args(["--exact", std::thread::current().name().unwrap(), "--nocapture"]);
    command.envs(SETTINGS).env(STAGE, stage).output().expect("Open MPI's mpirun must be installed")
}

pub fn succeed(ranks: usize, stage: &str) {
    let Output { status, stdout, stderr } = launch(ranks, stage);
    let (passes, stderr) =
        (String::from_utf8_lossy(&stdout).matches("1 passed").count(), String::from_utf8_lossy(&stderr));
    assert!(status.success() && passes == ranks, "on {ranks} ranks: {stderr}");
}

pub fn on_ranks(counts: &[usize], test: impl FnOnce(&World)) {
    match stage() {
        Some(_) => test(&World::new().unwrap()),
        None => counts.iter().for_each(|&ranks| succeed(ranks, "")),
    }
}

pub fn folder(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("ranks").join(name)
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, bound: f64) {
    assert!((found - expected).abs() <= bound, "{found:e} is not within {bound:e} of {expected:e}");
}
