//! The engine and its fronts as one running whole.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::thread::JoinHandle;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::sync::watch;
use ucdn::Engine;

use crate::connections::{Acceptor, bind_tcp};
use crate::exporter::METRICS;
use crate::live::Live;
use crate::reloader::Reloader;
use crate::tally::Tally;
use crate::{Settings, api, dns, http};

/// A running daemon. Dropping it shuts it down gracefully.
pub struct Daemon {
    live: Live,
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

impl Daemon {
    /// Binds every front, then starts the engine. `path` is the file that a reload reads.
    pub fn start(settings: Settings, path: Option<&Path>) -> Result<Self, StartError> {
        LazyLock::force(&METRICS);
        let listen = &settings.listen;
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

        let live = Live::start(settings)?;
        let reloader = Arc::new(Reloader::new(live.clone(), path.map(Path::to_owned)));
        let mut daemon = Self {
            live: live.clone(),
            reloader: reloader.clone(),
            addresses,
            stop: watch::Sender::new(false),
            threads: Vec::new(),
        };
        let (stop, descriptors) = (daemon.stop.subscribe(), descriptors_per_front());
        let acceptor = |front| Acceptor {
            live: live.clone(),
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
                let (live, stop) = (live.clone(), stop.clone());
                daemon.spawn("dns", move || dns::serve_udp(&socket, &live, &stop))?;
            }
        }
        Ok(daemon)
    }

    /// The engine behind the fronts. Reload it only through the daemon.
    pub fn engine(&self) -> &Engine {
        &self.live.engine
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

/// Raises the limit as far as it goes, and keeps a quarter back for the pollers.
fn descriptors_per_front() -> usize {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap_or((1024, 1024));
    let limit = if setrlimit(Resource::RLIMIT_NOFILE, hard, hard).is_ok() { hard } else { soft };
    usize::try_from(limit / 4).unwrap_or(usize::MAX)
}
