//! From a packet to its reply, whatever carried it.

use std::net::IpAddr;

use super::query::Query;
use super::reply;
use crate::request_counters::RequestOutcome;
use ucdn::Snapshot;

/// Writes the reply into `reply`, unless the packet is to be dropped.
pub(crate) fn answer(
    snapshot: &Snapshot,
    packet: &[u8],
    resolver: IpAddr,
    is_udp: bool,
    reply: &mut Vec<u8>,
) -> RequestOutcome {
    Query::read(packet).map_or(RequestOutcome::Dropped, |query| {
        answer_query(snapshot, &query, resolver, is_udp, reply)
    })
}

pub(super) fn answer_query(
    snapshot: &Snapshot,
    query: &Query<'_>,
    resolver: IpAddr,
    is_udp: bool,
    reply: &mut Vec<u8>,
) -> RequestOutcome {
    let room = if is_udp { query.udp_room() } else { usize::from(u16::MAX) };
    reply::write(snapshot, query, resolver, room, reply).unwrap_or(RequestOutcome::Dropped)
}

/// Far more than any query needs.
pub(super) const MAX_QUERY: usize = 4096;
