//! Adds up how viewers fare, and asks where newcomers would go.

use super::outcome::{QualityOutcome, Swing, parts};
use super::playback::Stretch;
use super::rules::QualityRule;
use crate::Scenario;
use crate::routers::Routers;
use crate::scenario::Slowdown;

pub(super) struct QualityScorer<'a> {
    scenario: &'a Scenario,
    outcome: QualityOutcome,
    /// The one that begins first, and its dCDN.
    slowdown: Option<(usize, &'a Slowdown)>,
    /// The sum of the parts that went elsewhere, and their number.
    elsewhere: (f64, f64),
    swings: [Swing; 2],
}

impl<'a> QualityScorer<'a> {
    pub(super) fn new(scenario: &'a Scenario, rule: QualityRule) -> Self {
        let dcdns = scenario.dcdns.iter().enumerate();
        let slowdowns = dcdns.flat_map(|(at, dcdn)| dcdn.slow.iter().map(move |it| (at, it)));
        let zeros = vec![0.0; scenario.dcdns.len()];
        Self {
            scenario,
            outcome: QualityOutcome {
                rule,
                newcomer_shares: vec![zeros.clone(); scenario.regions()],
                watched_shares: zeros,
                ..QualityOutcome::default()
            },
            slowdown: slowdowns.min_by(|a, b| a.1.from.0.total_cmp(&b.1.from.0)),
            elsewhere: (0.0, 0.0),
            swings: Default::default(),
        }
    }

    pub(super) fn add(&mut self, dcdn: usize, stretch: &Stretch) {
        self.outcome.watched += stretch.seconds;
        self.outcome.stalled += stretch.stalled;
        self.outcome.watched_shares[dcdn] += stretch.seconds;
    }

    /// Called once a second, with each dCDN's viewers.
    pub(super) fn look(&mut self, routers: &Routers<'_>, viewers: &[f64], second: u64) {
        if !second.is_multiple_of(LOOK_INTERVAL) {
            return;
        }
        let (now, sizes) = (second as f64, &self.scenario.services[0].audience.regions);
        let mut of_all = vec![0.0; viewers.len()];
        let mut of_slowed = of_all.clone();
        for (region, sums) in self.outcome.newcomer_shares.iter_mut().enumerate() {
            let is_slowed = self.slowdown.is_some_and(|(_, it)| it.holds(region));
            let counts = routers.preview(region, second, NEWCOMERS[usize::from(is_slowed)]);
            for (dcdn, part) in parts(&counts).into_iter().enumerate() {
                sums[dcdn] += part;
                of_all[dcdn] += part * sizes[region];
                of_slowed[dcdn] += part * sizes[region] * f64::from(is_slowed);
            }
        }
        if let Some((dcdn, slowdown)) = self.slowdown.filter(|(_, it)| it.is_in_force(now)) {
            let (elsewhere, since) = (1.0 - parts(&of_slowed)[dcdn], now - slowdown.from.0);
            self.outcome.reaction = self.outcome.reaction.or((elsewhere >= 0.9).then_some(since));
            if since >= 60.0 {
                self.elsewhere = (self.elsewhere.0 + elsewhere, self.elsewhere.1 + 1.0);
            }
        }
        if second >= self.scenario.seconds() / 2 {
            self.swings[0].add(&parts(viewers));
            self.swings[1].add(&parts(&of_all));
        }
    }

    pub(super) fn finish(self) -> QualityOutcome {
        let (outcome, (sum, looks)) = (self.outcome, self.elsewhere);
        QualityOutcome {
            watched_shares: parts(&outcome.watched_shares),
            newcomer_shares: outcome.newcomer_shares.iter().map(|it| parts(it)).collect(),
            elsewhere: (looks > 0.0).then(|| sum / looks),
            load_swing: self.swings[0].widest(),
            newcomer_swing: self.swings[1].widest(),
            ..outcome
        }
    }
}

/// Every so many seconds, so many newcomers of each region are previewed: more if it is slowed.
const LOOK_INTERVAL: u64 = 5;
const NEWCOMERS: [u64; 2] = [100, 400];
