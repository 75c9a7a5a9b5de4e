//! From a packet to its reply, whatever carried it.

use std::net::IpAddr;

use super::query::Query;
use super::reply;
use crate::live::Moment;
use crate::tally::Outcome;

/// Writes the reply into `reply`, unless the packet is to be dropped.
pub(crate) fn answer(
    moment: &Moment,
    packet: &[u8],
    resolver: IpAddr,
    is_udp: bool,
    reply: &mut Vec<u8>,
) -> Outcome {
    Query::read(packet)
        .map_or(Outcome::Dropped, |query| answer_query(moment, &query, resolver, is_udp, reply))
}

pub(super) fn answer_query(
    moment: &Moment,
    query: &Query<'_>,
    resolver: IpAddr,
    is_udp: bool,
    reply: &mut Vec<u8>,
) -> Outcome {
    let room = if is_udp { query.udp_room() } else { usize::from(u16::MAX) };
    reply::write(moment, query, resolver, room, reply).unwrap_or(Outcome::Dropped)
}

/// Far more than any query needs.
pub(super) const MAX_QUERY: usize = 4096;
