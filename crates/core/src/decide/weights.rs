//! Tiers and weights, as requests read them.
//!
//! A snapshot holds them beside its gates, and they do not depend on the tables. So they can change
//! with any tick.

use std::sync::Arc;

use foldhash::HashMap;

use crate::tables::offers::BLOCK;
use crate::{DcdnId, FALLBACK, Preferences, ServicePolicy, Tiers};

/// The tiers and weights of every service and route. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Weights(Arc<Configured>);

/// One tier, or as much of it as lies in one block of dCDNs.
#[derive(Clone, Debug)]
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
pub(super) type TierList = Arc<[Tier]>;

/// What a dCDN's name, or the fallback's, decides.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct NameSeed {
    pub(super) salt: u64,
    /// Breaks ties, so that the order of the configuration does not matter.
    pub(super) order: u16,
}

#[derive(Debug)]
struct Configured {
    preferences: Preferences,
    /// The fallback's index follows the last dCDN's.
    index_by_name: HashMap<String, usize>,
    seeds: Vec<[NameSeed; BLOCK]>,
    /// For each service, the tiers of the clients without a route, and then those of each route.
    routes: Vec<TierList>,
    /// Each service's first index in `routes`. Services with equal tiers and weights share one.
    first_route: Vec<u32>,
    /// For each list in `routes`, the index of its service's first.
    first_of_list: Vec<u32>,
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
        let (mut routes, mut first_of_list) = (Vec::new(), Vec::new());
        let first_route = services.iter().zip(&preferences.routes).map(|(service, of_routes)| {
            let unrouted =
                by_priority.iter().copied().filter(|it| service.may_use(names[it.1])).collect();
            let routed = of_routes.iter().map(|tiers| {
                members(tiers, |name| name == FALLBACK || service.may_use(name), &index_by_name)
            });
            let own = Vec::from_iter([unrouted].into_iter().chain(routed).map(&mut shared_list));
            let addresses = Vec::from_iter(own.iter().map(|list| list.as_ptr()));
            *known_services.entry(addresses).or_insert_with(|| {
                let first = routes.len() as u32;
                routes.extend(own);
                first_of_list.resize(routes.len(), first);
                first
            })
        });
        let first_route = first_route.collect();
        Self(Arc::new(Configured {
            preferences,
            index_by_name,
            seeds,
            routes,
            first_route,
            first_of_list,
        }))
    }

    /// What was configured.
    pub fn preferences(&self) -> &Preferences {
        &self.0.preferences
    }

    /// Every configured list, with some tiers put before its own. Those lose the dCDNs that the
    /// list's service may not use.
    pub(super) fn led_by(&self, tiers: &Tiers) -> Vec<TierList> {
        let Configured { index_by_name, routes, first_of_list, preferences, .. } = &*self.0;
        let leading = Vec::from_iter(tiers_of(&mut members(tiers, |_| true, index_by_name)));
        let fallback = preferences.dcdns.len();
        let members_of = |list: &[Tier], block: u16| {
            list.iter().filter(|it| it.block == block).fold(0, |all, it| all | it.dcdns)
        };
        let lead = |list: &[Tier], unrouted: &[Tier]| {
            let usable = |block: u16| {
                let has_fallback = usize::from(block) == fallback / BLOCK;
                members_of(unrouted, block) | u64::from(has_fallback) << (fallback % BLOCK)
            };
            let first =
                leading.iter().map(|it| Tier { dcdns: it.dcdns & usable(it.block), ..it.clone() });
            let rest = list.iter().map(|it| Tier {
                dcdns: it.dcdns & !members_of(&leading, it.block),
                number: it.number + tiers.len() as u16,
                ..it.clone()
            });
            // The list of a route that denies is empty, and stays so.
            first.chain(rest).filter(|it| it.dcdns != 0 && !list.is_empty()).collect()
        };
        let mut known = HashMap::<_, TierList>::default();
        let lists = routes.iter().zip(first_of_list).map(|(list, &first)| {
            let unrouted = &routes[first as usize];
            known
                .entry((list.as_ptr(), unrouted.as_ptr()))
                .or_insert_with(|| lead(list, unrouted))
                .clone()
        });
        lists.collect()
    }

    #[inline(always)]
    pub(super) fn seeds(&self) -> &[[NameSeed; BLOCK]] {
        &self.0.seeds
    }

    #[inline(always)]
    pub(super) fn lists(&self) -> &[TierList] {
        &self.0.routes
    }

    /// Which of the lists is that of a route; 0 is for the clients that none holds.
    #[inline(always)]
    pub(super) fn list_of(&self, service: u32, route: u8) -> usize {
        self.0.first_route[service as usize] as usize + usize::from(route)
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
        *seed = NameSeed { salt: DcdnId::of(name).0, order };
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
    tiers: &Tiers,
    is_usable: impl Fn(&str) -> bool,
    index_by_name: &HashMap<String, usize>,
) -> Vec<Member> {
    let named =
        tiers.iter().zip(0..).flat_map(|(members, tier)| members.iter().map(move |it| (tier, it)));
    let usable = named.filter(|(_, (name, _))| is_usable(name));
    usable
        .filter_map(|(tier, (name, weight))| {
            Some((tier, *index_by_name.get(name)?, inverse(*weight)))
        })
        .collect()
}

fn inverse(weight: f64) -> u32 {
    ((1.0 / weight) as f32).to_bits()
}
