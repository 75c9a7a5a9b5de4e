//! The engine and its fronts as one running whole.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use metrics_util::MetricKindMask;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use socket2::{Domain, Socket, Type};
use tokio::sync::watch;
use ucdn::internal::{self, Listen};
use ucdn::{Config, Engine};

use crate::connections::Acceptor;
use crate::tally::Tally;
use crate::{api, dns, http};

/// A running daemon. Dropping it shuts it down gracefully.
pub struct Daemon {
    reloader: Arc<Reloader>,
    addresses: Addresses,
    stop: watch::Sender<bool>,
    threads: Vec<JoinHandle<()>>,
}

/// Where the fronts listen, with port 0 resolved.
#[derive(Clone, Copy, Debug)]
pub struct Addresses {
    /// The JSON API and the status page.
    pub api: SocketAddr,
    /// The redirector.
    pub http: Option<SocketAddr>,
    /// DNS, over UDP and TCP.
    pub dns: Option<SocketAddr>,
}

/// Why the daemon did not start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// An address is taken, or not this machine's.
    #[error("cannot listen on {address} (listen.{key}): {cause}")]
    Listen {
        /// The key in `[listen]`.
        key: &'static str,
        /// Its value.
        address: SocketAddr,
        /// What the system said.
        cause: io::Error,
    },
    /// The system has no threads or descriptors to give.
    #[error(transparent)]
    System(#[from] io::Error),
}

pub(crate) struct Reloader {
    pub(crate) engine: Engine,
    path: Option<PathBuf>,
    listen: Listen,
    /// Why the last reload failed. Held during one, so that two cannot finish out of order.
    last_error: Mutex<Option<String>>,
}

/// Gauges that the control loop stops setting, such as those of a removed limit, go away.
pub(crate) static METRICS: LazyLock<PrometheusHandle> = LazyLock::new(|| {
    let builder =
        PrometheusBuilder::new().idle_timeout(MetricKindMask::GAUGE, Some(Duration::from_secs(1)));
    let recorder = builder.build_recorder();
    let handle = recorder.handle();
    _ = metrics::set_global_recorder(recorder);
    handle
});

impl Daemon {
    /// Binds every front, then starts the engine. `path` is the file that a reload reads.
    pub fn start(config: Config, path: Option<&Path>) -> Result<Self, StartError> {
        LazyLock::force(&METRICS);
        let listen = internal::listen(&config).clone();
        let threads =
            listen.threads.unwrap_or(std::thread::available_parallelism().map_or(1, usize::from));
        let refused = |key, address| move |cause| StartError::Listen { key, address, cause };
        let api = bind_tcp(listen.api).map_err(refused("api", listen.api))?;
        let http = listen.http.map(|at| bind_tcp(at).map_err(refused("http", at))).transpose()?;
        let dns = listen
            .dns
            .map(|at| dns::Sockets::bind(at, threads).map_err(refused("dns", at)))
            .transpose()?;
        let addresses = Addresses {
            api: api.local_addr()?,
            http: http.as_ref().map(TcpListener::local_addr).transpose()?,
            dns: dns.as_ref().map(|sockets| sockets.tcp.local_addr()).transpose()?,
        };

        // An alert on a rise needs to have seen the zero.
        ["ok", "error"].iter().for_each(|&result| {
            metrics::counter!("ucdn_reloads_total", "result" => result).increment(0)
        });
        let engine = Engine::start(config)?;
        let path = path.map(Path::to_owned);
        let reloader = Arc::new(Reloader {
            engine: engine.clone(),
            path,
            listen,
            last_error: Mutex::default(),
        });
        let mut daemon = Self {
            reloader: reloader.clone(),
            addresses,
            stop: watch::Sender::new(false),
            threads: Vec::new(),
        };
        let (stop, descriptors) = (daemon.stop.subscribe(), descriptors_per_front());
        let acceptor = |front| Acceptor {
            engine: engine.clone(),
            tally: Tally::new(front),
            stop: stop.clone(),
            descriptors,
        };

        daemon.run("api", threads, api::serve(api, acceptor("api"), reloader))?;
        if let Some(listener) = http {
            daemon.run("http", threads, http::serve_redirects(listener, acceptor("http")))?;
        }
        if let Some(sockets) = dns {
            daemon.run("dns-tcp", 1, dns::serve_tcp(sockets.tcp, acceptor("dns")))?;
            for socket in sockets.udp {
                let (engine, stop) = (engine.clone(), stop.clone());
                daemon.spawn("dns", move || dns::serve_udp(&socket, &engine, &stop))?;
            }
        }
        Ok(daemon)
    }

    /// The engine behind the fronts.
    pub fn engine(&self) -> &Engine {
        &self.reloader.engine
    }

    /// Where the fronts listen.
    pub fn addresses(&self) -> Addresses {
        self.addresses
    }

    /// Reads the configuration again, and logs how that went. On an error the old one stays.
    pub fn reload_in_background(&self) {
        let reloader = self.reloader.clone();
        _ = std::thread::Builder::new().name("ucdn-reload".into()).spawn(move || reloader.reload());
    }

    /// Gives a front a runtime of its own, so that a flood on one cannot starve another.
    fn run(
        &mut self,
        name: &str,
        threads: usize,
        front: impl Future<Output = io::Result<()>> + Send + 'static,
    ) -> io::Result<()> {
        let mut builder = match threads {
            1 => tokio::runtime::Builder::new_current_thread(),
            _ => tokio::runtime::Builder::new_multi_thread(),
        };
        let runtime = builder
            .worker_threads(threads)
            .thread_name(format!("ucdn-{name}"))
            .enable_all()
            .build()?;
        self.spawn(name, move || runtime.block_on(front))
    }

    fn spawn(
        &mut self,
        name: &str,
        front: impl FnOnce() -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let work = move || {
            _ = front().inspect_err(|error| tracing::error!("a front has stopped: {error}"))
        };
        self.threads.push(std::thread::Builder::new().name(format!("ucdn-{name}")).spawn(work)?);
        Ok(())
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.stop.send_replace(true);
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}

impl Reloader {
    pub(crate) fn reload(&self) -> Result<(), String> {
        let mut last_error = self.last_error.lock().unwrap_or_else(PoisonError::into_inner);
        let outcome = self.try_reload();
        match &outcome {
            Ok(()) => tracing::info!("the configuration is reloaded"),
            Err(cause) => tracing::error!("the old configuration stays in service: {cause}"),
        }
        metrics::counter!("ucdn_reloads_total", "result" => if outcome.is_ok() { "ok" } else { "error" }).increment(1);
        *last_error = outcome.clone().err();
        outcome
    }

    /// Why the last reload failed; `None` also while one is under way.
    pub(crate) fn last_error(&self) -> Option<String> {
        self.last_error.try_lock().ok()?.clone()
    }

    fn try_reload(&self) -> Result<(), String> {
        let path = self.path.as_ref().ok_or("the configuration did not come from a file")?;
        let config = Config::load(path).map_err(|error| error.to_string())?;
        let sockets = |it: &Listen| {
            (it.api, it.http, it.dns, it.threads, it.api_tls.is_some(), it.http_tls.is_some())
        };
        if sockets(internal::listen(&config)) != sockets(&self.listen) {
            return Err(
                "a change of listen addresses, threads, or TLS on or off needs a restart".into()
            );
        }
        self.engine.reload(config).map_err(|error| error.to_string())
    }
}

pub(crate) fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(4096)?;
    Ok(socket.into())
}

/// Raises the limit as far as it goes, and keeps a quarter back for the pollers.
fn descriptors_per_front() -> usize {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap_or((1024, 1024));
    let limit = if setrlimit(Resource::RLIMIT_NOFILE, hard, hard).is_ok() { hard } else { soft };
    usize::try_from(limit / 4).unwrap_or(usize::MAX)
}
