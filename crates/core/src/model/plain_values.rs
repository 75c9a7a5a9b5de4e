//! Prefixes, countries, subdivisions and AS numbers, gathered into one footprint.

use cdni_fci::{Area, Country, Footprint, Subdivision};
use ipnet::IpNet;

/// Values that are alternatives.
#[derive(Debug, Default)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct PlainValues {
    pub blocks: Vec<IpNet>,
    pub countries: Vec<Country>,
    pub subdivisions: Vec<Subdivision>,
    pub asns: Vec<u32>,
}

impl PlainValues {
    /// The clients that are in any of them.
    pub fn union(self) -> Footprint {
        let (ipv4, ipv6): (Vec<_>, _) = self.blocks.into_iter().partition(|it| it.addr().is_ipv4());
        let areas = [
            (ipv4.len(), Area::Ipv4(ipv4)),
            (ipv6.len(), Area::Ipv6(ipv6)),
            (self.countries.len(), Area::Country(self.countries)),
            (self.subdivisions.len(), Area::Subdivision(self.subdivisions)),
            (self.asns.len(), Area::Asn(self.asns)),
        ];
        let members = areas.into_iter().filter(|(count, _)| *count > 0).map(|(_, it)| it.into());
        Area::Union(members.collect()).into()
    }
}
