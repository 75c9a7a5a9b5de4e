//! The listening sockets: those that the process was given, and new ones for the rest.

use std::io;
use std::net::{Ipv6Addr, SocketAddr, TcpListener, UdpSocket};
use std::os::fd::{AsFd, OwnedFd};

use serde::{Deserialize, Serialize};
use socket2::{Domain, Socket, Type};

use crate::dns;
use ucdn::internal::Listen;

pub(crate) struct Sockets {
    pub(crate) api: TcpListener,
    pub(crate) http: Option<TcpListener>,
    pub(crate) https: Option<TcpListener>,
    pub(crate) dns: Option<TcpListener>,
    /// One for each thread.
    pub(crate) udp: Vec<UdpSocket>,
}

/// Where the fronts listen, with port 0 resolved.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Addresses {
    /// The JSON API and the status page.
    pub api: SocketAddr,
    /// The redirector.
    pub http: Option<SocketAddr>,
    /// The redirector over TLS.
    pub https: Option<SocketAddr>,
    /// DNS, over UDP and TCP.
    pub dns: Option<SocketAddr>,
}

/// An address is taken, or not this machine's.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address} (listen.{key}): {cause}")]
pub struct ListenError {
    key: &'static str,
    address: SocketAddr,
    cause: io::Error,
}

/// From systemd, or from the process that this one replaces.
struct InheritedSockets(Vec<Socket>);

impl Sockets {
    /// `before` is where that process listened, which settles a port of 0.
    pub(crate) fn open(
        listen: &Listen,
        threads: usize,
        given: Vec<OwnedFd>,
        before: Option<Addresses>,
    ) -> Result<Self, ListenError> {
        let mut given = InheritedSockets(given.into_iter().map(Socket::from).collect());
        let mut tcp = |key, wanted: SocketAddr, before: Option<SocketAddr>| {
            let address =
                before.filter(|it| wanted.port() == 0 && it.ip() == wanted.ip()).unwrap_or(wanted);
            let listener =
                given.tcp(address).map_err(|cause| ListenError { key, address, cause })?;
            if let Some(at) = listener.local_addr().ok().filter(|at| at.ip() != address.ip()) {
                tracing::warn!("listen.{key} is {address}, but its socket was handed over on {at}");
            }
            Ok(listener)
        };
        let api = tcp("api", listen.api, before.map(|it| it.api))?;
        let http =
            listen.http.map(|at| tcp("http", at, before.and_then(|it| it.http))).transpose()?;
        let https =
            listen.https.map(|at| tcp("https", at, before.and_then(|it| it.https))).transpose()?;
        // TCP goes first and is not shared, so a second daemon cannot quietly join the UDP group.
        let dns = listen.dns.map(|at| tcp("dns", at, before.and_then(|it| it.dns))).transpose()?;
        let udp =
            dns.as_ref().zip(listen.dns).map(|(tcp, address)| {
                tcp.local_addr()
                    .and_then(|at| given.udp(at, threads))
                    .map_err(|cause| ListenError { key: "dns", address, cause })
            });
        let udp = udp.transpose()?.unwrap_or_default();
        for unused in given.0.iter().filter_map(|it| it.local_addr().ok()?.as_socket()) {
            tracing::warn!(
                "the socket on {unused} is closed, since nothing in [listen] has that address"
            );
        }
        Ok(Self { api, http, https, dns, udp })
    }

    pub(crate) fn addresses(&self) -> io::Result<Addresses> {
        let of = |listener: &Option<TcpListener>| {
            listener.as_ref().map(TcpListener::local_addr).transpose()
        };
        Ok(Addresses {
            api: self.api.local_addr()?,
            http: of(&self.http)?,
            https: of(&self.https)?,
            dns: of(&self.dns)?,
        })
    }

    /// For a replacement.
    pub(crate) fn duplicates(&self) -> io::Result<Vec<OwnedFd>> {
        let listeners =
            [Some(&self.api), self.http.as_ref(), self.https.as_ref(), self.dns.as_ref()]
                .into_iter()
                .flatten();
        listeners
            .map(AsFd::as_fd)
            .chain(self.udp.iter().map(AsFd::as_fd))
            .map(|it| it.try_clone_to_owned())
            .collect()
    }
}

impl InheritedSockets {
    fn tcp(&mut self, address: SocketAddr) -> io::Result<TcpListener> {
        let socket = match self.take(Type::STREAM, address).pop() {
            Some(socket) => socket,
            None => {
                let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
                socket.set_reuse_address(true)?;
                socket.bind(&address.into()).map_err(|cause| self.blame(address, cause))?;
                socket.listen(4096)?;
                socket
            }
        };
        socket.set_nonblocking(true)?;
        Ok(socket.into())
    }

    /// The kernel goes on sending queries to every given socket, so each gets a thread. Further
    /// threads share them.
    fn udp(&mut self, address: SocketAddr, threads: usize) -> io::Result<Vec<UdpSocket>> {
        let mut sockets = self.take(Type::DGRAM, address);
        let given = sockets.len();
        for at in given..threads {
            sockets.push(if given > 0 {
                sockets[at % given].try_clone()?
            } else {
                dns::bind_udp(address)?
            });
        }
        sockets.into_iter().map(dns::prepare_udp).collect()
    }

    fn blame(&self, wanted: SocketAddr, cause: io::Error) -> io::Error {
        let mut held = self.0.iter().filter_map(|it| it.local_addr().ok()?.as_socket());
        match held.find(|at| at.port() == wanted.port()) {
            Some(at) if cause.kind() == io::ErrorKind::AddrInUse => io::Error::other(format!(
                "the socket on {at} that was handed over has that port; stop the daemon, change any ucdn.socket, and start anew"
            )),
            _ => cause,
        }
    }

    fn take(&mut self, kind: Type, wanted: SocketAddr) -> Vec<Socket> {
        // For a bare port, systemd listens on `[::]`, which has IPv4 too.
        let is_wanted = |at: SocketAddr| {
            at.port() == wanted.port()
                && (at.ip() == wanted.ip()
                    || (at.ip() == Ipv6Addr::UNSPECIFIED && wanted.ip().is_unspecified()))
        };
        let fits = |it: &mut Socket| {
            it.r#type().is_ok_and(|it| it == kind)
                && it.local_addr().ok().and_then(|it| it.as_socket()).is_some_and(is_wanted)
        };
        self.0.extract_if(.., fits).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_given_socket_that_has_the_port_but_not_every_wanted_address_is_named() {
        for (held, wanted) in
            [("127.0.0.1", "0.0.0.0"), ("0.0.0.0", "127.0.0.1"), ("0.0.0.0", "::")]
        {
            let listener = TcpListener::bind((held, 0)).unwrap();
            let at = listener.local_addr().unwrap();
            let mut given = InheritedSockets(vec![listener.into()]);
            let wanted = SocketAddr::new(wanted.parse().unwrap(), at.port());
            assert!(given.take(Type::STREAM, wanted).is_empty(), "{wanted}");
            let fault = given.blame(wanted, io::ErrorKind::AddrInUse.into()).to_string();
            assert!(fault.contains(&format!("on {at} that was handed over")), "{fault}");
            assert_eq!(given.tcp(at).unwrap().local_addr().unwrap(), at);
        }
    }
}
