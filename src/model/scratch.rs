//! Work space that a user's right-hand side can keep between calls, for whichever number type it is called with.

use halode_expr::scalar::Scalar;
use std::any::Any;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Vectors of any [`Scalar`], kept between the calls of a right-hand side so that it need not allocate.
///
/// Make it a field of your model. Threads may share it, and a clone starts empty.
///
/// ```
/// use halode::{Ode, Scalar, Scratch};
///
/// #[derive(Default)]
/// struct Chain { scratch: Scratch }
///
/// impl Ode for Chain {
///     fn rhs<S: Scalar>(&self, _t: S, y: &[S], dy: &mut [S]) {
///         let mut flow = self.scratch.zeros::<S>(y.len() + 1);
///         (0..y.len()).for_each(|i| flow[i + 1] = y[i] / (1.0 + y[i]));
///         (0..y.len()).for_each(|i| dy[i] = flow[i] - flow[i + 1]);
///     }
/// }
/// ```
#[derive(Default)]
pub struct Scratch {
    /// The vectors that are not lent out. Each is a `Vec` of some scalar.
    idle: Mutex<Vec<Box<dyn Any + Send>>>,
}

/// A slice that goes back to its [`Scratch`] when dropped.
pub struct ScratchSlice<'a, S: Scalar> {
    owner: &'a Scratch,
    /// It is `None` only while the slice is being dropped.
    #[expect(clippy::box_collection, reason = "the box is what the owner keeps")]
    numbers: Option<Box<Vec<S>>>,
}

impl Scratch {
    fn idle(&self) -> MutexGuard<'_, Vec<Box<dyn Any + Send>>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Lends `length` zeros. Any number of slices can be out at once.
    pub fn zeros<S: Scalar>(&self, length: usize) -> ScratchSlice<'_, S> {
        let kept = {
            let mut idle = self.idle();
            idle.iter().rposition(|numbers| numbers.is::<Vec<S>>()).map(|at| idle.remove(at))
        };
        let mut numbers: Box<Vec<S>> = kept.and_then(|numbers| numbers.downcast().ok()).unwrap_or_default();
        numbers.clear();
        numbers.resize(length, S::default());
        ScratchSlice { owner: self, numbers: Some(numbers) }
    }
}

impl Clone for Scratch {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl fmt::Debug for Scratch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scratch").finish_non_exhaustive()
    }
}

impl<S: Scalar> Deref for ScratchSlice<'_, S> {
    type Target = [S];

    #[inline]
    fn deref(&self) -> &[S] {
        self.numbers.as_ref().map_or(&[], |numbers| numbers)
    }
}

impl<S: Scalar> DerefMut for ScratchSlice<'_, S> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [S] {
        self.numbers.as_mut().map_or(&mut [], |numbers| numbers)
    }
}

impl<S: Scalar> Drop for ScratchSlice<'_, S> {
    fn drop(&mut self) {
        if let Some(numbers) = self.numbers.take() {
            self.owner.idle().push(numbers);
        }
    }
}

impl<S: Scalar> fmt::Debug for ScratchSlice<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
