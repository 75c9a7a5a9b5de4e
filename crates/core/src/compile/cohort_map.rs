//! The country and the autonomous system of every address, for quality steering.
//!
//! It is a trie of its own. Laid over the dCDNs' footprints, a hundred thousand networks would
//! multiply the classes of every link, and only a client of a poor dCDN needs them.

use std::net::IpAddr;

use foldhash::HashSet;

use super::GeoSource;
use crate::address::client::Client;
use crate::address::range_map::RangeMap;
use crate::address::translated;
use crate::base::interner::Interner;
use crate::geo::Layer;
use crate::{Cohort, GeoTable, Trie};

/// Maps an address to the smallest cohort that holds it.
#[derive(Debug, Default)]
pub struct CohortMap {
    /// `None` without geo data: everybody is then in the world alone.
    trie: Option<Trie>,
    /// By class.
    cohorts: Vec<Cohort>,
    /// Those, and all that hold them.
    inhabited: HashSet<Cohort>,
}

impl CohortMap {
    /// Of each attribute, the first source that knows it of an address supplies it.
    pub fn new(geo: &[GeoSource]) -> Self {
        let countries = first_known(geo, GeoTable::iso_countries);
        let asns = first_known(geo, |table| &table.asns);
        let mut cohorts = Interner::starting_with(Cohort::WORLD);
        let classes = countries.combine(&asns, |country, asn| cohorts.id(Cohort { country, asn }));
        let named = geo.iter().flat_map(|it| &it.table.named_translated).copied().collect();
        let trie = (classes.values != [0])
            .then(|| Trie::build(&classes, &translated::unnamed(named)).ok())
            .flatten();
        let cohorts = trie.as_ref().map_or(Vec::new(), |_| cohorts.into_vec());
        Self { trie, inhabited: cohorts.iter().flat_map(|it| it.lineage()).collect(), cohorts }
    }

    /// That of a client.
    pub fn cohort(&self, address: IpAddr) -> Cohort {
        self.cohort_of(address.into())
    }

    /// Whether some address is in a cohort.
    pub fn has(&self, cohort: Cohort) -> bool {
        cohort == Cohort::WORLD || self.inhabited.contains(&cohort)
    }

    /// Whether the geo data knows the country of some address.
    pub fn has_countries(&self) -> bool {
        self.cohorts.iter().any(|it| it.country.is_some())
    }

    pub(crate) fn cohort_of(&self, client: Client) -> Cohort {
        self.trie.as_ref().map_or(Cohort::WORLD, |it| self.cohorts[it.class_of(client) as usize])
    }

    /// The length of the widest block around an address that is all of one cohort.
    pub(crate) fn scope_length(&self, address: IpAddr) -> u8 {
        self.trie.as_ref().map_or(0, |it| it.scope(address).prefix_len())
    }
}

fn first_known<T: Copy + Ord>(
    geo: &[GeoSource],
    layer: impl Fn(&GeoTable) -> &Option<Layer<T>>,
) -> RangeMap<Option<T>> {
    let layers = geo.iter().filter_map(|source| layer(&source.table).as_ref());
    layers.fold(RangeMap::constant(None), |known, layer| known.combine(&layer.map(), Option::or))
}
