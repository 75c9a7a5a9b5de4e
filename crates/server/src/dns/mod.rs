//! Authoritative DNS over UDP and TCP, with EDNS Client Subnet (RFC 7871).

mod query;
mod reply;
mod resolve;
mod subnet;
mod udp;
mod zones;

use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener, UdpSocket};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use ucdn::{Engine, Snapshot};

use self::query::Query;
pub(crate) use self::resolve::{Data, Resolution, resolve};
pub(crate) use self::subnet::Asker;
pub(crate) use self::udp::serve_udp;
pub(crate) use self::zones::{Zone, Zones};
use crate::connections::{Acceptor, Connection};
use crate::daemon::bind_tcp;
use crate::tally::{Outcome, Tally};

/// One TCP listener, and a UDP socket for each thread on the same port.
pub(crate) struct Sockets {
    pub(crate) tcp: TcpListener,
    pub(crate) udp: Vec<UdpSocket>,
}

impl Sockets {
    /// TCP goes first and is not shared, so a second daemon cannot quietly join the UDP group.
    pub(crate) fn bind(address: SocketAddr, threads: usize) -> io::Result<Self> {
        let tcp = bind_tcp(address)?;
        let address = tcp.local_addr()?;
        Ok(Self { tcp, udp: (0..threads).map(|_| udp::bind(address)).collect::<io::Result<_>>()? })
    }
}

pub(crate) async fn serve_tcp(listener: TcpListener, acceptor: Acceptor) -> io::Result<()> {
    let (engine, tally) = (acceptor.engine.clone(), acceptor.tally.clone());
    let serve = move |connection| {
        let (engine, tally) = (engine.clone(), tally.clone());
        async move { _ = converse(connection, &engine, &tally).await }
    };
    acceptor.run(listener, serve).await
}

async fn converse(mut connection: Connection, engine: &Engine, tally: &Tally) -> io::Result<()> {
    let (stream, mut packet, mut reply) = (&mut connection.stream, Vec::new(), Vec::new());
    loop {
        let length = tokio::select! {
            length = stream.read_u16() => usize::from(length?),
            _ = &mut connection.closing => return Ok(()),
        };
        if length > MAX_QUERY {
            tally.count(Outcome::Dropped);
            return Ok(());
        }
        packet.resize(length, 0);
        stream.read_exact(&mut packet).await?;
        let outcome = answer(&engine.snapshot(), &packet, connection.peer.ip(), false, &mut reply);
        tally.count(outcome);
        if outcome == Outcome::Dropped {
            return Ok(());
        }
        stream.write_all(&[&(reply.len() as u16).to_be_bytes(), &reply[..]].concat()).await?;
        connection.activity.note();
    }
}

/// The reply to a UDP packet, if it gets one, for fuzzing.
pub fn answer_packet(snapshot: &Snapshot, packet: &[u8], resolver: IpAddr) -> Option<Vec<u8>> {
    let mut reply = Vec::new();
    (answer(snapshot, packet, resolver, true, &mut reply) != Outcome::Dropped).then_some(reply)
}

/// Writes the reply into `reply`, unless the packet is to be dropped.
fn answer(
    snapshot: &Snapshot,
    packet: &[u8],
    resolver: IpAddr,
    is_udp: bool,
    reply: &mut Vec<u8>,
) -> Outcome {
    let Some(query) = Query::read(packet) else { return Outcome::Dropped };
    let room = if is_udp { query.udp_room() } else { usize::from(u16::MAX) };
    reply::write(snapshot, &query, resolver, room, reply).unwrap_or(Outcome::Dropped)
}

/// Far more than any query needs.
const MAX_QUERY: usize = 4096;
