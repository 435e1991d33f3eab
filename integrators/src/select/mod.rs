//! The choice of method: which method runs, and when it changes if the user has named none.
//!
//! This folder only decides. The stepper carries a change out as a restart, so no engine knows of it.
//!
//! | File | Job |
//! |---|---|
//! | `selector` | Owns the running engine; the interface to the stepper |
//! | `policy` | Compares the cost of the running method with that of the others |
//! | `profiles` | What a step of each method costs, and how many steps it takes |
//! | `stiffness` | Whether stability limits the explicit method, or would |
//! | `spectrum` | The dominant eigenvalue of the Jacobian |
//!
//! The constants in these files are tuned. `benches/switching` measures what each is worth, and fits them again.

mod policy;
mod profiles;
pub(crate) mod selector;
mod spectrum;
mod stiffness;

use crate::base::method::Method;
use crate::methods::Limit;

/// The methods that a solve may use beside QNDF and Kvaerno5.
#[derive(Debug, Clone, Copy)]
pub struct Candidates {
    /// Tsit5.
    pub has_explicit: bool,
    /// Rodas5P.
    pub has_rosenbrock: bool,
    /// Radau. It would change the length of the iterates that a user's nonlinear solver sees.
    pub has_collocation: bool,
}

/// The accepted steps since the last review of the method.
#[derive(Debug, Clone, Copy, Default)]
struct RecentSteps {
    count: usize,
    /// The steps that no method would have made longer, because a stop or `max_step` limited them.
    cut: usize,
    /// The steps that the explicit engine found to be limited by stability.
    stability_limited: usize,
    /// The steps that followed a restart, as after an event.
    restarts: usize,
    /// The time that the steps covered, as a magnitude.
    time: f64,
}

/// The point that a solve has reached.
pub(crate) struct Position<'a> {
    pub t: f64,
    pub y: &'a [f64],
    /// The size of the next step, with its sign.
    pub h: f64,
    /// The magnitude of the time to the end of the span.
    pub time_to_end: f64,
    /// What limits the steps, as the engine reports it.
    pub limit: Limit,
    /// Two vectors of the length of `y`, for the power iteration.
    pub scratch: [&'a mut [f64]; 2],
}

/// A method to change to.
pub(crate) struct Change {
    pub method: Method,
    /// The magnitude of the longest first step that the method should try.
    pub h: f64,
}
