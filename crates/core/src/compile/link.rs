//! Lays all dCDNs over each other into the tables that requests read.

use std::borrow::Cow;
use std::net::IpAddr;
use std::ops::Range;
use std::sync::Arc;

use super::partition::Partition;
use super::{CompiledDcdn, TooComplex};
use crate::counters::Counters;
use crate::flow::Layout;
use crate::hosts::{Host, Hosts};
use crate::interner::Interner;
use crate::request::Lane;
use crate::snapshot::Gate;
use crate::target::Target;
use crate::{Mode, Reason, ServicePolicy, Trie, hash, translated};

/// The part of a snapshot that changes only with the documents.
#[derive(Debug)]
pub struct Tables {
    pub(crate) trie: Trie,
    pub(crate) hosts: Hosts,
    /// For each class, view and lane, a stretch of `candidates`.
    plans: Vec<Range<u32>>,
    plans_per_class: usize,
    /// Routes, by priority and then by name, so that the order of the configuration is no matter.
    candidates: Vec<u32>,
    /// Every offer of every dCDN, in order.
    pub(crate) outlets: Vec<Outlet>,
    pub(crate) fallbacks: Vec<Target>,
    pub(crate) layout: Layout,
    pub(crate) counters: Counters,
    /// The longest `steering_ttl`, in seconds.
    pub(crate) longest_reload: f64,
    pub(crate) services: Arc<[ServicePolicy]>,
    pub(crate) dcdns: Vec<Arc<CompiledDcdn>>,
}

#[derive(Debug)]
pub(crate) struct Outlet {
    pub(crate) dcdn: usize,
    /// Its place among the offers of that dCDN.
    pub(crate) offer: usize,
    pub(crate) target: Target,
    /// Its gate, fully open.
    pub(crate) gate: Gate,
}

impl Tables {
    /// Links dCDNs that were compiled for these services. Up to `threads` threads get counters of
    /// their own; more share one set.
    ///
    /// When all together are too much, the error names the most complex.
    pub fn link(
        services: Arc<[ServicePolicy]>,
        dcdns: Vec<Arc<CompiledDcdn>>,
        threads: usize,
    ) -> Result<Self, TooComplex> {
        let (outlets, first_outlets) = outlets(&dcdns);
        let mut order: Vec<usize> = (0..dcdns.len()).collect();
        order.sort_by_key(|&at| (dcdns[at].policy.priority, &dcdns[at].policy.name));

        let mut views = Interner::<Vec<u32>>::default();
        let host_count = services.iter().map(|service| service.hosts.len()).sum();
        let view_of =
            |host: usize| order.iter().map(|&at| dcdns[at].audience_of_host[host]).collect();
        let view_of_host: Vec<_> =
            (0..host_count).map(|host| views.id(view_of(host)) as usize).collect();
        let views = views.into_vec();

        let maps = order.iter().map(|&at| Cow::Borrowed(&dcdns[at].classes));
        let partition = Partition::of(maps.collect());
        let plans_per_class = views.len() * Lane::ALL.len();
        let too_large = || blame(&dcdns, |dcdn| dcdn.rows.len() * dcdn.rows[0].len());
        if partition.class_count().saturating_mul(plans_per_class) > MAX_PLANS {
            return Err(too_large());
        }

        let mut lists = Interner::<Vec<u32>>::default();
        let (mut plans, mut list, mut steps) = (Vec::new(), Vec::new(), 0);
        for class in 0..partition.class_count() as u32 {
            let members = partition.members(class);
            steps += members.len() * plans_per_class;
            if steps > MAX_STEPS {
                return Err(too_large());
            }
            for (view, lane) in views.iter().flat_map(|view| Lane::ALL.map(|lane| (view, lane))) {
                list.clear();
                list.extend(members.iter().filter_map(|&(place, row)| {
                    let cell = view[place] as usize * Lane::ALL.len() + lane as usize;
                    let offer = dcdns[order[place]].rows[row as usize][cell]?;
                    Some(first_outlets[order[place]] + offer)
                }));
                plans.push(lists.id_of(&list[..]));
            }
        }
        let mut candidates = Vec::new();
        let stretches: Vec<Range<u32>> = (lists.into_vec().into_iter())
            .map(|list| {
                let start = candidates.len() as u32;
                candidates.extend(list);
                start..candidates.len() as u32
            })
            .collect();

        let names: Vec<&str> = dcdns.iter().map(|dcdn| &*dcdn.policy.name).collect();
        let named = dcdns.iter().flat_map(|dcdn| &dcdn.named_translated).copied().collect();
        let layout = Layout::new(&services, outlets.len());
        Ok(Self {
            trie: Trie::build(&partition.classes, &translated::unnamed(named))
                .map_err(|_| blame(&dcdns, |d| d.classes.len()))?,
            hosts: Hosts::new(&services, &names, &view_of_host, &layout),
            plans: plans.into_iter().map(|list| stretches[list as usize].clone()).collect(),
            plans_per_class,
            candidates,
            fallbacks: services.iter().map(|service| service.fallback.clone().into()).collect(),
            counters: Counters::new(layout.counters(), threads),
            longest_reload: services
                .iter()
                .map(|it| it.steering_ttl.as_secs_f64())
                .fold(1.0, f64::max),
            layout,
            outlets,
            services,
            dcdns,
        })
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
            let run = pick(classes.len());
            (classes.values[run] != 0).then(|| classes.span(run))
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

    #[inline]
    pub(crate) fn candidates(&self, class: u32, host: &Host, lane: Lane) -> &[u32] {
        if host.is_fallback {
            return &[];
        }
        let plan =
            class as usize * self.plans_per_class + host.view * Lane::ALL.len() + lane as usize;
        let Range { start, end } = self.plans[plan];
        &self.candidates[start as usize..end as usize]
    }

    pub(crate) fn mode_of(&self, outlet: usize) -> Mode {
        let outlet = &self.outlets[outlet];
        self.dcdns[outlet.dcdn].offers[outlet.offer].mode()
    }

    #[inline]
    pub(crate) fn dcdn_name(&self, outlet: u32) -> &str {
        &self.dcdns[self.outlets[outlet as usize].dcdn].policy.name
    }
}

/// Every outlet, and the first one of each dCDN.
fn outlets(dcdns: &[Arc<CompiledDcdn>]) -> (Vec<Outlet>, Vec<u32>) {
    let (mut outlets, mut first_outlets) = (Vec::new(), Vec::new());
    for (at, dcdn) in dcdns.iter().enumerate() {
        let policy = &dcdn.policy;
        let tier = dcdns.iter().filter(|other| other.policy.priority < policy.priority).count();
        let gate = Gate {
            salt: hash::bytes(policy.name.as_bytes()),
            threshold: Gate::OPEN,
            tier: tier as u16,
            dcdn: at as u16,
            room: f32::INFINITY,
            inverse_weight: (1.0 / policy.weight) as f32,
            refusal: Reason::SoftLimit,
        };
        first_outlets.push(outlets.len() as u32);
        outlets.extend(dcdn.offers.iter().enumerate().map(|(offer, o)| Outlet {
            dcdn: at,
            offer,
            target: o.target.clone(),
            gate,
        }));
    }
    (outlets, first_outlets)
}

fn blame(dcdns: &[Arc<CompiledDcdn>], size: impl Fn(&CompiledDcdn) -> usize) -> TooComplex {
    let largest = dcdns.iter().max_by_key(|dcdn| size(dcdn));
    TooComplex {
        dcdn: largest.map(|dcdn| dcdn.policy.name.clone()).unwrap_or_default(),
        excess: "together with the other dCDNs' it makes the tables too large".into(),
    }
}

const MAX_PLANS: usize = 32_000_000;
const MAX_STEPS: usize = 20 * MAX_PLANS;
