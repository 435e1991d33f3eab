//! Standard test problems.

mod brusselator;
mod equations;
mod roots;
mod stiff;

pub use brusselator::{Brusselator, BrusselatorGrid};
pub use roots::{Chandrasekhar, ScalarProblem};
pub use stiff::StiffProblem;
