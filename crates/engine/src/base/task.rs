//! Small helpers for tasks, threads and locks.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError, mpsc};
use std::time::{Duration, Instant};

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

/// A thread that is told to end when its owner lets go of it, and is then waited for, though not
/// for ever: a dead disk must not keep the process from ending.
pub(crate) struct Thread {
    stop: Option<mpsc::Sender<()>>,
    ended: Mutex<mpsc::Receiver<()>>,
    patience: Duration,
}

/// A thread's end of that.
pub(crate) struct Stop(mpsc::Receiver<()>);

impl Thread {
    pub(crate) fn spawn(name: &str, work: impl FnOnce(Stop) + Send + 'static) -> io::Result<Self> {
        let ((stop, stopped), (running, ended)) = (mpsc::channel(), mpsc::channel::<()>());
        std::thread::Builder::new().name(name.into()).spawn(move || {
            work(Stop(stopped));
            drop(running);
        })?;
        Ok(Self { stop: Some(stop), ended: Mutex::new(ended), patience: Duration::from_secs(10) })
    }

    /// For one that may be blocked for good, and loses little if it is left behind.
    pub(crate) fn awaited_briefly(mut self) -> Self {
        self.patience = Duration::from_secs(1);
        self
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        self.stop = None;
        _ = lock(&self.ended).recv_timeout(self.patience);
    }
}

impl Stop {
    /// Sleeps, and returns whether it is time to end.
    pub(crate) fn comes_within(&self, time: Duration) -> bool {
        self.0.recv_timeout(time) != Err(mpsc::RecvTimeoutError::Timeout)
    }
}

/// Routing must go on even if some thread panicked with the lock held.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A random part of `time`, from `least` to `most` of it, so that routers do not poll in step.
/// It is drawn from the clock, not from a thread's generator, so a run on simulated time repeats.
pub(crate) fn jittered(time: Duration, least: f64, most: f64) -> Duration {
    let seed = BuildHasherDefault::<DefaultHasher>::default().hash_one(Instant::now());
    time.mul_f64(least + (most - least) * fastrand::Rng::with_seed(seed).f64())
}
