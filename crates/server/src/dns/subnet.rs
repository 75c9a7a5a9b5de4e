//! Whose address a query is decided by, and for whom the answer holds (RFC 7871).

use std::net::IpAddr;

use ucdn::{Decision, Snapshot, internal};

/// Who is asking.
#[derive(Clone, Copy)]
pub(crate) struct QuerySource {
    pub(crate) resolver: IpAddr,
    /// The client subnet's address and source length.
    pub(crate) subnet: Option<(IpAddr, u8)>,
}

/// The address to decide by.
pub(super) struct EffectiveClient {
    pub(super) client: IpAddr,
    /// The scope, when it does not follow from the decision.
    fixed_scope: Option<u8>,
    /// The length of `::ffff:0:0/96`, when the subnet was written within it.
    offset: u8,
}

impl QuerySource {
    pub(super) fn effective_client(self, snapshot: &Snapshot) -> EffectiveClient {
        let by_resolver = |scope, offset| EffectiveClient {
            client: self.resolver,
            fixed_scope: Some(scope),
            offset,
        };
        // A source length of 0 asks that the client be left out of it (§7.1.2).
        let Some((written, 1..)) = self.subnet else { return by_resolver(0, 0) };
        let client = written.to_canonical();
        let offset = if client == written { 0 } else { 96 };
        // An unroutable subnet says nothing about where the client is (§10, §11.3), unless a
        // footprint names it, as one inside an operator's own network may; or quality tells it apart.
        match unroutable_length(client)
            .and_then(|length| Some((length, internal::routing(snapshot).unnamed_block(client)?)))
        {
            Some((length, block)) => by_resolver(length.max(block.prefix_len()), offset),
            None => EffectiveClient { client, fixed_scope: None, offset },
        }
    }
}

impl EffectiveClient {
    pub(super) fn scope(&self, decision: &Decision<'_>) -> u8 {
        // Other subnets of an unroutable block may go by the resolver, and so get another answer.
        // Some resolvers give an answer of scope 0 to clients of the other family too.
        let least = unroutable_length(self.client).unwrap_or(1);
        self.offset + self.fixed_scope.unwrap_or_else(|| decision.scope().prefix_len().max(least))
    }
}

/// The length of the private or special block that holds an address.
fn unroutable_length(address: IpAddr) -> Option<u8> {
    match address {
        IpAddr::V4(address) => match address.octets() {
            [0 | 10 | 127, ..] => Some(8),
            [100, 64..128, ..] => Some(10),
            [172, 16..32, ..] => Some(12),
            [169, 254, ..] | [192, 168, ..] => Some(16),
            [224..=255, ..] => Some(3),
            _ => None,
        },
        IpAddr::V6(address) => match address.segments()[0] {
            _ if address.to_bits() <= 1 => Some(127),
            0xfc00..0xfe00 => Some(7),
            0xfe80..0xfec0 => Some(10),
            0xff00.. => Some(8),
            _ => None,
        },
    }
}
