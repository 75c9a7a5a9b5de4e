//! `[quality]`, and advice about the services that have `quality`.

use cdni_fci::Finding;
use serde::Deserialize;
use ucdn_core::{Control, DcdnPolicy, QualityMode, ServicePolicy};

use super::limit::quantity;
use super::values::ensure;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct QualitySection {
    sufficient_throughput: Option<toml::Value>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct QualitySettings {
    /// The furthest that any service goes.
    pub(crate) mode: QualityMode,
    /// Bits per second.
    pub(crate) sufficient_throughput: f64,
}

impl QualitySection {
    pub(super) fn check(self, services: &[ServicePolicy]) -> Result<QualitySettings, String> {
        let written = self.sufficient_throughput.map(|it| quantity(&it, "egress")).transpose()?;
        ensure(written.is_none_or(|it| (1e5..=1e12).contains(&it)), || {
            "sufficient-throughput must be from 100 kbit/s to 1 Tbit/s, such as \"16 Mbit/s\""
                .into()
        })?;
        Ok(QualitySettings {
            mode: services.iter().map(|it| it.quality).max().unwrap_or_default(),
            sufficient_throughput: written
                .unwrap_or(ucdn_core::QualityEstimator::SUFFICIENT_THROUGHPUT),
        })
    }
}

impl QualitySettings {
    pub(crate) fn is_on(self) -> bool {
        self.mode != QualityMode::Off
    }

    pub(super) fn findings<'a>(
        self,
        has_geo: bool,
        dcdns: impl Iterator<Item = &'a DcdnPolicy>,
    ) -> impl Iterator<Item = Finding> {
        let message =
            "there is no [[geo]], so a dCDN that is slow in one network or country goes unnoticed";
        let unplaced =
            Finding::note("quality", message).with_cure("add geo data with countries and ASNs");
        let unforecast = dcdns.filter(|it| it.control != Control::Predictive).map(|it| {
            let message = format!(
                "with control = \"{}\" its limits have no forecast, so quality sends it no viewers",
                it.control
            );
            Finding::note(format!("dcdn {}", it.name), message).with_cure("use the default control")
        });
        (!has_geo).then_some(unplaced).into_iter().chain(unforecast).filter(move |_| self.is_on())
    }
}
