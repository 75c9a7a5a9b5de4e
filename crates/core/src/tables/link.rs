//! Lays all dCDNs over each other into the tables that requests read.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Range;
use std::sync::Arc;

use super::counters::Counters;
use super::flows::FlowLayout;
use super::hosts::{DcdnSet, Host, Hosts};
use super::routes::Routes;
use super::service_counters::ServiceCounters;
use super::target_cache::TargetCache;
use crate::address::translated;
use crate::base::interner::Interner;
use crate::compile::Partition;
use crate::compile::{CompiledDcdn, RouteMap, TooComplex};
use crate::decide::candidates::{Candidates, Choice, Gate};
use crate::decide::snapshot::Case;
use crate::model::request::RequestKind;
use crate::model::target::Target;
use crate::{Mode, ServicePolicy, Trie};

/// The part of a snapshot that changes only with the documents.
#[derive(Debug)]
pub struct Tables {
    pub(crate) trie: Trie,
    pub(crate) hosts: Hosts,
    pub(crate) routes: Routes,
    /// For each class, view and kind of request, a stretch of `candidates`.
    plans: Vec<Range<u32>>,
    plans_per_class: usize,
    /// Destinations, by priority and then by name, so that the order of the configuration is no matter.
    /// Where there are routes, each stretch is followed by the same destinations by dCDN.
    candidates: Vec<u32>,
    /// Every offer of every dCDN, in order.
    pub(crate) destinations: Vec<Destination>,
    /// Where each of those stands without a route.
    pub(crate) choices: Vec<Choice>,
    pub(crate) layout: FlowLayout,
    pub(crate) service_counters: ServiceCounters,
    pub(crate) counters: Counters,
    pub(crate) target_cache: TargetCache,
    /// The longest `steering_ttl`, in seconds.
    pub(crate) longest_reload: f64,
    pub(crate) services: Arc<[ServicePolicy]>,
    pub(crate) dcdns: Vec<Arc<CompiledDcdn>>,
}

#[derive(Debug)]
pub(crate) struct Destination {
    pub(crate) dcdn: usize,
    /// Its place among the offers of that dCDN.
    pub(crate) offer: usize,
    pub(crate) target: Target,
}

impl Tables {
    /// Like [`link_with`](Self::link_with), for routes that need no geo data.
    pub fn link(
        services: Arc<[ServicePolicy]>,
        dcdns: Vec<Arc<CompiledDcdn>>,
        threads: usize,
    ) -> Result<Self, TooComplex> {
        Self::link_with(Arc::new(RouteMap::new(&services, &[])?), services, dcdns, threads)
    }

    /// Links routes and dCDNs that were compiled for these services. Up to `threads` threads get
    /// counters of their own; more share one set.
    ///
    /// When all together are too much, the error names the most complex dCDN.
    pub fn link_with(
        map: Arc<RouteMap>,
        services: Arc<[ServicePolicy]>,
        dcdns: Vec<Arc<CompiledDcdn>>,
        threads: usize,
    ) -> Result<Self, TooComplex> {
        let (destinations, mut choices, first_destinations) = destinations(&dcdns);
        let mut order: Vec<usize> = (0..dcdns.len()).collect();
        order.sort_by_key(|&at| (dcdns[at].policy.priority, &dcdns[at].policy.name));
        let names: Vec<&str> = dcdns.iter().map(|dcdn| &*dcdn.policy.name).collect();
        let layout = FlowLayout::new(&services, destinations.len());
        let service_counters = ServiceCounters::new(&services, dcdns.len(), layout.counters());
        let (mut routes, first_routes) = Routes::new(map.clone(), &services, &names);
        let (hosts, profiles) =
            hosts(&services, &order.iter().map(|&at| &*dcdns[at]).collect::<Vec<_>>(), |at| Host {
                service: at as u32,
                group: layout.group_of(at) as u32,
                rows: service_counters.of(at),
                route_list: map.list_of_service[at],
                routes: first_routes[at],
                barred: DcdnSet::barred_by(&services[at], &names),
                is_listed: true,
                ..Host::default()
            });

        let maps = order.iter().map(|&at| dcdns[at].classes.unpack());
        let regions = (!routes.is_empty()).then(|| map.regions.unpack());
        let partition = Partition::of(maps.chain(regions).collect());
        let plans_per_class = profiles.len() * RequestKind::ALL.len();
        let too_large = || blame(&dcdns, |dcdn| dcdn.rows.len() * dcdn.rows[0].len());
        if partition.class_count().saturating_mul(plans_per_class) > MAX_PLANS {
            return Err(too_large());
        }

        let mut lists = Interner::<Vec<u32>>::default();
        let (mut plans, mut list, mut steps) = (Vec::new(), Vec::new(), 0);
        let by_dcdn = if routes.is_empty() { 0 } else { dcdns.len() + 1 };
        for class in 0..partition.class_count() as u32 {
            let mut members = partition.members(class);
            let region = members.pop_if(|(place, _)| *place == dcdns.len()).map_or(0, |(_, it)| it);
            routes.array_of_class.push(map.array_of_region[region as usize]);
            steps += members.len() * plans_per_class;
            if steps > MAX_STEPS || lists.len() * by_dcdn > MAX_PLANS {
                return Err(too_large());
            }
            for (profile, kind) in
                profiles.iter().flat_map(|profile| RequestKind::ALL.map(|kind| (profile, kind)))
            {
                list.clear();
                list.extend(members.iter().filter_map(|&(place, row)| {
                    let cell = profile[place] as usize * RequestKind::ALL.len() + kind as usize;
                    let offer = dcdns[order[place]].rows[row as usize][cell]?;
                    Some(first_destinations[order[place]] + offer)
                }));
                plans.push(lists.id_of(&list[..]));
            }
        }
        let mut candidates = Vec::new();
        let stretches = Vec::from_iter(lists.into_vec().into_iter().map(|list| {
            let (start, end) = (candidates.len(), candidates.len() + list.len());
            candidates.extend(&list);
            if !routes.is_empty() {
                candidates.resize(end + dcdns.len(), layout.absent());
                candidates.push(layout.fallback());
                list.iter().for_each(|&it| candidates[end + destinations[it as usize].dcdn] = it);
            }
            start as u32..end as u32
        }));

        // A contest reads past the end of a list, where it may meet any destination.
        candidates.extend([0; Candidates::SPARE]);
        choices.resize(layout.fallback() as usize + 1, Choice::default());

        let named = dcdns.iter().flat_map(|dcdn| &dcdn.named_translated);
        let named = named.chain(&map.named_translated).copied().collect();
        Ok(Self {
            trie: Trie::build(&partition.classes, &translated::unnamed(named))
                .map_err(|_| blame(&dcdns, |d| d.classes.len()))?,
            hosts,
            routes,
            plans: plans.into_iter().map(|list| stretches[list as usize].clone()).collect(),
            plans_per_class,
            candidates,
            counters: Counters::new(service_counters.counters().end, threads),
            target_cache: TargetCache::default(),
            longest_reload: services
                .iter()
                .map(|it| it.steering_ttl.as_secs_f64())
                .fold(1.0, f64::max),
            layout,
            service_counters,
            destinations,
            choices,
            services,
            dcdns,
        })
    }

    /// The routes as they were compiled.
    pub fn route_map(&self) -> &Arc<RouteMap> {
        &self.routes.map
    }

    /// Every dCDN as it was compiled, in the order of the configuration.
    pub fn dcdns(&self) -> &[Arc<CompiledDcdn>] {
        &self.dcdns
    }

    /// A dCDN as it was compiled.
    pub fn dcdn(&self, name: &str) -> Option<&CompiledDcdn> {
        self.dcdns.iter().map(Arc::as_ref).find(|dcdn| dcdn.policy.name == name)
    }

    /// An address that some dCDN covers, drawn evenly over ranges rather than over addresses, so
    /// that a benchmark meets the fragmented parts of the table too.
    pub fn covered_address(&self, mut random: impl FnMut() -> u128) -> Option<IpAddr> {
        let mut pick = |count: usize| (random() % count.max(1) as u128) as usize;
        let span = (0..64).find_map(|_| {
            let classes = &self.dcdns.get(pick(self.dcdns.len()))?.classes;
            let (span, class) = classes.run(pick(classes.len()))?;
            (class != 0).then_some(span)
        })?;
        let offset = random() % (span.last - span.first).saturating_add(1);
        Some(IpAddr::V6((span.first + offset).into()).to_canonical())
    }

    /// The map from address to class.
    pub fn trie(&self) -> &Trie {
        &self.trie
    }

    /// How many classes of addresses there are.
    pub fn class_count(&self) -> usize {
        self.plans.len() / self.plans_per_class.max(1)
    }

    #[inline(always)]
    pub(crate) fn candidates<'a>(
        &'a self,
        case: Case<'_>,
        kind: RequestKind,
        gates: &'a [Gate],
    ) -> Candidates<'a> {
        let Case { host, class, route, .. } = case;
        let plan = class as usize * self.plans_per_class
            + host.profile as usize * RequestKind::ALL.len()
            + kind as usize;
        let Range { start, end } =
            if host.is_undelegated { 0..0 } else { self.plans[plan].clone() };
        let (len, choices, first) = match route {
            0 => ((end - start) as usize, &self.choices[..], start),
            _ => {
                let (len, choices) = self.routes.choices(host, route);
                (len, choices, end)
            }
        };
        let destinations = &self.candidates[first as usize..];
        Candidates { is_routed: route > 0, len, choices, destinations, gates }
    }

    pub(crate) fn mode_of(&self, destination: usize) -> Mode {
        let destination = &self.destinations[destination];
        self.dcdns[destination.dcdn].offers[destination.offer].mode()
    }

    #[inline]
    pub(crate) fn dcdn_name(&self, destination: u32) -> &str {
        &self.dcdns[self.destinations[destination as usize].dcdn].policy.name
    }
}

/// Every destination, where each stands, and the first one of each dCDN.
fn destinations(dcdns: &[Arc<CompiledDcdn>]) -> (Vec<Destination>, Vec<Choice>, Vec<u32>) {
    let (mut destinations, mut choices, mut first_destinations) =
        (Vec::new(), Vec::new(), Vec::new());
    for (at, dcdn) in dcdns.iter().enumerate() {
        let policy = &dcdn.policy;
        let tier = dcdns.iter().filter(|other| other.policy.priority < policy.priority).count();
        first_destinations.push(destinations.len() as u32);
        let offers = dcdn.offers.iter().enumerate();
        destinations.extend(offers.map(|(offer, it)| Destination {
            dcdn: at,
            offer,
            target: it.target.clone(),
        }));
        choices.resize(destinations.len(), Choice::new(&policy.name, at, tier, policy.weight));
    }
    (destinations, choices, first_destinations)
}

/// Every host and fallback, and their views: the host group that each is at each of `dcdns`.
fn hosts(
    services: &[ServicePolicy],
    dcdns: &[&CompiledDcdn],
    of_service: impl Fn(usize) -> Host,
) -> (Hosts, Vec<Vec<u32>>) {
    let templates = dcdns.iter().filter_map(|it| it.policy.target.as_ref()?.template.clone());
    let (mut hosts, mut profiles) =
        (Hosts::new(templates.collect()), Interner::<Vec<u32>>::default());
    let mut named = BTreeMap::<usize, Vec<(&str, u32)>>::new();
    for key @ (listed, name) in dcdns.iter().flat_map(|it| it.group_of_named.keys()) {
        let host_group =
            |it: &&CompiledDcdn| *it.group_of_named.get(key).unwrap_or(&it.group_of_host[*listed]);
        named
            .entry(*listed)
            .or_default()
            .push((name, profiles.id(dcdns.iter().map(host_group).collect())));
    }
    let all = services
        .iter()
        .enumerate()
        .flat_map(|(at, it)| it.hosts.iter().map(move |name| (at, name)));
    for (listed, (service, name)) in all.enumerate() {
        let profile = profiles.id(dcdns.iter().map(|it| it.group_of_host[listed]).collect());
        let host = Host { name: name.as_str().into(), profile, ..of_service(service) };
        hosts.add(host, &services[service].paths, &named.remove(&listed).unwrap_or_default());
    }
    for (at, service) in services.iter().enumerate() {
        service
            .fallbacks()
            .for_each(|it| hosts.add_fallback(Host { name: it.host().into(), ..of_service(at) }));
    }
    (hosts, profiles.into_vec())
}

fn blame(dcdns: &[Arc<CompiledDcdn>], size: impl Fn(&CompiledDcdn) -> usize) -> TooComplex {
    let largest = dcdns.iter().max_by_key(|dcdn| size(dcdn));
    TooComplex::together(largest.map_or("", |dcdn| &dcdn.policy.name))
}

const MAX_PLANS: usize = 32_000_000;
const MAX_STEPS: usize = 20 * MAX_PLANS;
