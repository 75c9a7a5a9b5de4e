//! Which price region of each dCDN holds each cohort.

use std::sync::Arc;

use crate::base::hash;
use crate::{CompiledDcdn, DcdnId, DcdnPolicy, RouteMap};

#[derive(Debug)]
pub(crate) struct PriceRegions {
    /// For each cohort, of the regions that hold it; 0 when none does.
    digests: Vec<u64>,
    /// For each dCDN and region, the index of its area in the route map.
    areas: Vec<Vec<Option<u32>>>,
    map: Arc<RouteMap>,
}

impl PriceRegions {
    pub(super) fn new(map: Arc<RouteMap>, dcdns: &[Arc<CompiledDcdn>]) -> Self {
        let areas_of = |dcdn: &Arc<CompiledDcdn>| {
            let regions = dcdn.policy.price_regions.iter();
            regions.map(|it| map.index_of(&it.area()).map(|at| at as u32)).collect()
        };
        let mut regions =
            Self { digests: Vec::new(), areas: dcdns.iter().map(areas_of).collect(), map };
        let digest = |cohort| {
            let holding = dcdns.iter().enumerate().filter_map(|(at, dcdn)| {
                let name = regions.name(cohort, at, &dcdn.policy)?;
                Some(hash::mix(DcdnId::of(&dcdn.policy.name).0 ^ hash::bytes(name.as_bytes())))
            });
            holding.fold(0, u64::wrapping_add)
        };
        regions.digests = (0..regions.map.areas_of_cohort.len() as u32).map(digest).collect();
        regions
    }

    #[inline]
    pub(crate) fn digest(&self, cohort: u32) -> u64 {
        self.digests[cohort as usize]
    }

    /// `None` where the dCDN's general price holds.
    pub(crate) fn name<'a>(
        &self,
        cohort: u32,
        dcdn: usize,
        policy: &'a DcdnPolicy,
    ) -> Option<&'a str> {
        let holding = &self.map.areas_of_cohort[cohort as usize];
        let at =
            self.areas[dcdn].iter().position(|it| it.is_some_and(|it| holding.contains(&it)))?;
        Some(&policy.price_regions[at].name)
    }
}
