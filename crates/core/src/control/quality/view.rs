//! Quality by cohort and dCDN, as status, the API and explanations show it.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use super::comparison::{Comparison, QualitySignal};
use super::estimate::Estimate;
use super::tuning::DEAD_BAND;
use crate::units::quantity;
use crate::{Cohort, CohortMap, DcdnId, Demotion};

/// The estimates of one moment. Cloning is cheap.
#[derive(Clone, Debug, Default)]
pub struct QualityView {
    pub(super) cohorts: Arc<CohortMap>,
    pub(super) names: Arc<[(DcdnId, String)]>,
    pub(super) estimates: Arc<BTreeMap<Cohort, Estimate>>,
    pub(super) viewers: usize,
    pub(super) starved: usize,
}

/// One dCDN's quality for one cohort.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct CohortQuality {
    /// The dCDN.
    pub dcdn: String,
    /// `world`, a country such as `de`, or a network such as `as3320 in de`.
    pub cohort: String,
    /// Null for the world, and where the geo data has only the ASN.
    pub country: Option<String>,
    /// Null for a whole country.
    pub asn: Option<u32>,
    /// What is made of it.
    pub state: QualityState,
    /// The cohort's viewers who have reported on it, each weighted by its age and its prefix.
    pub viewers: f64,
    /// Their interquartile mean, in bits per second; null for too few.
    pub throughput: Option<f64>,
    /// The part of them who have reported a stall in the last minute.
    pub stalled: Option<f64>,
    /// That of an outside system.
    pub score: Option<f64>,
    /// The signal by which it is worst.
    pub signal: Option<QualitySignal>,
    /// By that, its quality over the best other dCDN's: 0.5 is half as good.
    pub ratio: Option<f64>,
    /// That dCDN; null when it is compared with its own past, or with no stalls and a score of 1.
    pub against: Option<String>,
    /// The share of newcomers for whom it keeps its rank.
    pub keeps: f64,
    /// The share of its viewers who stay.
    pub stays: f64,
    /// It is still demoted, but the evidence is no longer against it.
    pub returning: bool,
    /// The evidence in a sentence.
    pub evidence: String,
    /// What steering does about it, in words that follow "it is"; null for nothing.
    pub action: Option<String>,
}

/// What is made of a dCDN's quality for a cohort.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum QualityState {
    /// Too few viewers have reported, or for the world only those of one country.
    Unknown,
    /// It is not clearly worse than the others.
    Good,
    /// It has less of its tier.
    Poor,
    /// It ranks behind the next tier.
    Degraded,
}

impl QualityState {
    /// Its name, such as `degraded`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Good => "good",
            Self::Poor => "poor",
            Self::Degraded => "degraded",
        }
    }
}

impl QualityView {
    /// How many viewers are remembered.
    pub fn viewers(&self) -> usize {
        self.viewers
    }

    /// How many of them are being told to move because their own throughput has collapsed.
    pub fn starved(&self) -> usize {
        self.starved
    }

    /// The map from an address to its cohort.
    pub fn cohort_map(&self) -> &CohortMap {
        &self.cohorts
    }

    /// Every dCDN of which something is known in some cohort: the world first, and a country before its networks.
    pub fn all(&self) -> impl Iterator<Item = CohortQuality> {
        let known = self.those(|estimate, dcdn| {
            estimate.own.levels.contains_key(&dcdn)
                || estimate.scores.contains_key(&dcdn)
                || estimate.demotion(dcdn).is_some()
        });
        known.map(|(_, it)| it)
    }

    /// Those that are poor or degraded.
    pub fn demoted(&self) -> impl Iterator<Item = (Cohort, CohortQuality)> {
        self.those(|estimate, dcdn| estimate.demotion(dcdn).is_some())
    }

    /// That of the smallest cohort that holds this one and has an estimate.
    pub fn of(&self, cohort: Cohort, dcdn: &str) -> CohortQuality {
        let known = cohort.lineage().find_map(|it| self.estimates.get_key_value(&it));
        match known {
            Some((cohort, estimate)) => self.describe(*cohort, estimate, dcdn),
            None => self.describe(Cohort::WORLD, &Estimate::default(), dcdn),
        }
    }

    fn those(
        &self,
        is_wanted: fn(&Estimate, DcdnId) -> bool,
    ) -> impl Iterator<Item = (Cohort, CohortQuality)> {
        self.estimates.iter().flat_map(move |(cohort, estimate)| {
            let wanted = self.names.iter().filter(move |(dcdn, _)| is_wanted(estimate, *dcdn));
            wanted.map(|(_, name)| (*cohort, self.describe(*cohort, estimate, name)))
        })
    }

    fn describe(&self, cohort: Cohort, estimate: &Estimate, name: &str) -> CohortQuality {
        let dcdn = DcdnId::of(name);
        let level = estimate.own.levels.get(&dcdn).copied().unwrap_or_default();
        let demotion = estimate.demotion(dcdn);
        let worst = estimate.worst(dcdn, demotion.is_some());
        let against =
            worst.and_then(|(_, it)| self.names.iter().find(|own| Some(own.0) == it.against));
        let is_returning =
            demotion.is_some() && worst.is_none_or(|(_, it)| it.deficit <= DEAD_BAND);
        let mut quality = CohortQuality {
            dcdn: name.to_owned(),
            cohort: cohort.to_string(),
            country: cohort.country.map(|it| it.to_string()),
            asn: cohort.asn,
            state: match demotion {
                Some(it) if it.is_degraded => QualityState::Degraded,
                Some(_) => QualityState::Poor,
                None => worst.map_or(QualityState::Unknown, |_| QualityState::Good),
            },
            viewers: level.viewers,
            throughput: (level.with_throughput > 0.0)
                .then(|| (level.log_throughput / level.with_throughput).exp().round()),
            stalled: (level.viewers > 0.0).then(|| level.stalled / level.viewers),
            score: estimate.scores.get(&dcdn).map(|it| it.score),
            signal: worst.map(|(signal, _)| signal),
            ratio: worst.map(|(_, Comparison { deficit, .. })| (-deficit).exp()),
            against: against.map(|(_, name)| name.clone()),
            keeps: demotion.map_or(1.0, |it| it.keeps),
            stays: demotion.map_or(1.0, |it| it.stays),
            evidence: String::new(),
            returning: is_returning,
            action: demotion.map(|it| action_of(it, level.viewers, is_returning)),
        };
        quality.evidence = quality.in_words(estimate.has_own_evidence(dcdn));
        quality
    }
}

impl CohortQuality {
    fn in_words(&self, is_own: bool) -> String {
        let Some((signal, ratio)) = self.signal.zip(self.ratio) else {
            return match self.throughput {
                Some(_) => "the viewers who report are all in one country".into(),
                None => "too few viewers have reported".into(),
            };
        };
        let (percent, viewers) = (100.0 * ratio, self.viewers);
        let reference =
            |alone: &str| self.against.as_ref().map_or(alone.into(), |it| format!("{it}'s"));
        match (signal, self.throughput, self.stalled, self.score) {
            (QualitySignal::Score, .., Some(score)) => {
                format!("its score of {score} is {percent:.0}% of {}", reference("a perfect one"))
            }
            (QualitySignal::Throughput, Some(throughput), ..) if is_own => format!(
                "{viewers:.0} viewers get {}, which is {percent:.0}% of {}",
                quantity(Some(throughput), "egress"),
                reference("their usual throughput"),
            ),
            (QualitySignal::Stalls, _, Some(stalled), _) if is_own => {
                format!("{:.0}% of {viewers:.0} viewers have stalled in a minute", 100.0 * stalled)
            }
            _ => format!(
                "it has too few viewers here, and in the wider cohort its quality is {percent:.0}% of {}",
                reference("what is usual")
            ),
        }
    }
}

fn action_of(demotion: &Demotion, viewers: f64, is_returning: bool) -> String {
    let place = if demotion.is_degraded { "behind the next tier" } else { "last in its tier" };
    let [demoted, leaving] =
        [demotion.keeps, demotion.stays].map(|it| (100.0 - 100.0 * it).round());
    let ranked = format!("ranked {place} for {demoted}% of newcomers");
    match (is_returning, leaving > 0.0 && viewers >= 1.0) {
        (true, _) => format!("being restored, and still {ranked}"),
        (false, true) => format!("{ranked}, and {leaving}% of its viewers may be moved"),
        (false, false) => ranked,
    }
}
