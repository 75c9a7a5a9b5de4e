//! A vendor's figure, as the operator gives it.

use std::collections::BTreeMap;
use std::time::SystemTime;

use cdni_fci::text::quote;
use serde::{Deserialize, Deserializer, de};
use ucdn_billing::{Contract, VendorFigure, parse_volume};

use crate::config::{Time, ensure, with_suggestion};

/// A dCDN's volume from the start of a period, by the vendor's own count.
///
/// ```
/// use ucdn::BilledVolume;
///
/// let volume = BilledVolume::new(1_200_000_000_000_000).in_region("asia", 1 << 40).reason("portal");
/// let json = r#"{"volume": "1.2 PB", "regions": {"asia": "1 TiB"}, "reason": "portal"}"#;
/// assert_eq!(BilledVolume::from_json(json)?, volume);
/// # Ok::<(), String>(())
/// ```
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct BilledVolume {
    /// With its unit, such as `1.2 PB` or `900 TiB`.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    volume: Bytes,
    /// The moment up to which it counts, in RFC 3339. Default: now.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    at: Option<Time>,
    /// How much of it is in some price regions.
    #[serde(default)]
    #[cfg_attr(feature = "openapi", schema(value_type = BTreeMap<String, String>))]
    regions: BTreeMap<String, Bytes>,
    /// For the record of events.
    pub(crate) reason: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Bytes(f64);

impl BilledVolume {
    /// So many bytes, up to now.
    pub fn new(bytes: u64) -> Self {
        Self { volume: Bytes(bytes as f64), at: None, regions: BTreeMap::new(), reason: None }
    }

    /// Reads the body of `PUT /v1/billing/NAME`. A member that is not known is an error.
    pub fn from_json(json: &str) -> Result<Self, String> {
        ensure(json.trim_start().starts_with('{'), || {
            "a volume is a JSON object, such as {\"volume\": \"1.2 PB\"}".into()
        })?;
        serde_json::from_str(json).map_err(|error| with_suggestion(&error.to_string()))
    }

    /// It counts up to this moment, in the period that holds it. At the turn, that is the one that ends.
    pub fn at(self, time: SystemTime) -> Self {
        Self { at: Some(time.into()), ..self }
    }

    /// So many of its bytes are in this price region. The rest is divided as the meter's volume is.
    pub fn in_region(mut self, name: &str, bytes: u64) -> Self {
        self.regions.insert(name.to_owned(), Bytes(bytes as f64));
        self
    }

    /// For the record of events.
    pub fn reason(self, reason: &str) -> Self {
        Self { reason: Some(reason.to_owned()), ..self }
    }

    pub(crate) fn checked(&self, contract: &Contract, now: f64) -> Result<VendorFigure, String> {
        let (cycle, bytes) = (&contract.cycle, self.volume.0);
        let at = self.at.map_or(now, |it| it.0 as f64 / 1000.0);
        let earliest = cycle.period_through(cycle.period_at(now).start).start;
        ensure(at <= now + CLOCK_SKEW, || "at is in the future".into())?;
        ensure(at > earliest, || {
            format!(
                "at must be after {}; only the present period and the one before are kept",
                cycle.write(earliest)
            )
        })?;
        ensure(bytes > 0.0 || at != cycle.period_at(at).start, || {
            "a volume at the turn of the period is that of the whole period before it; give a later moment".into()
        })?;
        let names = Vec::from_iter(contract.tariff.regions.iter().map(|it| it.label()));
        if let Some(unknown) = self.regions.keys().find(|it| !names.contains(&it.as_str())) {
            return Err(format!(
                "regions: there is no price region {}; its regions are: {}",
                quote(unknown),
                names.join(", ")
            ));
        }
        let stated: f64 = self.regions.values().map(|it| it.0).sum();
        // Figures are rounded.
        let is_short = self.regions.len() == names.len() && stated < 0.995 * bytes;
        ensure(stated <= 1.005 * bytes && !is_short, || {
            "the regions do not add up to the volume".into()
        })?;
        Ok(VendorFigure {
            dcdn: contract.dcdn.clone(),
            at: at.min(now),
            given_at: now,
            bytes: Some(bytes),
            regions: self.regions.iter().map(|(name, it)| (name.clone(), it.0)).collect(),
        })
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let value = serde_json::Value::deserialize(input)?;
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        parse_volume(&text).map(|it| Self(it.round())).map_err(de::Error::custom)
    }
}

/// Seconds.
const CLOCK_SKEW: f64 = 60.0;
