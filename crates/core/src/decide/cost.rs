//! What cost steering hands to the request path: other weights within the configured tiers.

use std::sync::Arc;

use foldhash::HashMap;

use super::weights::{Tier, TierList, Weights};
use crate::ClientGroup;

/// By the id of a group of clients. A group that is absent has the configured weights.
#[derive(Debug)]
pub(crate) struct CostWeights(HashMap<u64, TierList>);

impl CostWeights {
    /// `None` when there are no groups.
    pub(crate) fn new(groups: &[ClientGroup], configured: &Weights) -> Option<Arc<Self>> {
        let lists = groups.iter().map(|it| (it.id, configured.list_of_members(&it.members)));
        (!groups.is_empty()).then(|| Arc::new(Self(lists.collect())))
    }

    #[inline]
    pub(super) fn tiers_of(&self, group: u64) -> Option<&[Tier]> {
        self.0.get(&group).map(|it| &**it)
    }
}
