//! Lays all dCDNs over each other into the tables that requests read.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use cdni_fci::Endpoint;
use ipnet::IpNet;

use super::counters::Counters;
use super::flows::FlowLayout;
use super::hosts::{Host, Hosts};
use super::offers::{BLOCK, OfferSets, OfferSetsBuilder};
use super::price_regions::PriceRegions;
use super::routes::Routes;
use super::service_counters::ServiceCounters;
use super::target_cache::TargetCache;
use crate::address::translated;
use crate::base::bits::set_bits;
use crate::base::interner::Interner;
use crate::compile::Partition;
use crate::model::overrides::OverrideArea;
use crate::model::request::RequestKind;
use crate::{
    CompiledDcdn, GeoSource, Mode, OverrideScopes, RouteMap, ServicePolicy, Target, TooComplex,
    Trie,
};

/// The part of a snapshot that changes only with the documents.
#[derive(Debug)]
pub struct Tables {
    pub(crate) trie: Trie,
    pub(crate) hosts: Hosts,
    pub(crate) routes: Routes,
    pub(crate) price_regions: PriceRegions,
    /// For each class, host profile and kind of request, the id of a set in `offers`.
    offer_ids: Vec<u32>,
    ids_per_class: usize,
    pub(crate) offers: OfferSets,
    /// Every offer of every dCDN, in order.
    pub(crate) destinations: Vec<Destination>,
    pub(crate) layout: FlowLayout,
    pub(crate) service_counters: ServiceCounters,
    pub(crate) counters: Counters,
    pub(crate) target_cache: TargetCache,
    /// The longest `steering_ttl`, in seconds.
    pub(crate) longest_reload: f64,
    pub(crate) services: Arc<[ServicePolicy]>,
    pub(crate) dcdns: Vec<Arc<CompiledDcdn>>,
}

/// An offer of some dCDN, numbered among those of all.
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
        let routes = RouteMap::new(&services, &OverrideScopes::default(), &[])?;
        Self::link_with(Arc::new(routes), services, dcdns, threads)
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
        let (destinations, first_destinations) = destinations(&dcdns);
        let layout = FlowLayout::new(&services, destinations.len());
        let service_counters = ServiceCounters::new(&services, dcdns.len(), layout.counters());
        let (mut routes, first_fallbacks) = Routes::new(map.clone(), &services);
        let (hosts, profiles) = hosts(&services, &dcdns, map.scopes(), |at| Host {
            service: at as u32,
            group: layout.group_of(at) as u32,
            rows: service_counters.of(at),
            route_list: map.list_of_service[at],
            first_fallback: first_fallbacks[at],
            is_listed: true,
            may_deny: services[at].denies_any(),
            ..Host::default()
        });

        let maps = dcdns.iter().map(|dcdn| dcdn.classes.unpack());
        let regions = (map.array_of_region.len() > 1).then(|| map.regions.unpack());
        let partition = Partition::of(maps.chain(regions).collect());
        let ids_per_class = profiles.len() * RequestKind::ALL.len();
        let too_large = || blame(&dcdns, |dcdn| dcdn.rows.len() * dcdn.rows[0].len());
        if partition.class_count().saturating_mul(ids_per_class) > MAX_ENTRIES {
            return Err(too_large());
        }

        let mut offers = OfferSetsBuilder::new(dcdns.len() + 1);
        let (mut offer_ids, mut set, mut steps) = (Vec::new(), Vec::new(), 0);
        for class in 0..partition.class_count() as u32 {
            let mut members = partition.members(class);
            let region = members.pop_if(|(input, _)| *input == dcdns.len()).map_or(0, |(_, it)| it);
            routes.array_of_class.push(map.array_of_region[region as usize]);
            routes.cohort_of_class.push(map.cohort_of_region[region as usize]);
            steps += members.len() * ids_per_class;
            if steps > MAX_STEPS || offers.bytes() > MAX_OFFER_BYTES {
                return Err(too_large());
            }
            for (profile, kind) in
                profiles.iter().flat_map(|it| RequestKind::ALL.map(|kind| (it, kind)))
            {
                set.clear();
                set.extend(members.iter().filter_map(|&(dcdn, row)| {
                    let cell = profile[dcdn] as usize * RequestKind::ALL.len() + kind as usize;
                    let offer = dcdns[dcdn].rows[row as usize][cell]?;
                    Some((dcdn, first_destinations[dcdn] + offer))
                }));
                set.push((dcdns.len(), layout.fallback()));
                offer_ids.push(offers.id(&set));
            }
        }

        let named = dcdns.iter().flat_map(|dcdn| &dcdn.named_translated);
        let named = named.chain(&map.named_translated).copied().collect();
        Ok(Self {
            trie: Trie::build(&partition.classes, &translated::unnamed(named))
                .map_err(|_| blame(&dcdns, |d| d.classes.len()))?,
            hosts,
            routes,
            price_regions: PriceRegions::new(map, &dcdns),
            offer_ids,
            ids_per_class,
            offers: offers.finish(),
            counters: Counters::new(service_counters.counters().end, threads),
            target_cache: TargetCache::default(),
            longest_reload: services
                .iter()
                .map(|it| it.steering_ttl.as_secs_f64())
                .fold(1.0, f64::max),
            layout,
            service_counters,
            destinations,
            services,
            dcdns,
        })
    }

    /// The same dCDNs and services, for other scopes of overrides. No thread has counters of its own.
    pub fn with_scopes(
        &self,
        scopes: &OverrideScopes,
        geo: &[GeoSource],
    ) -> Result<Self, TooComplex> {
        let routes = match self.route_map() {
            known if known.scopes() == scopes => known.clone(),
            _ => Arc::new(RouteMap::new(&self.services, scopes, geo)?),
        };
        Self::link_with(routes, self.services.clone(), self.dcdns.clone(), 0)
    }

    /// The routes as they were compiled.
    pub fn route_map(&self) -> &Arc<RouteMap> {
        &self.routes.map
    }

    /// What is lost if there are too many services to count each apart.
    pub fn finding(&self) -> Option<cdni_fci::Finding> {
        self.layout.finding(&self.services)
    }

    /// Every dCDN as it was compiled, in the order of the configuration.
    pub fn dcdns(&self) -> &[Arc<CompiledDcdn>] {
        &self.dcdns
    }

    /// A dCDN as it was compiled.
    pub fn dcdn(&self, name: &str) -> Option<&CompiledDcdn> {
        self.dcdns.iter().map(Arc::as_ref).find(|dcdn| dcdn.policy.name == name)
    }

    /// The dCDNs that have a target at a host, as a player names it.
    pub fn dcdns_serving(&self, endpoint: &Endpoint) -> Vec<&str> {
        let at_host = self.destinations.iter().filter(|it| it.target.may_be(endpoint));
        let mut names = Vec::from_iter(at_host.map(|it| &*self.dcdns[it.dcdn].policy.name));
        names.dedup();
        names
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
        self.offer_ids.len() / self.ids_per_class.max(1)
    }

    /// The index, in the configuration, of the service that has this host and path; a DNS query
    /// has no path. Fallbacks that are in no service's list of hosts have no service.
    #[inline]
    pub fn service_of(&self, host: &str, path: Option<&str>) -> Option<usize> {
        self.hosts.find(host, path).filter(|host| host.is_listed).map(Host::service)
    }

    /// The block around an address, if no footprint singles it out: that is, if it is treated
    /// like an address that cannot be any client's.
    pub(crate) fn unnamed_block(&self, address: IpAddr) -> Option<IpNet> {
        let nowhere = match address.to_canonical() {
            IpAddr::V4(_) => IpAddr::V4(Ipv4Addr::BROADCAST),
            IpAddr::V6(_) => IpAddr::V6(Ipv6Addr::from_bits(u128::MAX)),
        };
        (self.trie.class(address) == self.trie.class(nowhere)).then(|| self.trie.scope(address))
    }

    /// Those that some client of an area is offered. Empty until the tables have that area.
    pub(crate) fn destinations_in(
        &self,
        area: &OverrideArea,
    ) -> impl Iterator<Item = &Destination> {
        let (map, mut sets) = (&self.routes.map, BTreeSet::<u32>::new());
        let area = map.index_of(area).map(|at| at as u32);
        for (ids, &cohort) in
            self.offer_ids.chunks(self.ids_per_class).zip(&self.routes.cohort_of_class)
        {
            if area.is_some_and(|area| map.areas_of_cohort[cohort as usize].contains(&area)) {
                sets.extend(ids);
            }
        }
        let blocks = (self.dcdns.len() + 1).div_ceil(BLOCK) as u16;
        let blocks = sets
            .into_iter()
            .flat_map(move |set| (0..blocks).map(move |at| self.offers.get(set, at)));
        let all =
            blocks.flat_map(|(dcdns, destinations)| set_bits(dcdns).map(|bit| destinations[bit]));
        all.filter_map(|at| self.destinations.get(at as usize))
    }

    /// The id of the set of offers for a request.
    #[inline(always)]
    pub(crate) fn offers_for(&self, class: u32, host: &Host, kind: RequestKind) -> u32 {
        if host.is_undelegated {
            return OfferSets::EMPTY;
        }
        let within_class = host.profile as usize * RequestKind::ALL.len() + kind as usize;
        self.offer_ids[class as usize * self.ids_per_class + within_class]
    }

    pub(crate) fn mode_of(&self, destination: usize) -> Mode {
        let destination = &self.destinations[destination];
        self.dcdns[destination.dcdn].offers[destination.offer].mode()
    }

    #[inline]
    pub(crate) fn dcdn_at(&self, destination: u32) -> &CompiledDcdn {
        &self.dcdns[self.destinations[destination as usize].dcdn]
    }

    #[inline]
    pub(crate) fn dcdn_name(&self, destination: u32) -> &str {
        &self.dcdn_at(destination).policy.name
    }
}

/// Every destination, and the first one of each dCDN.
fn destinations(dcdns: &[Arc<CompiledDcdn>]) -> (Vec<Destination>, Vec<u32>) {
    let (mut all, mut firsts) = (Vec::new(), Vec::new());
    for (dcdn, compiled) in dcdns.iter().enumerate() {
        firsts.push(all.len() as u32);
        let offers = compiled.offers.iter().enumerate();
        all.extend(offers.map(|(offer, it)| Destination {
            dcdn,
            offer,
            target: it.target.clone(),
        }));
    }
    (all, firsts)
}

/// Every host and fallback, and their profiles: the group that a host is in at each of `dcdns`.
fn hosts(
    services: &[ServicePolicy],
    dcdns: &[Arc<CompiledDcdn>],
    scopes: &OverrideScopes,
    of_service: impl Fn(usize) -> Host,
) -> (Hosts, Vec<Vec<u32>>) {
    let templates = dcdns.iter().filter_map(|it| it.policy.target.as_ref()?.template.clone());
    let (mut hosts, mut profiles) =
        (Hosts::new(templates.collect()), Interner::<Vec<u32>>::default());
    let mut named = BTreeMap::<usize, Vec<(&str, u32)>>::new();
    for key @ (listed, name) in dcdns.iter().flat_map(|it| it.group_of_named.keys()) {
        let host_group = |it: &Arc<CompiledDcdn>| {
            *it.group_of_named.get(key).unwrap_or(&it.group_of_host[*listed])
        };
        named
            .entry(*listed)
            .or_default()
            .push((name, profiles.id(dcdns.iter().map(host_group).collect())));
    }
    let is_named = |it: &ServicePolicy| {
        !scopes.denied_services.is_empty() && scopes.denied_services.contains(&it.name())
    };
    let is_protected = |it: &ServicePolicy| it.has_tokens || it.denies_any() || is_named(it);
    let protected = services.iter().filter(|it| is_protected(it));
    let wildcards = BTreeSet::from_iter(
        protected.flat_map(|it| &it.hosts).filter_map(|it| it.strip_prefix('*')),
    );
    let all = services
        .iter()
        .enumerate()
        .flat_map(|(at, it)| it.hosts.iter().map(move |name| (at, name)));
    for (listed, (service, name)) in all.enumerate() {
        let profile = profiles.id(dcdns.iter().map(|it| it.group_of_host[listed]).collect());
        let mut host = Host { name: name.as_str().into(), profile, ..of_service(service) };
        host.is_protected = is_protected(&services[service])
            || name.match_indices('.').any(|(at, _)| wildcards.contains(&name[at..]));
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

const MAX_ENTRIES: usize = 32_000_000;
const MAX_STEPS: usize = 20 * MAX_ENTRIES;
const MAX_OFFER_BYTES: usize = 1 << 30;
