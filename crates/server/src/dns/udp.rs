//! One thread's UDP socket. The kernel spreads resolvers over the threads by `SO_REUSEPORT`.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg,
    recvmsg, sendmmsg, sendmsg, setsockopt, sockopt,
};
use socket2::{Domain, Socket, Type};
use tokio::sync::watch;

use super::answer::{MAX_QUERY, answer};
use crate::connections::Phase;
use crate::live::Live;
use crate::tally::{Outcome, Tally};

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
    live: &Live,
    phase: &watch::Receiver<Phase>,
) -> io::Result<()> {
    let is_wildcard = socket.local_addr()?.ip().is_unspecified();
    let mut server = Server {
        socket: socket.as_raw_fd(),
        live,
        tally: Tally::new("dns"),
        packets: vec![[0; MAX_QUERY]; BATCH],
        replies: vec![Vec::new(); BATCH],
        received: MultiHeaders::preallocate(BATCH, None),
        sent: MultiHeaders::preallocate(BATCH, None),
    };
    while *phase.borrow() == Phase::Restoring {
        std::thread::sleep(Duration::from_millis(2));
    }
    // An error is a time-out, or about one peer; neither is a reason to stop.
    while !phase.borrow().is_over() {
        _ = if is_wildcard { server.answer_one() } else { server.answer_batch() };
    }
    Ok(())
}

struct Server<'a> {
    socket: i32,
    live: &'a Live,
    tally: Tally,
    packets: Vec<[u8; MAX_QUERY]>,
    replies: Vec<Vec<u8>>,
    received: MultiHeaders<SockaddrStorage>,
    sent: MultiHeaders<SockaddrStorage>,
}

impl Server<'_> {
    /// Two system calls for as many queries as are waiting.
    fn answer_batch(&mut self) -> nix::Result<()> {
        let mut arrivals = [(0, None); BATCH];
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
            arrivals[arrived] = (message.bytes, message.address);
            arrived += 1;
        }

        let moment = self.live.moment();
        let mut ready = 0;
        let mut peers = [None; BATCH];
        for (packet, (length, peer)) in self.packets.iter().zip(&arrivals[..arrived]) {
            let Some(resolver) = peer.as_ref().and_then(ip_of) else { continue };
            let outcome =
                answer(&moment, &packet[..*length], resolver, true, &mut self.replies[ready]);
            self.tally.count(outcome);
            peers[ready] = *peer;
            ready += usize::from(outcome != Outcome::Dropped);
        }
        drop(moment);

        let slices: [_; BATCH] = std::array::from_fn(|at| [IoSlice::new(&self.replies[at])]);
        let mut done = 0;
        while done < ready {
            let (slices, peers) = (&slices[done..ready], &peers[done..ready]);
            let sent = sendmmsg(self.socket, &mut self.sent, slices, peers, [], MsgFlags::empty());
            // One that cannot be sent must not cost those behind it.
            done += sent.map_or(1, Iterator::count).max(1);
        }
        Ok(())
    }

    /// On a wildcard address, each reply must name the address that its query came to.
    fn answer_one(&mut self) -> nix::Result<()> {
        let mut control = [0; 64];
        let mut buffer = [IoSliceMut::new(&mut self.packets[0])];
        let message = recvmsg::<SockaddrStorage>(
            self.socket,
            &mut buffer,
            Some(&mut control),
            MsgFlags::empty(),
        )?;
        let (length, peer, mut arrived_at) =
            (message.bytes, message.address, message.cmsgs()?.next());
        let Some(resolver) = peer.as_ref().and_then(ip_of) else { return Ok(()) };
        let reply = &mut self.replies[0];
        let outcome =
            answer(&self.live.moment(), &self.packets[0][..length], resolver, true, reply);
        self.tally.count(outcome);
        let source = match &mut arrived_at {
            Some(ControlMessageOwned::Ipv4PacketInfo(info)) => {
                info.ipi_ifindex = 0;
                Some(ControlMessage::Ipv4PacketInfo(info))
            }
            Some(ControlMessageOwned::Ipv6PacketInfo(info)) => {
                Some(ControlMessage::Ipv6PacketInfo(info))
            }
            _ => None,
        };
        if outcome != Outcome::Dropped {
            sendmsg(
                self.socket,
                &[IoSlice::new(reply)],
                source.as_slice(),
                MsgFlags::empty(),
                peer.as_ref(),
            )?;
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
