//! Everything that one dCDN has published, and the geo data to read it with.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use crate::address::range_map::position;
use cdni_fci::Attribute;

use cdni_fci::alto::NetworkMap;
use cdni_fci::{Advertisement, Capability, CapabilityValue as Value, CapacityLimit};

use crate::address::range_map::RangeMap;
use crate::{Catalog, GeoTable};

/// One dCDN's documents. What is missing here makes the footprints that need it doubtful.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Documents {
    /// The advertisement.
    pub advertisement: Arc<Advertisement>,
    /// Its named footprints.
    pub catalog: Catalog,
    /// Its own geofeeds, by URI. No other dCDN's footprints see them.
    pub feeds: BTreeMap<String, Arc<GeoTable>>,
    /// The ALTO network map of the version that the advertisement names.
    pub pids: Option<Arc<PidMap>>,
}

impl GeoSource {
    /// An attribute of a client as a footprint writes it, by the first source that knows it.
    pub fn describe(sources: &[Self], attribute: Attribute, client: IpAddr) -> Option<String> {
        sources.iter().find_map(|it| it.table.describe(attribute, position(client)))
    }
}

impl Documents {
    /// Whether they compile to the same tables: nothing differs but [`LimitValues`](super::LimitValues) and
    /// the description of telemetry.
    pub fn differ_only_in_terms(&self, other: &Self) -> bool {
        let same_limit = |a: &CapacityLimit, b: &CapacityLimit| {
            (&a.id, &a.limit_type, &a.telemetry, &a.hosts)
                == (&b.id, &b.limit_type, &b.telemetry, &b.hosts)
        };
        let same_capability = |a: &Capability, b: &Capability| match (&a.value, &b.value) {
            (Value::Telemetry(_), Value::Telemetry(_)) => true,
            (Value::CapacityLimits(ours), Value::CapacityLimits(theirs)) => {
                (&a.path, &a.footprints) == (&b.path, &b.footprints)
                    && pair_up(ours, theirs, same_limit)
            }
            _ => a == b,
        };
        let (ours, theirs) = (&self.advertisement, &other.advertisement);
        (&self.catalog, &self.feeds, &self.pids) == (&other.catalog, &other.feeds, &other.pids)
            && (Arc::ptr_eq(ours, theirs)
                || pair_up(&ours.capabilities, &theirs.capabilities, same_capability))
    }
}

fn pair_up<T>(ours: &[T], theirs: &[T], are_alike: impl Fn(&T, &T) -> bool) -> bool {
    ours.len() == theirs.len() && ours.iter().zip(theirs).all(|(a, b)| are_alike(a, b))
}

impl From<Advertisement> for Documents {
    fn from(advertisement: Advertisement) -> Self {
        Self { advertisement: Arc::new(advertisement), ..Self::default() }
    }
}

/// One of the operator's geo sources. The first that knows an attribute of an address supplies it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GeoSource {
    /// The data.
    pub table: Arc<GeoTable>,
    /// The URIs by which dCDNs name it as a `private` footprint source.
    pub uris: Vec<String>,
}

impl From<GeoTable> for GeoSource {
    fn from(table: GeoTable) -> Self {
        Self { table: Arc::new(table), uris: Vec::new() }
    }
}

/// An ALTO network map, resolved by longest prefix.
#[derive(Debug, PartialEq, Eq)]
pub struct PidMap {
    /// Ids begin at 1; 0 is in no PID.
    pub(super) ids: BTreeMap<String, u32>,
    pub(super) map: RangeMap<u32>,
}

impl From<&NetworkMap> for PidMap {
    fn from(network: &NetworkMap) -> Self {
        let numbered = || network.pids.iter().zip(1..);
        let prefixes: Vec<_> = numbered()
            .flat_map(|((_, blocks), id)| blocks.iter().map(move |&block| (block, id)))
            .collect();
        Self {
            ids: numbered().map(|((name, _), id)| (name.clone(), id)).collect(),
            map: RangeMap::from_prefixes(&prefixes, 0),
        }
    }
}
