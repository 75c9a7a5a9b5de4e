//! `billing` of a dCDN and of a service, and `[billing]`.

use cdni_fci::{Finding, MetricRef};
use serde::Deserialize;
use ucdn_billing::{BillingSection, Contract, SteeringSection, Terms};
use ucdn_core::{ContractLimit, Control, DcdnPolicy, PriceRegion, ServicePolicy};

use super::limit::source_named;
use super::regions::Regions;
use super::telemetry::TelemetrySection;
use super::values::{ConfigDuration, ensure};

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum BillingMode {
    #[default]
    Off,
    Steer,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SharedBillingSection {
    floor: Option<f64>,
    ramp: Option<ConfigDuration>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct BillingSettings {
    pub(crate) terms: Terms,
    /// One for each contract.
    pub(crate) metrics: Vec<BilledMetrics>,
}

/// What measures a dCDN's volume.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct BilledMetrics {
    /// `None` leaves it to the dCDN's egress limits.
    pub(crate) whole: Option<MetricRef>,
    /// For each region of its tariff.
    pub(crate) regions: Vec<Option<MetricRef>>,
}

/// A dCDN's `billing`, checked.
pub(super) struct DcdnBilling {
    contract: Contract,
    pub(super) price_regions: Vec<PriceRegion>,
    pub(super) metrics: BilledMetrics,
}

impl DcdnBilling {
    pub(super) fn check(
        section: &BillingSection,
        dcdn: &str,
        sources: &[TelemetrySection],
        limits: &[ContractLimit],
        regions: &Regions,
    ) -> Result<Self, String> {
        let (contract, written) = section.check(dcdn)?;
        let source = section.source.as_deref().map(|it| source_named(it, sources)).transpose()?;
        let has_metric = section.metric.is_some() || written.iter().any(|it| it.metric.is_some());
        ensure(source.is_some() || !has_metric, || {
            "a metric is one of a source's; set source".into()
        })?;
        let metric = |name: Option<&str>| {
            let checked = source.zip(name).map(|(source, name)| {
                source.check_fit(name, "egress").map(|()| MetricRef::new(&source.source, name))
            });
            checked.transpose()
        };
        let whole = metric(section.metric.as_deref().or(Some("egress")))?;
        let (mut price_regions, mut metrics) =
            (Vec::new(), BilledMetrics { whole, regions: vec![None] });
        for region in written {
            let footprints = regions.read(&region.footprints)?;
            // A vendor's metric for a limit may be of a wider area than the limit's own.
            let is_alike = |it: &&ContractLimit| {
                let shares_metric = |other: &ContractLimit| {
                    other.telemetry == it.telemetry && other.footprints != footprints
                };
                it.limit_type == "egress"
                    && it.footprints == footprints
                    && it.telemetry != metrics.whole
                    && !limits.iter().any(shares_metric)
            };
            let of_limit = limits.iter().filter(is_alike).find_map(|it| it.telemetry.clone());
            metrics.regions.push(metric(region.metric.as_deref())?.or(of_limit));
            price_regions.push(PriceRegion { name: region.name, footprints });
        }
        Ok(Self { contract, price_regions, metrics })
    }
}

impl BilledMetrics {
    pub(super) fn all(&self) -> impl Iterator<Item = &MetricRef> {
        self.whole.iter().chain(self.regions.iter().flatten())
    }
}

impl SharedBillingSection {
    pub(super) fn check(
        self,
        dcdns: Vec<DcdnBilling>,
        services: &[ServicePolicy],
    ) -> Result<BillingSettings, String> {
        let (contracts, metrics): (Vec<_>, _) =
            dcdns.into_iter().map(|it| (it.contract, it.metrics)).unzip();
        let (usual, is_steered) =
            (SteeringSection::default(), services.iter().any(|it| it.steers_by_cost));
        ensure(!is_steered || !contracts.is_empty(), || {
            "a service has billing = \"steer\", but no dCDN has prices; give the dCDNs billing"
                .into()
        })?;
        let section = SteeringSection {
            floor: self.floor.unwrap_or(usual.floor),
            ramp: self.ramp.map_or(usual.ramp, |it| it.0),
        };
        Ok(BillingSettings { terms: section.check(contracts, is_steered)?, metrics })
    }
}

impl BillingSettings {
    pub(crate) fn is_on(&self) -> bool {
        !self.terms.contracts.is_empty()
    }

    /// `is_stored` says that there is a state folder or a fleet.
    pub(super) fn findings<'a>(
        &'a self,
        is_stored: bool,
        services: &'a [ServicePolicy],
        dcdns: impl Iterator<Item = &'a DcdnPolicy>,
    ) -> impl Iterator<Item = Finding> {
        let unstored =
            Finding::warning("billing", "without state-dir, a restart loses the period's volume")
                .with_cure("set state-dir");
        let steered = dcdns
            .filter(|dcdn| services.iter().any(|it| it.steers_by_cost && it.leads_to(&dcdn.name)));
        let of_dcdns = steered.filter_map(|dcdn| {
            let note = |message: String, cure| Finding::note(format!("dcdn {}", dcdn.name), message).with_cure(cure);
            match self.terms.index_of(&dcdn.name) {
                None => Some(note("it has no billing, so cost steering leaves its share as it is".into(), "give it a price")),
                Some(_) if dcdn.control == Control::Predictive => None,
                Some(_) => Some(note(
                    format!("with control = \"{}\" its limits have no forecast, so cost steering gives it no more than its configured share", dcdn.control),
                    "use the default control",
                )),
            }
        });
        (self.is_on() && !is_stored).then_some(unstored).into_iter().chain(of_dcdns)
    }
}
