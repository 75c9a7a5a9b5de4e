//! Traffic by service, with the split that was asked beside the one achieved.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::Serialize;

use super::ControlView;
use crate::control::demand::service_traffic::{Volume, identity};
use crate::decide::rules::Rule;
use crate::{DcdnPreference, FALLBACK, QualityMode, Reason, RoutePolicy, ServicePolicy, Tiers};

/// The new viewers of one service.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ServiceView {
    /// Its `name`, by default its first host and path; or `other services`, for those beyond the bound.
    pub name: String,
    /// Its hosts, wildcards as they are written.
    pub hosts: Vec<String>,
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
    /// The name of the override that sets the split for all of them; null when none does.
    #[serde(rename = "override")]
    pub applied_override: Option<String>,
    /// The names of all overrides that deny, drain, pin or split some of the service's clients.
    pub overrides: Vec<String>,
    /// `met` or `missed`, over about a minute. Null without a split or enough traffic to judge it,
    /// during a ramp, and while an override, quality or cost sets another split for some of the clients.
    pub split: Option<&'static str>,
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
    /// The part of its tier that it has had over about a minute; null while that has had nothing.
    pub achieved: Option<f64>,
    /// Decisions since the start.
    pub decisions: u64,
    /// Decisions per second.
    pub rate: f64,
    /// Those of them that it has because a better-ranked dCDN refused them.
    pub spill_rate: f64,
    /// Decisions per second over about a minute, or since the split was changed.
    pub mean_rate: f64,
}

/// One route's, by dCDN and reason.
type Volumes<'a> = BTreeMap<(&'a str, Reason), Vec<Volume>>;

/// A tier, a name and a weight.
type Asked<'a> = (u32, &'a str, f64);

impl ControlView {
    /// Every service that is counted by itself, in the order of the configuration.
    pub fn services(&self) -> Vec<ServiceView> {
        let policies = self.tables.dcdns.iter().map(|it| &*it.policy);
        let names: HashMap<u64, &str> =
            policies.map(|it| (identity(&it.name), &*it.name)).collect();
        let mut volumes = HashMap::<_, Vec<_>>::default();
        for (kind, volume) in &self.traffic.volumes {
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
        let all = own.iter().zip(0..).map(Some).chain((!others.is_empty()).then_some(None));
        let describe = |indexed: Option<(&ServicePolicy, u32)>| {
            let service = indexed.map(|it| it.0);
            let tiers =
                indexed.map_or(&[][..], |it| &self.weights.preferences().routes[it.1 as usize]);
            let rules =
                self.rules.iter().zip(indexed).flat_map(|(all, (_, at))| all.of_service(at));
            let rules = Vec::from_iter(rules);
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
                self.route(service, routes.get(at).map(|it| (at + 1, it, &tiers[at])), &rules, it)
            }));
            let name = service.map_or("other services".into(), ServicePolicy::name);
            let hosts = service.map(|it| it.hosts.clone()).unwrap_or_default();
            ServiceView {
                name,
                hosts,
                rate: routes.iter().fold(0.0, |sum, it| sum + it.rate),
                routes,
            }
        };
        all.map(describe).collect()
    }

    fn route(
        &self,
        service: Option<&ServicePolicy>,
        route: Option<(usize, &RoutePolicy, &Tiers)>,
        rules: &[&Rule],
        mut volumes: Volumes<'_>,
    ) -> RouteView {
        let mut asked: Vec<Asked<'_>> = match route {
            Some((.., tiers)) => members(tiers).collect(),
            None => {
                let has_had =
                    |it: &&DcdnPreference| volumes.contains_key(&(&it.name, Reason::Delegated));
                let dcdns = self.weights.preferences().dcdns.iter().filter(has_had);
                dcdns.map(|it| (it.priority, &*it.name, it.weight)).collect()
            }
        };
        let splits = rules.iter().filter(|_| route.is_none_or(|(_, it, _)| !it.denies));
        let mut splits =
            splits.filter_map(|it| Some((it, it.split()?))).filter(|it| !it.1.is_pin());
        let applied = splits.clone().find(|(rule, _)| !rule.has_footprints);
        let is_steady =
            splits.next().is_none_or(|(rule, it)| !rule.has_footprints && !it.is_ramping(self.now));
        let is_steered = service.is_some_and(|it| {
            (it.quality == QualityMode::Steer && self.has_demotions)
                || (it.steers_by_cost && self.has_cost_weights)
        });
        let is_steady = is_steady && !(is_steered && applied.is_none());
        if let Some((_, split)) = applied {
            let is_usable =
                |it: &Asked<'_>| it.1 == FALLBACK || service.is_some_and(|own| own.may_use(it.1));
            let first = Vec::from_iter(members(&split.tiers).filter(is_usable));
            asked.retain(|it| first.iter().all(|named| named.1 != it.1));
            asked.iter_mut().for_each(|it| {
                it.0 = it.0.saturating_add(split.tiers.len() as u32 + u32::from(route.is_none()))
            });
            asked.splice(..0, first);
        }
        let seconds = self.traffic.seconds_of_means(self.now);
        let choice = |(dcdn, reason): (&str, Reason), volumes: Vec<Volume>| ChoiceView {
            dcdn: dcdn.to_owned(),
            reason,
            tier: None,
            asked: None,
            achieved: None,
            decisions: volumes.iter().map(|it| it.total).sum(),
            rate: volumes.iter().fold(0.0, |sum, it| sum + it.rate(self.now)),
            spill_rate: volumes.iter().fold(0.0, |sum, it| sum + it.spill_rate(self.now)),
            mean_rate: volumes.iter().fold(0.0, |sum, it| sum + it.weighted_count(self.now))
                / seconds,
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
        let mut is_missed = None;
        for tier in choices.chunk_by_mut(|a, b| a.tier == b.tier) {
            let weight: f64 = tier.iter().flat_map(|it| it.asked).sum();
            let rate: f64 = tier.iter().map(|it| it.mean_rate).sum();
            for choice in &mut *tier {
                choice.asked = choice.asked.map(|own| own / weight);
                choice.achieved = (rate > LEAST_RATE).then(|| choice.mean_rate / rate);
            }
            if is_steady && tier.len() > 1 && rate * seconds >= FEWEST_DECISIONS {
                is_missed = is_missed.max(Some(tier.iter().any(|it| it.misses(rate * seconds))));
            }
        }
        choices.extend(volumes.into_iter().map(|(place, volumes)| choice(place, volumes)));
        let is_alone = service.is_none_or(|it| it.routes.is_empty());
        RouteView {
            route: route.map(|(number, ..)| number),
            footprints: route
                .map_or(if is_alone { "everywhere" } else { "elsewhere" }, |(_, it, _)| &it.label)
                .to_owned(),
            rate: choices.iter().fold(0.0, |sum, it| sum + it.rate),
            applied_override: applied.map(|(rule, _)| rule.name.to_string()),
            overrides: rules.iter().map(|it| it.name.to_string()).take(MOST_NAMES).collect(),
            split: is_missed.map(|is_missed| if is_missed { "missed" } else { "met" }),
            choices,
        }
    }
}

impl ChoiceView {
    /// Whether it is further from its part than chance would put it among so many decisions.
    fn misses(&self, decisions: f64) -> bool {
        let (asked, achieved) = (self.asked.unwrap_or(0.0), self.achieved.unwrap_or(0.0));
        // The arcsine transform gives a small part the same spread as a large one.
        let deviations = 2.0 * decisions.sqrt() * (achieved.sqrt().asin() - asked.sqrt().asin());
        (achieved - asked).abs() > TOLERANCE && deviations.abs() > MOST_DEVIATIONS
    }
}

fn members(tiers: &Tiers) -> impl Iterator<Item = Asked<'_>> {
    let tiers = tiers.iter().zip(1..);
    tiers.flat_map(|(members, tier)| {
        members.iter().map(move |(name, weight)| (tier, &**name, *weight))
    })
}

const LEAST_RATE: f64 = 0.001;
/// A split is judged on at least so many decisions, and is met within this part of its tier.
const FEWEST_DECISIONS: f64 = 30.0;
const TOLERANCE: f64 = 0.05;
/// Hundreds of services have thousands of members, and none may be marked by chance.
const MOST_DEVIATIONS: f64 = 4.5;
/// Of overrides, for each route.
const MOST_NAMES: usize = 16;
