//! The PROXY protocol, versions 1 and 2, by which a balancer says whom a connection is from.

use std::io;
use std::net::IpAddr;

use ppp::{v1, v2};
use tokio::io::{AsyncRead, AsyncReadExt};

use super::Peer;

/// The client's address, and the port that it connected to.
type Addresses = Option<(IpAddr, u16)>;

/// Reads the header, and not a byte more. One without an address, as a balancer's own health
/// check sends, leaves the peer as it is.
pub(super) async fn read(
    stream: &mut (impl AsyncRead + Unpin),
    peer: Peer,
    https_ports: &[u16],
) -> io::Result<Peer> {
    let mut header = vec![0; SHORTEST];
    stream.read_exact(&mut header).await?;
    let (addresses, has_tls) = if header.starts_with(v2::PROTOCOL_PREFIX) {
        header.push(stream.read_u8().await?);
        header.resize(16 + usize::from(u16::from_be_bytes([header[14], header[15]])), 0);
        stream.read_exact(&mut header[16..]).await?;
        binary(&header)?
    } else {
        while header.starts_with(b"PROXY ")
            && !header.ends_with(b"\n")
            && header.len() < LONGEST_LINE
        {
            header.push(stream.read_u8().await?);
        }
        (text(&header)?, false)
    };
    // Many balancers that end TLS do not say so.
    let is_tls =
        peer.is_tls || has_tls || addresses.is_some_and(|(_, port)| https_ports.contains(&port));
    Ok(Peer {
        address: addresses.map_or(peer.address, |(client, _)| client).to_canonical(),
        is_tls,
    })
}

fn text(line: &[u8]) -> io::Result<Addresses> {
    Ok(match v1::Header::try_from(line).map_err(io::Error::other)?.addresses {
        v1::Addresses::Tcp4(it) => Some((it.source_address.into(), it.destination_port)),
        v1::Addresses::Tcp6(it) => Some((it.source_address.into(), it.destination_port)),
        v1::Addresses::Unknown => None,
    })
}

/// Also whether the header says that the client came to the balancer over TLS.
fn binary(bytes: &[u8]) -> io::Result<(Addresses, bool)> {
    // With this command the family and all that follows are to be ignored, and may well disagree.
    if bytes[12] == v2::Version::Two | v2::Command::Local {
        return Ok((None, false));
    }
    let header = v2::Header::try_from(bytes).map_err(io::Error::other)?;
    let addresses = match header.addresses {
        v2::Addresses::IPv4(it) => Some((it.source_address.into(), it.destination_port)),
        v2::Addresses::IPv6(it) => Some((it.source_address.into(), it.destination_port)),
        _ => None,
    };
    let mut extras = header.tlvs().map_while(Result::ok);
    let is_tls = extras.any(|it| {
        it.kind == u8::from(v2::Type::SSL) && it.value.first().is_some_and(|flags| flags & 1 == 1)
    });
    Ok((addresses, is_tls))
}

/// `PROXY UNKNOWN` and the end of its line.
const SHORTEST: usize = 15;
const LONGEST_LINE: usize = 107;
