//! The names that we are authoritative for.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use super::zone::is_within;
use super::{Record, ZoneSection};

/// Every zone.
#[derive(Debug, Default)]
pub struct Zones {
    /// The longest name first, so that a child zone is found before its parent.
    zones: Vec<Zone>,
}

/// One zone, ready to answer from.
#[derive(Debug)]
pub struct Zone {
    /// The apex.
    pub name: String,
    /// The first is also the SOA's primary.
    pub nameservers: Vec<String>,
    /// The SOA's mailbox as a name.
    pub hostmaster: String,
    /// Seconds, of the records that state none.
    pub ttl: u32,
    /// Seconds for which a negative answer may be cached.
    pub negative_ttl: u32,
    /// Every name that exists, those that only have children too, with its fixed addresses.
    pub names: HashMap<String, Vec<IpAddr>>,
    /// The other fixed records, by name.
    pub records: HashMap<String, Vec<Record>>,
    /// Empty without wildcards.
    with_own_data: HashSet<String>,
}

impl Zones {
    pub(super) fn new(sections: &[ZoneSection], hosts: &[&str]) -> Self {
        let mut zones: Vec<Zone> =
            sections.iter().map(|zone| Zone::new(zone, sections, hosts)).collect();
        zones.sort_by_key(|zone| std::cmp::Reverse(zone.name.len()));
        Self { zones }
    }

    /// The longest name first.
    pub fn iter(&self) -> impl Iterator<Item = &Zone> {
        self.zones.iter()
    }

    /// `name` is in lower case, without a final dot.
    #[inline]
    pub fn holding(&self, name: &str) -> Option<&Zone> {
        self.zones.iter().find(|zone| is_within(name, &zone.name))
    }
}

impl Zone {
    /// No secondary ever transfers the zone, so the serial and the timers mean nothing.
    pub const SOA_NUMBERS: [u32; 4] = [1, 7200, 1800, 1_209_600];

    /// Whether a name has data of its own, which no wildcard may hide.
    #[inline]
    pub fn has_own_data(&self, name: &str) -> bool {
        !self.with_own_data.is_empty() && self.with_own_data.contains(name)
    }

    fn new(zone: &ZoneSection, sections: &[ZoneSection], hosts: &[&str]) -> Self {
        let apex = zone.name.host();
        let mut names = HashMap::from([(apex.to_owned(), Vec::new())]);
        let others = sections.iter().map(|other| other.name.host());
        for name in hosts
            .iter()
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
        let mut with_own_data = HashSet::new();
        if hosts.iter().any(|host| host.starts_with('*')) {
            let owners = zone.addresses.keys().chain(&zone.nameservers).chain([&zone.name]);
            with_own_data
                .extend(owners.map(|it| it.host().to_owned()).chain(records.keys().cloned()));
            hosts.iter().for_each(|&host| _ = with_own_data.remove(host));
        }
        Self {
            with_own_data,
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
