//! What to answer, apart from how it is written. Our own server and the PowerDNS backend share it.

use std::net::IpAddr;

use domain::base::iana::Rtype;
use ucdn::Request;

use super::Asker;
use crate::live::Moment;
use crate::zones::Zone;

/// The records of a name in one of our zones.
pub(crate) struct Resolution<'a> {
    pub(crate) zone: &'a Zone,
    /// Whether the name exists, with whatever records.
    pub(crate) exists: bool,
    /// The ECS scope.
    pub(crate) scope: u8,
    qtype: Rtype,
    is_apex: bool,
    /// The decided record and its TTL.
    steered: Option<(Data<'a>, u32)>,
    addresses: &'a [IpAddr],
}

/// The data of one record.
#[derive(Clone, Copy)]
pub(crate) enum Data<'a> {
    Address(IpAddr),
    Cname(&'a str),
    Ns(&'a str),
    Soa,
}

/// `name` is in lower case, without a final dot. `None` when it is in none of our zones.
#[inline]
pub(crate) fn resolve<'a>(
    moment: &'a Moment,
    name: &'a str,
    qtype: Rtype,
    asker: Asker,
) -> Option<Resolution<'a>> {
    let (snapshot, zone) = (&moment.snapshot, moment.site().zones.holding(name)?);
    let is_apex = name.len() == zone.name.len();
    let mut resolution =
        Resolution { zone, exists: true, scope: 0, qtype, is_apex, steered: None, addresses: &[] };
    // A host at the apex must not hide the zone's own records behind its CNAME.
    let is_about_zone = is_apex && matches!(qtype, Rtype::SOA | Rtype::NS);
    // The engine ignores a port in a host, but in DNS a colon is part of the name.
    let service = moment.service_of(name).filter(|_| !is_about_zone && !name.contains(':'));
    let Some(service) = service else {
        let addresses = zone.names.get(name);
        return Some(Resolution {
            exists: addresses.is_some(),
            addresses: addresses.map_or(&[], Vec::as_slice),
            ..resolution
        });
    };
    let basis = asker.basis(snapshot);
    let request = Request::dns(basis.client, name);
    // Only a question for an address is followed by traffic.
    let decision = match qtype {
        Rtype::A | Rtype::AAAA | Rtype::ANY => snapshot.decide(&request).ok()?,
        _ => snapshot.preview(&request).ok()?,
    };
    let data = decision.endpoint().address().map_or(Data::Cname(decision.target()), Data::Address);
    resolution.steered = Some((data, service.dns_ttl));
    resolution.scope = basis.scope(&decision);
    Some(resolution)
}

impl<'a> Resolution<'a> {
    pub(crate) fn is_steered(&self) -> bool {
        self.steered.is_some()
    }

    /// The records that answer the question, each with its TTL. A CNAME answers any type.
    #[inline]
    pub(crate) fn records(&self) -> impl Iterator<Item = (Data<'a>, u32)> {
        let zone = self.zone;
        let nameservers = if self.is_apex { &zone.nameservers[..] } else { &[] };
        let fixed = (self.is_apex.then_some(Data::Soa).into_iter())
            .chain(nameservers.iter().map(|name| Data::Ns(name)))
            .chain(self.addresses.iter().copied().map(Data::Address));
        let all = self.steered.into_iter().chain(fixed.map(|data| (data, zone.ttl)));
        all.filter(|(data, _)| {
            [Rtype::CNAME, self.qtype].contains(&data.rtype()) || self.qtype == Rtype::ANY
        })
    }
}

impl Data<'_> {
    pub(crate) fn rtype(self) -> Rtype {
        match self {
            Self::Address(IpAddr::V4(_)) => Rtype::A,
            Self::Address(IpAddr::V6(_)) => Rtype::AAAA,
            Self::Cname(_) => Rtype::CNAME,
            Self::Ns(_) => Rtype::NS,
            Self::Soa => Rtype::SOA,
        }
    }
}
