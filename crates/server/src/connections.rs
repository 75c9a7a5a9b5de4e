//! Accepts TCP connections and keeps slow or idle ones from starving the rest.
//!
//! A client must send a whole request within the idle timeout, even if it keeps sending bytes. The
//! time that we take to answer does not count. At the connection limit, the idlest makes room.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{oneshot, watch};
use tokio::task::{AbortHandle, Id, JoinSet};

use crate::idle::{Activity, IdleQueue};
use crate::request_counters::{RequestCounters, RequestOutcome};
use ucdn::Engine;
use ucdn::internal::ManifestSettings;

/// What a connection's handler is given.
pub(crate) struct Connection {
    pub(crate) stream: TcpStream,
    pub(crate) peer: SocketAddr,
    pub(crate) activity: Arc<Activity>,
    /// Fails when it should finish the request in hand and close. It succeeds when another daemon
    /// has taken over, and the client should get [a moment](LINGER) for a request that is on its way.
    pub(crate) closing: oneshot::Receiver<()>,
}

/// The life of a daemon, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    /// What is stored is not in service yet, so nothing is decided.
    Restoring,
    Serving,
    Stopping,
    Replaced,
}

pub(crate) struct Acceptor {
    pub(crate) engine: Engine,
    pub(crate) counters: RequestCounters,
    pub(crate) phase: watch::Receiver<Phase>,
    /// This front's part of the process's file descriptors.
    pub(crate) descriptors: usize,
}

struct Open {
    task: AbortHandle,
    closing: oneshot::Sender<()>,
}

impl Phase {
    pub(crate) fn is_over(self) -> bool {
        self >= Self::Stopping
    }

    pub(crate) fn end_restoring(&mut self) -> bool {
        self.advance_to(Self::Serving)
    }

    pub(crate) fn stop(&mut self) -> bool {
        self.advance_to(Self::Stopping)
    }

    fn advance_to(&mut self, phase: Self) -> bool {
        std::mem::replace(self, phase.max(*self)) < phase
    }
}

impl Acceptor {
    /// Until then, connections wait in the kernel's queue.
    pub(crate) async fn restored(mut self) -> Self {
        _ = self.phase.wait_for(|phase| *phase != Phase::Restoring).await;
        self
    }

    /// Serves until told to stop, then gives open connections a moment to finish.
    pub(crate) async fn run<F>(
        mut self,
        listener: std::net::TcpListener,
        serve: impl Fn(Connection) -> F,
    ) -> io::Result<()>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let listener = TcpListener::from_std(listener)?;
        let (started, mut now) = (Instant::now(), 0);
        let (mut tasks, mut open) = (JoinSet::new(), IdleQueue::<Id, Open>::new());
        let mut sweeps = tokio::time::interval(SWEEP);
        loop {
            let accepted = tokio::select! {
                accepted = listener.accept() => Some(accepted),
                Some(ended) = tasks.join_next_with_id() => {
                    open.remove(ended.map_or_else(|error| error.id(), |(id, ())| id));
                    continue;
                }
                _ = sweeps.tick() => None,
                _ = self.phase.wait_for(|phase| phase.is_over()) => break,
            };
            // Each connection of a burst must be older than the next, however coarse the clock is.
            now = (started.elapsed().as_nanos() as u64).max(now + 1);
            open.set_time(now);
            let (most, timeout) = self.limits();
            match accepted {
                None => {
                    while let Some(idle) = open.pop_idle_before(now.saturating_sub(timeout)) {
                        self.close(&idle);
                    }
                }
                Some(Ok((stream, peer))) => {
                    if open.len() >= most {
                        // If every connection waits for an answer, it is the new one that goes.
                        let Some(idlest) = open.pop_idle_before(now) else {
                            self.counters.count(RequestOutcome::Dropped);
                            continue;
                        };
                        self.close(&idlest);
                    }
                    _ = stream.set_nodelay(true);
                    open.add(|activity| {
                        let (close, closing) = oneshot::channel();
                        let task =
                            tasks.spawn(serve(Connection { stream, peer, activity, closing }));
                        (task.id(), Open { task, closing: close })
                    });
                }
                // Most likely out of descriptors, and trying again at once would only spin.
                Some(Err(_)) => tokio::time::sleep(Duration::from_millis(5)).await,
            }
        }
        drop(listener);
        let is_replaced = *self.phase.borrow() == Phase::Replaced;
        let lingering = open.into_entries().filter(|_| is_replaced).map(|(activity, it)| {
            _ = it.closing.send(());
            activity
        });
        let (lingering, stopped) = (Vec::from_iter(lingering), Instant::now());
        let mut all_ended = pin!(async { while tasks.join_next().await.is_some() {} });
        let mut timeout = SHUTDOWN_GRACE;
        // The new process is serving, so a request that waits for an origin gets its full timeout.
        while tokio::time::timeout(timeout, &mut all_ended).await.is_err()
            && lingering.iter().any(|it| it.is_busy())
            && stopped.elapsed() < SHUTDOWN_GRACE + ManifestSettings::LONGEST_TIMEOUT
        {
            timeout = SWEEP;
        }
        Ok(())
    }

    /// The most connections, and the idle timeout in nanoseconds.
    fn limits(&self) -> (usize, u64) {
        let snapshot = self.engine.snapshot();
        let listen = &snapshot.config().fronts().listen;
        (
            listen.max_connections.min(self.descriptors),
            listen.idle_timeout().as_nanos().try_into().unwrap_or(u64::MAX),
        )
    }

    fn close(&self, connection: &Open) {
        connection.task.abort();
        self.counters.count(RequestOutcome::Dropped);
    }
}

const SWEEP: Duration = Duration::from_millis(100);
pub(crate) const LINGER: Duration = Duration::from_secs(2);
const SHUTDOWN_GRACE: Duration = Duration::from_secs(3);
