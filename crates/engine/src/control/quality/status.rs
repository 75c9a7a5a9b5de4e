//! What status says of quality.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;
use ucdn_core::{Cohort, CohortQuality, QualityMode, QualityState, QualityView, Reason};

/// Which dCDN is poor for whom.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct QualityStatus {
    /// `steer` if any service does. With `observe`, all of this is what would be done.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub mode: QualityMode,
    /// How many viewers are remembered.
    pub viewers: usize,
    /// How many of them are being told to move because their own throughput has collapsed.
    pub starved: usize,
    /// The reports that have come to this router since the start, by result.
    #[cfg_attr(feature = "openapi", schema(value_type = BTreeMap<String, u64>))]
    pub reports: BTreeMap<&'static str, u64>,
    /// Every dCDN, in the order of the configuration.
    pub dcdns: Vec<DcdnQuality>,
    /// Where a dCDN is degraded or poor: the worst and largest 100.
    pub demoted: Vec<CohortQuality>,
}

/// One dCDN's quality over all cohorts.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct DcdnQuality {
    /// Its name.
    pub name: String,
    /// For how many cohorts it is poor.
    pub poor: usize,
    /// For how many it is degraded.
    pub degraded: usize,
    /// Its estimate for the world.
    pub world: CohortQuality,
}

impl QualityStatus {
    pub(super) fn of<'a>(
        view: &QualityView,
        mode: QualityMode,
        dcdns: impl Iterator<Item = &'a str>,
        reports: BTreeMap<&'static str, u64>,
    ) -> Self {
        let mut demoted = Vec::from_iter(view.demoted().map(|(_, it)| it));
        let summary = |name: &str| {
            let count =
                |state| demoted.iter().filter(|it| it.state == state && it.dcdn == name).count();
            DcdnQuality {
                name: name.to_owned(),
                poor: count(QualityState::Poor),
                degraded: count(QualityState::Degraded),
                world: view.of(Cohort::WORLD, name),
            }
        };
        let dcdns = dcdns.map(summary).collect();
        demoted.sort_by_key(|it| Reverse((it.state, it.viewers as u64)));
        demoted.truncate(MOST_LISTED);
        Self { mode, viewers: view.viewers(), starved: view.starved(), reports, dcdns, demoted }
    }

    /// Why viewers are being told to leave a dCDN, if quality tells any.
    pub(crate) fn cause_of_moves(&self, dcdn: &str) -> Option<&'static str> {
        match self.demoted.iter().any(|it| it.dcdn == dcdn && it.stays < 1.0) {
            _ if self.mode != QualityMode::Steer => None,
            true => Some(Reason::Degraded.as_str()),
            false => (self.starved > 0).then_some("their own throughput had collapsed"),
        }
    }
}

const MOST_LISTED: usize = 100;
