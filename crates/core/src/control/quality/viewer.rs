//! All that is kept about one viewer: where it is, and its one vote.

use super::report::{Activity, Contents, Playback, SharedReport};
use super::tuning::*;
use crate::{Cohort, DcdnId};

#[derive(Clone, Copy, Debug)]
pub(super) struct Viewer {
    pub(super) cohort: Cohort,
    pub(super) address: u64,
    pub(super) prefix: u64,
    pub(super) key: Option<u64>,
    on: Option<DcdnId>,
    /// We sent it there. Otherwise we have only its word.
    pub(super) is_placed: bool,
    settled_at: f64,
    /// When its next request is due, and when its second was.
    due_at: f64,
    first_due_at: Option<f64>,
    /// Of its latest report, by its own clock; and its count of stalls then.
    time: Option<u64>,
    stalls: Option<u64>,
    /// It has begun to start or to seek, and has not played since.
    is_loading: bool,
    /// Bits per second under which it is starved, whatever it is used to.
    least_throughput: f32,
    /// It outlasts a move, until the viewer has something to say about its next dCDN.
    pub(super) vote: Option<Vote>,
    /// The last assessment has told it to move because it is starved; and it has once done so.
    pub(super) is_told_to_move: bool,
    pub(super) was_moved: bool,
    pub(super) shared_at: f64,
}

/// Each report replaces the one before, so it does not matter how often a viewer reports.
#[derive(Clone, Copy, Debug)]
pub(super) struct Vote {
    pub(super) dcdn: DcdnId,
    due_at: f64,
    pub(super) throughput: Option<Throughput>,
    stalled_at: Option<f64>,
}

/// In logarithms of bits per second.
#[derive(Clone, Copy, Debug)]
pub(super) struct Throughput {
    pub(super) latest: f64,
    usual: f64,
    at: f64,
    reports: u32,
    /// How many of the last were very low.
    starved_reports: u32,
}

/// What came of a report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReportOutcome {
    /// It is the viewer's vote.
    Counted,
    /// It only says where the viewer has been sent.
    Placed,
    /// It is older than the viewer's last, or may be about the dCDN that it has just left.
    Late,
    /// We do not know which dCDN served the viewer, or it names another than we sent it to.
    Unattributed,
    /// Its prefix has as many viewers as are kept, or its cohort is sampled.
    Capped,
}

impl Viewer {
    pub(super) fn new(report: &SharedReport) -> Self {
        Self {
            cohort: report.cohort,
            address: report.address,
            prefix: report.prefix,
            key: None,
            on: None,
            is_placed: false,
            settled_at: 0.0,
            due_at: 0.0,
            first_due_at: None,
            time: None,
            stalls: None,
            is_loading: false,
            least_throughput: STARVED_THROUGHPUT,
            vote: None,
            is_told_to_move: false,
            was_moved: false,
            shared_at: f64::NEG_INFINITY,
        }
    }

    /// Throughput counts up to `sufficient`.
    pub(super) fn take(&mut self, report: &Contents, sufficient: f64, now: f64) -> ReportOutcome {
        self.due_at = self.due_at.max(now + f64::from(report.interval));
        self.first_due_at.get_or_insert(self.due_at);
        self.key = report.key.or(self.key);
        self.least_throughput = self.least_throughput.max(STARVED_BITRATE * report.lowest_bitrate);
        self.is_loading = match report.activity() {
            None | Some(Activity::Buffering) => self.is_loading,
            Some(activity) => activity == Activity::Loading,
        };
        // A report that comes with an answer was checked against the player's state. Any other is only its word.
        if let Some(claimed) = report.served_by
            && (report.sent_to.is_some() || !self.is_placed)
        {
            self.go_to(claimed, now);
        }
        let outcome = match (report.playback, self.on) {
            (None, _) => ReportOutcome::Placed,
            (Some(playback), Some(on)) if report.served_by.is_none_or(|it| it == on) => {
                self.vote_on(on, playback, sufficient, now)
            }
            _ => ReportOutcome::Unattributed,
        };
        if let Some(next) = report.sent_to {
            self.go_to(next, now);
            self.is_placed = true;
        }
        outcome
    }

    /// Whether a report says more than a throughput.
    pub(super) fn is_changed_by(&self, report: &Contents) -> bool {
        let usual = if self.is_loading { Activity::Loading } else { Activity::Playing };
        report.sent_to.is_some_and(|it| self.on != Some(it))
            || report.activity().is_some_and(|it| it != usual)
            || report.playback.is_some_and(|it| it.has_stalled)
    }

    /// The dCDN of a steered player that has only just come, and whose first report is not due yet.
    pub(super) fn awaited_on(&self, now: f64) -> Option<DcdnId> {
        self.on
            .filter(|_| self.key.is_some() && self.vote.is_none() && Some(now) < self.first_due_at)
    }

    pub(super) fn is_forgotten(&self, now: f64) -> bool {
        fading(self.due_at, now) < LEAST_WEIGHT
    }

    /// The dCDN on which its throughput has collapsed.
    pub(super) fn starved_on(&self, now: f64) -> Option<DcdnId> {
        let vote = self.vote.filter(|it| self.on == Some(it.dcdn) && it.weight(now) > 0.5)?;
        (vote.throughput?.starved_reports >= STARVED_REPORTS).then_some(vote.dcdn)
    }

    fn go_to(&mut self, dcdn: DcdnId, now: f64) {
        if self.on.is_some_and(|on| on != dcdn) {
            self.was_moved |= self.is_told_to_move;
            self.settled_at = now + SETTLING;
        }
        self.on = Some(dcdn);
    }

    fn vote_on(
        &mut self,
        dcdn: DcdnId,
        said: Playback,
        sufficient: f64,
        now: f64,
    ) -> ReportOutcome {
        if said.time.is_some() && said.time < self.time {
            return ReportOutcome::Late;
        }
        let has_more_stalls = self.stalls.is_some() && said.stalls > self.stalls;
        (self.time, self.stalls) = (said.time.or(self.time), said.stalls.or(self.stalls));
        if now < self.settled_at {
            return ReportOutcome::Late;
        }
        let before = self.vote.filter(|it| it.dcdn == dcdn);
        let mut throughput = before.and_then(|it| it.throughput);
        if let Some(bits) = said.throughput.filter(|it| *it > 0.0) {
            let latest = bits.min(sufficient).max(LEAST_THROUGHPUT).ln();
            // A viewer who was slow on two dCDNs is slow by itself, so only a fall starves it again.
            let is_too_low = !self.was_moved && bits < f64::from(self.least_throughput);
            throughput = Some(Throughput::after(throughput, latest, is_too_low, now));
        }
        let is_stalling = said.activity == Some(Activity::Buffering) && !self.is_loading;
        let stalled_at = (said.has_stalled || is_stalling || has_more_stalls).then_some(now);
        let stalled_at = stalled_at.or(before.and_then(|it| it.stalled_at));
        self.vote = Some(Vote { dcdn, due_at: self.due_at, throughput, stalled_at });
        ReportOutcome::Counted
    }
}

impl Vote {
    pub(super) fn weight(&self, now: f64) -> f64 {
        fading(self.due_at, now)
    }

    pub(super) fn has_stalled(&self, now: f64) -> bool {
        self.stalled_at.is_some_and(|then| now - then < STALL_MEMORY)
    }
}

impl Throughput {
    fn after(before: Option<Self>, latest: f64, is_too_low: bool, now: f64) -> Self {
        let Self { usual, at, reports, starved_reports, .. } = before.unwrap_or(Self {
            latest,
            usual: latest,
            at: now,
            reports: 0,
            starved_reports: 0,
        });
        let is_starved = is_too_low || latest < usual - STARVED_DEFICIT;
        let gain = match reports < FIRST_REPORTS && !is_starved {
            true => 1.0 / f64::from(reports + 1),
            false => ((now - at) / VIEWER_MEMORY).clamp(0.0, 1.0),
        };
        Self {
            latest,
            usual: usual + gain * (latest - usual),
            at: now,
            reports: reports.saturating_add(1),
            starved_reports: if is_starved { starved_reports.saturating_add(1) } else { 0 },
        }
    }
}

fn fading(due_at: f64, now: f64) -> f64 {
    if now <= due_at { 1.0 } else { ((due_at - now) / HALF_LIFE).exp2() }
}
