//! Each test starts itself again under `mpirun`, and checks on every rank.

mod agreement;
mod faults;
mod files;
mod job;
mod models;
mod partitioned;
