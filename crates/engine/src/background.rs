//! Starts the engine's parts, and ends them in the right order.

use std::io;
use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;

use aws_lc_rs::hmac;
use tokio::runtime::{Builder, Handle};
use ucdn_core::GeoSource;

use crate::base::hex::hex;
use crate::base::log;
use crate::base::source_health::SourceRegistry;
use crate::base::task::Thread;
use crate::compile::{Compiler, empty_tables};
use crate::config::Config;
use crate::control::billing::worker::BillingWorker;
use crate::control::control_loop::ControlThread;
use crate::control::handle::ControlHandle;
use crate::control::log_writer::{self, LogContext};
use crate::control::observer;
use crate::control::orders::durability::Durability;
use crate::control::quality::assessor::Assessor;
use crate::sources::partner::SourceContext;
use crate::state::billing::BillingFiles;
use crate::state::fleet::{Fleet, Outbox};
use crate::state::folder::Store;
use crate::state::overrides::OverrideFiles;
use crate::state::saver;
use crate::state::steering_keys::SteeringKeys;
use crate::supervisor::Supervisor;

pub(crate) struct Background {
    pub(crate) control: ControlHandle,
    pub(crate) registry: SourceRegistry,
    pub(crate) durability: Arc<Durability>,
    pub(crate) outbox: Arc<Outbox>,
    pub(crate) steering_keys: Arc<SteeringKeys>,
    pub(crate) store: Option<Arc<Store>>,
    pub(crate) supervisor: Arc<Supervisor>,
    pub(crate) assessor: Arc<Assessor>,
    pub(crate) billing: Arc<BillingWorker>,
    pub(crate) billing_files: Option<Arc<BillingFiles>>,
    runtime: Handle,
    _threads: Threads,
}

/// They end in this order, so that the last view is the one that is saved.
struct Threads {
    _pollers: Thread,
    _observer: Thread,
    _log_writer: Thread,
    _assessor: Thread,
    _billing: Thread,
    _control: ControlThread,
    _saver: Option<Thread>,
}

/// What an engine is started for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum EngineRole {
    Router,
    /// It leaves the state folder to another process until it takes over.
    Replacement,
    /// It notes what each metric matches.
    ConfigChecker,
    /// It polls no telemetry.
    DocumentChecker,
}

impl Background {
    pub(crate) fn start(config: Config, role: EngineRole) -> io::Result<Self> {
        let (registry, durability) =
            (SourceRegistry::new(role == EngineRole::ConfigChecker), Arc::<Durability>::default());
        let tables = empty_tables(&config).map_err(io::Error::other)?;
        let owner = ControlThread::start(config.clone(), tables, &registry.watchdog)?;
        let control = owner.control.clone();
        let store = config
            .settings()
            .state_dir
            .as_ref()
            .map(|path| Arc::new(Store::new(path, &registry, role != EngineRole::Replacement)));
        let steering_keys = Arc::new(SteeringKeys::new()?);
        let overrides = (store.clone())
            .map(|store| Arc::new(OverrideFiles::restore(&control, store, durability.clone())));
        let billing = BillingWorker::new(control.clone());
        let billing_files =
            store.clone().map(|store| Arc::new(BillingFiles::restore(billing.clone(), store)));
        let saver = (store.clone().zip(overrides.clone()).zip(billing_files.clone()))
            .map(|((store, overrides), billing)| {
                saver::start(control.clone(), store, overrides, billing, steering_keys.clone())
            })
            .transpose()?;
        let billing_thread = billing.clone().start(&registry.watchdog)?;
        let observer = observer::start(control.clone(), registry.clone(), durability.clone())?;

        let (runtime, pollers) = start_runtime()?;
        let compiler = {
            let _inside = runtime.enter();
            Arc::new(Compiler::start(control.clone(), registry.clone(), &config))
        };
        overrides.into_iter().for_each(|files| _ = runtime.spawn(files.keep_saving()));
        let log_context = (Arc::downgrade(&compiler), steering_keys.clone());
        let log_writer = log_writer::start(control.clone(), registry.clone(), log_context)?;
        let weak_compiler = Arc::downgrade(&compiler);
        let (assessor, assessor_thread) =
            Assessor::start(control.clone(), move || geo_of(&weak_compiler), &registry.watchdog)?;
        let fleet = Fleet {
            control: control.clone(),
            durability: durability.clone(),
            outbox: Arc::default(),
            polls: Arc::default(),
            steering_keys: steering_keys.clone(),
            billing: billing.clone(),
        };
        let outbox = fleet.outbox.clone();
        let context = SourceContext {
            control: control.clone(),
            registry: registry.clone(),
            compiler,
            store: store.clone(),
            shared_polls: fleet.polls.clone(),
            polls_telemetry: role != EngineRole::DocumentChecker,
        };
        let supervisor = Arc::new(Supervisor::new(context, fleet));
        let running = supervisor.clone();
        runtime.spawn(async move { running.run(config).await });
        let _threads = Threads {
            _pollers: pollers,
            _observer: observer,
            _log_writer: log_writer,
            _assessor: assessor_thread,
            _billing: billing_thread,
            _control: owner,
            _saver: saver,
        };
        Ok(Self {
            control,
            registry,
            durability,
            outbox,
            steering_keys,
            store,
            supervisor,
            assessor,
            billing,
            billing_files,
            runtime,
            _threads,
        })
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

impl LogContext for (Weak<Compiler>, Arc<SteeringKeys>) {
    fn geo(&self) -> Vec<GeoSource> {
        geo_of(&self.0)
    }

    /// The steering key is the same across a fleet and a restart. The prefix is for domain separation:
    /// no player's state begins with it.
    fn pseudonym(&self, key: u64) -> String {
        let secret = self.1.with(|all| hmac::Key::new(hmac::HMAC_SHA256, &all[0]));
        let tag = hmac::sign(&secret, &[b"\0decision log\0", &key.to_le_bytes()[..]].concat());
        hex(&tag.as_ref()[..8])
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        log::flush();
    }
}

fn geo_of(compiler: &Weak<Compiler>) -> Vec<GeoSource> {
    compiler.upgrade().map(|it| it.geo().sources).unwrap_or_default()
}

/// It is built and dropped on a thread of its own, since neither may happen inside another runtime.
fn start_runtime() -> io::Result<(Handle, Thread)> {
    let (send, handle) = mpsc::channel();
    let thread = Thread::spawn("ucdn-runtime", move |stop| {
        match Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .thread_name("ucdn-poll")
            .build()
        {
            Ok(runtime) => {
                _ = send.send(Ok(runtime.handle().clone()));
                stop.comes_within(Duration::MAX);
                runtime.shutdown_timeout(Duration::from_secs(1));
            }
            Err(error) => _ = send.send(Err(error)),
        }
    })?;
    Ok((handle.recv().map_err(io::Error::other)??, thread))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::event::Event;
    use crate::{Dcdn, Engine, Service};

    #[test]
    fn a_stalled_control_loop_is_not_ready_and_status_still_says_why() {
        let service = Service::new(["video.example.com"], "edge.example.net");
        let config = Config::builder().service(service).dcdn(Dcdn::new("east")).build().unwrap();
        let engine = Engine::start(config).unwrap();
        engine.wait_until_ready();
        eventually(|| engine.is_ready());

        let (stall, stalled) = mpsc::channel::<()>();
        engine.0.control.send(Event::Flush(Box::new(move |()| _ = stalled.recv())));
        eventually(|| !engine.is_ready() && engine.status().stalled == ["control"]);
        drop(stall);
    }

    #[track_caller]
    fn eventually(condition: impl Fn() -> bool) {
        let deadline = std::time::Instant::now() + Duration::from_secs(120);
        while !condition() {
            assert!(std::time::Instant::now() < deadline);
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}
