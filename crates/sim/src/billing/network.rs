//! Divides one step's demand among the dCDNs. It shares no code with the planner's model of that.

use ucdn_core::Egress;

use super::demand::{STEP, Step};
use crate::scenario::Month;

#[derive(Clone, Copy)]
pub(super) struct Network<'a>(pub(super) &'a Month);

/// By region and dCDN.
pub(super) type Weights = Vec<Vec<f64>>;
/// Bytes per second, by region and dCDN.
pub(super) type Traffic = Vec<Vec<f64>>;
/// Bytes, by dCDN and price region.
pub(super) type Volumes = Vec<Vec<f64>>;

impl Network<'_> {
    /// As parts of their tiers.
    pub(super) fn configured_weights(self) -> Weights {
        self.by_tier(|dcdn, _, tier| {
            self.0.dcdns[dcdn].weight / tier.iter().map(|&it| self.0.dcdns[it].weight).sum::<f64>()
        })
    }

    /// All but the floors goes to the lowest first price, and what that has no room for to the next.
    pub(super) fn cheapest_first(self) -> Weights {
        let (month, configured) = (self.0, self.configured_weights());
        self.by_tier(|dcdn, region, tier| {
            let price = |at: usize| {
                let priced = month.dcdns[at].price_regions[region].unwrap_or(0);
                (month.terms.contracts[at].tariff.regions[priced].bands[0].price, at)
            };
            let cheaper = tier.iter().filter(|&&it| price(it) < price(dcdn)).count();
            let floor = month.terms.floor;
            floor * configured[region][dcdn] + (1.0 - floor) * 1e-6f64.powi(cheaper as i32)
        })
    }

    pub(super) fn as_configured(self, step: &Step) -> Traffic {
        self.route(step, &self.configured_weights())
    }

    pub(super) fn route(self, step: &Step, weights: &Weights) -> Traffic {
        let mut traffic = vec![vec![0.0; self.0.dcdns.len()]; step.demand.len()];
        self.fill(&mut traffic, &mut step.demand.clone(), weights, self.room(step, 1.0));
        traffic
    }

    /// Under the weights for cost. A dCDN takes more than its `usual` traffic only while it has headroom.
    pub(super) fn shifted(self, step: &Step, weights: &Weights, usual: &Traffic) -> Traffic {
        let mut traffic = vec![vec![0.0; self.0.dcdns.len()]; step.demand.len()];
        let (mut demand, full) = (step.demand.clone(), self.room(step, 1.0));
        let room = self.room(step, Egress::FILL).into_iter().enumerate();
        self.fill(
            &mut traffic,
            &mut demand,
            weights,
            room.map(|(at, it)| it.max(load(usual, at))).collect(),
        );
        let left = full.iter().enumerate().map(|(at, it)| it - load(&traffic, at)).collect();
        self.fill(&mut traffic, &mut demand, weights, left);
        traffic
    }

    pub(super) fn no_volumes(self) -> Volumes {
        self.0.terms.contracts.iter().map(|it| vec![0.0; it.tariff.regions.len()]).collect()
    }

    pub(super) fn add(self, volumes: &mut Volumes, step: &Step, traffic: &Traffic) {
        for (at, dcdn) in self.0.dcdns.iter().enumerate() {
            volumes[at][0] += self.base(step, at) * STEP;
            for (rates, priced) in traffic.iter().zip(&dcdn.price_regions) {
                volumes[at][priced.unwrap_or(0)] += rates[at] * STEP;
            }
        }
    }

    pub(super) fn base(self, step: &Step, dcdn: usize) -> f64 {
        if step.is_down[dcdn] { 0.0 } else { self.0.dcdns[dcdn].base.0 }
    }

    /// For each dCDN, the rate that ucdn may send it within some part of its capacity.
    pub(super) fn room(self, step: &Step, part: f64) -> Vec<f64> {
        let dcdns = self.0.dcdns.iter().zip(&step.is_down);
        let room = dcdns.map(|(it, &is_down)| match is_down {
            true => 0.0,
            false => it.capacity.map_or(f64::INFINITY, |all| (part * all.0 - it.base.0).max(0.0)),
        });
        room.collect()
    }

    /// The dCDNs that serve a region, best tier first.
    pub(super) fn tiers(self, region: usize) -> Vec<Vec<usize>> {
        let dcdns = &self.0.dcdns;
        let mut serving = Vec::from_iter(
            (0..dcdns.len()).filter(|&it| dcdns[it].price_regions[region].is_some()),
        );
        serving.sort_by_key(|&it| dcdns[it].priority);
        serving
            .chunk_by(|&a, &b| dcdns[a].priority == dcdns[b].priority)
            .map(<[_]>::to_vec)
            .collect()
    }

    /// A dCDN that is offered too much turns the same part of every region away, and that is offered to the others.
    fn fill(
        self,
        traffic: &mut Traffic,
        demand: &mut [f64],
        weights: &Weights,
        mut room: Vec<f64>,
    ) {
        let dcdns = &self.0.dcdns;
        for _ in 0..=dcdns.len() {
            let offer = |(region, demand): (usize, &f64)| {
                let open = || {
                    (0..dcdns.len())
                        .filter(|&it| room[it] > 0.0 && dcdns[it].price_regions[region].is_some())
                };
                let best = open().map(|it| dcdns[it].priority).min();
                let tier = || open().filter(|&it| Some(dcdns[it].priority) == best);
                let weight = |at: usize| weights[region][at].max(1e-30);
                let (mut offered, all) = (vec![0.0; dcdns.len()], tier().map(weight).sum::<f64>());
                tier().for_each(|at| offered[at] = demand * weight(at) / all);
                offered
            };
            let (offered, mut has_refused) =
                (Vec::from_iter(demand.iter().enumerate().map(offer)), false);
            for (at, room) in
                room.iter_mut().enumerate().filter(|(at, _)| load(&offered, *at) > 0.0)
            {
                let admitted = (*room / load(&offered, at)).min(1.0);
                (*room, has_refused) =
                    ((*room - load(&offered, at)).max(0.0), has_refused || admitted < 1.0);
                for (region, offered) in offered.iter().enumerate() {
                    traffic[region][at] += admitted * offered[at];
                    demand[region] = (demand[region] - admitted * offered[at]).max(0.0);
                }
            }
            if !has_refused {
                return;
            }
        }
    }

    fn by_tier(self, weight: impl Fn(usize, usize, &[usize]) -> f64) -> Weights {
        let of_region = |region| {
            let mut weights = vec![0.0; self.0.dcdns.len()];
            for tier in self.tiers(region) {
                tier.iter().for_each(|&at| weights[at] = weight(at, region, &tier));
            }
            weights
        };
        (0..self.0.regions.len()).map(of_region).collect()
    }
}

pub(super) fn load(traffic: &Traffic, dcdn: usize) -> f64 {
    traffic.iter().map(|it| it[dcdn]).sum()
}
