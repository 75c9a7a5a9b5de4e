//! Keeps a copy of geo data that would leave most clients unplaced from replacing a good one.

use std::sync::Mutex;

use cdni_fci::{Finding, Parsed};
use ucdn_core::{GeoTable, Reach};

use crate::base::task::lock;

/// The copies of one source, one after another.
pub(super) struct ShrinkGuard {
    last: Mutex<Option<Reach>>,
    allows_shrinking: bool,
}

impl ShrinkGuard {
    pub(super) fn new(allows_shrinking: bool) -> Self {
        Self { last: Mutex::default(), allows_shrinking }
    }

    pub(super) fn admit(&self, mut parsed: Parsed<GeoTable>) -> Result<Parsed<GeoTable>, Finding> {
        let (reach, mut last) = (parsed.value.reach(), lock(&self.last));
        match last.as_ref().and_then(|last| reach.shrinkage_since(last)) {
            Some(_) if reach.is_nowhere() => {
                return Err(Finding::error("$", "it places nobody, so the last copy stays"));
            }
            Some(loss) if loss.is_grave && !self.allows_shrinking => {
                return Err(Finding::error("$", loss.detail + ", so that one stays")
                    .with_cure("if this is meant, set allow-shrinking = true"));
            }
            Some(loss) => parsed.findings.push(Finding::warning("$", loss.detail)),
            None => {}
        }
        *last = Some(reach);
        Ok(parsed)
    }
}
