//! Capacity control: turns readings and our own counts into a share for every route.
//!
//! Times are durations since any fixed moment. The daemon counts from the Unix epoch, so that
//! they compare with telemetry timestamps and across restarts.

mod budget;
mod confirmed;
mod context;
mod dcdn;
mod fleet;
mod flow;
mod forecast;
mod ledger;
mod limit;
mod memory;
mod meter;
mod predictor;
mod reading;
mod recovery;
mod seeding;
mod shares;
mod survey;
mod usage;
mod view;

use std::sync::Arc;
use std::time::Duration;

use cdni_fci::MetricRef;

pub use fleet::FleetLink;
pub use memory::{Memory, MemoryOfFormat1};
pub use reading::{Cadence, Latest, Reading, ReadingError};
pub use usage::Usage;
pub use view::{AccountView, DcdnState, DcdnView, LimitView, UsageSource};

use self::dcdn::DcdnControl;
use self::fleet::FleetPart;
use self::flow::Opening;
use self::ledger::Ledger;
use self::limit::LimitControl;
use self::survey::Survey;
use crate::flow::Place;
use crate::snapshot::Gate;
use crate::{CompiledDcdn, Mode, Reason, Snapshot, Tables};

/// Until when an advertisement may be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Validity {
    /// Up to this time.
    Until(Duration),
    /// Until further notice, like a file that exists.
    Indefinite,
}

/// The state behind every snapshot. Call [`tick`](Self::tick) about ten times a second, and after
/// any change that should show at once.
#[derive(Debug)]
pub struct Controller {
    ledger: Ledger,
    /// Replaced tables stay until no request holds them. So their last counts are not lost, and
    /// no request thread has to free them.
    retired: Vec<Ledger>,
    /// In the order of the tables.
    dcdns: Vec<DcdnControl>,
    fallbacks: [u64; Reason::ALL.len()],
    survey: Survey,
    recorded_at: f64,
    reviewed_at: f64,
    /// Our part of the budget of a limit that the fleet has not yet spoken about.
    default_part: FleetPart,
}

impl Controller {
    /// Starts with nothing learned, and every advertisement valid until further notice.
    pub fn new(tables: Arc<Tables>, now: Duration) -> Self {
        Self {
            dcdns: tables.dcdns.iter().map(|it| DcdnControl::new(it, FleetPart::ALONE)).collect(),
            default_part: FleetPart::ALONE,
            ledger: Ledger::new(tables),
            retired: Vec::new(),
            fallbacks: Default::default(),
            survey: Survey::default(),
            recorded_at: now.as_secs_f64(),
            reviewed_at: now.as_secs_f64(),
        }
    }

    /// Moves to new tables. dCDNs keep their state by name.
    pub fn install(&mut self, tables: Arc<Tables>) {
        self.collect_counts();
        let mut before = std::mem::take(&mut self.dcdns);
        for compiled in &tables.dcdns {
            let known = before.iter().position(|dcdn| dcdn.name() == compiled.policy.name);
            let mut dcdn = match known {
                Some(at) => before.swap_remove(at),
                None => DcdnControl::new(compiled, self.default_part),
            };
            dcdn.install(compiled.clone(), self.default_part);
            dcdn.lay_out(&tables.layout);
            self.dcdns.push(dcdn);
        }
        self.survey.install(&tables);
        self.retired.push(std::mem::replace(&mut self.ledger, Ledger::new(tables)));
    }

    /// The tables in service.
    pub fn tables(&self) -> &Arc<Tables> {
        &self.ledger.tables
    }

    /// Says how long a dCDN's advertisement may be used.
    pub fn set_validity(&mut self, dcdn: &str, validity: Validity) {
        if let Some(dcdn) = self.dcdn_mut(dcdn) {
            dcdn.validity = validity;
        }
    }

    /// Ends by `deadline` the validity of an advertisement that had no end.
    pub fn bound_validity(&mut self, dcdn: &str, deadline: Duration) {
        if let Some(dcdn) = self.dcdn_mut(dcdn).filter(|dcdn| dcdn.validity == Validity::Indefinite)
        {
            dcdn.validity = Validity::Until(deadline);
        }
    }

    /// Takes a dCDN out of service, or puts it back. Returns whether there is such a dCDN.
    pub fn set_drained(&mut self, dcdn: &str, drained: bool) -> bool {
        self.dcdn_mut(dcdn).map(|dcdn| dcdn.drained = drained).is_some()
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
        self.collect_counts();
        if now - self.recorded_at >= SHORTEST_TICK {
            self.record(now);
        }
        self.dcdns.iter_mut().for_each(|dcdn| dcdn.set_shares(now));
        Snapshot {
            tables: self.ledger.tables.clone(),
            gates: self.gates(),
            heavy: self.survey.heavy.clone(),
            http_sampling: self.survey.sampling(Mode::Http),
            dns_sampling: self.survey.sampling(Mode::Dns),
        }
    }

    /// How many addresses and resolvers are heavy now.
    pub fn heavy_keys(&self) -> usize {
        self.survey.heavy.0.len()
    }

    /// How many requests have gone to a fallback, for each reason.
    pub fn fallbacks(&self) -> impl Iterator<Item = (Reason, u64)> {
        let reasons = Reason::ALL.iter().filter(|&&reason| reason != Reason::Delegated);
        reasons.map(|&reason| (reason, self.fallbacks[reason as usize]))
    }

    fn collect_counts(&mut self) {
        let tables = self.ledger.tables.clone();
        for counts in self.ledger.collect(&mut self.fallbacks) {
            let dcdn = &mut self.dcdns[tables.routes[counts.place.route].dcdn];
            dcdn.delegated += counts.admitted;
            dcdn.flow_at(counts.place, &tables).count(counts.admitted, counts.refused);
            self.survey.count(tables.mode_of(counts.place.route), counts.admitted + counts.refused);
        }
        self.retired.retain_mut(|ledger| {
            let in_use = Arc::get_mut(&mut ledger.tables).is_none();
            let then = ledger.tables.clone();
            for counts in ledger.collect(&mut self.fallbacks) {
                let name = then.dcdn_name(counts.place.route as u32);
                if let Some(dcdn) = self.dcdns.iter_mut().find(|dcdn| dcdn.name() == name) {
                    dcdn.count_late(counts, &then);
                }
            }
            in_use
        });
    }

    /// Ends a tick: from samples to flows, and from flows to limits.
    fn record(&mut self, now: f64) {
        let (tables, elapsed) = (self.ledger.tables.clone(), now - self.recorded_at);
        self.ledger.take_samples(|sample, place, is_admitted| {
            if tables.mode_of(place.route) != Mode::Dns {
                return self.survey.note_request(sample);
            }
            let size = self.survey.note_query(sample, place.column, &tables, now);
            let dcdn = &mut self.dcdns[tables.routes[place.route].dcdn];
            dcdn.flow_at(place, &tables).note_answer(size, is_admitted);
        });
        self.survey.advance(&tables, now, elapsed);
        self.dcdns.iter_mut().for_each(|dcdn| dcdn.record_flows(now, elapsed, &self.survey));
        let review = now - self.reviewed_at >= REVIEW_INTERVAL;
        self.open_accounts(now, review);
        self.dcdns.iter_mut().for_each(|dcdn| dcdn.record_limits(now, elapsed));
        (self.recorded_at, self.reviewed_at) = (now, if review { now } else { self.reviewed_at });
    }

    /// A gate for every flow of the tables.
    fn gates(&self) -> Box<[Gate]> {
        let tables = &self.ledger.tables;
        let gate = |route: usize, opening: Opening| Gate {
            threshold: (opening.share * Gate::OPEN as f64) as u64,
            room: opening.room as f32,
            refusal: opening.refusal,
            ..tables.routes[route].gate
        };
        let mut gates = Vec::with_capacity(tables.layout.flows());
        for is_heavy in [false, true] {
            let routes = tables.routes.iter().enumerate();
            gates.extend(
                routes.map(|(at, it)| gate(at, self.dcdns[it.dcdn].opening_of(it.offer, is_heavy))),
            );
        }
        (1..tables.layout.columns.len())
            .for_each(|_| gates.extend_from_within(..2 * tables.routes.len()));
        let mut first_route = 0;
        for dcdn in &self.dcdns {
            for flow in &dcdn.flows {
                let (column, is_heavy, route) =
                    (flow.column, flow.is_heavy, first_route + flow.offer);
                gates[tables.layout.flow(Place { column, is_heavy, route })] =
                    gate(route, flow.opening);
            }
            first_route += dcdn.compiled.offers.len();
        }
        gates.into()
    }

    /// Every limit, under a name that is the same on every router and in every run.
    fn keyed_limits(&self) -> impl Iterator<Item = (String, &LimitControl)> {
        self.dcdns.iter().flat_map(|dcdn| limit_keys(&dcdn.compiled).zip(&dcdn.limits))
    }

    fn keyed_limits_mut(&mut self) -> impl Iterator<Item = (String, &mut LimitControl)> {
        self.dcdns.iter_mut().flat_map(|dcdn| limit_keys(&dcdn.compiled).zip(&mut dcdn.limits))
    }

    fn dcdn_mut(&mut self, name: &str) -> Option<&mut DcdnControl> {
        self.dcdns.iter_mut().find(|dcdn| dcdn.name() == name)
    }
}

fn limit_keys(dcdn: &CompiledDcdn) -> impl Iterator<Item = String> {
    dcdn.limits.iter().map(|limit| format!("{}/{:016x}", dcdn.policy.name, limit.identity))
}

/// Seconds. Counts over a shorter time say little about a rate, and wait for the next tick.
const SHORTEST_TICK: f64 = 0.05;
const REVIEW_INTERVAL: f64 = 0.5;
