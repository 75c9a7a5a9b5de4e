//! The rules that make a dCDN a candidate, given the capabilities that cover a client.

use std::collections::BTreeMap;
use std::fmt;

use cdni_fci::{Advertisement, CapabilityValue as Value, Endpoint, RedirectTarget, Scheme};

use foldhash::{HashMap, HashSet};

use super::host_groups::suffixes;
use super::host_groups::{HostGroup, HostList};
use crate::model::request::RequestKind;
use crate::model::target::Target;
use crate::model::template::RequestedHost;
use crate::{DcdnPolicy, Requirements, ServicePolicy};

/// The footprints that hold a client. Numbers index the advertisement's capabilities, in order.
#[derive(Default)]
pub(super) struct Coverage<'a> {
    pub(super) granted: Vec<usize>,
    pub(super) limited: Vec<usize>,
    /// These index the contract's limits.
    pub(super) contracted: Vec<usize>,
    /// The named footprints through which targets hold it.
    pub(super) target_names: Vec<(usize, &'a str)>,
    pub(super) in_contract: bool,
}

/// Why a dCDN is not a candidate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ineligibility {
    NotAllowed,
    Empty,
    OutsideContract,
    OutsideLimits,
    NoTarget,
    LacksScheme(Scheme),
    Lacks(&'static str),
}

impl fmt::Display for Ineligibility {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NotAllowed => "the service may not use it",
            Self::Empty => "its advertisement is empty",
            Self::OutsideContract => "the client is outside its configured footprints",
            Self::OutsideLimits => "it advertises only limits, and none covers the client",
            Self::NoTarget => "it has no target for this client, host and mode",
            Self::LacksScheme(scheme) => return write!(f, "no {PROTOCOL} offers {scheme} here"),
            Self::Lacks(capability) => {
                return write!(f, "no {capability} offers what is needed here");
            }
        })
    }
}

pub(super) struct CapabilityRules<'a> {
    advertisement: &'a Advertisement,
    policy: &'a DcdnPolicy,
    parents: BTreeMap<&'a str, &'a str>,
    /// The types that occur at all. One that is absent constrains nothing.
    types: Vec<&'static str>,
    /// For each capability, the number of limits before it.
    limits_before: Vec<u32>,
    advertised_limits: u32,
    /// A wildcard is there without its `*`.
    our_hosts: HashSet<&'a str>,
    /// The configured one.
    pub(super) target: Option<Target>,
}

impl<'a> CapabilityRules<'a> {
    pub(super) fn new(
        documents: &'a super::Documents,
        policy: &'a DcdnPolicy,
        services: &'a [ServicePolicy],
    ) -> Self {
        let advertisement = &*documents.advertisement;
        let values = || advertisement.capabilities.iter().map(|capability| &capability.value);
        let mut types: Vec<_> = values().map(Value::type_name).collect();
        types.sort_unstable();
        types.dedup();
        let mut limits = 0;
        let limits_before = values().map(|value| {
            let before = limits;
            limits += if let Value::CapacityLimits(list) = value { list.len() as u32 } else { 0 };
            before
        });
        let limits_before = limits_before.collect();
        let our_hosts =
            services.iter().flat_map(|it| &it.hosts).map(|it| it.trim_start_matches('*')).collect();
        // A template is probed and reported on by one host: an exact one, if there is any.
        let served =
            services.iter().filter(|it| it.leads_to(&policy.name)).flat_map(|it| &it.hosts);
        let example = served.min_by_key(|host| host.starts_with('*')).map_or("*", String::as_str);
        let target =
            policy.target.as_ref().map(|it| it.for_host(RequestedHost::example_of(example)));
        Self {
            advertisement,
            policy,
            parents: documents.catalog.parents(),
            types,
            limits_before,
            advertised_limits: limits,
            our_hosts,
            target,
        }
    }

    /// Whether a client sent there would come back to us.
    pub(super) fn is_ours(&self, target: &Endpoint) -> bool {
        [target.host()]
            .into_iter()
            .chain(suffixes(target.host()))
            .any(|it| self.our_hosts.contains(it))
    }

    /// Whether coverage has to be inferred from the footprints of limits, as with Traffic Control.
    pub(super) fn limits_grant(&self) -> bool {
        self.policy.advertises
            && self.policy.footprints.is_empty()
            && ![PROTOCOL, MODE, TARGET].iter().any(|t| self.has(t))
    }

    pub(super) fn has_any_target(&self) -> bool {
        self.has(TARGET) || self.policy.target.is_some()
    }

    pub(super) fn target(
        &self,
        coverage: &Coverage<'_>,
        host_group: &HostGroup<'_>,
        kind: RequestKind,
    ) -> Result<Target, Ineligibility> {
        let granted = || coverage.granted.iter().map(|&at| self.value(at));
        if self.types.is_empty() && self.policy.advertises {
            return Err(Ineligibility::Empty);
        }
        if !coverage.in_contract {
            return Err(Ineligibility::OutsideContract);
        }
        if self.limits_grant()
            && !granted().any(|value| matches!(value, Value::CapacityLimits(l) if !l.is_empty()))
        {
            return Err(Ineligibility::OutsideLimits);
        }
        let need = |type_name, offers: &dyn Fn(&Value) -> bool| {
            let met = granted().any(|value| value.type_name() == type_name && offers(value));
            if met || !self.has(type_name) { Ok(()) } else { Err(Ineligibility::Lacks(type_name)) }
        };
        need(MODE, &|value| {
            lists(value, if kind == RequestKind::Dns { "DNS-I" } else { "HTTP-I" })
        })?;

        let target = self.choose_target(coverage, host_group, kind);
        let target =
            target.filter(|it| !self.is_ours(&it.form.host)).ok_or(Ineligibility::NoTarget)?;
        let scheme = kind.scheme().map(|asked| target.form.scheme.unwrap_or(asked));
        need(PROTOCOL, &|value| {
            names(value).iter().any(|name| scheme.is_none() || Scheme::of_protocol(name) == scheme)
        })
        .map_err(|refusal| scheme.map_or(refusal, Ineligibility::LacksScheme))?;

        let requires = host_group.requires;
        for protocol in &requires.acquisition_protocols {
            need("FCI.AcquisitionProtocol", &|value| lists(value, protocol))?;
        }
        for name in &requires.metadata {
            need("FCI.Metadata", &|value| lists(value, name))?;
        }
        let record_type = requires.logging_record_type.as_deref();
        if record_type.is_some() {
            need("FCI.Logging", &|value| logs(value, record_type, None))?;
        }
        for field in &requires.logging_fields {
            need("FCI.Logging", &|value| logs(value, record_type, Some(field)))?;
        }
        Ok(target)
    }

    /// The limits that apply, numbered in document order and then in the contract's.
    pub(super) fn limits(&self, coverage: &Coverage<'_>, host_group: &HostGroup<'_>) -> Vec<u32> {
        let mut applying = Vec::new();
        for &at in &coverage.limited {
            let Value::CapacityLimits(limits) = self.value(at) else { continue };
            let numbered = limits.iter().zip(self.limits_before[at]..);
            let own = numbered
                .filter(|(it, at)| host_group.is_in(HostList::OfLimit(*at as usize), &it.hosts));
            applying.extend(own.map(|(_, at)| at));
        }
        applying.extend(coverage.contracted.iter().map(|&at| self.advertised_limits + at as u32));
        applying
    }

    /// About how many steps [`target`](Self::target) and [`limits`](Self::limits) take.
    pub(super) fn work(&self, coverage: &Coverage<'_>, host_group: &HostGroup<'_>) -> usize {
        let Requirements { acquisition_protocols, metadata, logging_fields, .. } =
            host_group.requires;
        let searches = 1 + acquisition_protocols.len() + metadata.len() + logging_fields.len();
        let size = |at: &usize| match self.value(*at) {
            Value::CapacityLimits(limits) => limits.len(),
            Value::Logging { fields, .. } => fields.as_ref().map_or(0, Vec::len),
            value => names(value).len(),
        };
        let [granted, limited] =
            [&coverage.granted, &coverage.limited].map(|it| it.iter().map(size).sum::<usize>());
        coverage.granted.len()
            + 8 * coverage.target_names.len()
            + (searches * granted + limited) / 16
    }

    /// One that names the host beats one for all hosts, then a lower named footprint beats its
    /// ancestor, then the first wins.
    fn choose_target(
        &self,
        coverage: &Coverage<'_>,
        host_group: &HostGroup<'_>,
        kind: RequestKind,
    ) -> Option<Target> {
        if !self.has(TARGET) {
            return self.target.clone();
        }
        let speaks = |at, target: &RedirectTarget| {
            let has_member =
                if kind == RequestKind::Dns { target.dns.is_some() } else { target.http.is_some() };
            // One with neither member withdraws both (RFC 8804 §2).
            let is_bare = target.dns.is_none() && target.http.is_none();
            (has_member || is_bare)
                && host_group.is_in(HostList::OfTarget(at), &target.redirecting_hosts)
        };
        let mut contenders: Vec<(usize, &RedirectTarget)> = Vec::new();
        for &at in &coverage.granted {
            if let Value::RedirectTarget(target) = self.value(at) {
                contenders.extend(speaks(at, target).then_some((at, target)));
            }
        }
        if contenders.iter().any(|(_, target)| target.redirecting_hosts.is_some()) {
            contenders.retain(|(_, target)| target.redirecting_hosts.is_some());
        }
        let mut names = HashMap::<usize, Vec<&str>>::default();
        coverage.target_names.iter().for_each(|&(at, uri)| names.entry(at).or_default().push(uri));
        let mut ancestors = HashSet::default();
        for uri in contenders.iter().filter_map(|(at, _)| names.get(at)).flatten() {
            // Above one that is known, all are.
            _ = self.ancestors(uri).all(|ancestor| ancestors.insert(ancestor));
        }
        let is_outranked =
            |at| names.get(&at).is_some_and(|uris| uris.iter().all(|uri| ancestors.contains(uri)));
        let (_, winner) =
            contenders.iter().find(|(at, _)| !is_outranked(*at)).or(contenders.first())?;
        match kind {
            RequestKind::Dns => winner.dns.clone()?.map(Target::from),
            _ => winner.http.clone()?.map(Target::from),
        }
    }

    fn ancestors(&self, uri: &str) -> impl Iterator<Item = &'a str> {
        let parent = |uri: &str| self.parents.get(uri).copied();
        std::iter::successors(parent(uri), move |uri| parent(uri))
            .take(cdni_fci::NamedFootprint::MAX_DEPTH)
    }

    fn has(&self, type_name: &str) -> bool {
        self.types.contains(&type_name)
    }

    fn value(&self, capability: usize) -> &'a Value {
        &self.advertisement.capabilities[capability].value
    }
}

fn names(value: &Value) -> &[String] {
    match value {
        Value::DeliveryProtocols(names)
        | Value::AcquisitionProtocols(names)
        | Value::RedirectionModes(names)
        | Value::Metadata(names) => names,
        _ => &[],
    }
}

fn lists(value: &Value, wanted: &str) -> bool {
    names(value).iter().any(|name| name.eq_ignore_ascii_case(wanted))
}

/// Without `fields`, every optional field is supported (RFC 8008 §5.6).
fn logs(value: &Value, wanted_type: Option<&str>, wanted_field: Option<&String>) -> bool {
    let Value::Logging { record_type, fields, .. } = value else { return false };
    wanted_type.is_none_or(|wanted| wanted == record_type)
        && wanted_field.zip(fields.as_ref()).is_none_or(|(wanted, fields)| fields.contains(wanted))
}

const PROTOCOL: &str = "FCI.DeliveryProtocol";
const MODE: &str = "FCI.RedirectionMode";
const TARGET: &str = "FCI.RedirectTarget";
