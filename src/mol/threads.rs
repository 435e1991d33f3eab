//! Which number types a discretizer may hand to other threads.

use halode_expr::recorded::Recorded;
use halode_expr::scalar::Scalar;
use halode_expr::traced::Traced;
use std::any::TypeId;

/// Whether a grid may be computed on several threads. A count of operations and a tape belong to the calling thread, so those
/// two number types must stay on it, or the results would depend on the size of the pool.
#[inline]
pub(super) fn may_use_threads<S: Scalar>() -> bool {
    ![TypeId::of::<Traced>(), TypeId::of::<Recorded>()].contains(&TypeId::of::<S>()) && rayon::current_num_threads() > 1
}
