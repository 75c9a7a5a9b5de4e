//! What quality steering hands to the request path: which dCDNs are poor for which cohorts.
//!
//! A poor dCDN keeps its rank for a share of the keys. For the others it ranks last in its tier, or
//! behind the next tier if it is degraded. Its gate stays as it is, so it still takes whoever the
//! others refuse.

use std::sync::Arc;

use foldhash::HashMap;

use super::gate::ALL_KEYS;
use crate::address::client::Client;
use crate::base::hash::{self, Draw};
use crate::{Cohort, CohortMap, DcdnId};

/// All that requests read of quality.
#[derive(Clone, Debug, Default)]
pub struct QualitySteering {
    pub(crate) cohorts: Arc<CohortMap>,
    /// A cohort that is absent follows its parent.
    demotions: HashMap<Cohort, Vec<Demotion>>,
    /// The keys of viewers whose own throughput has collapsed, and their dCDNs.
    pub(crate) starved: HashMap<u64, DcdnId>,
}

/// What is done about one dCDN in one cohort.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Demotion {
    /// The dCDN.
    pub dcdn: DcdnId,
    /// The share of keys for which it keeps its rank.
    pub keeps: f64,
    /// The share of its viewers who stay. It is no less than `keeps`, and holds the same keys.
    pub stays: f64,
    /// For the other keys it ranks behind the next tier, and not only last in its own.
    pub is_degraded: bool,
}

/// The demotions of one request.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ClientDemotions<'a> {
    pub(super) all: &'a Vec<Demotion>,
    /// The tier that a degraded dCDN drops behind.
    pub(super) next_tier: u16,
    pub(super) choice: Option<Choice>,
}

/// The best dCDN under the demotions, or by the weights for cost, that has headroom, or else the configured winner.
#[derive(Clone, Copy, Debug)]
pub(super) struct Choice {
    pub(super) destination: u32,
    pub(super) rank: u64,
    /// That of the configured winner.
    pub(super) configured_rank: u64,
}

impl QualitySteering {
    /// With nothing poor.
    pub fn new(cohorts: Arc<CohortMap>) -> Self {
        Self { cohorts, ..Self::default() }
    }

    /// Sets those of a cohort. Its parent must have been set before it.
    pub fn set(&mut self, cohort: Cohort, demotions: Vec<Demotion>) {
        if self.of_cohort(cohort).map_or(&[][..], |it| it) != demotions {
            self.demotions.insert(cohort, demotions);
        }
    }

    /// Whether it changes no decision.
    pub fn is_empty(&self) -> bool {
        self.demotions.is_empty() && self.starved.is_empty()
    }

    /// Whether it demotes some dCDN for some cohort.
    pub(crate) fn demotes_any(&self) -> bool {
        !self.demotions.is_empty()
    }

    /// Whether a client's cohort can change its answer.
    pub(super) fn depends_on_cohort(&self) -> bool {
        self.demotions.len() > usize::from(self.demotions.contains_key(&Cohort::WORLD))
    }

    pub(super) fn of_client(&self, client: Client) -> Option<&Vec<Demotion>> {
        let cohort = self.demotes_any().then(|| self.cohorts.cohort_of(client))?;
        self.of_cohort(cohort).filter(|it| !it.is_empty())
    }

    fn of_cohort(&self, cohort: Cohort) -> Option<&Vec<Demotion>> {
        cohort.lineage().find_map(|it| self.demotions.get(&it))
    }
}

impl Demotion {
    pub(crate) fn keeps_rank_for(&self, key: u64) -> bool {
        self.holds(key, self.keeps)
    }

    pub(super) fn lets_stay(&self, key: u64) -> bool {
        self.holds(key, self.stays)
    }

    /// The draw is unrelated to the one that ranks and admits the key.
    fn holds(&self, key: u64, share: f64) -> bool {
        Draw::new(key, hash::mix(!self.dcdn.0)).is_under((share * ALL_KEYS as f64) as u64)
    }
}

impl<'a> ClientDemotions<'a> {
    pub(crate) fn of(self, dcdn: DcdnId) -> Option<&'a Demotion> {
        self.all.iter().find(|it| it.dcdn == dcdn)
    }
}
