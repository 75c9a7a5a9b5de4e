//! `billing` of a dCDN and `[billing]`, as a configuration or a scenario writes them.

use std::time::Duration;

use cdni_fci::text::quote;
use jiff::tz::TimeZone;
use serde::Deserialize;
use toml::Value;
use ucdn_core::units::parse_quantity;

use super::cycle::BillingCycle;
use super::tariff::{Band, GENERAL, Region, Tariff};
use super::{Contract, Terms};
use crate::HOUR;

/// `billing` of a dCDN.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a table with price or prices")]
pub struct BillingSection {
    price: Option<f64>,
    #[serde(default)]
    prices: Vec<PriceSection>,
    #[serde(default)]
    per: PriceUnit,
    commit: Option<Value>,
    overage: Option<f64>,
    currency: Option<String>,
    period_start: Option<i64>,
    time_zone: Option<String>,
    /// The telemetry source that measures its egress.
    pub source: Option<String>,
    /// The metric of that source.
    pub metric: Option<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a table with price")]
struct PriceSection {
    price: f64,
    up_to: Option<Value>,
    footprints: Option<Vec<Value>>,
    name: Option<String>,
    metric: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
enum PriceUnit {
    #[default]
    GB,
    GiB,
    TB,
    TiB,
}

/// A price region other than the general one, as it is written.
#[derive(Clone, Debug)]
pub struct RegionSection {
    /// Its name in the bill.
    pub name: String,
    /// Whom it holds.
    pub footprints: Vec<Value>,
    /// The metric that measures it by itself.
    pub metric: Option<String>,
}

/// `[billing]`
#[derive(Clone, Copy, Debug)]
pub struct SteeringSection {
    /// As in [`Terms`].
    pub floor: f64,
    /// As in [`Terms`].
    pub ramp: Duration,
}

impl BillingSection {
    /// Also gives the regions after the first, in the order of the tariff.
    pub fn check(&self, dcdn: &str) -> Result<(Contract, Vec<RegionSection>), String> {
        ensure(self.prices.len() <= MOST_PRICES, || {
            format!("there are more than {MOST_PRICES} prices")
        })?;
        let general = self.price.map(|price| PriceSection {
            price,
            up_to: None,
            footprints: None,
            name: None,
            metric: None,
        });
        let mut lists = vec![(None, Vec::new())];
        for entry in self.prices.iter().chain(&general) {
            match lists.iter_mut().find(|(footprints, _)| *footprints == entry.footprints.as_ref())
            {
                Some((_, entries)) => entries.push(entry),
                None => lists.push((entry.footprints.as_ref(), vec![entry])),
            }
        }
        ensure(!lists[0].1.is_empty(), || match lists.len() {
            1 => "there is no price; set price, which is 0 for a cache that costs nothing".into(),
            _ => "there is no price for clients outside the footprints; set price".into(),
        })?;
        let (mut regions, mut sections) = (Vec::<Region>::new(), Vec::new());
        for (footprints, entries) in lists {
            let section = region_section(footprints, &entries)?;
            let name = section.as_ref().map_or(String::new(), |it| it.name.clone());
            ensure(regions.iter().all(|it| it.name != name), || {
                format!("two price regions are named {}; give one another name", quote(&name))
            })?;
            let place =
                if name.is_empty() { String::new() } else { format!("in {}: ", quote(&name)) };
            let bands = self.bands(&entries).map_err(|fault| place + &fault)?;
            regions.push(Region { name, bands });
            sections.extend(section);
        }
        let commit =
            self.commit.as_ref().map(|it| volume(it, "commit")).transpose()?.unwrap_or(0.0);
        ensure(self.overage.is_none() || commit > 0.0, || {
            "overage is the price beyond a commit, and there is none; set commit".into()
        })?;
        let overage = self.overage.map(|it| self.per_byte(it, "overage")).transpose()?;
        if let Some(overage) = overage {
            let general = regions[0].bands.iter().map(|it| it.price).fold(0.0, f64::max);
            let is_too_cheap = |it: &&Region| {
                it.bands.iter().any(|it| general - it.price > overage * (1.0 + 1e-9))
            };
            if let Some(region) = regions[1..].iter().find(is_too_cheap) {
                return Err(format!(
                    "beyond the commit, {} would have a negative price: it is cheaper than the general price by more than overage",
                    quote(&region.name)
                ));
            }
        }
        let contract = Contract {
            dcdn: dcdn.to_owned(),
            tariff: Tariff { regions, commit, overage },
            cycle: self.cycle()?,
            currency: self.currency.as_deref().map(currency).transpose()?,
        };
        Ok((contract, sections))
    }

    fn bands(&self, entries: &[&PriceSection]) -> Result<Vec<Band>, String> {
        let mut bands = Vec::<Band>::new();
        for entry in entries {
            let up_to = entry.up_to.as_ref().map_or(Ok(f64::INFINITY), |it| volume(it, "up-to"))?;
            ensure(up_to > bands.last().map_or(0.0, |it| it.up_to), || {
                "each price but the last needs an up-to, above the one before; it is the volume of the period at which that price ends".into()
            })?;
            bands.push(Band { up_to, price: self.per_byte(entry.price, "price")? });
        }
        ensure(bands.last().is_some_and(|it| it.up_to.is_infinite()), || {
            "there is no price beyond the last up-to; add one without up-to".into()
        })?;
        Ok(bands)
    }

    fn per_byte(&self, price: f64, key: &str) -> Result<f64, String> {
        ensure((0.0..=1e9).contains(&price), || format!("{key} must be a number from 0 to 1e9"))?;
        Ok(price
            / match self.per {
                PriceUnit::GB => 1e9,
                PriceUnit::GiB => 1024f64.powi(3),
                PriceUnit::TB => 1e12,
                PriceUnit::TiB => 1024f64.powi(4),
            })
    }

    fn cycle(&self) -> Result<BillingCycle, String> {
        let day = self.period_start.unwrap_or(1);
        ensure((1..=31).contains(&day), || {
            "period-start is a day of the month, from 1 to 31".into()
        })?;
        let zone = self.time_zone.as_deref().map_or(Ok(TimeZone::UTC), |name| {
            TimeZone::get(name.trim()).ok().filter(|it| !it.is_unknown()).ok_or_else(|| {
                format!(
                    "time-zone: {} is not in this machine's time zone database; write it like \"Europe/Berlin\"",
                    quote(name)
                )
            })
        })?;
        Ok(BillingCycle { day: day as i8, zone })
    }
}

impl Default for SteeringSection {
    fn default() -> Self {
        Self { floor: 0.1, ramp: Duration::from_secs_f64(12.0 * HOUR) }
    }
}

impl SteeringSection {
    /// Checks that the contracts go together.
    pub fn check(self, contracts: Vec<Contract>, is_steered: bool) -> Result<Terms, String> {
        ensure((0.0..=1.0).contains(&self.floor), || {
            "floor is a part of the configured share, from 0 to 1".into()
        })?;
        ensure(self.ramp >= Duration::from_secs(1), || "ramp must be at least 1s".into())?;
        ensure(contracts.len() <= MOST_CONTRACTS, || {
            format!("more than {MOST_CONTRACTS} dCDNs have billing")
        })?;
        // What costs nothing does so in any currency.
        let mut priced = contracts.iter().filter(|it| it.tariff.prices().any(|price| price > 0.0));
        let first = priced.next();
        if let Some((first, other)) =
            first.and_then(|first| Some((first, priced.find(|it| it.currency != first.currency)?)))
        {
            let named = |it: &Contract| it.currency.clone().unwrap_or("no stated currency".into());
            return Err(format!(
                "{} is priced in {} and {} in {}; give every dCDN's prices in one currency",
                first.dcdn,
                named(first),
                other.dcdn,
                named(other)
            ));
        }
        let currency = first.or(contracts.first()).and_then(|it| it.currency.clone());
        Ok(Terms {
            contracts,
            currency,
            is_steered,
            floor: self.floor,
            ramp: self.ramp.as_secs_f64(),
        })
    }
}

/// Reads a volume such as `2 PB` or `500 TiB` into bytes. A bare number could be of any unit, and is refused.
pub fn parse_volume(text: &str) -> Result<f64, String> {
    let bytes = parse_quantity(text, "storage-size").ok().filter(|it| (0.0..1e22).contains(it));
    bytes.filter(|_| text.trim_end().ends_with(['B', 's'])).ok_or_else(|| {
        format!(
            "{} is no volume; write it with its unit, like \"2 PB\" or \"500 TiB\"",
            quote(text)
        )
    })
}

fn volume(written: &Value, key: &str) -> Result<f64, String> {
    let text = written.as_str().map_or_else(|| written.to_string(), str::to_owned);
    parse_volume(&text).map_err(|fault| format!("{key}: {fault}"))
}

/// `None` for the general price.
fn region_section(
    footprints: Option<&Vec<Value>>,
    entries: &[&PriceSection],
) -> Result<Option<RegionSection>, String> {
    let only = |key: &str, of: fn(&PriceSection) -> &Option<String>| {
        let mut given = entries.iter().filter_map(|it| of(it).clone());
        let first = given.next();
        ensure(first.is_none() || footprints.is_some(), || {
            format!("the {key} of a price goes with its footprints")
        })?;
        ensure(given.all(|it| Some(it) == first), || {
            format!("prices with the same footprints must have the same {key}")
        })?;
        Ok::<_, String>(first)
    };
    let (name, metric) = (only("name", |it| &it.name)?, only("metric", |it| &it.metric)?);
    let Some(footprints) = footprints else { return Ok(None) };
    let values = footprints.iter().map(Value::as_str).collect::<Option<Vec<_>>>();
    let name = name.or(values.map(|it| it.join(","))).filter(|it| {
        (1..=LONGEST_NAME).contains(&it.len())
            && it != GENERAL
            && it.starts_with(|it: char| it.is_ascii_alphanumeric())
            && it.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_.,:/ ".contains(&it))
    });
    let name = name.ok_or_else(|| {
        format!("a price with these footprints needs a name of up to {LONGEST_NAME} letters, digits and hyphens, other than \"{GENERAL}\"")
    })?;
    Ok(Some(RegionSection { name, footprints: footprints.clone(), metric }))
}

fn currency(code: &str) -> Result<String, String> {
    let code = code.trim();
    ensure(code.len() == 3 && code.bytes().all(|it| it.is_ascii_alphabetic()), || {
        format!("currency: {} is no code such as \"USD\" or \"EUR\"", quote(code))
    })?;
    Ok(code.to_ascii_uppercase())
}

fn ensure(holds: bool, fault: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(fault()) }
}

const LONGEST_NAME: usize = 64;
const MOST_PRICES: usize = 256;
const MOST_CONTRACTS: usize = 64;
