//! Which of each service's routes holds each address.
//!
//! Ten thousand services name the same few hundred countries. So values that always occur together
//! are evaluated together, once, and the work does not grow with the number of routes.

use std::borrow::Cow;
use std::collections::BTreeMap;

use cdni_fci::{Area, Country, Finding, Findings, Footprint, Subdivision};
use foldhash::HashMap;
use ipnet::IpNet;

use super::cover::{Evaluator, FootprintRole, Interpretation};
use super::partition::Partition;
use super::{Documents, GeoSource, TooComplex};
use crate::ServicePolicy;
use crate::address::packed::PackedRanges;
use crate::address::range_map::Span;
use crate::address::translated;
use crate::base::interner::Interner;

/// The routes of all services, resolved to addresses.
#[derive(Debug)]
pub struct RouteMap {
    /// In a region, every service has one route.
    pub(crate) regions: PackedRanges,
    /// The NAT64 and 6to4 clients that a route names.
    pub(crate) named_translated: Vec<Span>,
    /// For each region and each map, the number of a route; 0 for none.
    pub(crate) numbers: Vec<u8>,
    pub(crate) maps: usize,
    /// Map 0 has no routes.
    pub(crate) map_of_service: Vec<u32>,
    consults_geo: bool,
    findings: Findings,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum FootprintValue<'a> {
    Block(IpNet),
    Country(Country),
    Subdivision(&'a Subdivision),
    Asn(u32),
    /// A list that is more than a union of those.
    Whole(&'a [Footprint]),
}

impl RouteMap {
    /// Evaluates every route's footprints.
    pub fn new(services: &[ServicePolicy], geo: &[GeoSource]) -> Result<Self, TooComplex> {
        let (mut sets, mut places) = (Interner::<&[Footprint]>::default(), Vec::new());
        let mut maps = Interner::starting_with(Vec::new());
        let map_of_service = Vec::from_iter(services.iter().enumerate().map(|(at, service)| {
            maps.id(Vec::from_iter(service.routes.iter().enumerate().map(|(number, route)| {
                let set = sets.id(&route.footprints) as usize;
                places.extend((set == places.len()).then(|| place(at, number)));
                set
            })))
        }));
        let (sets, maps) = (sets.into_vec(), maps.into_vec());

        let (groups, documents) = (groups(&sets), Documents::default());
        let mut evaluator = Evaluator::new(&documents, geo, false, None);
        let covers = groups.iter().map(|(list, users)| {
            evaluator.path = &places[users[0]];
            let cover = evaluator
                .list(list, Interpretation { role: FootprintRole::Grant, namespace: None });
            cover.map(u32::from)
        });
        let partition = Partition::of(covers.collect());
        if evaluator.work >= Evaluator::MAX_WORK || partition.class_count() * maps.len() > MAX_CELLS
        {
            return Err(TooComplex::of_routes());
        }

        let (mut regions, mut is_anywhere) =
            (Interner::<Vec<u8>>::default(), vec![false; sets.len()]);
        let everywhere = Vec::from_iter(sets.iter().map(|set| set.is_empty()));
        let region_of_class = Vec::from_iter((0..partition.class_count() as u32).map(|class| {
            let mut holds = everywhere.clone();
            for &set in partition.members(class).iter().flat_map(|&(group, _)| &groups[group].1) {
                (holds[set], is_anywhere[set]) = (true, true);
            }
            let first = |map: &Vec<usize>| {
                map.iter().position(|&set| holds[set]).map_or(0, |at| at as u8 + 1)
            };
            regions.id(maps.iter().map(first).collect())
        }));
        let runs = partition.classes.map(|class| region_of_class[class as usize]);
        let mut map = Self {
            regions: PackedRanges::from(&runs),
            named_translated: translated::named_in(&runs).collect(),
            numbers: regions.into_vec().concat(),
            maps: maps.len(),
            map_of_service,
            consults_geo: evaluator.consults_geo,
            findings: std::mem::take(&mut evaluator.findings),
        };
        if map.findings.is_empty() {
            map.findings = map.unreached(&maps, |set| is_anywhere[set] || everywhere[set]);
        }
        Ok(map)
    }

    /// Whether other geo data could change it.
    pub fn consults_geo(&self) -> bool {
        self.consults_geo
    }

    /// What could not be evaluated, and the routes that nobody takes.
    pub fn findings(&self) -> &Findings {
        &self.findings
    }

    fn unreached(&self, maps: &[Vec<usize>], is_anywhere: impl Fn(usize) -> bool) -> Findings {
        let mut is_taken = Vec::from_iter(maps.iter().map(|map| vec![false; map.len() + 1]));
        for (at, &number) in self.numbers.iter().enumerate() {
            is_taken[at % self.maps][usize::from(number)] = true;
        }
        let mut findings = Findings::default();
        for (service, &map) in self.map_of_service.iter().enumerate() {
            let routes = maps[map as usize].iter().zip(&is_taken[map as usize][1..]).enumerate();
            for (route, (&set, _)) in routes.filter(|(_, (_, is_taken))| !**is_taken) {
                let (cause, cure) = match is_anywhere(set) {
                    true => (
                        "it is hidden, since earlier routes hold all of its clients",
                        "move it before them",
                    ),
                    false => (
                        "it can never match, since no address is in its footprints",
                        "mend them, or add geo data that has them",
                    ),
                };
                findings.push(Finding::warning(place(service, route), cause).with_cure(cure));
            }
        }
        findings
    }
}

fn place(service: usize, route: usize) -> String {
    format!("service {}, route {}", service + 1, route + 1)
}

/// Lists to evaluate, each with the sets that it is a part of.
fn groups<'a>(sets: &[&'a [Footprint]]) -> Vec<(Cow<'a, [Footprint]>, Vec<usize>)> {
    let mut users = HashMap::<FootprintValue<'_>, Vec<usize>>::default();
    for (at, set) in sets.iter().enumerate().filter(|(_, set)| !set.is_empty()) {
        let mut values = Vec::new();
        if !matches!(set, [only] if take_values(only, &mut values)) {
            values = vec![FootprintValue::Whole(set)];
        }
        values.into_iter().for_each(|value| users.entry(value).or_default().push(at));
    }
    let (mut groups, mut alike) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
    for (value, users) in users {
        match value {
            FootprintValue::Whole(list) => groups.push((Cow::Borrowed(list), users)),
            _ => alike.entry(users).or_default().push(value),
        }
    }
    groups.extend(alike.into_iter().map(|(users, values)| (vec![union(&values)].into(), users)));
    groups.sort_by(|a, b| a.1.cmp(&b.1));
    groups
}

/// Returns whether the footprint is no more than its values.
fn take_values<'a>(footprint: &'a Footprint, values: &mut Vec<FootprintValue<'a>>) -> bool {
    match &footprint.area {
        _ if !footprint.sources.is_empty() => return false,
        Area::Ipv4(blocks) | Area::Ipv6(blocks) => {
            values.extend(blocks.iter().copied().map(FootprintValue::Block))
        }
        Area::Country(codes) => values.extend(codes.iter().copied().map(FootprintValue::Country)),
        Area::Subdivision(codes) => values.extend(codes.iter().map(FootprintValue::Subdivision)),
        Area::Asn(numbers) => values.extend(numbers.iter().copied().map(FootprintValue::Asn)),
        Area::Union(members) => return members.iter().all(|it| take_values(it, values)),
        _ => return false,
    }
    true
}

fn union(values: &[FootprintValue<'_>]) -> Footprint {
    let (mut blocks, mut countries, mut subdivisions, mut asns) = (vec![], vec![], vec![], vec![]);
    for value in values {
        match *value {
            FootprintValue::Block(block) => blocks.push(block),
            FootprintValue::Country(code) => countries.push(code),
            FootprintValue::Subdivision(code) => subdivisions.push(code.to_owned()),
            FootprintValue::Asn(number) => asns.push(number),
            FootprintValue::Whole(_) => {}
        }
    }
    let (ipv4, ipv6): (Vec<_>, Vec<_>) = blocks.into_iter().partition(|it| it.addr().is_ipv4());
    let areas = [
        (ipv4.len(), Area::Ipv4(ipv4)),
        (ipv6.len(), Area::Ipv6(ipv6)),
        (countries.len(), Area::Country(countries)),
        (subdivisions.len(), Area::Subdivision(subdivisions)),
        (asns.len(), Area::Asn(asns)),
    ];
    Area::Union(
        areas.into_iter().filter(|(count, _)| *count > 0).map(|(_, it)| it.into()).collect(),
    )
    .into()
}

/// Classes of addresses, times the services whose routes differ in their footprints.
const MAX_CELLS: usize = 128_000_000;
