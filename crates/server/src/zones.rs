//! The names that we are authoritative for.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use crate::settings::{Record, Settings, ZoneSection};

pub(crate) struct Zones {
    /// The longest name first, so that a child zone is found before its parent.
    zones: Vec<Zone>,
}

pub(crate) struct Zone {
    pub(crate) name: String,
    pub(crate) nameservers: Vec<String>,
    pub(crate) hostmaster: String,
    pub(crate) ttl: u32,
    pub(crate) negative_ttl: u32,
    /// Every name that exists, those that only have children too, with its fixed addresses.
    pub(crate) names: HashMap<String, Vec<IpAddr>>,
    pub(crate) records: HashMap<String, Vec<Record>>,
    /// Those that have data of their own, which no wildcard may hide. Empty without wildcards.
    shielded: HashSet<String>,
}

impl Zones {
    pub(crate) fn new(settings: &Settings) -> Self {
        let mut zones: Vec<Zone> =
            settings.zones.iter().map(|zone| Zone::new(zone, settings)).collect();
        zones.sort_by_key(|zone| std::cmp::Reverse(zone.name.len()));
        Self { zones }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Zone> {
        self.zones.iter()
    }

    /// `name` is in lower case, without a final dot.
    #[inline]
    pub(crate) fn holding(&self, name: &str) -> Option<&Zone> {
        self.zones.iter().find(|zone| is_within(name, &zone.name))
    }
}

impl Zone {
    /// No secondary ever transfers the zone, so the serial and the timers mean nothing.
    pub(crate) const SOA_NUMBERS: [u32; 4] = [1, 7200, 1800, 1_209_600];

    #[inline]
    pub(crate) fn shields(&self, name: &str) -> bool {
        !self.shielded.is_empty() && self.shielded.contains(name)
    }

    fn new(zone: &ZoneSection, settings: &Settings) -> Self {
        let apex = zone.name.host();
        let mut names = HashMap::from([(apex.to_owned(), Vec::new())]);
        let others = settings.zones.iter().map(|other| other.name.host());
        for name in settings
            .engine
            .hosts()
            .map(|host| host.trim_start_matches("*."))
            .chain(zone.addresses.keys().map(|owner| owner.host()))
            .chain(zone.records.iter().map(|record| &*record.name))
            .chain(others)
        {
            let ancestors = std::iter::successors(Some(name), |name| Some(name.split_once('.')?.1));
            names.extend(
                ancestors
                    .take_while(|name| is_within(name, apex))
                    .map(|name| (name.to_owned(), Vec::new())),
            );
        }
        names.extend(
            zone.addresses
                .iter()
                .map(|(owner, addresses)| (owner.host().to_owned(), addresses.clone())),
        );
        let mut records = HashMap::<_, Vec<_>>::new();
        zone.records
            .iter()
            .for_each(|it| records.entry(it.name.clone()).or_default().push(it.clone()));
        let mut shielded = HashSet::new();
        if settings.engine.hosts().any(|host| host.starts_with('*')) {
            let hosts = zone.addresses.keys().chain(&zone.nameservers).chain([&zone.name]);
            shielded.extend(hosts.map(|it| it.host().to_owned()).chain(records.keys().cloned()));
            settings.engine.hosts().for_each(|host| _ = shielded.remove(host));
        }
        Self {
            shielded,
            records,
            name: apex.to_owned(),
            nameservers: zone.nameservers.iter().map(|server| server.host().to_owned()).collect(),
            hostmaster: zone
                .hostmaster
                .as_ref()
                .map_or(format!("hostmaster.{apex}"), |it| it.host().into()),
            ttl: zone.ttl.0.as_secs() as u32,
            negative_ttl: zone.negative_ttl.0.as_secs() as u32,
            names,
        }
    }
}

fn is_within(name: &str, apex: &str) -> bool {
    name.strip_suffix(apex).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}
