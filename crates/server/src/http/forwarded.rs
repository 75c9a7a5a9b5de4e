//! Who the client is, behind proxies (RFC 7239 and `X-Forwarded-For`).
//!
//! Each proxy appends the address that it was reached from, so the list is read from the right,
//! and only as far as proxies that we trust wrote it.

use std::net::{IpAddr, SocketAddr};

use http::{HeaderMap, header};
use ucdn::Scheme;

use ucdn::internal::ClientHeader;
use ucdn::internal::Listen;

/// The other end of a connection.
#[derive(Clone, Copy)]
pub(crate) struct Peer {
    pub(crate) address: IpAddr,
    pub(crate) is_tls: bool,
}

/// Where a request really came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Viewer {
    pub(crate) client: IpAddr,
    pub(crate) scheme: Scheme,
}

impl Viewer {
    pub(crate) fn of(peer: Peer, headers: &HeaderMap, listen: &Listen) -> Self {
        let scheme = if peer.is_tls { Scheme::Https } else { Scheme::Http };
        let direct = Self { client: peer.address, scheme };
        if !listen.trusted_proxies.contains(peer.address) {
            return direct;
        }
        direct.forwarded(headers, listen.client_header, |address| {
            listen.trusted_proxies.contains(address)
        })
    }

    /// What the headers say, given that this hop is trusted. At junk it stays as it is.
    pub(crate) fn forwarded(
        self,
        headers: &HeaderMap,
        which: ClientHeader,
        trusts: impl Fn(IpAddr) -> bool,
    ) -> Self {
        let is_standard = match which {
            ClientHeader::Either => !headers.contains_key(X_FORWARDED_FOR),
            ClientHeader::XForwardedFor => false,
            ClientHeader::Forwarded => true,
        };
        let mut viewer = self;
        // Proxies either add to a list of schemes, in step with that of addresses, or pass on the
        // first one's. So the last that is read is the client's.
        let mut listed = from_the_right(headers, X_FORWARDED_PROTO)
            .take_while(|_| which != ClientHeader::Forwarded);
        let mut standard = from_the_right(headers, header::FORWARDED)
            .take_while(|_| which != ClientHeader::XForwardedFor);
        let mut next_scheme = || {
            let (listed, standard) = (
                listed.next().and_then(scheme),
                standard.next().and_then(|it| scheme(parameter(it, b"proto")?)),
            );
            if is_standard { standard.or(listed) } else { listed.or(standard) }
        };
        viewer.scheme = next_scheme().unwrap_or(viewer.scheme);
        let hops =
            from_the_right(headers, if is_standard { header::FORWARDED } else { X_FORWARDED_FOR });
        for (behind, hop) in hops.enumerate() {
            let node = if is_standard { parameter(hop, b"for") } else { Some(hop) };
            if behind > 0 {
                viewer.scheme = next_scheme().unwrap_or(viewer.scheme);
            }
            match node.and_then(address) {
                None => return Self { client: self.client, ..viewer },
                Some(client) if trusts(client) => viewer.client = client,
                Some(client) => return Self { client, ..viewer },
            }
        }
        viewer
    }
}

/// The client that these headers name behind a trusted proxy, for fuzzing.
pub fn client_from_headers(headers: &HeaderMap, peer: IpAddr) -> IpAddr {
    let direct = Viewer { client: peer, scheme: Scheme::Http };
    direct.forwarded(headers, ClientHeader::Either, |address| address == peer).client
}

/// Splits at every comma, quoted or not: a client's unclosed quote must not swallow what a proxy
/// appended after it. No address or scheme has a comma.
fn from_the_right(headers: &HeaderMap, name: header::HeaderName) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(name).into_iter().rev();
    lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b',')).map(<[u8]>::trim_ascii)
}

fn parameter<'a>(element: &'a [u8], wanted: &[u8]) -> Option<&'a [u8]> {
    element.split(|&byte| byte == b';').find_map(|pair| {
        let (name, value) = pair.split_at(pair.iter().position(|&byte| byte == b'=')?);
        let value = value[1..].trim_ascii();
        let unquoted = value.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\""));
        name.trim_ascii().eq_ignore_ascii_case(wanted).then_some(unquoted.unwrap_or(value))
    })
}

/// An address, perhaps in brackets or with a port.
fn address(node: &[u8]) -> Option<IpAddr> {
    let text = std::str::from_utf8(node).ok()?;
    let with_port = || text.parse::<SocketAddr>().ok().map(|socket| socket.ip());
    // RFC 7239 §6.3 lets a port be hidden behind a name.
    let with_hidden_port = || text.split_once(":_")?.0.trim_matches(['[', ']']).parse().ok();
    let bracketed = || text.strip_prefix('[')?.strip_suffix(']')?.parse().ok();
    let address: IpAddr =
        text.parse().ok().or_else(with_port).or_else(bracketed).or_else(with_hidden_port)?;
    Some(address.to_canonical())
}

fn scheme(text: &[u8]) -> Option<Scheme> {
    std::str::from_utf8(text).ok()?.parse().ok()
}

const X_FORWARDED_FOR: header::HeaderName = header::HeaderName::from_static("x-forwarded-for");
const X_FORWARDED_PROTO: header::HeaderName = header::HeaderName::from_static("x-forwarded-proto");
