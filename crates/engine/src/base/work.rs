//! Work that must not run on the pollers' thread. A panic in it becomes an error, so that no
//! document can end its own poller.

use std::sync::LazyLock;
use std::time::Duration;

use tokio::sync::{Semaphore, oneshot};

/// The work panicked, or the system had no thread for it.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("internal error: the work was given up")]
pub(crate) struct WorkFailed;

/// For work that is brief, or that mostly waits.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, WorkFailed> {
    tokio::task::spawn_blocking(work).await.map_err(|_| WorkFailed)
}

/// For work that may take seconds of a core. It has a thread of its own, at low priority.
///
/// As many jobs start at once as there are cores, but one that turns out long gives up its turn.
/// So a quick one never waits for a slow one to end.
pub(crate) async fn at_low_priority<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, WorkFailed> {
    static TURNS: LazyLock<Semaphore> = LazyLock::new(|| {
        Semaphore::new(std::thread::available_parallelism().map_or(1, usize::from))
    });
    let turn = TURNS.acquire().await;
    let (send, mut outcome) = oneshot::channel();
    in_background(move || _ = send.send(work()));
    let early = tokio::time::timeout(TURN, &mut outcome).await;
    drop(turn);
    match early {
        Ok(outcome) => outcome,
        Err(_) => outcome.await,
    }
    .map_err(|_| WorkFailed)
}

/// For work that grows with the size of a body.
pub(crate) async fn by_size<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, WorkFailed> {
    if bytes <= SMALL { blocking(work).await } else { at_low_priority(work).await }
}

/// Starts work at low priority, and does not wait for it.
pub(crate) fn in_background(work: impl FnOnce() + Send + 'static) {
    _ = std::thread::Builder::new().name("ucdn-heavy".into()).spawn(|| {
        lower_priority();
        work();
    });
}

/// Of the calling thread. On other systems the same call would be about the whole process.
fn lower_priority() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
}

const TURN: Duration = Duration::from_millis(150);
const SMALL: usize = 64 << 10;
