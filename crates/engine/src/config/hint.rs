//! `hint`, of a service or of a dCDN.

use std::time::Duration;

use cdni_fci::text::{nearest, quote};
use cdni_fci::{Finding, LIMIT_TYPES};
use serde::Deserialize;
use ucdn_core::Hint;

use super::limit::quantity;
use super::values::{ConfigDuration, all_distinct, ensure_positive};

#[derive(Default, Deserialize)]
#[serde(transparent)]
pub(super) struct Hints(Vec<HintSection>);

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct HintSection {
    limit_type: String,
    cost: toml::Value,
    duration: ConfigDuration,
}

impl Hints {
    pub(super) fn check(self) -> Result<Vec<Hint>, String> {
        all_distinct(self.0.iter().map(|hint| &hint.limit_type), "hint for")?;
        self.0.into_iter().map(HintSection::check).collect()
    }
}

/// A type that is not registered may be a partner's own, but is more often a slip.
pub(super) fn misspelt(place: String, hints: &[Hint]) -> impl Iterator<Item = Finding> {
    hints.iter().filter(|hint| !LIMIT_TYPES.contains(&&*hint.limit_type)).map(move |hint| {
        let meant = nearest(&hint.limit_type, LIMIT_TYPES.iter().copied());
        let cure = meant.map_or(format!("those are {}", LIMIT_TYPES.join(", ")), |it| {
            format!("did you mean \"{it}\"?")
        });
        Finding::warning(
            &place,
            format!("a hint is for {}, which is no registered limit type", quote(&hint.limit_type)),
        )
        .with_cure(cure)
    })
}

impl HintSection {
    fn check(self) -> Result<Hint, String> {
        let limit_type = self.limit_type.trim().to_ascii_lowercase();
        let cost = quantity(&self.cost, &limit_type)
            .map_err(|fault| format!("the cost of a hint: {fault}"))?;
        ensure_positive(cost, "the cost of a hint")?;
        self.duration.at_least(Duration::from_millis(1), "the duration of a hint")?;
        Ok(Hint { limit_type, cost, duration: self.duration.0 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cost_may_have_a_unit_of_its_limit_type() {
        let cost = |written: &str| {
            let text = format!("limit-type = 'egress'\nduration = '1m'\ncost = {written}");
            toml::from_str::<HintSection>(&text).unwrap().check().map(|hint| hint.cost)
        };
        assert_eq!(["5000000", "5e6", "'5 Mbit/s'"].map(cost), [Ok(5e6), Ok(5e6), Ok(5e6)]);
        assert!(cost("'5 GB'").unwrap_err().contains("does not fit a limit of type egress"));
        assert!(cost("true").unwrap_err().contains("the cost of a hint"));
    }
}
