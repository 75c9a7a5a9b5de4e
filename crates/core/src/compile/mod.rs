//! From documents to tables, in two stages.
//!
//! Each dCDN is compiled alone into classes of addresses and what it offers them, so that a
//! change, or a fault, touches only that dCDN. [`Tables::link`] then lays all of them over each
//! other and builds the trie.

mod advice;
mod catalog;
mod cohort_map;
mod cover;
mod documents;
mod explain;
mod host_groups;
mod limit_spec;
mod limit_values;
mod partition;
mod queries;
mod route_map;
mod rules;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use cdni_fci::{Endpoint, Findings};

pub use catalog::{Catalog, names_in};
pub use cohort_map::CohortMap;
pub use documents::{Documents, GeoSource, PidMap};
pub use explain::FootprintExplanation;
pub(crate) use limit_spec::LimitSpec;

pub(crate) use limit_values::LimitValue;
pub use limit_values::LimitValues;
pub(crate) use partition::Partition;
pub use route_map::RouteMap;

use self::cover::Evaluator;
use self::host_groups::HostGroups;
use self::queries::FootprintQuery;
use self::rules::{CapabilityRules, Coverage};
use crate::address::packed::PackedRanges;
use crate::address::range_map::{RangeMap, Span};
use crate::address::translated;
use crate::base::interner::Interner;
use crate::model::request::RequestKind;
use crate::model::target::Target;
use crate::{DcdnPolicy, Mode, ServicePolicy};

/// One dCDN's documents, reduced to what it offers each class of addresses.
#[derive(Debug)]
pub struct CompiledDcdn {
    pub(crate) policy: Arc<DcdnPolicy>,
    /// `None` until an advertisement has arrived.
    pub(crate) documents: Option<Documents>,
    geo: Vec<GeoSource>,
    consults_geo: bool,
    pub(crate) limits: Vec<LimitSpec>,
    /// The values that the limits had when it was compiled.
    pub(crate) limit_values: LimitValues,
    /// Each set of limits that apply together, in order.
    pub(crate) limit_sets: Vec<Vec<u32>>,
    pub(crate) offers: Vec<Offer>,
    /// Class 0 is offered nothing.
    pub(crate) classes: PackedRanges,
    /// The NAT64 and 6to4 clients that its footprints or its geo data name.
    pub(crate) named_translated: Vec<Span>,
    /// For each class, an offer for each host group and kind of request.
    pub(crate) rows: Vec<Vec<Option<u32>>>,
    /// The host group of every host of every service, in order.
    pub(crate) group_of_host: Vec<u32>,
    /// That of the hosts that it names under a wildcard, by the place of the wildcard among those.
    pub(crate) group_of_named: BTreeMap<(usize, String), u32>,
    findings: Findings,
}

/// A target, and the limits that a request sent there counts against.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Offer {
    pub(crate) target: Target,
    pub(crate) is_dns: bool,
    pub(crate) limit_set: usize,
}

impl Offer {
    pub(crate) fn mode(&self) -> Mode {
        if self.is_dns { Mode::Dns } else { Mode::Http }
    }
}

/// A dCDN's documents pass one of the bounds that keep compile time and memory in hand.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{} too complex: {excess}", if dcdn.is_empty() { "the routes are".into() } else { format!("the advertisement of {dcdn} is") })]
pub struct TooComplex {
    /// The dCDN at fault; empty for the services' routes.
    pub dcdn: String,
    excess: String,
}

impl TooComplex {
    fn of_routes() -> Self {
        let excess =
            "they tell too many sets of addresses apart; let more services share their footprints";
        Self { dcdn: String::new(), excess: excess.into() }
    }

    pub(crate) fn together(dcdn: &str) -> Self {
        let excess = "together with the other dCDNs' it makes the tables too large";
        Self { dcdn: dcdn.into(), excess: excess.into() }
    }

    /// Puts it down to another dCDN: the one whose change it was that passed the bound.
    #[must_use]
    pub fn blaming(self, dcdn: &str) -> Self {
        Self { dcdn: dcdn.to_owned(), ..self }
    }
}

impl CompiledDcdn {
    /// A dCDN of which nothing is known yet. It covers nobody.
    pub fn absent(policy: Arc<DcdnPolicy>, services: &[ServicePolicy]) -> Self {
        Self {
            policy,
            documents: None,
            geo: Vec::new(),
            consults_geo: false,
            limits: Vec::new(),
            limit_values: LimitValues::default(),
            limit_sets: Vec::new(),
            offers: Vec::new(),
            classes: PackedRanges::from(&RangeMap::constant(0)),
            named_translated: Vec::new(),
            rows: vec![Vec::new()],
            group_of_host: vec![0; services.iter().map(|service| service.hosts.len()).sum()],
            group_of_named: BTreeMap::new(),
            findings: Findings::default(),
        }
    }

    /// Resolves every footprint and applies the rules to each class of addresses.
    pub fn new(
        policy: Arc<DcdnPolicy>,
        services: &[ServicePolicy],
        documents: Documents,
        geo: &[GeoSource],
    ) -> Result<Self, TooComplex> {
        let bound = |amount: usize, most: usize, what: &str| match amount <= most {
            true => Ok(()),
            false => Err(TooComplex {
                dcdn: policy.name.clone(),
                excess: format!("it has more than {most} {what}"),
            }),
        };
        let documents = if policy.advertises { documents } else { Documents::default() };
        let advertisement = &documents.advertisement;
        bound(advertisement.capabilities.len(), MAX_CAPABILITIES, "capabilities")?;
        bound(advertisement.limits().count(), MAX_LIMITS, "limits")?;

        let (mut host_groups, mut served) = (Interner::default(), BTreeSet::new());
        let listed = Vec::from_iter(
            services.iter().flat_map(|it| it.hosts.iter().map(move |host| (it, &**host))),
        );
        let by_host = HostGroups::new(&documents);
        let mut id_of = |at: usize, host: &str| {
            let id = host_groups.id(by_host.of(listed[at].0, host));
            served.extend(listed[at].0.may_use(&policy.name).then_some(id));
            id
        };
        let group_of_host =
            listed.iter().enumerate().map(|(at, (_, host))| id_of(at, host)).collect();
        let named = by_host.under_wildcards(&listed).into_iter();
        let group_of_named =
            named.map(|(at, host)| ((at, host.to_owned()), id_of(at, host))).collect();
        let host_groups = host_groups.into_vec();
        let namespaces: BTreeSet<_> =
            host_groups.iter().map(|host_group| host_group.namespace).collect();

        let rules = CapabilityRules::new(&documents, &policy, services);
        let queries = namespaces
            .iter()
            .flat_map(|&name| FootprintQuery::all(&documents, &policy, &rules, name));
        let queries: Vec<FootprintQuery<'_>> = queries.collect();
        let mut evaluator = Evaluator::new(&documents, geo, policy.unite_families, None);
        let answers = queries::evaluate_distinct(&queries, &mut evaluator);
        let held: usize = answers.iter().map(|(cover, _)| 4 * cover.len()).sum();
        bound(
            evaluator.work.max(held),
            Evaluator::MAX_WORK - 1,
            "steps of work in its footprints",
        )?;
        let sets = answers.into_iter().map(|(cover, it)| (cover.map(u32::from), it));
        let (sets, answers): (Vec<_>, Vec<_>) = sets.unzip();
        let partition = Partition::of(sets);
        bound(partition.class_count(), MAX_CLASSES, "classes of addresses")?;

        let mut limits = LimitSpec::all(&policy, advertisement);
        let (mut offers, mut limit_sets) = (Interner::default(), Interner::<Vec<u32>>::default());
        let mut rows =
            Interner::starting_with(vec![None; host_groups.len() * RequestKind::ALL.len()]);
        let mut row_of_class = Vec::new();
        let mut steps = 0;
        for class in 0..partition.class_count() as u32 {
            let members = partition.members(class);
            let holding = || members.iter().flat_map(|&(set, _)| &answers[set]);
            let (mut row, held) = (Vec::new(), holding().count());
            for (host_group, id) in host_groups.iter().zip(0..) {
                let own = holding()
                    .filter(|query| query.interpretation.namespace == host_group.namespace);
                let coverage: Coverage<'_> = own.map(|query| query.meaning).collect();
                let applying = rules.limits(&coverage, host_group);
                let known = limit_sets.len();
                let limit_set = limit_sets.id_of(&applying[..]) as usize;
                if limit_set == known {
                    steps += LimitSpec::note_together(&mut limits, &applying) / 16;
                }
                steps += 16 + held / 16 + rules.work(&coverage, host_group) + applying.len();
                bound(steps, MAX_STEPS, "combinations of class, host and capability")?;
                row.extend(RequestKind::ALL.map(|kind| {
                    let target = served
                        .get(&id)
                        .and_then(|_| rules.target(&coverage, host_group, kind).ok())?;
                    Some(offers.id(Offer { target, is_dns: kind == RequestKind::Dns, limit_set }))
                }));
            }
            bound(offers.len(), MAX_OFFERS, "combinations of target and limits")?;
            row_of_class.push(rows.id(row));
        }

        let (mut findings, offers) = (std::mem::take(&mut evaluator.findings), offers.into_vec());
        let is_futile = offers.is_empty() && findings.is_empty() && !served.is_empty();
        findings.extend(advice::on_targets(&documents, &policy, &rules, is_futile));
        findings.extend(advice::on_namespaces(&documents, &namespaces));
        let classes = partition.classes.map(|class| row_of_class[class as usize]);
        let consulted = geo
            .iter()
            .filter(|_| evaluator.consults_geo)
            .map(|it| &it.table)
            .chain(documents.feeds.values());
        Ok(Self {
            named_translated: translated::named_in(&classes)
                .chain(consulted.flat_map(|it| it.named_translated.iter().copied()))
                .collect(),
            classes: PackedRanges::from(&classes),
            rows: rows.into_vec(),
            offers,
            limit_sets: limit_sets.into_vec(),
            limit_values: LimitValues::with_contract(advertisement, &policy.limits),
            // Data that it never looked at must not be kept alive for its sake.
            geo: if evaluator.consults_geo { geo.to_vec() } else { Vec::new() },
            consults_geo: evaluator.consults_geo,
            documents: Some(documents.clone()),
            policy: policy.clone(),
            group_of_host,
            group_of_named,
            limits,
            findings,
        })
    }

    /// What it was compiled from.
    pub fn documents(&self) -> Option<&Documents> {
        self.documents.as_ref()
    }

    /// How the operator has configured it.
    pub fn policy(&self) -> &Arc<DcdnPolicy> {
        &self.policy
    }

    /// Every host, with its port if it has one, that it sends clients to.
    pub fn targets(&self) -> BTreeSet<&Endpoint> {
        self.offers.iter().map(|offer| &offer.target.form.host).collect()
    }

    /// Whether other geo data of the operator's could change it.
    pub fn consults_geo(&self) -> bool {
        self.consults_geo
    }

    /// The limits that a request sent to an offer counts against.
    pub(crate) fn limits_of(&self, offer: usize) -> &[u32] {
        &self.limit_sets[self.offers[offer].limit_set]
    }

    /// What could not be evaluated, and what looks like a mistake.
    pub fn findings(&self) -> &Findings {
        &self.findings
    }
}

const MAX_CAPABILITIES: usize = 20_000;
const MAX_LIMITS: usize = 10_000;
const MAX_CLASSES: usize = 100_000;
const MAX_OFFERS: usize = 50_000;
const MAX_STEPS: usize = 20_000_000;
