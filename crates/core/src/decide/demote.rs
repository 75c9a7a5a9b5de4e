//! Works out how quality changes the ranks of one request's candidates.

use std::net::IpAddr;

use ipnet::IpNet;

use super::gate::ALL_KEYS;
use super::quality::{Choice, ClientDemotions, QualitySteering};
use super::select::{Candidate, Candidates, select};
use super::snapshot::{Lookup, Snapshot};
use crate::base::hash::Draw;
use crate::{Cohort, QualityMode, Request};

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
        let all = self.quality_for(lookup)?.of_client(request.client)?;
        let configured = self.candidates(lookup);
        let is_of_dcdn = |it| self.tables.layout.is_of_dcdn(it);
        // Quality chooses among dCDNs only, so the fallback has the same keys with it as without.
        let before = select(configured, |_| true);
        let own = before.winner().filter(|&it| is_of_dcdn(it))?;
        let mut demotions = ClientDemotions { all, next_tier: 0, choice: None };
        demotions.next_tier = self.next_tier(configured, demotions);
        let may_take = |it| it == own || (is_of_dcdn(it) && self.has_headroom(lookup, it));
        let after = select(configured.with(demotions), may_take);
        let choice = Choice {
            destination: after.winner()?,
            rank: after.winning_rank(),
            configured_rank: before.winning_rank(),
        };
        Some(ClientDemotions { choice: Some(choice), ..demotions })
    }

    /// Whether quality may shift a key to a destination. One that turns any key away takes none, or
    /// they would crowd out the clients who have nowhere else to go.
    pub(super) fn has_headroom(&self, lookup: &Lookup<'_>, destination: u32) -> bool {
        let shares = self.allowances_of(destination).map(|(_, it)| it.share_for_quality());
        let threshold = (shares.fold(1.0, f64::min) * ALL_KEYS as f64) as u64;
        self.gates[lookup.flow(destination)].threshold() == ALL_KEYS
            && Draw::new(lookup.key, HEADROOM_SALT).is_under(threshold)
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
