//! The tiers and weights that the operator configures. They are apart from the policies because no
//! table depends on them, so a change needs neither a compile nor a link.

/// Tiers, best first, each of names and weights. A name is a dCDN's, or [`FALLBACK`](crate::FALLBACK).
pub type Tiers = Vec<Vec<(String, f64)>>;

/// Which dCDNs are preferred, and by how much.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Preferences {
    /// Every dCDN, in the order of the configuration.
    pub dcdns: Vec<DcdnPreference>,
    /// For each service, the tiers of each of its routes.
    pub routes: Vec<Vec<Tiers>>,
}

/// How a dCDN ranks for the clients that no route holds.
#[derive(Clone, Debug, PartialEq)]
pub struct DcdnPreference {
    /// Seeds its hashes, so renaming it moves keys.
    pub name: String,
    /// Lower first.
    pub priority: u32,
    /// Divides keys among equal priorities. Above zero.
    pub weight: f64,
}

impl DcdnPreference {
    /// With the default priority and weight.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), priority: 1, weight: 1.0 }
    }
}
