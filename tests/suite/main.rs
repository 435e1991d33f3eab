//! The library's tests, as one program so that they link once.

#[macro_use]
mod common;

mod accuracy;
mod ad;
mod advice;
mod balance;
mod closures;
mod consistency;
mod dae;
mod domain;
mod edge_cases;
mod events;
mod falling_stiffness;
mod files;
mod gallery;
mod imex;
mod input;
mod invariance;
mod iterative;
mod linear;
mod manufactured;
mod mol;
mod more_garbow_hillstrom;
mod multigrid;
mod networks;
mod order;
mod output;
mod plots;
mod properties;
mod recording;
mod roots;
mod sensitivities;
mod size;
mod species;
mod steady;
mod stepper;
mod sweep;
mod switches;
mod transport;
mod work;
