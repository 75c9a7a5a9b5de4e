//! The plan: where each group's shares are going, and how fast.
//!
//! It is made anew every hour from the meter, and only its first stage is carried out (model
//! predictive control). A fleet follows the latest plan of any router, so all place a key alike.

pub(crate) mod flow;
pub(crate) mod outlook;
mod search;

use serde::{Deserialize, Serialize};
use ucdn_core::{ClientGroup, GroupMember};

use self::flow::{FlowModel, Group, LEAST_SHARE};
use self::outlook::Outlook;
use self::search::{Search, StageShares};
use crate::HOUR;
use crate::contract::Terms;
use crate::demand::mix::is_valid;

/// The shares of the groups that cost steering has a say in.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub(crate) made_at: f64,
    ramp: f64,
    groups: Vec<PlannedGroup>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct PlannedGroup {
    clients: ClientGroup,
    /// When the plan was made.
    shares: Vec<f64>,
    stages: StageShares,
}

impl Plan {
    /// The seconds after which a new one is due.
    pub const INTERVAL: f64 = HOUR;
    /// One that nobody has renewed for so long, as while steering was off, is dropped.
    pub(crate) const LIFETIME: f64 = 24.0 * HOUR;

    /// The one that follows this. `is_movable` is by contract; the others go back to their configured shares.
    pub(crate) fn next(
        &self,
        outlook: &Outlook,
        is_movable: &[bool],
        terms: &Terms,
        now: f64,
    ) -> Self {
        let model = &outlook.model;
        let start =
            Vec::from_iter((0..outlook.stages.len()).map(|it| self.shares_in_stage(model, it)));
        let best = Search::new(outlook, is_movable, terms.floor).best(&start);
        let (present, configured) = (self.shares_at(model, now), model.configured_shares());
        let planned = |Group { clients, members, .. }: &Group| {
            let own = |all: &Vec<f64>| all[members.clone()].to_vec();
            let is_moved = best.iter().chain([&present]).any(|it| own(it) != own(&configured));
            let stages = best.iter().map(own).collect();
            is_moved.then(|| PlannedGroup {
                clients: clients.clone(),
                shares: own(&present),
                stages,
            })
        };
        Self {
            made_at: now,
            ramp: terms.ramp,
            groups: model.groups.iter().filter_map(planned).collect(),
        }
    }

    /// The weights of this moment, of the members whose shares differ from the configured ones.
    pub fn weights(&self, now: f64) -> Vec<ClientGroup> {
        let weighted = |group: &PlannedGroup| {
            let all = &group.clients.members;
            let members =
                all.iter().zip(self.shares_of(group, now)).filter_map(|(member, share)| {
                    let tier: f64 =
                        all.iter().filter(|it| it.tier == member.tier).map(|it| it.weight).sum();
                    let is_moved = (share - member.weight / tier).abs() > 1e-9;
                    is_moved
                        .then(|| GroupMember { weight: share.max(LEAST_SHARE), ..member.clone() })
                });
            ClientGroup { members: members.collect(), ..group.clients }
        };
        self.groups.iter().map(weighted).collect()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    pub(crate) fn shares_at(&self, model: &FlowModel, now: f64) -> Vec<f64> {
        self.laid_over(model, |it| self.shares_of(it, now))
    }

    pub(crate) fn shares_in_stage(&self, model: &FlowModel, stage: usize) -> Vec<f64> {
        self.laid_over(model, |it| it.stages[stage.min(it.stages.len() - 1)].clone())
    }

    /// It may come from a file or from Redis.
    pub(crate) fn is_valid(&self) -> bool {
        let is_whole = |group: &PlannedGroup| {
            let fits = |it: &Vec<f64>| {
                it.len() == group.clients.members.len()
                    && it.iter().all(|it| (0.0..1.001).contains(it))
            };
            is_valid(&group.clients)
                && !group.stages.is_empty()
                && group.stages.iter().chain([&group.shares]).all(fits)
        };
        (self.groups.is_empty() || self.ramp > 0.0) && self.groups.iter().all(is_whole)
    }

    /// Shares move towards the first stage's in a straight line.
    fn shares_of(&self, group: &PlannedGroup, now: f64) -> Vec<f64> {
        let pairs = || group.shares.iter().zip(&group.stages[0]);
        let (mut distance, mut moves) = (0.0f64, pairs().map(|(from, to)| (to - from).max(0.0)));
        for tier in group.clients.members.chunk_by(|a, b| a.tier == b.tier) {
            distance = distance.max(moves.by_ref().take(tier.len()).sum());
        }
        let covered = ((now - self.made_at).max(0.0) / self.ramp / STEP).floor() * STEP;
        if covered >= distance {
            return group.stages[0].clone();
        }
        pairs().map(|(from, to)| from + (to - from) * covered / distance).collect()
    }

    fn laid_over(&self, model: &FlowModel, own: impl Fn(&PlannedGroup) -> Vec<f64>) -> Vec<f64> {
        let mut shares = model.configured_shares();
        for group in &model.groups {
            if let Some(planned) = self.groups.iter().find(|it| it.clients == group.clients) {
                shares[group.members.clone()].copy_from_slice(&own(planned));
            }
        }
        shares
    }
}

/// Of a tier. Between steps, routers whose clocks differ a little have the very same weights.
const STEP: f64 = 0.001;
