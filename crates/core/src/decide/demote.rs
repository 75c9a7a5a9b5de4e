//! Works out how quality and cost change the ranks of one request's candidates.

use std::net::IpAddr;

use ipnet::IpNet;

use super::allowance::Shift;
use super::cost::GroupWeights;
use super::gate::ALL_KEYS;
use super::quality::{Choice, ClientDemotions, QualitySteering};
use super::select::{Candidate, Candidates, select};
use super::snapshot::{Lookup, Snapshot};
use crate::base::hash::Draw;
use crate::{Cohort, Demotion, QualityMode, Request};

impl Snapshot {
    /// What steers a request by quality. An override's split comes before that.
    #[inline(always)]
    pub(super) fn quality_for(&self, lookup: &Lookup<'_>) -> Option<&QualitySteering> {
        self.quality.as_deref().filter(|_| {
            self.tables.services[lookup.host.service()].quality >= self.least_steered_mode
                && self.applied_rule(lookup).is_none()
        })
    }

    /// The block around an address, if neither a footprint nor quality singles it out.
    pub fn unnamed_block(&self, address: IpAddr) -> Option<IpNet> {
        let block = self.tables.unnamed_block(address)?;
        let Some(quality) = self.quality.as_ref().filter(|it| it.depends_on_cohort()) else {
            return Some(block);
        };
        let length = block.prefix_len().max(quality.cohorts.scope_length(address));
        let narrowed = IpNet::new(address, length).map_or(block, |it| it.trunc());
        (quality.cohorts.cohort(address) == Cohort::WORLD).then_some(narrowed)
    }

    /// The same snapshot, in which the services that only observe quality are steered too.
    pub(crate) fn as_if_steered(&self) -> Self {
        Self { least_steered_mode: QualityMode::Observe, ..self.clone() }
    }

    /// `None` leaves the ranks as they are configured. `lookup` has no demotions yet.
    #[inline(never)]
    pub(super) fn demotions<'a>(
        &'a self,
        request: &Request<'_>,
        lookup: &Lookup<'a>,
    ) -> Option<ClientDemotions<'a>> {
        let configured = self.candidates(lookup);
        let of_quality = self.quality_for(lookup).and_then(|it| it.of_client(request.client));
        // While quality demotes a candidate, cost has no say.
        let is_candidate = |it: &Demotion| configured.iter().any(|own| own.dcdn == it.dcdn);
        match of_quality.filter(|all| all.iter().any(is_candidate)) {
            Some(all) => {
                let mut demotions = ClientDemotions { all, next_tier: 0, choice: None };
                demotions.next_tier = self.next_tier(configured, demotions);
                let choice = self.choice_by_quality(lookup, configured, demotions)?;
                Some(ClientDemotions { choice: Some(choice), ..demotions })
            }
            None => {
                static NONE: Vec<Demotion> = Vec::new();
                let choice = self.choice_by_cost(lookup, configured)?;
                Some(ClientDemotions { all: &NONE, next_tier: 0, choice: Some(choice) })
            }
        }
    }

    /// The best candidate under the demotions that has headroom, or else the configured winner.
    fn choice_by_quality<'a>(
        &self,
        lookup: &Lookup<'_>,
        configured: Candidates<'a>,
        demotions: ClientDemotions<'a>,
    ) -> Option<Choice> {
        let is_of_dcdn = |it| self.tables.layout.is_of_dcdn(it);
        // A shift is among dCDNs only, so the fallback has the same keys with it as without.
        let before = select(configured, |_| true);
        let own = before.winner().filter(|&it| is_of_dcdn(it))?;
        let may_take =
            |it| it == own || (is_of_dcdn(it) && self.has_headroom(lookup, it, Shift::Quality));
        let after = select(configured.with(demotions), may_take);
        Some(Choice {
            destination: after.winner()?,
            rank: after.winning_rank(),
            configured_rank: before.winning_rank(),
        })
    }

    /// `None` when the configured winner stays.
    fn choice_by_cost(&self, lookup: &Lookup<'_>, configured: Candidates<'_>) -> Option<Choice> {
        let weights = self.weights_for_cost(lookup)?;
        let own = configured.iter().filter(|it| it.admits).min_by_key(|it| it.rank)?;
        let may_take = |it| it == own.destination || self.has_headroom(lookup, it, Shift::Cost);
        let chosen = weights.choose(configured, &own, may_take)?;
        let choice = Choice {
            destination: chosen.destination,
            rank: chosen.rank,
            configured_rank: own.rank,
        };
        (chosen.destination != own.destination).then_some(choice)
    }

    /// Whether a key may be shifted to a destination. One that turns any key away takes none, or
    /// they would crowd out the clients who have nowhere else to go.
    pub(super) fn has_headroom(&self, lookup: &Lookup<'_>, destination: u32, shift: Shift) -> bool {
        let shares = self.allowances_of(destination).map(|(_, it)| it.headroom(shift));
        let threshold = (shares.fold(1.0, f64::min) * ALL_KEYS as f64) as u64;
        self.gates[lookup.flow(destination)].threshold() == ALL_KEYS
            && Draw::new(lookup.key, HEADROOM_SALT).is_under(threshold)
    }

    /// The weights that cost steering gives the client's group, if it has any.
    pub(crate) fn weights_for_cost(&self, lookup: &Lookup<'_>) -> Option<&GroupWeights> {
        let weights = self.cost_weights.as_deref().filter(|_| self.steers_by_cost(lookup))?;
        weights.of_group(self.group_id(lookup, self.candidates(lookup)))
    }

    /// An override's split comes before cost.
    pub(crate) fn steers_by_cost(&self, lookup: &Lookup<'_>) -> bool {
        self.tables.services[lookup.host.service()].steers_by_cost
            && self.applied_rule(lookup).is_none()
    }

    /// Stands for the candidates, their tiers and weights, and the client's price regions.
    pub(crate) fn group_id(&self, lookup: &Lookup<'_>, candidates: Candidates<'_>) -> u64 {
        candidates.digest()
            ^ self.tables.price_regions.digest(self.tables.routes.cohort(lookup.class))
    }

    /// The first tier after a degraded dCDN's that has one that is not. The fallback's is the last.
    fn next_tier(&self, candidates: Candidates<'_>, demotions: ClientDemotions<'_>) -> u16 {
        let is_degraded =
            |it: &Candidate<'_>| demotions.of(it.dcdn).is_some_and(|it| it.is_degraded);
        let is_fallback = |it: &Candidate<'_>| !self.tables.layout.is_of_dcdn(it.destination);
        let proven = || candidates.iter().filter(|it| !it.is_unproven());
        let Some(first) = proven().find(is_degraded).map(|it| it.tier()) else { return 0 };
        let is_next = |it: &Candidate<'_>| {
            is_fallback(it) || (it.tier() > first && !is_degraded(it) && it.gate.threshold() > 0)
        };
        proven().find(is_next).map_or(0, |it| it.tier())
    }
}

/// Unrelated to the salt of any dCDN.
const HEADROOM_SALT: u64 = 0x6a09_e667_f3bc_c908;
