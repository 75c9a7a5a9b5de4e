//! One thread's UDP socket. The kernel spreads resolvers over the threads by `SO_REUSEPORT`.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::libc::{in_pktinfo, in6_pktinfo};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg,
    sendmmsg, setsockopt, sockopt,
};
use socket2::{Domain, Socket, Type};
use tokio::sync::watch;
use ucdn::internal;

use super::answer::{MAX_QUERY, answer_query};
use super::query::Query;
use crate::connections::Phase;
use crate::request_counters::{RequestCounters, RequestOutcome};
use ucdn::{Engine, Reader};

pub(crate) fn bind_udp(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_reuse_port(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

/// For a bound socket, whoever made it.
pub(crate) fn prepare_udp(socket: Socket) -> io::Result<UdpSocket> {
    _ = socket.set_recv_buffer_size(4 << 20);
    socket.set_nonblocking(false)?;
    socket.set_read_timeout(Some(STOP_CHECK))?;
    let socket = UdpSocket::from(socket);
    match socket.local_addr()?.ip() {
        IpAddr::V4(any) if any.is_unspecified() => {
            setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?
        }
        IpAddr::V6(any) if any.is_unspecified() => {
            setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?
        }
        _ => {}
    }
    Ok(socket)
}

pub(crate) fn serve_udp(
    socket: &UdpSocket,
    engine: &Engine,
    phase: &watch::Receiver<Phase>,
) -> io::Result<()> {
    let control = match socket.local_addr()?.ip() {
        address if !address.is_unspecified() => None,
        IpAddr::V4(_) => Some(nix::cmsg_space!(in_pktinfo)),
        IpAddr::V6(_) => Some(nix::cmsg_space!(in6_pktinfo)),
    };
    let mut server = Server {
        socket: socket.as_raw_fd(),
        reader: engine.reader(),
        counters: RequestCounters::new("dns"),
        packets: vec![[0; MAX_QUERY]; BATCH],
        replies: vec![Vec::new(); BATCH],
        received: MultiHeaders::preallocate(BATCH, control.clone()),
        sent: MultiHeaders::preallocate(BATCH, control),
    };
    while *phase.borrow() == Phase::Restoring {
        std::thread::sleep(Duration::from_millis(2));
    }
    // An error is a time-out, or about one peer; neither is a reason to stop.
    while !phase.borrow().is_over() {
        if server.answer_batch().is_err() {
            // An idle thread must not keep old tables in memory.
            server.reader.snapshot();
        }
    }
    Ok(())
}

struct Server {
    socket: i32,
    reader: Reader,
    counters: RequestCounters,
    packets: Vec<[u8; MAX_QUERY]>,
    replies: Vec<Vec<u8>>,
    received: MultiHeaders<SockaddrStorage>,
    sent: MultiHeaders<SockaddrStorage>,
}

/// On a wildcard address, each reply must name the address that its query came to.
#[derive(Clone, Copy, PartialEq)]
enum Local {
    V4(in_pktinfo),
    V6(in6_pktinfo),
}

impl Local {
    fn among(mut messages: impl Iterator<Item = ControlMessageOwned>) -> Option<Self> {
        match messages.next()? {
            ControlMessageOwned::Ipv4PacketInfo(info) => {
                Some(Self::V4(in_pktinfo { ipi_ifindex: 0, ..info }))
            }
            ControlMessageOwned::Ipv6PacketInfo(info) => Some(Self::V6(info)),
            _ => None,
        }
    }

    fn message(&self) -> ControlMessage<'_> {
        match self {
            Self::V4(info) => ControlMessage::Ipv4PacketInfo(info),
            Self::V6(info) => ControlMessage::Ipv6PacketInfo(info),
        }
    }
}

impl Server {
    /// Two system calls for as many queries as are waiting.
    fn answer_batch(&mut self) -> nix::Result<()> {
        let mut arrivals = [(0, None, None); BATCH];
        let mut buffers = self.packets.iter_mut();
        let mut buffers: [_; BATCH] = std::array::from_fn(|_| {
            [IoSliceMut::new(buffers.next().map_or(&mut [], |it| &mut it[..]))]
        });
        let messages = recvmmsg(
            self.socket,
            &mut self.received,
            &mut buffers,
            MsgFlags::MSG_WAITFORONE,
            None,
        )?;
        let mut arrived = 0;
        for message in messages {
            arrivals[arrived] =
                (message.bytes, message.address, message.cmsgs().ok().and_then(Local::among));
            arrived += 1;
        }

        let queries: [_; BATCH] = std::array::from_fn(|at| {
            let (length, peer, _) = arrivals[..arrived].get(at)?;
            Some((Query::read(&self.packets[at][..*length]), ip_of(peer.as_ref()?)?))
        });
        let snapshot = self.reader.snapshot();
        let clients = queries.iter().flatten().map(|(query, resolver)| {
            query.as_ref().and_then(|it| it.edns?.subnet).map_or(*resolver, |it| it.addr())
        });
        // Looked up together, their cache misses overlap, and each answer finds its part in cache.
        if arrived > 1 {
            std::hint::black_box(internal::routing(snapshot).tables().trie().classes(clients));
        }
        let (mut peers, mut locals, mut ready) = ([None; BATCH], [None; BATCH], 0);
        for (query, (_, peer, local)) in queries.iter().zip(&arrivals[..arrived]) {
            let Some((query, resolver)) = query else { continue };
            let answer =
                |query| answer_query(snapshot, query, *resolver, true, &mut self.replies[ready]);
            let outcome = query.as_ref().map_or(RequestOutcome::Dropped, answer);
            self.counters.count(outcome);
            (peers[ready], locals[ready]) = (*peer, *local);
            ready += usize::from(outcome != RequestOutcome::Dropped);
        }

        let slices: [_; BATCH] = std::array::from_fn(|at| [IoSlice::new(&self.replies[at])]);
        let mut done = 0;
        while done < ready {
            // The replies of one call all come from one address.
            let end = (done..ready).find(|&at| locals[at] != locals[done]).unwrap_or(ready);
            let source = locals[done].as_ref().map(Local::message);
            let (slices, peers) = (&slices[done..end], &peers[done..end]);
            let sent = sendmmsg(
                self.socket,
                &mut self.sent,
                slices,
                peers,
                source.as_slice(),
                MsgFlags::empty(),
            );
            // One that cannot be sent must not cost those behind it.
            done += sent.map_or(1, Iterator::count).max(1);
        }
        Ok(())
    }
}

fn ip_of(peer: &SockaddrStorage) -> Option<IpAddr> {
    let ipv4 = peer.as_sockaddr_in().map(|peer| peer.ip().into());
    ipv4.or_else(|| Some(peer.as_sockaddr_in6()?.ip().into()))
}

const BATCH: usize = 32;
const STOP_CHECK: Duration = Duration::from_millis(200);
