//! From a deficit to a demotion: cut quickly, restore slowly.
//!
//! It takes a sure deficit to begin, but then the likeliest one rules. A demoted dCDN has few viewers
//! left, so demanding the same certainty of them would restore it at once.

use super::tuning::*;
use crate::{DcdnId, Demotion};

/// What is known of one dCDN in one cohort.
#[derive(Clone, Copy, Debug)]
pub(super) struct Evidence {
    pub(super) deficit: f64,
    pub(super) sure_deficit: f64,
    /// It is not only the parent's.
    pub(super) is_own: bool,
}

/// A demotion and its history.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Response {
    pub(super) demotion: Demotion,
    /// Seconds for which the evidence has been against the dCDN.
    borne_out: f64,
}

/// The response some seconds after `before`; `None` when there is none. It `follows_at_once` if an outside
/// score caused it, since that system has done its own smoothing.
pub(super) fn respond(
    dcdn: DcdnId,
    before: Option<Response>,
    evidence: Option<Evidence>,
    follows_at_once: bool,
    seconds: f64,
) -> Option<Response> {
    let is_sure = evidence.is_some_and(|it| it.sure_deficit > DEAD_BAND);
    let demotion = Demotion { dcdn, keeps: 1.0, stays: 1.0, is_degraded: false };
    let Response { demotion: before, borne_out } =
        before.or(is_sure.then_some(Response { demotion, borne_out: 0.0 }))?;
    let deficit = evidence.map_or(0.0, |it| it.deficit);
    let borne_out = borne_out + if deficit > DEAD_BAND { seconds } else { 0.0 };

    let is_seen_good = evidence.is_some_and(|it| it.is_own && it.deficit <= DEAD_BAND);
    // A brief demotion has shifted little load, as when the first few reports mislead. It is undone as briefly.
    let doubling = (borne_out / 4.0).min(FAST_RETURN)
        * if is_seen_good { 1.0 } else { SLOW_RETURN / FAST_RETURN };
    let most =
        if follows_at_once { 1.0 } else { before.keeps * (seconds / doubling.max(0.1)).exp2() };
    let severity = ((deficit - DEAD_BAND) / (LARGE - DEAD_BAND)).clamp(0.0, 1.0);
    let keeps = PROBE_SHARE.powf(severity).min(most);
    // Viewers leave a few at a time, so that a dCDN that is only overloaded keeps those that it can serve.
    let stays = match is_sure && deficit >= LARGE && borne_out > CONFIRMATION {
        true => before.stays - seconds * deficit / LEAVING,
        false => before.stays + seconds / LEAVING,
    };
    let is_degraded = before.is_degraded || (is_sure && deficit >= DEGRADED);
    let demotion = Demotion { dcdn, keeps, stays: stays.clamp(keeps, 1.0), is_degraded };
    (keeps < 1.0).then_some(Response { demotion, borne_out })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(before: Option<Response>, deficit: f64, error: f64, seconds: u32) -> Option<Response> {
        let sure_deficit = deficit - CONFIDENCE * error;
        let evidence = Some(Evidence { deficit, sure_deficit, is_own: true });
        (0..seconds).fold(before, |it, _| respond(DcdnId(0), it, evidence, false, 1.0))
    }

    #[test]
    fn a_deficit_must_be_sure_to_begin_a_demotion_but_not_to_keep_it() {
        assert_eq!(after(None, 0.7, 0.2, 600), None);
        let demoted = after(after(None, 0.7, 0.1, 1), 0.7, 0.5, 600).unwrap().demotion;
        assert_eq!((demoted.keeps, demoted.stays, demoted.is_degraded), (PROBE_SHARE, 1.0, true));
    }

    #[test]
    fn only_a_large_deficit_that_lasts_moves_viewers_and_a_small_one_only_shifts_weight() {
        let mild = after(None, 0.3, 0.01, 600).unwrap().demotion;
        assert!((0.3..0.6).contains(&mild.keeps) && mild.stays == 1.0 && !mild.is_degraded);
        let stays = |seconds| after(None, 0.7, 0.01, seconds).unwrap().demotion.stays;
        assert!(stays(10) == 1.0 && (0.6..0.7).contains(&stays(40)) && stays(600) == PROBE_SHARE);
    }

    #[test]
    fn it_returns_in_a_minute_and_a_half_when_it_is_good_and_in_nine_when_nothing_is_heard() {
        let demoted = after(None, 2.0, 0.1, 600);
        assert!(after(demoted, 0.0, 0.1, 80).is_some() && after(demoted, 0.0, 0.1, 90).is_none());
        let silent =
            |seconds| (0..seconds).fold(demoted, |it, _| respond(DcdnId(0), it, None, false, 1.0));
        assert!(silent(500).is_some() && silent(540).is_none());
    }

    #[test]
    fn a_brief_demotion_is_undone_as_briefly() {
        assert_eq!(after(after(None, 2.0, 0.1, 6), 0.0, 0.1, 7), None);
    }
}
