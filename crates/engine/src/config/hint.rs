//! `hint`, of a service or of a dCDN.

use std::time::Duration;

use cdni_fci::LIMIT_TYPES;
use serde::Deserialize;
use ucdn_core::Hint;

use super::values::{Span, all_distinct, ensure_positive};

#[derive(Default, Deserialize)]
#[serde(transparent)]
pub(super) struct Hints(Vec<HintSection>);

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct HintSection {
    limit_type: String,
    cost: f64,
    duration: Span,
}

impl Hints {
    pub(super) fn check(self) -> Result<Vec<Hint>, String> {
        all_distinct(self.0.iter().map(|hint| &hint.limit_type), "hint for")?;
        self.0.into_iter().map(HintSection::check).collect()
    }
}

impl HintSection {
    fn check(self) -> Result<Hint, String> {
        ensure_positive(self.cost, "the cost of a hint")?;
        self.duration.at_least(Duration::from_millis(1), "the duration of a hint")?;
        let limit_type = self.limit_type.trim().to_ascii_lowercase();
        if !LIMIT_TYPES.contains(&limit_type.as_str()) {
            let known = LIMIT_TYPES.join(", ");
            tracing::warn!("a hint is for the limit type {limit_type:?}, which is none of {known}");
        }
        Ok(Hint { limit_type, cost: self.cost, duration: self.duration.0 })
    }
}
