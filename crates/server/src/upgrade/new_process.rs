//! The side of the daemon that replaces another.

use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::time::{Duration, Instant};

use ucdn::internal::HandoverReceiver;
use ucdn::{DcdnState, Engine};

use super::channel::{Channel, Hello, SERVING, TAKE, UpgradeSocket};
use crate::sockets::Addresses;

pub(crate) struct NewProcess {
    channel: Channel,
    hello: Hello,
    receiver: HandoverReceiver,
}

/// Why the daemon that runs carries on.
#[derive(Debug, thiserror::Error)]
pub enum ReplaceError {
    /// The two could not talk.
    #[error("cannot take over from the running daemon")]
    Channel(#[from] io::Error),
    /// This process would serve fewer.
    #[error("the running daemon carries on, since {0}")]
    NotAsGood(String),
}

impl NewProcess {
    /// With the old process's upgrade socket and sockets; `None` when no daemon runs this configuration.
    pub(crate) fn connect(
        config: &Path,
    ) -> Result<Option<(Self, UpgradeSocket, Vec<OwnedFd>)>, ReplaceError> {
        let started = Instant::now();
        loop {
            match Channel::connect(config).and_then(Self::handshake) {
                Ok(met) => return Ok(Some(met)),
                Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => return Ok(None),
                // It is stopping, and will soon have left its addresses.
                Err(error) if has_gone(&error) && started.elapsed() < TIMEOUT => {
                    std::thread::sleep(Duration::from_millis(20))
                }
                Err(error) => return Err(error.into()),
            }
        }
    }

    fn handshake(mut channel: Channel) -> io::Result<(Self, UpgradeSocket, Vec<OwnedFd>)> {
        // Another new process may be ahead of this one.
        let hello: Hello = serde_json::from_slice(&channel.receive(10 * TIMEOUT)?)?;
        let upgrade_socket = UpgradeSocket(channel.receive_socket()?.into());
        let sockets =
            (0..hello.sockets).map(|_| channel.receive_socket()).collect::<io::Result<_>>()?;
        Ok((
            Self { channel, hello, receiver: HandoverReceiver::default() },
            upgrade_socket,
            sockets,
        ))
    }

    pub(crate) fn addresses(&self) -> Addresses {
        self.hello.addresses
    }

    /// Waits until the engine has loaded everything, and gives it the old process's state.
    pub(crate) fn take_over(&mut self, engine: &Engine) -> Result<(), ReplaceError> {
        engine.wait_until_ready();
        let started = Instant::now();
        while let Some(missing_source) = self.missing_source(engine) {
            if started.elapsed() > RETRIES {
                return Err(ReplaceError::NotAsGood(missing_source));
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        match self.channel.send(TAKE).and_then(|()| self.channel.receive(TIMEOUT)) {
            Ok(handover_message) => self.receiver.take(engine, &handover_message)?,
            Err(error)
                if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut) =>
            {
                return Err(error.into());
            }
            Err(_) => tracing::warn!("the daemon to replace has ended meanwhile"),
        }
        Ok(())
    }

    /// Once the fronts are running. Returns when the old process has finished.
    pub(crate) fn retire_old_process(mut self, engine: impl Fn() -> Option<Engine>) {
        _ = self.channel.send(SERVING);
        while let Some((handover_message, engine)) =
            self.channel.receive(TIMEOUT).ok().zip(engine())
        {
            _ = self.receiver.take(&engine, &handover_message);
        }
    }

    /// What works for the old process, is still configured, and does not work here.
    fn missing_source(&self, engine: &Engine) -> Option<String> {
        let status = engine.status();
        let mut faults = status.sources.iter().filter_map(|it| Some((it, it.error.as_deref()?)));
        let is_out = |state| matches!(state, DcdnState::Waiting | DcdnState::Expired);
        if let Some(dcdn) = status
            .dcdns
            .iter()
            .find(|it| is_out(it.state) && self.hello.dcdns_in_service.contains(&it.name))
        {
            let cause = faults.find(|(source, _)| source.dcdn.as_ref() == Some(&dcdn.name));
            return Some(format!(
                "{} is not in service here: {}",
                dcdn.name,
                cause.map_or("it has no advertisement", |it| it.1)
            ));
        }
        let (geo, cause) =
            faults.find(|(source, _)| source.kind == "geo" && self.hello.geo_works)?;
        Some(format!("the geo data {} cannot be read here: {cause}", geo.location))
    }
}

fn has_gone(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::UnexpectedEof | io::ErrorKind::ConnectionReset)
}

const TIMEOUT: Duration = Duration::from_secs(30);
const RETRIES: Duration = Duration::from_secs(3);
