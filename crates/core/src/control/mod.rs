//! Capacity control: turns readings and our own counts into a share for every outlet.
//!
//! Times are durations since any fixed moment. The daemon counts from the Unix epoch, so that
//! they compare with telemetry timestamps and across restarts.

mod admission;
mod context;
mod dcdn;
mod demand;
mod fleet;
mod forecast;
mod limit;
mod predictor;
mod remap;
mod schedule;
mod seeding;
mod stored;
mod telemetry;
mod view;

use std::sync::Arc;
use std::time::Duration;

use cdni_fci::MetricRef;
use foldhash::HashMap;

pub use admission::target_health::Unhealthy;
pub use fleet::{FleetLink, FleetNews};
pub use forecast::Model;
pub use stored::handover::Pace;
pub use stored::models::{Memory, MemoryOfFormat1, Notes};
pub use telemetry::reading::{Cadence, Latest, Reading, ReadingError};
pub use view::{
    AccountView, ChoiceView, DcdnExplanation, DcdnState, DcdnView, Explanation, LimitView,
    RouteView, ServiceView, Usage, UsageSource, Verdict, View,
};

use self::context::Given;
use self::dcdn::DcdnControl;
use self::demand::counter_reader::Ledger;
use self::demand::flow::Opening;
use self::demand::sampler::Survey;
use self::demand::service_traffic::Traffic;
use self::fleet::FleetPart;
use crate::decide::candidates::Gate;
use crate::tables::flows::Place;
use crate::{Mode, Reason, Snapshot, Tables, Terms};

/// Until when an advertisement may be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Validity {
    /// Up to this time.
    Until(Duration),
    /// Until further notice, like a file that exists.
    Indefinite,
}

/// The state behind every snapshot. Call [`tick`](Self::tick) about ten times a second, and
/// [`refresh`](Self::refresh) after any change that should show at once.
#[derive(Debug)]
pub struct Controller {
    ledger: Ledger,
    /// Replaced tables stay until no request holds them. So their last counts are not lost, and
    /// no request thread has to free them.
    retired: Vec<Ledger>,
    /// Replaced tables that nobody else holds. They go with the next tick, unless taken before.
    unused: Vec<Arc<Tables>>,
    /// In the order of the tables.
    dcdns: Vec<DcdnControl>,
    places: HashMap<String, usize>,
    fallbacks: [u64; Reason::ALL.len()],
    traffic: Traffic,
    survey: Survey,
    recorded_at: f64,
    reviewed_at: f64,
    /// Our part of the budget of a limit that the fleet has not yet spoken about.
    default_part: FleetPart,
}

impl Controller {
    /// Starts with nothing learned, and every advertisement valid until further notice.
    pub fn new(tables: Arc<Tables>, now: Duration) -> Self {
        let mut dcdns =
            Vec::from_iter(tables.dcdns.iter().map(|it| DcdnControl::new(it, FleetPart::ALONE)));
        dcdns.iter_mut().for_each(|dcdn| dcdn.lay_out(&tables));
        Self {
            dcdns,
            places: places(&tables),
            default_part: FleetPart::ALONE,
            ledger: Ledger::new(tables),
            retired: Vec::new(),
            unused: Vec::new(),
            fallbacks: Default::default(),
            traffic: Traffic::default(),
            survey: Survey::default(),
            recorded_at: now.as_secs_f64(),
            reviewed_at: now.as_secs_f64(),
        }
    }

    /// Moves to new tables. dCDNs keep their state by name.
    pub fn install(&mut self, tables: Arc<Tables>) {
        self.collect_counts();
        let mut before: Vec<_> = std::mem::take(&mut self.dcdns).into_iter().map(Some).collect();
        for compiled in &tables.dcdns {
            let known = self.places.get(&compiled.policy.name).and_then(|&at| before[at].take());
            let mut dcdn = known.unwrap_or_else(|| DcdnControl::new(compiled, self.default_part));
            dcdn.install(compiled.clone(), self.default_part);
            dcdn.lay_out(&tables);
            self.dcdns.push(dcdn);
        }
        self.places = places(&tables);
        self.survey.install(&tables);
        self.traffic.keep_only_those_of(&tables);
        self.retired.push(std::mem::replace(&mut self.ledger, Ledger::new(tables)));
    }

    /// The tables in service.
    pub fn tables(&self) -> &Arc<Tables> {
        &self.ledger.tables
    }

    /// Says how long a dCDN's advertisement may be used.
    pub fn set_validity(&mut self, dcdn: &str, validity: Validity) {
        if let Some(dcdn) = self.dcdn_mut(dcdn) {
            (dcdn.validity, dcdn.is_outdated) = (validity, true);
        }
    }

    /// Gives a dCDN's limits the values of its latest advertisement, now and under any later
    /// tables. `None` goes back to those that were compiled.
    pub fn set_terms(&mut self, dcdn: &str, terms: Option<Terms>) {
        self.dcdn_mut(dcdn).into_iter().for_each(|dcdn| dcdn.set_terms(terms.clone()));
    }

    /// Whether a dCDN's advertisement may have this metric: before the first there is no telling.
    /// `None` when there is no such dCDN.
    pub fn may_have(&self, dcdn: &str, metric: &MetricRef) -> Option<bool> {
        let Given { compiled, terms, readings } = &self.dcdns[*self.places.get(dcdn)?].given;
        Some(
            readings.is_referred_to(metric)
                || terms.metrics.contains(metric)
                || compiled.documents.is_none(),
        )
    }

    /// Takes a dCDN out of service, or puts it back. Returns whether there is such a dCDN.
    pub fn set_drained(&mut self, dcdn: &str, drained: bool) -> bool {
        self.dcdn_mut(dcdn).map(|it| (it.drained, it.is_outdated) = (drained, true)).is_some()
    }

    /// Says which of a dCDN's targets must get no traffic.
    pub fn set_unhealthy(&mut self, dcdn: &str, unhealthy: Unhealthy) {
        if let Some(dcdn) = self.dcdn_mut(dcdn).filter(|dcdn| dcdn.targets.unhealthy != unhealthy) {
            (dcdn.targets.unhealthy, dcdn.is_outdated) = (unhealthy, true);
        }
    }

    /// Takes in one telemetry value.
    pub fn report(
        &mut self,
        dcdn: &str,
        metric: &MetricRef,
        reading: Reading,
        now: Duration,
    ) -> Result<(), ReadingError> {
        let dcdn = self.dcdn_mut(dcdn).ok_or(ReadingError::UnknownDcdn)?;
        dcdn.report(metric, reading, now.as_secs_f64())
    }

    /// Takes in the decisions since the last tick, and sets every share anew.
    pub fn tick(&mut self, now: Duration) -> Snapshot {
        let now = now.as_secs_f64();
        self.unused.clear();
        self.collect_counts();
        if now - self.recorded_at >= SHORTEST_TICK {
            self.record(now);
        }
        self.dcdns.iter_mut().for_each(|dcdn| dcdn.set_shares(now));
        self.snapshot()
    }

    /// Sets the shares of the dCDNs that something has happened to. `None` when there are none,
    /// and the last snapshot still holds.
    pub fn refresh(&mut self, now: Duration) -> Option<Snapshot> {
        let outdated = self.dcdns.iter_mut().filter(|dcdn| dcdn.is_outdated);
        (outdated.map(|dcdn| dcdn.set_shares(now.as_secs_f64())).count() > 0)
            .then(|| self.snapshot())
    }

    /// Hands over replaced tables, for a caller that would rather free them on another thread.
    pub fn take_unused_tables(&mut self) -> Vec<Arc<Tables>> {
        std::mem::take(&mut self.unused)
    }

    fn snapshot(&self) -> Snapshot {
        Snapshot {
            tables: self.ledger.tables.clone(),
            gates: self.gates(),
            holds: self.dcdns.iter().flat_map(DcdnControl::holds).collect(),
            heavy: self.survey.heavy.clone(),
            http_sampling: self.survey.sampling(Mode::Http),
            dns_sampling: self.survey.sampling(Mode::Dns),
            log: None,
            filled: Arc::default(),
        }
    }

    fn collect_counts(&mut self) {
        let tables = self.ledger.tables.clone();
        for counts in self.ledger.collect(&mut self.fallbacks) {
            let dcdn = &mut self.dcdns[tables.outlets[counts.place.outlet].dcdn];
            dcdn.delegated += counts.admitted;
            dcdn.flow_at(counts.place, &tables).count(counts.admitted, counts.refused);
            self.survey
                .count(tables.mode_of(counts.place.outlet), counts.admitted + counts.refused);
        }
        for (outlet, stays) in self.ledger.stays() {
            let outlet = &tables.outlets[outlet];
            self.dcdns[outlet.dcdn].count_stays(outlet.offer, stays, self.recorded_at);
        }
        self.traffic.count(&self.ledger, self.recorded_at);
        self.retired.retain_mut(|ledger| {
            let in_use = Arc::get_mut(&mut ledger.tables).is_none();
            let then = ledger.tables.clone();
            for counts in ledger.collect(&mut self.fallbacks) {
                let name = then.dcdn_name(counts.place.outlet as u32);
                self.places
                    .get(name)
                    .into_iter()
                    .for_each(|&at| self.dcdns[at].count_late(counts, &then));
            }
            self.traffic.count(ledger, self.recorded_at);
            self.unused.extend((!in_use).then_some(then));
            in_use
        });
    }

    /// Ends a tick: from samples to flows, and from flows to limits.
    fn record(&mut self, now: f64) {
        let (tables, elapsed) = (self.ledger.tables.clone(), now - self.recorded_at);
        self.ledger.take_samples(|sample, place, is_admitted| {
            if tables.mode_of(place.outlet) != Mode::Dns {
                return self.survey.note_request(sample);
            }
            let size = self.survey.note_query(sample, place.column, &tables, now);
            let dcdn = &mut self.dcdns[tables.outlets[place.outlet].dcdn];
            dcdn.flow_at(place, &tables).note_answer(size, is_admitted);
        });
        self.survey.advance(&tables, now, elapsed);
        self.dcdns.iter_mut().for_each(|dcdn| dcdn.roster.advance());
        self.dcdns.iter_mut().for_each(|dcdn| dcdn.record_flows(now, elapsed, &self.survey));
        let review = now - self.reviewed_at >= REVIEW_INTERVAL;
        self.give_attention(now);
        self.open_accounts(now, review);
        self.dcdns.iter_mut().for_each(|dcdn| dcdn.record_limits(now, elapsed));
        (self.recorded_at, self.reviewed_at) = (now, if review { now } else { self.reviewed_at });
    }

    /// A gate for every flow of the tables.
    fn gates(&self) -> Arc<[Gate]> {
        let tables = &self.ledger.tables;
        let mut gates = Vec::with_capacity(tables.layout.flows());
        for is_heavy in [false, true] {
            gates.extend(
                self.dcdns.iter().flat_map(|dcdn| dcdn.openings(is_heavy)).map(Opening::gate),
            );
            gates.extend([Gate::ABSENT, Gate::OF_FALLBACK]);
        }
        let of_column = gates.len();
        (1..tables.layout.columns.len()).for_each(|_| gates.extend_from_within(..of_column));
        let mut first_outlet = 0;
        for dcdn in &self.dcdns {
            for flow in &dcdn.flows {
                let (column, is_heavy, outlet) =
                    (flow.column, flow.is_heavy, first_outlet + flow.offer);
                gates[tables.layout.flow(Place { column, is_heavy, outlet })] = flow.opening.gate();
            }
            first_outlet += dcdn.given.compiled.offers.len();
        }
        gates.into()
    }

    fn dcdn_mut(&mut self, name: &str) -> Option<&mut DcdnControl> {
        Some(&mut self.dcdns[*self.places.get(name)?])
    }
}

fn places(tables: &Tables) -> HashMap<String, usize> {
    tables.dcdns.iter().map(|dcdn| dcdn.policy.name.clone()).zip(0..).collect()
}

/// Seconds. Counts over a shorter time say little about a rate, and wait for the next tick.
const SHORTEST_TICK: f64 = 0.05;
const REVIEW_INTERVAL: f64 = 0.5;
