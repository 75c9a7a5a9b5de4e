//! Which of each service's routes holds each address, and which overrides' footprints do.
//!
//! Ten thousand services name the same few hundred countries. So values that always occur together
//! are evaluated together, once, and the work does not grow with the number of routes.

use std::borrow::Cow;
use std::collections::BTreeMap;

use cdni_fci::{Area, Country, Finding, Findings, Footprint, Subdivision};
use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use super::cover::{Evaluator, FootprintRole, Interpretation};
use super::partition::Partition;
use super::{Documents, GeoSource, TooComplex};
use crate::address::packed::PackedRanges;
use crate::address::range_map::Span;
use crate::address::translated;
use crate::base::interner::Interner;
use crate::base::shared_arrays::{SharedArrays, SharedArraysBuilder};
use crate::model::overrides::OverrideArea;
use crate::{OverrideScopes, PlainValues, ServicePolicy};

/// The routes of all services, resolved to addresses.
#[derive(Debug)]
pub struct RouteMap {
    /// In a region, every service has one route, and all clients have one cohort.
    pub(crate) regions: PackedRanges,
    /// The NAT64 and 6to4 clients that a route names.
    pub(crate) named_translated: Vec<Span>,
    /// For each region, its array in `numbers`, and its cohort.
    pub(crate) array_of_region: Vec<u32>,
    pub(crate) cohort_of_region: Vec<u32>,
    /// A cohort is the clients whom the same areas hold. Cohort 0 is in none.
    pub(crate) areas_of_cohort: Vec<Vec<u32>>,
    scopes: OverrideScopes,
    index_of_area: HashMap<OverrideArea, usize>,
    /// For each list of routes, the number of the first that holds the region; 0 for none.
    pub(crate) numbers: SharedArrays,
    /// Services whose routes have the same footprints share a list. List 0 has no routes.
    pub(crate) list_of_service: Vec<u32>,
    consults_geo: bool,
    findings: Findings,
}

/// The footprints of a route or an override. If it denies, what cannot be evaluated holds everybody.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Set<'a> {
    footprints: &'a [Footprint],
    denies: bool,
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
    /// Evaluates the footprints of every route, and of overrides.
    pub fn new<'a>(
        services: &'a [ServicePolicy],
        scopes: &'a OverrideScopes,
        geo: &[GeoSource],
    ) -> Result<Self, TooComplex> {
        let (mut sets, mut places) = (Interner::<Set<'_>>::default(), Vec::new());
        let mut lists = Interner::starting_with(Vec::new());
        let mut add = |list: Vec<Set<'a>>, place: &dyn Fn(usize) -> String| {
            lists.id(Vec::from_iter(list.into_iter().enumerate().map(|(at, footprints)| {
                let set = sets.id(footprints) as usize;
                places.extend((set == places.len()).then(|| place(at)));
                set
            })))
        };
        let list_of_service = Vec::from_iter(services.iter().enumerate().map(|(at, service)| {
            add(
                service
                    .routes
                    .iter()
                    .map(|it| Set { footprints: &it.footprints, denies: it.denies })
                    .collect(),
                &|route| place(at, route),
            )
        }));
        let mut areas_of_set = HashMap::<usize, Vec<u32>>::default();
        for (area, index) in scopes.areas.iter().zip(0..) {
            let set =
                sets.id(Set { footprints: &area.footprints, denies: area.restricts }) as usize;
            places.extend((set == places.len()).then(|| "override or billing.prices".to_owned()));
            areas_of_set.entry(set).or_default().push(index);
        }
        let (sets, lists) = (sets.into_vec(), lists.into_vec());

        let (groups, documents) = (groups(&sets), Documents::default());
        let mut evaluator = Evaluator::new(&documents, geo, false, None);
        let covers = groups.iter().map(|(list, users)| {
            evaluator.path = &places[users[0]];
            let role =
                if sets[users[0]].denies { FootprintRole::Denial } else { FootprintRole::Grant };
            evaluator.list(list, Interpretation { role, namespace: None }).map(u32::from)
        });
        let partition = Partition::of(covers.collect());
        if evaluator.work >= Evaluator::MAX_WORK {
            return Err(TooComplex::of_routes());
        }

        let mut numbers = SharedArraysBuilder::new(lists.len());
        let of_sets = arrays_of_sets(&mut numbers, &lists, sets.len());
        let mut merged =
            |sets: &[usize]| numbers.least_of(sets.iter().map(|&it| of_sets[it]).collect());
        let everywhere =
            merged(&Vec::from_iter((0..sets.len()).filter(|&it| sets[it].footprints.is_empty())));
        let of_groups = Vec::from_iter(groups.iter().map(|(_, sets)| merged(sets)));
        let (mut regions, mut region_of_class) = (Interner::default(), Vec::new());
        let (mut has_addresses, mut steps) = (vec![false; groups.len()], 0);
        let areas_of_group = Vec::from_iter(groups.iter().map(|(_, sets)| {
            Vec::from_iter(sets.iter().flat_map(|it| areas_of_set.get(it)).flatten().copied())
        }));
        let mut cohorts = Interner::starting_with(Vec::<u32>::new());
        for class in 0..partition.class_count() as u32 {
            let (mut arrays, mut areas) = (vec![everywhere], Vec::new());
            for (group, _) in partition.members(class) {
                arrays.push(of_groups[group]);
                areas.extend(&areas_of_group[group]);
                has_addresses[group] = true;
            }
            steps += arrays.len() + areas.len();
            areas.sort_unstable();
            areas.dedup();
            region_of_class.push(regions.id((numbers.least_of(arrays), cohorts.id(areas))));
            if steps > MAX_STEPS || numbers.bytes() > MAX_BYTES {
                return Err(TooComplex::of_routes());
            }
        }
        let runs = partition.classes.map(|class| region_of_class[class as usize]);
        let (array_of_region, cohort_of_region) = regions.into_vec().into_iter().unzip();
        let mut map = Self {
            regions: PackedRanges::from(&runs),
            named_translated: translated::named_in(&runs).collect(),
            array_of_region,
            cohort_of_region,
            areas_of_cohort: cohorts.into_vec(),
            scopes: scopes.clone(),
            index_of_area: scopes.areas.iter().cloned().zip(0..).collect(),
            numbers: numbers.finish(),
            list_of_service,
            consults_geo: evaluator.consults_geo,
            findings: std::mem::take(&mut evaluator.findings),
        };
        if map.findings.is_empty() {
            let inhabited = groups.iter().zip(has_addresses).filter(|(_, has)| *has);
            let inhabited = HashSet::from_iter(inhabited.flat_map(|((_, sets), _)| sets));
            map.findings = map.unreached(&lists, |set| {
                inhabited.contains(&set) || sets[set].footprints.is_empty()
            });
        }
        Ok(map)
    }

    /// What it tells apart for overrides.
    pub fn scopes(&self) -> &OverrideScopes {
        &self.scopes
    }

    pub(crate) fn area_count(&self) -> usize {
        self.scopes.areas.len()
    }

    pub(crate) fn index_of(&self, area: &OverrideArea) -> Option<usize> {
        self.index_of_area.get(area).copied()
    }

    /// Whether other geo data could change it.
    pub fn consults_geo(&self) -> bool {
        self.consults_geo
    }

    /// What could not be evaluated, and the routes that nobody takes.
    pub fn findings(&self) -> &Findings {
        &self.findings
    }

    fn unreached(&self, lists: &[Vec<usize>], is_anywhere: impl Fn(usize) -> bool) -> Findings {
        let (taken, mut findings) =
            (self.numbers.entries(&self.array_of_region), Findings::default());
        for (service, &list) in self.list_of_service.iter().enumerate() {
            let routes = lists[list as usize].iter().enumerate();
            for (route, &set) in routes.filter(|&(at, _)| !taken.contains(&(list, at as u32 + 1))) {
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

/// For each set of footprints, an array with its number in each list that has it.
fn arrays_of_sets(
    numbers: &mut SharedArraysBuilder,
    lists: &[Vec<usize>],
    sets: usize,
) -> Vec<u32> {
    let mut uses = vec![Vec::new(); sets];
    for (list, index) in lists.iter().zip(0..) {
        list.iter()
            .zip(1..)
            .for_each(|(&set, number)| uses[set].push(numbers.single(index, number)));
    }
    uses.into_iter().map(|arrays| numbers.least_of(arrays)).collect()
}

fn place(service: usize, route: usize) -> String {
    format!("service {}, route {}", service + 1, route + 1)
}

/// Lists to evaluate, each with the sets that it is a part of.
fn groups<'a>(sets: &[Set<'a>]) -> Vec<(Cow<'a, [Footprint]>, Vec<usize>)> {
    let mut users = HashMap::<(FootprintValue<'_>, bool), Vec<usize>>::default();
    for (at, &Set { footprints: set, denies }) in
        sets.iter().enumerate().filter(|(_, it)| !it.footprints.is_empty())
    {
        let mut values = Vec::new();
        if !matches!(set, [only] if take_values(only, &mut values)) {
            values = vec![FootprintValue::Whole(set)];
        }
        values.into_iter().for_each(|value| users.entry((value, denies)).or_default().push(at));
    }
    let (mut groups, mut alike) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
    for ((value, _), users) in users {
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
    let mut all = PlainValues::default();
    for value in values {
        match *value {
            FootprintValue::Block(block) => all.blocks.push(block),
            FootprintValue::Country(code) => all.countries.push(code),
            FootprintValue::Subdivision(code) => all.subdivisions.push(code.to_owned()),
            FootprintValue::Asn(number) => all.asns.push(number),
            FootprintValue::Whole(_) => {}
        }
    }
    all.union()
}

/// For each class of addresses, the groups that hold it.
const MAX_STEPS: usize = 128_000_000;
const MAX_BYTES: usize = 256 << 20;
