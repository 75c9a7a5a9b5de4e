//! The engine's threads: one for the pollers, one that compiles, and the control loop.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

use crate::Config;
use crate::base::clock;
use crate::compile::{Compiler, empty_tables};
use crate::control::hub::Hub;
use crate::control::meters;
use crate::control::suspects::Suspects;
use crate::state::folder::Store;
use crate::state::saver;
use crate::supervisor::Supervisor;

pub(crate) struct Background {
    pub(crate) hub: Arc<Hub>,
    pub(crate) supervisor: Arc<Supervisor>,
    pub(crate) store: Option<Arc<Store>>,
    runtime: Handle,
    /// When the control loop last turned, in milliseconds.
    ticked: Arc<AtomicU64>,
    /// Dropping these ends the threads.
    stops: Option<(oneshot::Sender<()>, mpsc::Sender<()>)>,
    threads: Vec<JoinHandle<()>>,
}

impl Background {
    pub(crate) fn start(config: Config, polls_telemetry: bool) -> io::Result<Self> {
        let hub =
            Arc::new(Hub::new(config.clone(), empty_tables(&config).map_err(io::Error::other)?));
        let directory = config.settings().state_dir.as_ref();
        let store = directory.map(|directory| Arc::new(Store::new(directory, &hub.register)));
        store.iter().for_each(|store| saver::restore(&hub, store));
        let compiler = Compiler::start(hub.clone(), &config)?;
        let supervisor =
            Arc::new(Supervisor::new(hub.clone(), compiler, store.clone(), polls_telemetry));

        let (stop_polling, polling_stopped) = oneshot::channel();
        let (send_runtime, runtime) = mpsc::channel();
        let polled = supervisor.clone();
        // Built and dropped on its own thread, since neither may happen inside another runtime.
        let polling = spawn("ucdn-poll", move || {
            let runtime = match Builder::new_current_thread()
                .enable_all()
                .thread_name("ucdn-parse")
                .build()
            {
                Ok(runtime) => runtime,
                Err(error) => return drop(send_runtime.send(Err(error))),
            };
            _ = send_runtime.send(Ok(runtime.handle().clone()));
            runtime.block_on(async {
                tokio::select! {
                    () = polled.run(config) => {}
                    _ = polling_stopped => {}
                }
                polled.stop().await;
            });
            runtime.shutdown_timeout(Duration::from_secs(1));
        })?;
        let runtime = runtime.recv().map_err(io::Error::other)??;

        let ticked = Arc::new(AtomicU64::new(milliseconds()));
        let (stop_control, control_stopped) = mpsc::channel();
        let (controlled, tick) = (hub.clone(), ticked.clone());
        let control = spawn("ucdn-control", move || {
            meters::describe();
            let mut suspects = Suspects::default();
            while control_stopped.recv_timeout(TICK) == Err(mpsc::RecvTimeoutError::Timeout) {
                controlled.update(|_| ());
                tick.store(milliseconds(), Ordering::Relaxed);
                let dcdns = controlled.state().controller.view(clock::now());
                meters::record(&controlled, &dcdns);
                suspects.log_changes(&dcdns);
            }
        })?;
        let (stops, threads) = (Some((stop_polling, stop_control)), vec![polling, control]);
        Ok(Self { hub, supervisor, store, runtime, ticked, stops, threads })
    }

    pub(crate) fn is_ticking(&self) -> bool {
        milliseconds().saturating_sub(self.ticked.load(Ordering::Relaxed)) < STALL_MILLISECONDS
    }

    /// Runs a future on the pollers' thread and waits for it. Unlike tokio's `block_on`, this may
    /// be called inside another runtime. `None` when it panicked.
    pub(crate) fn block_on<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> Option<T> {
        let (send, outcome) = mpsc::channel();
        self.runtime.spawn(async move { _ = send.send(future.await) });
        outcome.recv().ok()
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.stops = None;
        self.threads.drain(..).for_each(|thread| _ = thread.join());
        self.store.iter().for_each(|store| saver::save_control(&self.hub, store));
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    std::thread::Builder::new().name(name.into()).spawn(work)
}

fn milliseconds() -> u64 {
    clock::now().as_millis() as u64
}

const TICK: Duration = Duration::from_millis(100);
const STALL_MILLISECONDS: u64 = 2000;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Dcdn, Engine, Service};

    #[test]
    fn a_stalled_control_loop_is_not_ready() {
        let service = Service::new(["video.example.com"], "edge.example.net");
        let config = Config::builder().service(service).dcdn(Dcdn::new("east")).build().unwrap();
        let engine = Engine::start(config).unwrap();
        engine.wait_until_ready();
        assert!(engine.is_ready());

        let stall = engine.0.hub.state();
        std::thread::sleep(Duration::from_millis(STALL_MILLISECONDS) + 2 * TICK);
        assert!(!engine.is_ready());
        drop(stall);
    }
}
