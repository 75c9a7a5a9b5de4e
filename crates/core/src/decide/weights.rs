//! Tiers and weights, as requests read them.
//!
//! A snapshot holds them beside its gates, and they do not depend on the tables. So they can change
//! with any tick, for a whole route or for one cohort of its clients.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use crate::base::hash;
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

/// One tier, or as much of it as lies in one block of 64 dCDNs.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tier {
    /// A bit for each dCDN of the block.
    pub(super) dcdns: u64,
    pub(super) block: u16,
    /// Lower first.
    pub(super) number: u16,
    /// The members follow in the order of their bits.
    pub(super) first_member: u32,
}

/// A dCDN, or the fallback, in one tier.
#[derive(Clone, Copy, Debug)]
pub(super) struct TierMember {
    pub(super) salt: u64,
    pub(super) inverse_weight: f32,
    /// Breaks ties, so that the order of the configuration does not matter.
    pub(super) order_by_name: u16,
}

#[derive(Debug)]
struct Configured {
    services: Arc<[ServicePolicy]>,
    preferences: Preferences,
    /// The index and the order by name of each dCDN. The fallback's index follows the last.
    names: HashMap<String, (u16, u16)>,
    /// For each service, where its entries in `routes` begin.
    first_routes: Vec<u32>,
    /// The tiers of a service's clients without a route, and then those of each route.
    routes: Vec<Range<u32>>,
    lists: TierLists,
}

#[derive(Debug, Default)]
struct OfCohorts {
    ranges: HashMap<CohortKey, Range<u32>>,
    lists: TierLists,
}

/// Lists of tiers, end to end.
#[derive(Debug, Default)]
struct TierLists {
    tiers: Vec<Tier>,
    members: Vec<TierMember>,
}

/// A member's tier, name and the bits of its weight.
type Listed<'a> = (usize, &'a str, u64);

impl Weights {
    /// Those that the operator has configured. Tables that they are used with must have these
    /// services, and the dCDNs of `preferences` in the same order.
    pub fn new(services: Arc<[ServicePolicy]>, preferences: Preferences) -> Self {
        let names = number_names(&preferences);
        let (mut lists, mut routes) = (TierLists::default(), Vec::new());
        // What services have in common is stored once, and so stays in cache.
        let (mut known_lists, mut known_services) = (HashMap::default(), HashMap::default());
        let by_priority = by_priority(&preferences);
        let first_routes = Vec::from_iter(services.iter().enumerate().map(|(at, service)| {
            let unrouted = by_priority.iter().copied().filter(|it| service.may_use(it.1)).collect();
            let routed = (1..=service.routes.len()).map(|route| {
                preferences.of_route(at, route).map_or(Vec::new(), |it| listed(service, it))
            });
            let own = Vec::from_iter([unrouted].into_iter().chain(routed).map(|list| {
                known_lists.entry(list).or_insert_with_key(|list| lists.add(list, &names)).clone()
            }));
            *known_services.entry(own).or_insert_with_key(|own| {
                routes.extend_from_slice(own);
                (routes.len() - own.len()) as u32
            })
        }));
        let configured = Configured { services, preferences, names, first_routes, routes, lists };
        Self { configured: Arc::new(configured), of_cohorts: None }
    }

    /// The configured weights, with other tiers for some cohorts. A dCDN that the service may not
    /// use is left out of them.
    pub fn with_cohorts<'a>(
        &self,
        cohorts: impl IntoIterator<Item = (CohortKey, &'a Tiers)>,
    ) -> Self {
        let (Configured { services, names, .. }, mut own) =
            (&*self.configured, OfCohorts::default());
        for (key, tiers) in cohorts {
            let Some(service) = services.get(key.service as usize) else { continue };
            own.ranges.insert(key, own.lists.add(&listed(service, tiers), names));
        }
        let of_cohorts = (!own.ranges.is_empty()).then(|| Arc::new(own));
        Self { configured: self.configured.clone(), of_cohorts }
    }

    /// What was configured.
    pub fn preferences(&self) -> &Preferences {
        &self.configured.preferences
    }

    /// The tiers for some clients, best first, and the members that they refer to.
    #[inline(always)]
    pub(super) fn tiers(
        &self,
        service: u32,
        route: u8,
        cohort: impl FnOnce() -> u32,
    ) -> (&[Tier], &[TierMember]) {
        if let Some(own) = &self.of_cohorts
            && let Some(range) = own.ranges.get(&CohortKey { service, route, cohort: cohort() })
        {
            return own.lists.get(range);
        }
        let Configured { first_routes, routes, lists, .. } = &*self.configured;
        lists.get(&routes[first_routes[service as usize] as usize + usize::from(route)])
    }
}

impl TierLists {
    fn add(&mut self, list: &[Listed<'_>], names: &HashMap<String, (u16, u16)>) -> Range<u32> {
        let mut members = Vec::from_iter(list.iter().filter_map(|&(tier, name, weight)| {
            let (dcdn, order_by_name) = *names.get(name)?;
            let inverse_weight = (1.0 / f64::from_bits(weight)) as f32;
            let member =
                TierMember { salt: hash::bytes(name.as_bytes()), inverse_weight, order_by_name };
            Some((tier as u16, dcdn, member))
        }));
        members.sort_by_key(|&(tier, dcdn, _)| (tier, dcdn));
        members.dedup_by_key(|&mut (tier, dcdn, _)| (tier, dcdn));
        let start = self.tiers.len() as u32;
        for part in members.chunk_by(|a, b| (a.0, a.1 / 64) == (b.0, b.1 / 64)) {
            self.tiers.push(Tier {
                dcdns: part.iter().map(|(_, dcdn, _)| 1 << (dcdn % 64)).sum(),
                block: part[0].1 / 64,
                number: part[0].0,
                first_member: self.members.len() as u32,
            });
            self.members.extend(part.iter().map(|(.., member)| member));
        }
        start..self.tiers.len() as u32
    }

    #[inline(always)]
    fn get(&self, range: &Range<u32>) -> (&[Tier], &[TierMember]) {
        (&self.tiers[range.start as usize..range.end as usize], &self.members)
    }
}

fn number_names(preferences: &Preferences) -> HashMap<String, (u16, u16)> {
    let names = preferences.dcdns.iter().map(|it| &*it.name).chain([FALLBACK]);
    let mut sorted = Vec::from_iter(names.zip(0..));
    sorted.sort_unstable();
    sorted.into_iter().zip(0..).map(|((name, dcdn), order)| (name.into(), (dcdn, order))).collect()
}

/// Without a route, a tier is the dCDNs of one priority.
fn by_priority(preferences: &Preferences) -> Vec<Listed<'_>> {
    let tier = |priority| preferences.dcdns.iter().filter(|it| it.priority < priority).count();
    preferences.dcdns.iter().map(|it| (tier(it.priority), &*it.name, it.weight.to_bits())).collect()
}

fn listed<'a>(service: &ServicePolicy, tiers: &'a Tiers) -> Vec<Listed<'a>> {
    let members = tiers.iter().enumerate().flat_map(|(tier, members)| {
        members.iter().map(move |(name, weight)| (tier, &**name, weight.to_bits()))
    });
    members.filter(|&(_, name, _)| name == FALLBACK || service.may_use(name)).collect()
}
