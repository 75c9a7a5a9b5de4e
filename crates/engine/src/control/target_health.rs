//! From probes to the targets that are taken out of service.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use cdni_fci::Endpoint;
use serde::{Deserialize, Serialize};
use ucdn_core::Unhealthy;

use crate::config::HealthSection;

/// A dCDN, and one of its targets or else all of them.
pub(crate) type HealthTarget = (String, Option<Endpoint>);

/// What is known of the health of one target.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct TargetStatus {
    /// The dCDN's name.
    pub dcdn: String,
    /// Its host and any port; null for all of the dCDN's targets.
    pub target: Option<String>,
    /// Whether it is probed; otherwise somebody has reported it.
    pub probed: bool,
    /// False while it is out of service.
    pub healthy: bool,
    /// It has never passed a probe, so it gets only the viewers whom no other dCDN takes.
    #[serde(default)]
    pub unproven: bool,
    /// Why it last failed, until it has recovered.
    pub cause: Option<String>,
    /// How often it has fallen again soon after it rose. Each doubles the passes that it needs.
    #[serde(default)]
    pub flaps: u32,
    /// The clients that a report is about; null for all of them.
    pub footprints: Option<Vec<String>>,
    /// Seconds until a report expires; null when it stands until the opposite one.
    pub ends_in: Option<f64>,
    /// Who reported it; null for a probe.
    pub actor: Option<String>,
}

pub(crate) struct ProbeFailure {
    pub(crate) cause: String,
    /// An HTTP answer, however bad, shows that our own network works.
    pub(crate) was_answered: bool,
}

/// Why a report of health was not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HealthError {
    /// No dCDN has this name.
    #[error("no dCDN has this name")]
    UnknownDcdn,
    /// The dCDN sends nobody to this host and port.
    #[error("the dCDN has no such target")]
    UnknownTarget,
}

#[derive(Default)]
pub(super) struct HealthTracker {
    probed: BTreeMap<HealthTarget, Probed>,
    /// Those that cannot be probed, and so need not prove themselves.
    unprobed: BTreeSet<HealthTarget>,
    /// Every probe fails, so that our own network is the likelier cause.
    pub(super) are_in_doubt: bool,
}

struct Probed {
    rules: HealthThresholds,
    is_down: bool,
    was_tried: bool,
    has_passed: bool,
    /// Since it last passed `rise` probes in a row; so one that fails now and then falls too.
    failures: u32,
    passes: u32,
    /// When its present run of failures without an answer began.
    failing_since: Option<Duration>,
    cause: Option<String>,
    rose_at: Option<Duration>,
    /// How often it has fallen again soon after it rose.
    flaps: u32,
    is_excused: bool,
    /// It has failed ever since the process before this one took it out.
    was_down_before: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct HealthThresholds {
    fall: u32,
    rise: u32,
    interval: Duration,
    timeout: Duration,
}

impl HealthThresholds {
    /// `interval` is longer than the section's where there are many targets.
    pub(crate) fn of(section: &HealthSection, interval: Duration) -> Self {
        Self { fall: section.fall, rise: section.rise, interval, timeout: section.timeout() }
    }
}

impl HealthTracker {
    /// Says which of a dCDN's targets are probed from now on, and which cannot be.
    pub(super) fn probe(
        &mut self,
        dcdn: &str,
        targets: Vec<(Option<Endpoint>, HealthThresholds)>,
        unprobed: Vec<Option<Endpoint>>,
    ) {
        self.unprobed.retain(|(name, _)| name != dcdn);
        self.unprobed.extend(unprobed.into_iter().map(|target| (dcdn.to_owned(), target)));
        self.probed
            .retain(|(name, target), _| name != dcdn || targets.iter().any(|(it, _)| it == target));
        for (target, rules) in targets {
            self.probed
                .entry((dcdn.to_owned(), target))
                .or_insert_with(|| Probed::new(rules))
                .rules = rules;
        }
        self.weigh_doubt();
    }

    /// Returns whether anything that shows has changed.
    pub(super) fn take_result(
        &mut self,
        subject: &HealthTarget,
        failure: Option<ProbeFailure>,
        now: Duration,
    ) -> bool {
        let Some(probed) = self.probed.get_mut(subject) else { return false };
        let before = (probed.is_down, probed.has_passed, probed.cause.clone(), self.are_in_doubt);
        match failure {
            None => probed.pass(now),
            Some(failure) => probed.fail(failure, now),
        }
        self.weigh_doubt();
        let probed = &self.probed[subject];
        before != (probed.is_down, probed.has_passed, probed.cause.clone(), self.are_in_doubt)
    }

    /// Takes what the process before this one knew.
    pub(super) fn inherit(&mut self, statuses: Vec<TargetStatus>, now: Duration) {
        for TargetStatus { dcdn, target, healthy, unproven, cause, flaps, .. } in statuses {
            let subject = (dcdn, target.and_then(|target| target.parse().ok()));
            match self.probed.get_mut(&subject) {
                Some(probed) if healthy => {
                    probed.has_passed |= !unproven;
                    (probed.flaps, probed.rose_at) =
                        (flaps.min(MOST_FLAPS), (flaps > 0).then_some(now))
                }
                Some(probed) => {
                    *probed = Probed {
                        is_down: true,
                        was_down_before: true,
                        was_tried: true,
                        has_passed: !unproven,
                        cause,
                        flaps: flaps.min(MOST_FLAPS),
                        failing_since: Some(Duration::ZERO),
                        ..Probed::new(probed.rules)
                    }
                }
                None => {}
            }
        }
        self.weigh_doubt();
    }

    pub(super) fn rename(&mut self, old: &str, new: &str) {
        let of_old = Vec::from_iter(self.probed.extract_if(.., |(dcdn, _), _| dcdn == old));
        self.probed
            .extend(of_old.into_iter().map(|((_, target), it)| ((new.to_owned(), target), it)));
    }

    pub(super) fn keep_only(&mut self, is_configured: impl Fn(&str) -> bool) {
        self.probed.retain(|(dcdn, _), _| is_configured(dcdn));
        self.unprobed.retain(|(dcdn, _)| is_configured(dcdn));
    }

    /// `wanted` are the targets that it has now and that should be probed, whether or not they are yet.
    pub(super) fn unhealthy(&self, dcdn: &str, wanted: Vec<Option<Endpoint>>) -> Unhealthy {
        let own = self.probed.range((dcdn.to_owned(), None)..).take_while(|it| it.0.0 == dcdn);
        let down = Vec::from_iter(own.filter(|(_, it)| it.is_down).map(|((_, target), _)| target));
        let unproven =
            wanted.into_iter().map(|target| (dcdn.to_owned(), target)).filter(|subject| {
                self.probed
                    .get(subject)
                    .map_or(!self.unprobed.contains(subject), |it| !it.has_passed && !it.is_down)
            });
        Unhealthy {
            all: down.contains(&&None),
            targets: down.into_iter().flatten().cloned().collect(),
            unproven: unproven.map(|(_, target)| target).collect(),
        }
    }

    pub(super) fn statuses(&self) -> Vec<TargetStatus> {
        let status = |((dcdn, target), it): (&HealthTarget, &Probed)| TargetStatus {
            dcdn: dcdn.clone(),
            target: target.as_ref().map(Endpoint::to_string),
            probed: true,
            healthy: !it.is_down,
            unproven: !it.has_passed,
            cause: it.cause.clone(),
            flaps: it.flaps,
            footprints: None,
            ends_in: None,
            actor: None,
        };
        self.probed.iter().map(status).collect()
    }

    /// When nothing answers, the targets that began to fail together are excused, if they are of
    /// several dCDNs. One that was down well before stays down.
    fn weigh_doubt(&mut self) {
        let onsets: Option<Vec<_>> = self.probed.values().map(|it| it.failing_since).collect();
        let latest = onsets.into_iter().flatten().max();
        let window =
            self.probed.values().map(|it| it.rules.interval * it.rules.fall + it.rules.timeout);
        let earliest = latest.map(|latest| latest.saturating_sub(window.max().unwrap_or_default()));
        let is_of_them = |it: &Probed| {
            !it.was_down_before
                && it.failing_since.zip(earliest).is_some_and(|(since, earliest)| since >= earliest)
        };
        let mut dcdns =
            self.probed.iter().filter(|(_, it)| is_of_them(it)).map(|((dcdn, _), _)| dcdn);
        self.are_in_doubt = dcdns.next().is_some_and(|first| dcdns.any(|other| other != first));
        for probed in self.probed.values_mut() {
            let was_excused = std::mem::replace(&mut probed.is_excused, false);
            probed.is_excused = self.are_in_doubt && is_of_them(probed);
            // Once the doubt ends, it takes `fall` failures anew.
            if probed.is_excused || was_excused {
                (probed.is_down, probed.failures) = (false, 0);
            }
        }
    }
}

impl Probed {
    fn new(rules: HealthThresholds) -> Self {
        Self {
            rules,
            is_down: false,
            was_tried: false,
            has_passed: false,
            failures: 0,
            passes: 0,
            failing_since: None,
            cause: None,
            rose_at: None,
            flaps: 0,
            is_excused: false,
            was_down_before: false,
        }
    }

    fn pass(&mut self, now: Duration) {
        (self.was_down_before, self.has_passed) = (false, true);
        (self.was_tried, self.failing_since, self.passes) =
            (true, None, self.passes.saturating_add(1));
        if self.passes >= self.rules.rise << if self.is_down { self.flaps } else { 0 } {
            self.rose_at = if self.is_down { Some(now) } else { self.rose_at };
            (self.is_down, self.failures, self.cause) = (false, 0, None);
        }
    }

    /// One that has never passed is given no benefit of the doubt.
    fn fail(&mut self, ProbeFailure { cause, was_answered }: ProbeFailure, now: Duration) {
        self.failing_since = (!was_answered).then_some(self.failing_since.unwrap_or(now));
        (self.passes, self.failures, self.cause) =
            (0, self.failures.saturating_add(1), Some(cause));
        let was_tried = std::mem::replace(&mut self.was_tried, true);
        if !self.is_down && !self.is_excused && (self.failures >= self.rules.fall || !was_tried) {
            let is_flap =
                self.rose_at.is_some_and(|then| now - then < self.rules.interval * STEADY_PROBES);
            (self.is_down, self.flaps) =
                (true, if is_flap { (self.flaps + 1).min(MOST_FLAPS) } else { 0 });
        }
    }
}

/// After so many intervals in service, its flaps are forgotten.
const STEADY_PROBES: u32 = 300;
/// Each doubles the passes that it needs.
const MOST_FLAPS: u32 = 5;

#[cfg(test)]
mod tests {
    use super::*;

    /// Each dCDN has a line of probes, a second apart: `p` passes, `F` is not answered, and `A` is
    /// answered wrongly. It gets a line of `.` for up, `x` for down and `?` for a last resort.
    fn played<const N: usize>(lines: [&str; N]) -> [String; N] {
        let (mut health_tracker, second) = (HealthTracker::default(), Duration::from_secs(1));
        let rules = HealthThresholds { fall: 3, rise: 2, interval: second, timeout: second };
        (0..N).for_each(|dcdn| {
            health_tracker.probe(&dcdn.to_string(), vec![(None, rules)], Vec::new())
        });
        let mut states = lines.map(|_| String::new());
        for at in 0..lines[0].len() {
            for (dcdn, line) in lines.iter().enumerate() {
                let was_answered = line.as_bytes()[at] == b'A';
                let failure = (line.as_bytes()[at] != b'p')
                    .then(|| ProbeFailure { cause: String::new(), was_answered });
                health_tracker.take_result(&(dcdn.to_string(), None), failure, second * at as u32);
            }
            for (dcdn, state) in states.iter_mut().enumerate() {
                let Unhealthy { all, unproven, .. } =
                    health_tracker.unhealthy(&dcdn.to_string(), vec![None]);
                state.push(if all {
                    'x'
                } else if unproven.is_empty() {
                    '.'
                } else {
                    '?'
                });
            }
        }
        states
    }

    #[test]
    fn it_falls_and_rises_by_count_and_ever_more_slowly_when_it_flaps() {
        assert_eq!(played(["pFFppFFFppFFFppppFFFpppppppp"]), [".......xx...xxxx...xxxxxxxx."]);
        assert_eq!(played(["pFpFpFpFpp"]), [".....xxxx."]);
        assert_eq!(played(["Fpp"]), ["xx."]);
    }

    #[test]
    fn several_dcdns_that_fail_together_are_excused_only_while_nothing_passes() {
        assert_eq!(played(["pFFFFFFFpppp", "ppFFFFFFFFFF"]), ["............", "..........xx"]);
        assert_eq!(played(["pFFFF", "pFFFF", "ppppp"]), ["...xx", "...xx", "....."]);
        assert_eq!(played(["pFFFFFFFFFFF", "pppppppFFFFF"]), ["...xxxxxxxxx", ".........xxx"]);
        assert_eq!(
            played(["FFFFFFFFFFFF", "pppppppFFFFF", "pppppppFFFFF"])[..2],
            ["xxxxxxxxxxxx", "............"]
        );
        assert_eq!(played(["pAAAA", "pFFFF"]), ["...xx", "...xx"]);
        assert_eq!(played(["FFFFp", "pFFFF"]), ["x???.", "....."]);
    }
}
