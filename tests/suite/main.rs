//! The library's tests, as one program so that they link once.

#[macro_use]
mod common;

mod accuracy;
mod ad;
mod closures;
mod dae;
mod edge_cases;
mod events;
mod imex;
mod input;
mod linear;
mod mol;
mod more_garbow_hillstrom;
mod order;
mod output;
mod properties;
mod roots;
mod stepper;
mod sweep;
mod work;
