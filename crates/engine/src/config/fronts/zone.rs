//! `[[zone]]`

use std::collections::BTreeMap;
use std::collections::HashSet;
use std::net::IpAddr;

use crate::config::{ConfigDuration, all_distinct, ensure};
use cdni_fci::{Endpoint, Finding};
use serde::Deserialize;
use ucdn_core::ServicePolicy;

use super::{Listen, Record};

/// `[[zone]]`
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct ZoneSection {
    /// The apex.
    pub(super) name: Endpoint,
    /// The first is also the SOA's primary.
    pub(super) nameservers: Vec<Endpoint>,
    /// The SOA's mailbox as a name; `hostmaster.` and the apex when unset.
    pub(super) hostmaster: Option<Endpoint>,
    /// Of the SOA and NS records.
    #[serde(default = "ConfigDuration::of::<3600>")]
    pub(super) ttl: ConfigDuration,
    /// How long a negative answer may be cached.
    #[serde(default = "ConfigDuration::of::<60>")]
    pub(super) negative_ttl: ConfigDuration,
    /// Fixed A and AAAA records by name, such as those of nameservers inside the zone.
    #[serde(default)]
    pub(super) addresses: BTreeMap<Endpoint, Vec<IpAddr>>,
    /// Fixed records of other types, such as the TXT of an ACME challenge.
    #[serde(default)]
    pub(super) records: Vec<Record>,
}

impl ZoneSection {
    /// Names to which our answers point, and for which we would then have no record.
    fn dead_names(&self, targets: &[&Endpoint]) -> Vec<Finding> {
        let names = self.nameservers.iter().chain(targets.iter().copied()).map(Endpoint::host);
        let has_record = |name: &str| {
            self.addresses.keys().any(|owner| owner.host() == name)
                || self.records.iter().any(|it| it.name == name && it.leads_to_address())
        };
        let finding = |name| {
            Finding::warning(format!("zone {}", self.name), format!("{name} has no address"))
                .with_cure("add it to addresses")
        };
        names.filter(|name| self.holds(name) && !has_record(name)).map(finding).collect()
    }

    /// A name with a CNAME can have nothing else, and a steered name has one.
    fn check_records(&self, hosts: &[&str]) -> Result<(), String> {
        for record @ Record { name, type_name, .. } in &self.records {
            ensure(self.holds(name), || format!("{name} is not in the zone; write names in full"))?;
            let is_apex = name == self.name.host();
            let is_beside_steering = is_apex && !record.leads_to_address();
            ensure(is_beside_steering || !hosts.contains(&&**name), || {
                format!("{name} is a service's host, and so can have no {type_name} record")
            })?;
            let is_alone = || {
                !is_apex
                    && self.records.iter().filter(|it| it.name == *name).count() == 1
                    && self.addresses.keys().all(|it| it.host() != name)
            };
            ensure(type_name != "CNAME" || is_alone(), || {
                format!("{name} has a CNAME, and so can have nothing else")
            })?;
        }
        Ok(())
    }

    /// A wildcard may also lie above the zone.
    fn may_steer(&self, host: &str) -> bool {
        self.holds(host) || host.strip_prefix('*').is_some_and(|it| self.name.host().ends_with(it))
    }

    fn holds(&self, host: &str) -> bool {
        is_within(host, self.name.host())
    }
}

pub(super) fn check_zones(
    zones: &[ZoneSection],
    listen: &Listen,
    hosts: &[&str],
) -> Result<(), String> {
    ensure(listen.dns.is_none() || !zones.is_empty(), || "listen.dns needs a [[zone]]".into())?;
    let names: Vec<String> = zones.iter().map(|zone| zone.name.host().to_owned()).collect();
    all_distinct(&names, "zone")?;
    for (zone, name) in zones.iter().zip(&names) {
        ensure(!zone.nameservers.is_empty(), || format!("zone {name}: nameservers is empty"))?;
        zone.check_records(hosts).map_err(|fault| format!("zone {name}: {fault}"))?;
        if let Some(outside) = zone.addresses.keys().find(|owner| !zone.holds(owner.host())) {
            return Err(format!("zone {name}: {outside} is not in the zone"));
        }
    }
    Ok(())
}

/// `targets` are the fallbacks and the configured targets.
pub(super) fn findings(
    zones: &[ZoneSection],
    hosts: &[&str],
    targets: &[&Endpoint],
) -> Vec<Finding> {
    let is_steered = hosts.iter().any(|host| zones.iter().any(|zone| zone.may_steer(host)));
    let unsteered = (!zones.is_empty() && !is_steered).then(|| {
        Finding::warning("zone", "no service's host is in any zone, so DNS steers nobody")
            .with_cure("add a [[zone]] that holds one")
    });
    zones.iter().flat_map(|zone| zone.dead_names(targets)).chain(unsteered).collect()
}

/// A DNS query has no path, and its answer no place for a token (RFC 9246 §5.2).
pub(super) fn unprotected_services(
    zones: &[ZoneSection],
    services: &[ServicePolicy],
) -> Vec<Finding> {
    let answered = HashSet::<&String>::from_iter(
        services.iter().filter(|it| it.paths.is_empty()).flat_map(|it| &it.hosts),
    );
    let is_answered = |host: &String| {
        let mut wildcards = host.match_indices('.').map(|(at, _)| format!("*{}", &host[at..]));
        zones.iter().any(|zone| zone.may_steer(host))
            && (answered.contains(host) || wildcards.any(|it| answered.contains(&it)))
    };
    let finding = |(service, number): (&ServicePolicy, usize)| {
        let denies_paths = !service.paths.is_empty() && service.routes.iter().any(|it| it.denies);
        let (fault, cure) = match (service.has_tokens, denies_paths) {
            (true, _) => {
                ("no token is verified or signed", "have every dCDN verify the viewer's own token")
            }
            (_, true) => ("no path is denied", "deny the whole host"),
            _ => return None,
        };
        service.hosts.iter().any(is_answered).then(|| {
            Finding::warning(
                format!("service {number}"),
                format!("in DNS mode {fault}, and a zone holds one of its hosts"),
            )
            .with_cure(format!("serve that host over HTTP only, or {cure}"))
        })
    };
    services.iter().zip(1..).filter_map(finding).collect()
}

#[inline]
pub(super) fn is_within(name: &str, apex: &str) -> bool {
    name.strip_suffix(apex).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}
