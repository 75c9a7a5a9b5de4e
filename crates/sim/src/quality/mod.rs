//! The quality that steered players get, what they say about it, and the rule that hears them.

mod outcome;
mod playback;
mod rules;
mod scorer;
mod steerer;

use std::fmt::Write;
use std::net::Ipv4Addr;
use std::time::Duration;

use fastrand::Rng;
use ucdn_core::{CohortMap, DcdnId, FALLBACK, GeoTable, Playback, ViewerReport, dwell_time};

pub use self::outcome::QualityOutcome;
pub(crate) use self::playback::SimulatedPlayback;
pub use self::rules::QualityRule;
use self::scorer::QualityScorer;
use self::steerer::{Steerer, Told};
use crate::audience::SimulatedRequest;
use crate::dcdn::SimulatedDcdn;
use crate::routers::Routers;
use crate::scenario::{QualitySpec, block_of, first_address_of};
use crate::{Scenario, ScenarioError};

pub(crate) struct QualityRun<'a> {
    scenario: &'a Scenario,
    spec: &'a QualitySpec,
    /// Apart from the run's, so that the same viewers come under every rule.
    rng: Rng,
    /// For each region and dCDN, the factor on throughput in this second.
    factors: Vec<Vec<f64>>,
    steerer: Steerer,
    scorer: QualityScorer<'a>,
}

/// A player at a reload.
#[derive(Clone, Copy)]
pub(crate) struct Reporter {
    pub(crate) asked: SimulatedRequest,
    pub(crate) region: usize,
    /// The dCDN that it has played from, and the one that it is sent to now.
    pub(crate) on: usize,
    pub(crate) next: Option<usize>,
}

impl<'a> QualityRun<'a> {
    pub(crate) fn new(
        scenario: &'a Scenario,
        spec: &'a QualitySpec,
        rule: QualityRule,
        seed: u64,
    ) -> Result<Self, ScenarioError> {
        Ok(Self {
            scenario,
            spec,
            rng: Rng::with_seed(!seed),
            factors: Vec::new(),
            steerer: Steerer::new(rule, scenario, cohort_map(spec)?.into()),
            scorer: QualityScorer::new(scenario, rule),
        })
    }

    pub(crate) fn begin_second(
        &mut self,
        second: u64,
        dcdns: &[SimulatedDcdn<'_>],
        routers: &mut Routers<'_>,
    ) {
        let (now, viewers) =
            (second as f64, Vec::from_iter(dcdns.iter().map(SimulatedDcdn::viewers)));
        let of_region = |region| {
            let factor = |(dcdn, viewers): (&SimulatedDcdn<'_>, &f64)| {
                dcdn.spec.slow.iter().map(|it| it.factor_at(region, now)).product::<f64>()
                    * dcdn.spec.congestion.map_or(1.0, |it| it.factor_with(*viewers))
            };
            dcdns.iter().zip(&viewers).map(factor).collect()
        };
        self.factors = (0..self.scenario.regions()).map(of_region).collect();
        self.flood(routers, now);
        let fleet = &self.scenario.routers;
        if fleet.fleet && fleet.fleet_outage.is_none_or(|it| !it.contains(now)) {
            self.steerer.share(Duration::from_secs(second));
        }
        let truth = self.factors.iter().enumerate().map(|(at, it)| (self.spec.cohort(at), &**it));
        routers.set_quality(self.steerer.assess(Duration::from_secs(second), truth));
        self.scorer.look(routers, &viewers, second);
    }

    pub(crate) fn start_playback(
        &self,
        asked: SimulatedRequest,
        region: usize,
        now: f64,
    ) -> SimulatedPlayback {
        let QualitySpec { throughput, networks, liars, reports_stalls, .. } = self.spec;
        let median = throughput * networks.get(region).map_or(1.0, |it| it.speed);
        let rng = Rng::with_seed(asked.session_key.unwrap_or_default());
        SimulatedPlayback::new(
            rng,
            median,
            liars.as_ref().map_or(0.0, |it| it.part),
            *reports_stalls,
            now,
        )
    }

    /// Whether a player that last moved so long ago must be left where it is.
    pub(crate) fn is_dwelling(&self, moves: u32, since_move: f64) -> bool {
        self.steerer.lets_viewers_dwell() && since_move < dwell_time(moves).as_secs_f64()
    }

    /// A player plays up to its reload, and reports with it.
    pub(crate) fn play(
        &mut self,
        playback: &mut SimulatedPlayback,
        reporter: Reporter,
        routers: &Routers<'_>,
        now: f64,
    ) {
        let factor = self.factors[reporter.region][reporter.on];
        let stretch = playback.play(factor, self.spec.lowest_bitrate, now);
        self.scorer.add(reporter.on, &stretch);
        let said = match self.spec.liars.as_ref().filter(|_| playback.is_liar) {
            Some(liars) => self.lie(stretch.throughput, liars.factor, &liars.against, reporter.on),
            None => (stretch.throughput, playback.reports_stalls && stretch.stalled > 0.0),
        };
        self.tell(reporter, said, stretch.seconds, routers, now);
    }

    pub(crate) fn finish(self) -> QualityOutcome {
        self.scorer.finish()
    }

    fn flood(&mut self, routers: &Routers<'_>, now: f64) {
        let Some(flood) = &self.spec.flood else { return };
        for _ in 0..flood.rate {
            let client =
                Ipv4Addr::from(first_address_of(flood.region) | self.rng.u32(..256)).into();
            let asked = SimulatedRequest { client, session_key: Some(self.rng.u64(..)), host: 0 };
            let on = self.rng.usize(..self.scenario.dcdns.len());
            let said = self.lie(self.spec.throughput, None, &flood.against, on);
            self.tell(
                Reporter { asked, region: flood.region, on, next: Some(on) },
                said,
                10.0,
                routers,
                now,
            );
        }
    }

    /// A throughput, and whether it claims a stall.
    fn lie(&self, truth: f64, factor: Option<f64>, against: &str, on: usize) -> (f64, bool) {
        match (self.scenario.dcdns[on].name == against, factor.unwrap_or(1e4)) {
            (true, factor) => (truth / factor, true),
            (false, factor) => (truth * factor, false),
        }
    }

    fn tell(
        &mut self,
        Reporter { asked, region, on, next }: Reporter,
        (throughput, has_stalled): (f64, bool),
        interval: f64,
        routers: &Routers<'_>,
        now: f64,
    ) {
        let (name, key) =
            (|at: usize| &*self.scenario.dcdns[at].name, asked.session_key.unwrap_or_default());
        let playback =
            Playback { throughput: Some(throughput), has_stalled, ..Playback::default() };
        let report = ViewerReport::new(asked.client, key, interval)
            .says(playback, Some(DcdnId::of(name(on))))
            .sent_to(next.map_or(FALLBACK, name))
            .lowest_bitrate(self.spec.lowest_bitrate)
            .steered_by(key.to_le_bytes());
        let (router, cohort) = (routers.draw(&mut self.rng), self.spec.cohort(region));
        self.steerer.take(Told { report, router, cohort, dcdn: on, throughput }, now);
    }
}

/// The networks go through the production reader of geo data.
fn cohort_map(spec: &QualitySpec) -> Result<CohortMap, ScenarioError> {
    if spec.networks.is_empty() {
        return Ok(CohortMap::default());
    }
    let mut table = String::from("network,country,asn\n");
    for (region, cohort) in (0..spec.networks.len()).map(|at| (at, spec.cohort(at))) {
        if let Some((country, asn)) = cohort.country.zip(cohort.asn) {
            _ = writeln!(table, "{},{country},{asn}", block_of(region));
        }
    }
    let parsed = GeoTable::parse("networks", table.as_bytes());
    Ok(CohortMap::new(&[parsed.map_err(|it| ScenarioError(it.to_string()))?.value.into()]))
}
