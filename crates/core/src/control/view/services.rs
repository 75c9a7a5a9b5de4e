//! Traffic by service, with the split that was asked beside the one achieved.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::Serialize;

use super::ControlView;
use crate::control::demand::service_traffic::{Volume, identity};
use crate::{DcdnPreference, FALLBACK, Reason, RoutePolicy, ServicePolicy, Tiers};

/// The new viewers of one service.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ServiceView {
    /// Its `name`, by default its first host and path; or `other services`, for those beyond the bound.
    pub name: String,
    /// Decisions per second.
    pub rate: f64,
    /// Its routes in order, and then the clients that none holds.
    pub routes: Vec<RouteView>,
}

/// Those that one route holds.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct RouteView {
    /// From 1; null for the clients that no route holds.
    pub route: Option<usize>,
    /// Whom it holds, in a few words.
    pub footprints: String,
    /// Decisions per second.
    pub rate: f64,
    /// Where they go, best tier first.
    pub choices: Vec<ChoiceView>,
}

/// Those of a route that go to one place for one reason.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ChoiceView {
    /// A dCDN, or `fallback`.
    pub dcdn: String,
    /// Why.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub reason: Reason,
    /// From 1, or without a route the dCDN's priority; null where nobody asked for it.
    pub tier: Option<u32>,
    /// The part of its tier that its weight asks for.
    pub asked: Option<f64>,
    /// The part of its tier that it has had lately; null while that has had nothing.
    pub achieved: Option<f64>,
    /// Decisions since the start.
    pub decisions: u64,
    /// Decisions per second.
    pub rate: f64,
}

/// One route's, by dCDN and reason.
type Volumes<'a> = BTreeMap<(&'a str, Reason), Vec<Volume>>;

impl ControlView {
    /// Every service that is counted by itself, in the order of the configuration.
    pub fn services(&self) -> Vec<ServiceView> {
        let policies = self.tables.dcdns.iter().map(|it| &*it.policy);
        let names: HashMap<u64, &str> =
            policies.map(|it| (identity(&it.name), &*it.name)).collect();
        let mut volumes = HashMap::<_, Vec<_>>::default();
        for (kind, volume) in &self.traffic.0 {
            let place = kind.dcdn.map_or_else(
                |reason| Some((FALLBACK, reason)),
                |dcdn| Some((*names.get(&dcdn)?, Reason::Delegated)),
            );
            volumes
                .entry(kind.service)
                .or_default()
                .extend(place.map(|it| (kind.route, it, *volume)));
        }
        let (own, others) = self.tables.services.split_at(self.tables.service_counters.services());
        let all = own
            .iter()
            .zip(&self.weights.preferences().routes)
            .map(Some)
            .chain((!others.is_empty()).then_some(None));
        let describe = |service: Option<(&ServicePolicy, &Vec<Tiers>)>| {
            let (service, tiers) = (service.map(|it| it.0), service.map_or(&[][..], |it| it.1));
            let routes = service.map_or(&[][..], |it| &it.routes);
            let mut by_route = vec![Volumes::new(); routes.len() + 1];
            for (route, place, volume) in
                volumes.remove(&service.map(ServicePolicy::identity)).unwrap_or_default()
            {
                // What a route that has gone had is still part of the service's total.
                let at = usize::from(route).wrapping_sub(1).min(routes.len());
                by_route[at].entry(place).or_default().push(volume);
            }
            let views = by_route
                .into_iter()
                .enumerate()
                .filter(|(at, it)| *at < routes.len() || !it.is_empty());
            let routes = Vec::from_iter(views.map(|(at, it)| {
                self.route(routes.get(at).map(|it| (at + 1, it, &tiers[at])), it, routes.is_empty())
            }));
            let name = service.map_or("other services".into(), ServicePolicy::name);
            ServiceView { name, rate: routes.iter().fold(0.0, |sum, it| sum + it.rate), routes }
        };
        all.map(describe).collect()
    }

    fn route(
        &self,
        route: Option<(usize, &RoutePolicy, &Tiers)>,
        mut volumes: Volumes<'_>,
        is_alone: bool,
    ) -> RouteView {
        let asked: Vec<(u32, &str, f64)> = match route {
            Some((.., tiers)) => (tiers.iter().zip(1..))
                .flat_map(|(members, tier)| {
                    members.iter().map(move |(name, weight)| (tier, &**name, *weight))
                })
                .collect(),
            None => {
                let has_had =
                    |it: &&DcdnPreference| volumes.contains_key(&(&it.name, Reason::Delegated));
                let dcdns = self.weights.preferences().dcdns.iter().filter(has_had);
                dcdns.map(|it| (it.priority, &*it.name, it.weight)).collect()
            }
        };
        let choice = |(dcdn, reason): (&str, Reason), volumes: Vec<Volume>| ChoiceView {
            dcdn: dcdn.to_owned(),
            reason,
            tier: None,
            asked: None,
            achieved: None,
            decisions: volumes.iter().map(|it| it.total).sum(),
            rate: volumes.iter().fold(0.0, |sum, it| sum + it.rate(self.now)),
        };
        let mut choices = Vec::from_iter(asked.iter().map(|&(tier, name, weight)| {
            let reason = if name == FALLBACK { Reason::Routed } else { Reason::Delegated };
            let own = volumes
                .extract_if(.., |place, _| *place == (name, reason))
                .flat_map(|(_, it)| it)
                .collect();
            ChoiceView { tier: Some(tier), asked: Some(weight), ..choice((name, reason), own) }
        }));
        choices.sort_by_key(|it| it.tier);
        for tier in choices.chunk_by_mut(|a, b| a.tier == b.tier) {
            let weight: f64 = tier.iter().flat_map(|it| it.asked).sum();
            let rate: f64 = tier.iter().map(|it| it.rate).sum();
            for choice in tier {
                choice.asked = choice.asked.map(|own| own / weight);
                choice.achieved = (rate > LEAST_RATE).then(|| choice.rate / rate);
            }
        }
        choices.extend(volumes.into_iter().map(|(place, volumes)| choice(place, volumes)));
        RouteView {
            route: route.map(|(number, ..)| number),
            footprints: route
                .map_or(if is_alone { "everywhere" } else { "elsewhere" }, |(_, it, _)| &it.label)
                .to_owned(),
            rate: choices.iter().fold(0.0, |sum, it| sum + it.rate),
            choices,
        }
    }
}

const LEAST_RATE: f64 = 0.001;
