//! Scores that an outside system hands to the engine.

use std::time::Duration;

use cdni_fci::Country;
use cdni_fci::text::quote;
use serde::{Deserialize, Deserializer, de};
use ucdn_core::{Cohort, CohortMap, DcdnId, OutsideScore};

use crate::config::{ConfigDuration, Settings, ensure};

/// How good a dCDN is for some viewers, for [`Engine::report_quality`](crate::Engine::report_quality).
/// It deserialises from the objects that `POST /v1/quality` takes.
#[derive(Clone, Debug, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields, expecting = "an object with dcdn and score")]
pub struct QualityScore {
    /// The dCDN's name.
    dcdn: String,
    /// From 0 to 1, the best. Only its ratio to the scores of other dCDNs counts.
    score: f64,
    /// Absent for the whole world.
    country: Option<String>,
    /// A network within that country, as `3320` or `"as3320"`.
    #[serde(default, deserialize_with = "asn")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<serde_json::Value>))]
    asn: Option<u32>,
    /// How many viewers it rests on. Without it, the score is taken as exact.
    viewers: Option<u64>,
    /// For how long it counts, such as `10m`: five minutes by default, and a day at most.
    #[serde(rename = "for")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    lifetime: Option<ConfigDuration>,
}

/// Why scores were not taken.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum QualityError {
    /// No service has `quality`.
    #[error("no service has quality = \"steer\" or \"observe\"")]
    Off,
    /// No dCDN has this name.
    #[error("no dCDN is named {}", quote(.0))]
    UnknownDcdn(String),
    /// A value is out of range, or no address is in its cohort.
    #[error("{0}")]
    Invalid(String),
    /// There is no room for them.
    #[error("no more than {} scores are held at once", OutsideScore::MOST)]
    TooMany,
}

impl QualityScore {
    /// One for the whole world, from 0 to 1.
    pub fn new(dcdn: &str, score: f64) -> Self {
        Self { dcdn: dcdn.into(), score, country: None, asn: None, viewers: None, lifetime: None }
    }

    /// Narrows it to a country, such as `de`.
    #[must_use]
    pub fn country(self, code: &str) -> Self {
        Self { country: Some(code.into()), ..self }
    }

    /// Narrows it further to one autonomous system.
    #[must_use]
    pub fn asn(self, number: u32) -> Self {
        Self { asn: Some(number), ..self }
    }

    /// Says how many viewers it rests on, so that chance is allowed for.
    #[must_use]
    pub fn viewers(self, count: u64) -> Self {
        Self { viewers: Some(count), ..self }
    }

    /// Says for how long it counts. Default: five minutes.
    #[must_use]
    pub fn valid_for(self, time: Duration) -> Self {
        Self { lifetime: Some(ConfigDuration(time)), ..self }
    }

    pub(super) fn checked(
        &self,
        settings: &Settings,
        cohorts: &CohortMap,
        now: Duration,
    ) -> Result<OutsideScore, QualityError> {
        settings
            .index_of(&self.dcdn)
            .ok_or_else(|| QualityError::UnknownDcdn(self.dcdn.clone()))?;
        let lifetime = self.lifetime.map_or(DEFAULT_LIFETIME, |it| it.0);
        let cohort = self.check_values(lifetime).and_then(|()| self.cohort(cohorts));
        Ok(OutsideScore {
            dcdn: DcdnId::of(&self.dcdn),
            cohort: cohort
                .map_err(|cause| QualityError::Invalid(format!("{}: {cause}", self.dcdn)))?,
            score: self.score,
            viewers: self.viewers.map(|it| it as f64),
            given_at: now.as_secs_f64(),
            until: (now + lifetime).as_secs_f64(),
        })
    }

    fn check_values(&self, lifetime: Duration) -> Result<(), String> {
        ensure((0.0..=1.0).contains(&self.score), || {
            format!("the score {} is not from 0 to 1", self.score)
        })?;
        ensure(self.viewers != Some(0), || "viewers must be at least 1".into())?;
        ensure(!lifetime.is_zero() && lifetime <= LONGEST_LIFETIME, || {
            "for must be above 0 and at most a day".into()
        })
    }

    /// A score for a cohort that holds no address would be kept and never used.
    fn cohort(&self, cohorts: &CohortMap) -> Result<Cohort, String> {
        let country = self.country.as_deref().map(str::parse::<Country>).transpose();
        let cohort = Cohort { country: country.map_err(|it| it.to_string())?, asn: self.asn };
        ensure(
            cohort.country.is_some() || cohort.asn.is_none() || !cohorts.has_countries(),
            || {
                format!(
                    "{cohort} needs a country, since a network is estimated in each country apart"
                )
            },
        )?;
        ensure(cohorts.has(cohort), || format!("no [[geo]] source has an address in {cohort}"))?;
        Ok(cohort)
    }
}

fn asn<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u32>, D::Error> {
    let read = |value: serde_json::Value| {
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_ascii_lowercase);
        let number = text.strip_prefix("as").unwrap_or(&text).parse();
        number.map_err(|_| de::Error::custom(format!("{} is no AS number", quote(&text))))
    };
    Option::deserialize(input)?.map(read).transpose()
}

const DEFAULT_LIFETIME: Duration = Duration::from_secs(300);
const LONGEST_LIFETIME: Duration = Duration::from_secs(86_400);
