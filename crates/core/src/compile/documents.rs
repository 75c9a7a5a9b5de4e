//! Everything that one dCDN has published, and the geo data to read it with.

use std::collections::BTreeMap;
use std::sync::Arc;

use cdni_fci::Advertisement;
use cdni_fci::alto::NetworkMap;

use crate::range_map::RangeMap;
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
