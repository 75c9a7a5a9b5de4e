//! What to answer, apart from how it is written. Our own server and the PowerDNS backend share it.

use std::net::IpAddr;

use domain::base::iana::Rtype;
use ucdn::{Decision, Request};

use super::QuerySource;
use ucdn::Snapshot;
use ucdn::internal;
use ucdn::internal::Record;
use ucdn::internal::Zone;

/// The records of a name in one of our zones.
pub(crate) struct Resolution<'a> {
    pub(crate) zone: &'a Zone,
    /// Whether the name exists, with whatever records.
    pub(crate) exists: bool,
    /// The ECS scope.
    pub(crate) scope: u8,
    /// The address that it was decided by, if it is steered.
    pub(crate) client: Option<IpAddr>,
    qtype: Rtype,
    is_apex: bool,
    /// The decision and its TTL.
    steered: Option<(Decision<'a>, u32)>,
    addresses: &'a [IpAddr],
    fixed: &'a [Record],
}

/// The data of one record.
#[derive(Clone, Copy)]
pub(crate) enum AnswerData<'a> {
    Address(IpAddr),
    /// To the target of a decision, which is written without an allocation.
    Cname(&'a Decision<'a>),
    Ns(&'a str),
    Soa,
    Fixed(&'a Record),
}

/// `name` is in lower case, without a final dot. `None` when it is in none of our zones.
#[inline]
pub(crate) fn resolve<'a>(
    snapshot: &'a Snapshot,
    name: &'a str,
    qtype: Rtype,
    source: QuerySource,
    counts: bool,
) -> Option<Resolution<'a>> {
    let zone = snapshot.config().fronts().zones.holding(name)?;
    let is_apex = name.len() == zone.name.len();
    let fixed = if zone.records.is_empty() {
        &[][..]
    } else {
        zone.records.get(name).map_or(&[][..], Vec::as_slice)
    };
    let mut resolution = Resolution {
        zone,
        exists: true,
        scope: 0,
        client: None,
        qtype,
        is_apex,
        steered: None,
        addresses: &[],
        fixed,
    };
    // A host at the apex must not hide the zone's own records behind its CNAME.
    let is_about_zone = is_apex
        && (matches!(qtype, Rtype::SOA | Rtype::NS)
            || fixed.iter().any(|it| it.rtype == qtype.to_int()));
    // The engine ignores a port in a host, but in DNS a colon is part of the name.
    let service = internal::service_of(snapshot, name, None)
        .filter(|_| !is_about_zone && !name.contains(':') && !zone.has_own_data(name));
    let Some(service) = service else {
        let addresses = zone.names.get(name);
        return Some(Resolution {
            exists: addresses.is_some(),
            addresses: addresses.map_or(&[], Vec::as_slice),
            ..resolution
        });
    };
    let effective_client = source.effective_client(snapshot);
    let request = Request::dns(effective_client.client, name);
    // Only a question for an address is followed by traffic. A browser asks for HTTPS first, and
    // the resolver answers the others from the CNAME that this brought.
    let is_alias = || snapshot.preview(&request).is_ok_and(|it| it.target_address().is_none());
    let decision = match qtype {
        Rtype::A | Rtype::AAAA | Rtype::ANY if counts => snapshot.decide(&request).ok()?,
        Rtype::HTTPS | Rtype::SVCB if counts && is_alias() => snapshot.decide(&request).ok()?,
        _ => snapshot.preview(&request).ok()?,
    };
    resolution.steered = Some((decision, service.dns_ttl));
    (resolution.scope, resolution.client) =
        (effective_client.scope(&decision), Some(effective_client.client));
    Some(resolution)
}

impl Resolution<'_> {
    /// The records that answer the question, each with its TTL. A CNAME answers any type.
    #[inline]
    pub(crate) fn records(&self) -> impl Iterator<Item = (AnswerData<'_>, u32)> {
        let zone = self.zone;
        let nameservers = if self.is_apex { &zone.nameservers[..] } else { &[] };
        let fixed = (self.is_apex.then_some(AnswerData::Soa).into_iter())
            .chain(nameservers.iter().map(|name| AnswerData::Ns(name)))
            .chain(self.addresses.iter().copied().map(AnswerData::Address));
        let steered = self.steered.iter().map(|(decision, ttl)| {
            (
                decision.target_address().map_or(AnswerData::Cname(decision), AnswerData::Address),
                *ttl,
            )
        });
        let all = steered.chain(fixed.map(|data| (data, zone.ttl)));
        let all = all
            .chain(self.fixed.iter().map(|it| (AnswerData::Fixed(it), it.ttl.unwrap_or(zone.ttl))));
        all.filter(|(data, _)| {
            [Rtype::CNAME, self.qtype].contains(&data.rtype()) || self.qtype == Rtype::ANY
        })
    }
}

impl AnswerData<'_> {
    pub(crate) fn rtype(self) -> Rtype {
        match self {
            Self::Address(IpAddr::V4(_)) => Rtype::A,
            Self::Address(IpAddr::V6(_)) => Rtype::AAAA,
            Self::Cname(_) => Rtype::CNAME,
            Self::Ns(_) => Rtype::NS,
            Self::Soa => Rtype::SOA,
            Self::Fixed(record) => record.rtype.into(),
        }
    }
}
