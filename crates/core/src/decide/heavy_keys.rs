//! The few keys that carry much of the traffic: hot addresses and very large resolvers.

use foldhash::HashMap;

use crate::model::request::RequestKind;

/// The size of each, in the unit of a gate's room. It is 0 for an address whose requests have many
/// session keys, since a share can divide those.
#[derive(Debug, Default)]
pub(crate) struct HeavyKeys(pub(crate) HashMap<u64, f32>);

impl HeavyKeys {
    /// A hot address is hot for every service, but a resolver is large for one.
    #[inline]
    pub(crate) fn name(address_key: u64, kind: RequestKind, group: usize) -> u64 {
        address_key.wrapping_add(if kind == RequestKind::Dns { group as u64 + 1 } else { 0 })
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub(crate) fn size_of(&self, name: u64) -> Option<f32> {
        self.0.get(&name).copied()
    }
}
