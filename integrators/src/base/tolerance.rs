//! What a relative tolerance says about sizes, for the error weights and for finite differences alike.

/// The relative tolerance by which sizes are judged: `rtol`, unless that is next to 0, as in purely absolute control.
pub fn usable_rtol(rtol: f64) -> f64 {
    if rtol >= 1e-14 { rtol } else { 1e-6 }
}
