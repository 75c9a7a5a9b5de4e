//! From probes and reports to the targets that are taken out of service.

use std::collections::BTreeMap;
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
    /// Why it last failed, until it has recovered.
    pub cause: Option<String>,
    /// How often it has fallen again soon after it rose. Each doubles the passes that it needs.
    #[serde(default)]
    pub flaps: u32,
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
    /// Those that have been reported unhealthy, and why.
    reported: BTreeMap<HealthTarget, String>,
    /// Every probe fails, so that our own network is the likelier cause.
    pub(super) are_in_doubt: bool,
}

struct Probed {
    rules: HealthThresholds,
    is_down: bool,
    was_tried: bool,
    /// Since it last passed `rise` probes in a row; so one that fails now and then falls too.
    failures: u32,
    passes: u32,
    /// When its present run of failures began.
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
    /// Says which of a dCDN's targets are probed from now on.
    pub(super) fn probe(&mut self, dcdn: &str, targets: Vec<(Option<Endpoint>, HealthThresholds)>) {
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
        failure: Option<String>,
        now: Duration,
    ) -> bool {
        let Some(probed) = self.probed.get_mut(subject) else { return false };
        let before = (probed.is_down, probed.cause.clone(), self.are_in_doubt);
        match failure {
            None => probed.pass(now),
            Some(cause) => probed.fail(cause, now),
        }
        self.weigh_doubt();
        let probed = &self.probed[subject];
        before != (probed.is_down, probed.cause.clone(), self.are_in_doubt)
    }

    /// That a whole dCDN is healthy ends every report about it.
    pub(super) fn report(&mut self, subject: HealthTarget, failure: Option<String>) {
        match failure {
            Some(cause) => _ = self.reported.insert(subject, cause),
            None => self
                .reported
                .retain(|it, _| *it != subject && (subject.1.is_some() || it.0 != subject.0)),
        }
    }

    /// Takes what the process before this one knew.
    pub(super) fn inherit(&mut self, statuses: Vec<TargetStatus>, now: Duration) {
        for TargetStatus { dcdn, target, probed, healthy, cause, flaps } in statuses {
            let subject = (dcdn, target.and_then(|target| target.parse().ok()));
            match self.probed.get_mut(&subject) {
                _ if !probed && healthy => _ = self.reported.remove(&subject),
                _ if !probed => self.report(subject, Some(cause.unwrap_or_default())),
                Some(probed) if healthy => {
                    (probed.flaps, probed.rose_at) =
                        (flaps.min(MOST_FLAPS), (flaps > 0).then_some(now))
                }
                Some(probed) => {
                    *probed = Probed {
                        is_down: true,
                        was_down_before: true,
                        was_tried: true,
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
        fn rename<T>(map: &mut BTreeMap<HealthTarget, T>, old: &str, new: &str) {
            let of_old = Vec::from_iter(map.extract_if(.., |(dcdn, _), _| dcdn == old));
            map.extend(of_old.into_iter().map(|((_, target), it)| ((new.to_owned(), target), it)));
        }
        rename(&mut self.probed, old, new);
        rename(&mut self.reported, old, new);
    }

    pub(super) fn keep_only(&mut self, is_configured: impl Fn(&str) -> bool) {
        self.probed.retain(|(dcdn, _), _| is_configured(dcdn));
        self.reported.retain(|(dcdn, _), _| is_configured(dcdn));
    }

    /// Only for the dCDNs that have something out of service.
    pub(super) fn unhealthy(&self) -> BTreeMap<&str, Unhealthy> {
        let down = self.probed.iter().filter(|(_, it)| it.is_down).map(|(subject, _)| subject);
        let mut unhealthy = BTreeMap::<_, Unhealthy>::new();
        for (dcdn, target) in down.chain(self.reported.keys()) {
            let of_dcdn = unhealthy.entry(&**dcdn).or_default();
            of_dcdn.all |= target.is_none();
            of_dcdn.targets.extend(target.clone());
        }
        unhealthy
    }

    pub(super) fn statuses(&self) -> Vec<TargetStatus> {
        let status = |(dcdn, target): &HealthTarget, probed, healthy, cause, flaps| TargetStatus {
            flaps,
            dcdn: dcdn.clone(),
            target: target.as_ref().map(Endpoint::to_string),
            probed,
            healthy,
            cause,
        };
        let probed = self
            .probed
            .iter()
            .map(|(subject, it)| status(subject, true, !it.is_down, it.cause.clone(), it.flaps));
        probed
            .chain(
                self.reported
                    .iter()
                    .map(|(subject, cause)| status(subject, false, false, Some(cause.clone()), 0)),
            )
            .collect()
    }

    /// When nothing passes, the targets that began to fail together are excused, if they are of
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
        self.was_down_before = false;
        (self.was_tried, self.failing_since, self.passes) =
            (true, None, self.passes.saturating_add(1));
        if self.passes >= self.rules.rise << if self.is_down { self.flaps } else { 0 } {
            self.rose_at = if self.is_down { Some(now) } else { self.rose_at };
            (self.is_down, self.failures, self.cause) = (false, 0, None);
        }
    }

    /// One that has never passed is given no benefit of the doubt.
    fn fail(&mut self, cause: String, now: Duration) {
        self.failing_since.get_or_insert(now);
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

    /// Each dCDN has a line of probes, a second apart, and gets one of `.` for up and `x` for down.
    fn played<const N: usize>(lines: [&str; N]) -> [String; N] {
        let (mut health_tracker, second) = (HealthTracker::default(), Duration::from_secs(1));
        let rules = HealthThresholds { fall: 3, rise: 2, interval: second, timeout: second };
        (0..N).for_each(|dcdn| health_tracker.probe(&dcdn.to_string(), vec![(None, rules)]));
        let mut states = lines.map(|_| String::new());
        for at in 0..lines[0].len() {
            for (dcdn, line) in lines.iter().enumerate() {
                let failure = (line.as_bytes()[at] == b'F').then(String::new);
                health_tracker.take_result(&(dcdn.to_string(), None), failure, second * at as u32);
            }
            for (dcdn, state) in states.iter_mut().enumerate() {
                state.push(if health_tracker.unhealthy().contains_key(&*dcdn.to_string()) {
                    'x'
                } else {
                    '.'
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
    }
}
