//! Common Media Client Data (CTA-5004), versions 1 and 2: what players say about their playback.

mod events;
mod record;

use ucdn::internal::{self, ServiceFronts};
use ucdn::{Decision, QualityMode};
use ucdn_core::{FALLBACK, ViewerReport};

pub(crate) use self::events::{is_asked_for, take_events};
pub(crate) use self::record::Cmcd;
pub(super) use self::record::UNMEASURED;
use super::context::Context;

/// Notes where a player is redirected, and what its request says of the dCDN before.
#[inline]
pub(super) fn note_redirect(context: &Context, cmcd: Option<&Cmcd>, decision: &Decision<'_>) {
    let Some(cmcd) = cmcd else { return };
    let report = ViewerReport::new(decision.client(), cmcd.session, events::USUAL_INTERVAL);
    let report = cmcd.playback().map_or(report, |it| report.says(it, None));
    internal::report_viewer(&context.engine, report.sent_to(decision.dcdn().unwrap_or(FALLBACK)));
}

/// That of a request to a service that takes reports.
#[inline]
pub(super) fn of_request(
    service: &ServiceFronts,
    target: &str,
    headers: &http::HeaderMap,
) -> Option<Cmcd> {
    (service.quality != QualityMode::Off).then(|| Cmcd::of_request(target, headers))?
}
