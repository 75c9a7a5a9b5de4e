//! Locks that outlast a panic.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Serving must go on even if some thread panicked with the lock held.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
