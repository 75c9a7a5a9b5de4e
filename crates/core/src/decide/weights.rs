//! Tiers and weights, as requests read them.
//!
//! A snapshot holds them beside its gates, and they do not depend on the tables. So they can change
//! with any tick, for a whole route or for one cohort of its clients.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use crate::base::hash;
use crate::tables::offers::BLOCK;
use crate::{FALLBACK, Preferences, ServicePolicy, Tiers};

/// The tiers and weights of every service, route and cohort. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Weights {
    configured: Arc<Configured>,
    of_cohorts: Option<Arc<OfCohorts>>,
}

/// The clients of a service whom one route holds, and who are in one cohort.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CohortKey {
    /// Its index in the configuration.
    pub service: u32,
    /// From 1; 0 for the clients that no route holds.
    pub route: u8,
    /// From 1, among those of the [`RouteMap`](crate::RouteMap).
    pub cohort: u32,
}

/// One tier, or as much of it as lies in one block of dCDNs.
#[derive(Debug)]
#[repr(C, align(64))] // The first weights share a cache line with the rest.
pub(super) struct Tier {
    /// A bit for each member.
    pub(super) dcdns: u64,
    pub(super) block: u16,
    /// Lower first.
    pub(super) number: u16,
    /// By bit.
    pub(super) inverse_weights: [f32; BLOCK],
}

/// Best first.
type TierList = Arc<[Tier]>;

/// What a dCDN's name, or the fallback's, decides.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct NameSeed {
    pub(super) salt: u64,
    /// Breaks ties, so that the order of the configuration does not matter.
    pub(super) order: u16,
}

#[derive(Debug)]
struct Configured {
    services: Arc<[ServicePolicy]>,
    preferences: Preferences,
    /// The fallback's index follows the last dCDN's.
    index_by_name: HashMap<String, usize>,
    seeds: Vec<[NameSeed; BLOCK]>,
    /// For each service, the tiers of the clients without a route, and then those of each route.
    routes: Vec<TierList>,
    /// Each service's first index in `routes`. Services with equal tiers and weights share one.
    first_route: Vec<u32>,
}

/// All tiers are in one allocation, since they are made anew for every change.
#[derive(Debug, Default)]
struct OfCohorts {
    ranges: HashMap<CohortKey, Range<usize>>,
    tiers: Vec<Tier>,
}

/// Its tier, its index, and the bits of its inverse weight.
type Member = (usize, usize, u32);

impl Weights {
    /// Those that the operator has configured. Tables that they are used with must have these
    /// services, and the dCDNs of `preferences` in the same order.
    pub fn new(services: Arc<[ServicePolicy]>, preferences: Preferences) -> Self {
        let names = Vec::from_iter(preferences.dcdns.iter().map(|it| &*it.name).chain([FALLBACK]));
        let (seeds, index_by_name) =
            (seeds(&names), names.iter().map(|&it| it.into()).zip(0..).collect());
        // What services have in common is stored once, and so stays in cache.
        let (mut lists, mut known_services) =
            (HashMap::<Vec<Member>, _>::default(), HashMap::default());
        let mut shared_list = |members| {
            lists
                .entry(members)
                .or_insert_with_key(|it| TierList::from_iter(tiers_of(&mut it.clone())))
                .clone()
        };
        let by_priority = by_priority(&preferences);
        let mut routes = Vec::new();
        let first_route = services.iter().zip(&preferences.routes).map(|(service, of_routes)| {
            let unrouted =
                by_priority.iter().copied().filter(|it| service.may_use(names[it.1])).collect();
            let routed = of_routes.iter().map(|tiers| members(service, tiers, &index_by_name));
            let own = Vec::from_iter([unrouted].into_iter().chain(routed).map(&mut shared_list));
            let addresses = Vec::from_iter(own.iter().map(|list| list.as_ptr()));
            *known_services.entry(addresses).or_insert_with(|| {
                let first = routes.len() as u32;
                routes.extend(own);
                first
            })
        });
        let first_route = first_route.collect();
        let configured =
            Configured { services, preferences, index_by_name, seeds, routes, first_route };
        Self { configured: Arc::new(configured), of_cohorts: None }
    }

    /// The configured weights, with other tiers for some cohorts. A dCDN that the service may not
    /// use is left out of them.
    pub fn with_cohorts<'a>(
        &self,
        cohorts: impl IntoIterator<Item = (CohortKey, &'a Tiers)>,
    ) -> Self {
        let Configured { services, index_by_name, .. } = &*self.configured;
        let mut all = OfCohorts::default();
        for (key, tiers) in cohorts {
            let Some(service) = services.get(key.service as usize) else { continue };
            let start = all.tiers.len();
            all.tiers.extend(tiers_of(&mut members(service, tiers, index_by_name)));
            all.ranges.insert(key, start..all.tiers.len());
        }
        let of_cohorts = (!all.ranges.is_empty()).then(|| Arc::new(all));
        Self { configured: self.configured.clone(), of_cohorts }
    }

    /// What was configured.
    pub fn preferences(&self) -> &Preferences {
        &self.configured.preferences
    }

    #[inline(always)]
    pub(super) fn seeds(&self) -> &[[NameSeed; BLOCK]] {
        &self.configured.seeds
    }

    /// The tiers for some clients, best first.
    #[inline(always)]
    pub(super) fn tiers(&self, service: u32, route: u8, cohort: impl FnOnce() -> u32) -> &[Tier] {
        let key = || CohortKey { service, route, cohort: cohort() };
        let own =
            self.of_cohorts.as_ref().and_then(|all| all.tiers.get(all.ranges.get(&key())?.clone()));
        let Configured { routes, first_route, .. } = &*self.configured;
        own.unwrap_or_else(|| &routes[first_route[service as usize] as usize + usize::from(route)])
    }
}

fn tiers_of(members: &mut [Member]) -> impl Iterator<Item = Tier> {
    members.sort_unstable();
    let parts = members.chunk_by(|a, b| (a.0, a.1 / BLOCK) == (b.0, b.1 / BLOCK));
    parts.map(|part| {
        let (number, block) = (part[0].0 as u16, (part[0].1 / BLOCK) as u16);
        let mut tier = Tier { dcdns: 0, block, number, inverse_weights: [0.0; BLOCK] };
        for &(_, dcdn, inverse_weight) in part {
            tier.dcdns |= 1 << (dcdn % BLOCK);
            tier.inverse_weights[dcdn % BLOCK] = f32::from_bits(inverse_weight);
        }
        tier
    })
}

fn seeds(names: &[&str]) -> Vec<[NameSeed; BLOCK]> {
    let mut seeds = vec![[NameSeed::default(); BLOCK]; names.len().div_ceil(BLOCK)];
    for (seed, name) in seeds.as_flattened_mut().iter_mut().zip(names) {
        let order = names.iter().filter(|other| *other < name).count() as u16;
        *seed = NameSeed { salt: hash::bytes(name.as_bytes()), order };
    }
    seeds
}

/// Without a route, a tier is the dCDNs of one priority.
fn by_priority(preferences: &Preferences) -> Vec<Member> {
    let tier = |priority| preferences.dcdns.iter().filter(|it| it.priority < priority).count();
    let dcdns = preferences.dcdns.iter().zip(0..);
    dcdns.map(|(it, at)| (tier(it.priority), at, inverse(it.weight))).collect()
}

fn members(
    service: &ServicePolicy,
    tiers: &Tiers,
    index_by_name: &HashMap<String, usize>,
) -> Vec<Member> {
    let named =
        tiers.iter().zip(0..).flat_map(|(members, tier)| members.iter().map(move |it| (tier, it)));
    let usable = named.filter(|(_, (name, _))| name == FALLBACK || service.may_use(name));
    usable
        .filter_map(|(tier, (name, weight))| {
            Some((tier, *index_by_name.get(name)?, inverse(*weight)))
        })
        .collect()
}

fn inverse(weight: f64) -> u32 {
    ((1.0 / weight) as f32).to_bits()
}
