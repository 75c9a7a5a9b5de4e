//! The clients that cost steering treats alike.

use serde::{Deserialize, Serialize};

/// Clients who have the same candidates, with the same tiers, weights and prices.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClientGroup {
    /// The same on every router and in every run.
    pub id: u64,
    /// Their service steers by cost, and no override splits them.
    pub is_steered: bool,
    /// Best tier first.
    pub members: Vec<GroupMember>,
}

/// A dCDN that is a candidate for a group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GroupMember {
    /// Its name.
    pub dcdn: String,
    /// Lower first.
    pub tier: u16,
    /// Above zero.
    pub weight: f64,
    /// Its price region that holds the group; `None` for its general price.
    pub region: Option<String>,
}
