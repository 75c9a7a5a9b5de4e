//! `[[zone]]`

use std::collections::BTreeMap;
use std::net::IpAddr;

use cdni_fci::{Endpoint, Finding};
use domain::base::iana::Rtype;
use serde::Deserialize;
use ucdn::Config;
use ucdn::internal::{Span, all_distinct, ensure, redirect_hosts};

use super::{Listen, Record};

/// `[[zone]]`
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct ZoneSection {
    /// The apex.
    pub(crate) name: Endpoint,
    /// The first is also the SOA's primary.
    pub(crate) nameservers: Vec<Endpoint>,
    /// The SOA's mailbox as a name; `hostmaster.` and the apex when unset.
    pub(crate) hostmaster: Option<Endpoint>,
    /// Of the SOA and NS records.
    #[serde(default = "Span::of::<3600>")]
    pub(crate) ttl: Span,
    /// How long a negative answer may be cached.
    #[serde(default = "Span::of::<60>")]
    pub(crate) negative_ttl: Span,
    /// Fixed A and AAAA records by name, such as those of nameservers inside the zone.
    #[serde(default)]
    pub(crate) addresses: BTreeMap<Endpoint, Vec<IpAddr>>,
    /// Fixed records of other types, such as the TXT of an ACME challenge.
    #[serde(default)]
    pub(crate) records: Vec<Record>,
}

impl ZoneSection {
    /// Names to which our answers point, and for which we would then have no record.
    pub(super) fn dead_names(&self, config: &Config) -> Vec<Finding> {
        let names = self.nameservers.iter().chain(redirect_hosts(config)).map(Endpoint::host);
        let has_record = |name: &str| {
            self.addresses.keys().any(|owner| owner.host() == name)
                || self.records.iter().any(|it| {
                    it.name == name && [Rtype::A, Rtype::AAAA, Rtype::CNAME].contains(&it.rtype)
                })
        };
        let finding = |name| {
            Finding::warning(format!("zone {}", self.name), format!("{name} has no address"))
                .with_cure("add it to addresses")
        };
        names.filter(|name| self.holds(name) && !has_record(name)).map(finding).collect()
    }

    /// A name with a CNAME can have nothing else, and a steered name has one.
    fn check_records(&self, config: &Config) -> Result<(), String> {
        for Record { name, rtype, .. } in &self.records {
            ensure(self.holds(name), || format!("{name} is not in the zone; write names in full"))?;
            let is_apex = name == self.name.host();
            let is_beside_steering =
                is_apex && ![Rtype::A, Rtype::AAAA, Rtype::CNAME].contains(rtype);
            ensure(is_beside_steering || config.hosts().all(|host| host != name), || {
                format!("{name} is a service's host, and so can have no {rtype} record")
            })?;
            let is_alone = || {
                !is_apex
                    && self.records.iter().filter(|it| it.name == *name).count() == 1
                    && self.addresses.keys().all(|it| it.host() != name)
            };
            ensure(*rtype != Rtype::CNAME || is_alone(), || {
                format!("{name} has a CNAME, and so can have nothing else")
            })?;
        }
        Ok(())
    }

    /// A wildcard may also lie above the zone.
    pub(super) fn may_steer(&self, host: &str) -> bool {
        self.holds(host) || host.strip_prefix('*').is_some_and(|it| self.name.host().ends_with(it))
    }

    fn holds(&self, host: &str) -> bool {
        host.strip_suffix(self.name.host())
            .is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
    }
}

pub(super) fn check_zones(
    zones: &[ZoneSection],
    listen: &Listen,
    config: &Config,
) -> Result<(), String> {
    ensure(listen.dns.is_none() || !zones.is_empty(), || "listen.dns needs a [[zone]]".into())?;
    let names: Vec<String> = zones.iter().map(|zone| zone.name.host().to_owned()).collect();
    all_distinct(&names, "zone")?;
    for (zone, name) in zones.iter().zip(&names) {
        ensure(!zone.nameservers.is_empty(), || format!("zone {name}: nameservers is empty"))?;
        zone.check_records(config).map_err(|fault| format!("zone {name}: {fault}"))?;
        if let Some(outside) = zone.addresses.keys().find(|owner| !zone.holds(owner.host())) {
            return Err(format!("zone {name}: {outside} is not in the zone"));
        }
    }
    Ok(())
}
