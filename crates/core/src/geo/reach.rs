//! How much a table places, so that an operator can see a misread and a bad copy is noticed.

use std::net::IpAddr;

use cdni_fci::Attribute;

use super::GeoTable;
use crate::address::range_map::{IPV4, Span};

/// What a table knows of one attribute in one address family.
#[derive(Clone, Copy, Debug, Default)]
struct Extent {
    ranges: usize,
    addresses: f64,
}

/// What a table knows of each attribute, in IPv4 and in IPv6.
#[derive(Clone, Debug)]
pub struct Reach(Vec<(Attribute, [Extent; 2])>);

/// A new copy of some data places less than half of what the last did.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shrinkage {
    /// In words.
    pub detail: String,
    /// It has lost most of a hundred ranges or more, which is no edit by hand.
    pub is_grave: bool,
}

impl Reach {
    /// Whether it places nobody.
    pub fn is_nowhere(&self) -> bool {
        self.0.iter().flat_map(|(_, families)| families).all(|it| it.ranges == 0)
    }

    /// The worst loss since an earlier copy, if there is one.
    pub fn shrinkage_since(&self, before: &Self) -> Option<Shrinkage> {
        let attributes = before.0.iter().zip(&self.0);
        let extents = attributes.flat_map(|((attribute, old), (_, new))| {
            [0, 1].map(|at| (attribute, ["IPv4", "IPv6"][at], old[at], new[at]))
        });
        let losses = extents.filter(|(.., old, new)| 2.0 * new.addresses < old.addresses);
        let shrinkages = losses.map(|(attribute, family, old, new)| Shrinkage {
            detail: format!(
                "it gives the {attribute} of {:.0}% as many {family} addresses as the last copy, in {} ranges against {}",
                100.0 * new.addresses / old.addresses, new.ranges, old.ranges
            ),
            is_grave: old.ranges >= 100 && 2 * new.ranges < old.ranges,
        });
        shrinkages.min_by_key(|it| !it.is_grave)
    }
}

impl GeoTable {
    /// How much it places.
    pub fn reach(&self) -> Reach {
        let of = |attribute| {
            let mut families = [Extent::default(); 2];
            for span in self.placed(attribute) {
                let extent = &mut families[usize::from(!IPV4.contains(span.first))];
                extent.ranges += 1;
                extent.addresses += (span.last - span.first) as f64 + 1.0;
            }
            (attribute, families)
        };
        Reach(Attribute::ALL.iter().copied().map(of).collect())
    }

    /// What it was read as, and for each attribute the counts and a sample: a line each.
    pub fn summary(&self) -> Vec<String> {
        let line = |(attribute, [ipv4, ipv6]): (Attribute, [Extent; 2])| {
            let sample = self
                .placed(attribute)
                .step_by((ipv4.ranges + ipv6.ranges).div_ceil(3))
                .filter_map(|span| {
                    let address = IpAddr::V6(span.first.into()).to_canonical();
                    Some(format!("{address} is {}", self.describe(attribute, span.first)?))
                });
            format!(
                "{attribute}: {} IPv4 and {} IPv6 ranges; {}",
                ipv4.ranges,
                ipv6.ranges,
                Vec::from_iter(sample).join(", ")
            )
        };
        let known = self.reach().0.into_iter().filter(|(attribute, _)| self.knows(*attribute));
        [format!("it is read as {}", self.form.0)].into_iter().chain(known.map(line)).collect()
    }

    pub(crate) fn placed(&self, attribute: Attribute) -> Box<dyn Iterator<Item = Span> + '_> {
        match attribute {
            Attribute::Country => Box::new(self.countries.iter().flat_map(|it| it.placed())),
            Attribute::Subdivision => Box::new(self.subdivisions.iter().flat_map(|it| it.placed())),
            _ => Box::new(self.asns.iter().flat_map(|it| it.placed())),
        }
    }
}
