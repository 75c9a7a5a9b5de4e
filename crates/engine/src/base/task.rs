//! Small helpers for tasks and locks.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::task::JoinHandle;

/// A task that ends when its owner lets go of it.
pub(crate) struct Task(JoinHandle<()>);

impl Task {
    pub(crate) fn spawn(future: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(tokio::spawn(future))
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Runs slow work off the async threads. A panic in it becomes an error, so that no document can
/// end its own poller.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, String> + Send + 'static,
) -> Result<T, String> {
    tokio::task::spawn_blocking(work).await.map_err(|error| format!("internal error: {error}"))?
}

/// Routing must go on even if some thread panicked with the lock held.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A random part of `time`, from `least` to `most` of it, so that routers do not poll in step.
pub(crate) fn jittered(time: Duration, least: f64, most: f64) -> Duration {
    time.mul_f64(least + (most - least) * fastrand::f64())
}
