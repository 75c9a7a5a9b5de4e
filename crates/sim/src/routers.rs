//! The routers: production controllers and snapshots, and a stand-in for their Redis.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use cdni_fci::Advertisement;
use fastrand::Rng;
use ucdn_core::{
    CompiledDcdn, Control, Controller, DcdnPreference, Decision, FALLBACK, Failover, FleetLink,
    FleetUpdate, Mode, OverrideScopes, Preferences, QualityMode, QualitySteering, Reason, Request,
    RouteMap, ServicePolicy, Snapshot, Tables, Unhealthy, Weights,
};

use crate::audience::{SimulatedRequest, WeightedChoice};
use crate::dcdn::SimulatedDcdn;
use crate::scenario::{ServiceSpec, first_address_of};
use crate::{Scenario, ScenarioError};

pub(crate) struct Routers<'a> {
    scenario: &'a Scenario,
    control: Control,
    services: Arc<[ServicePolicy]>,
    weights: Weights,
    /// Those of each audience.
    hosts: Vec<Vec<String>>,
    compiled: Vec<Arc<CompiledDcdn>>,
    traffic: WeightedChoice,
    routers: Vec<Router>,
    shared_totals: HashMap<String, i64>,
}

/// Where a viewer is sent.
#[derive(Clone, Copy, Default)]
pub(crate) struct Answer {
    /// `None` for the fallback.
    pub(crate) dcdn: Option<usize>,
    /// It is on the fallback because of a limit.
    pub(crate) lacks_room: bool,
}

struct Router {
    controller: Controller,
    snapshot: Snapshot,
    link: Option<FleetLink>,
    has_polled: bool,
}

impl<'a> Routers<'a> {
    pub(crate) fn new(
        scenario: &'a Scenario,
        control: Control,
        dcdns: &[SimulatedDcdn<'_>],
    ) -> Result<Self, ScenarioError> {
        let services: Arc<[_]> = services(scenario)?.into();
        let preferred = scenario.dcdns.iter().map(|it| DcdnPreference {
            name: it.name.clone(),
            priority: it.priority,
            weight: it.weight,
        });
        let preferences =
            Preferences { dcdns: preferred.collect(), routes: vec![Vec::new(); services.len()] };
        let mut routers = Self {
            scenario,
            control,
            weights: Weights::new(services.clone(), preferences),
            services,
            hosts: scenario.services.iter().map(ServiceSpec::host_names).collect(),
            compiled: Vec::new(),
            traffic: WeightedChoice::zipf(scenario.routers.count, scenario.routers.skew),
            routers: Vec::new(),
            shared_totals: HashMap::new(),
        };
        routers.advertise(dcdns, 0.0)?;
        routers.routers =
            (0..scenario.routers.count).map(|_| routers.start(0.0)).collect::<Result<_, _>>()?;
        Ok(routers)
    }

    /// Compiles what the dCDNs advertise now, and puts it in service.
    pub(crate) fn advertise(
        &mut self,
        dcdns: &[SimulatedDcdn<'_>],
        now: f64,
    ) -> Result<(), ScenarioError> {
        let compile = |dcdn: &SimulatedDcdn<'_>| {
            let parsed = Advertisement::parse(dcdn.advertisement(now).to_string().as_bytes())
                .map_err(failure)?;
            let policy = Arc::new(dcdn.policy(self.control));
            CompiledDcdn::new(policy, &self.services, parsed.value.into(), &[])
                .map(Arc::new)
                .map_err(failure)
        };
        self.compiled = dcdns.iter().map(compile).collect::<Result<_, _>>()?;
        for at in 0..self.routers.len() {
            let tables = self.tables()?;
            self.routers[at].controller.install(tables, self.weights.clone());
        }
        Ok(())
    }

    /// The busiest router dies, and a new one takes its traffic.
    pub(crate) fn replace_first(&mut self, now: f64) -> Result<(), ScenarioError> {
        let mut new = self.start(now)?;
        if let Some(peer) = self.routers.get_mut(1).filter(|_| new.link.is_some()) {
            new.controller.restore(&mut peer.controller.learned(), time(now));
        }
        self.routers[0] = new;
        Ok(())
    }

    pub(crate) fn poll(&mut self, dcdns: &[SimulatedDcdn<'_>], second: u64) {
        for (at, router) in self.routers.iter_mut().enumerate() {
            for (dcdn, down) in self.scenario.dcdns.iter().filter_map(|it| Some((it, it.down?))) {
                let all = down.contains(second as f64 - HEALTH_CHECK_SECONDS);
                router
                    .controller
                    .set_unhealthy(&dcdn.name, Unhealthy { all, ..Unhealthy::default() });
            }
            for (dcdn, limit) in
                dcdns.iter().flat_map(|dcdn| dcdn.limits.iter().map(move |limit| (dcdn, limit)))
            {
                if let Some(reading) = limit.poll(second, at, !router.has_polled) {
                    _ = router.controller.report(
                        &dcdn.spec.name,
                        &limit.metric,
                        reading,
                        Duration::from_secs(second),
                    );
                }
            }
            router.has_polled = true;
        }
    }

    pub(crate) fn tick(&mut self, tick: u64, now: f64) {
        let is_down = self.scenario.routers.fleet_outage.is_some_and(|outage| outage.contains(now));
        if is_down {
            self.shared_totals.clear();
        }
        for (at, router) in self.routers.iter_mut().enumerate() {
            if let Some(link) = router
                .link
                .as_mut()
                .filter(|_| (tick + at as u64).is_multiple_of(TICKS_PER_EXCHANGE))
            {
                match is_down {
                    true => router.controller.update_fleet(link.lost()),
                    false => exchange(link, &mut router.controller, &mut self.shared_totals, now),
                }
            }
            if tick.is_multiple_of((self.scenario.routers.tick.0 * TICKS as f64).round() as u64) {
                router.snapshot = router.controller.tick(time(now));
            }
        }
    }

    /// Whether the first router disbelieves the readings of some limit.
    pub(crate) fn is_suspicious(&self, now: f64) -> bool {
        let dcdns = self.routers[0].controller.view(time(now)).describe();
        dcdns.iter().flat_map(|dcdn| &dcdn.limits).any(|limit| limit.suspect.is_some())
    }

    /// The dCDN that some router chooses for a newcomer.
    pub(crate) fn decide(&self, audience: usize, asked: SimulatedRequest, rng: &mut Rng) -> Answer {
        self.answer(self.snapshot(rng).decide(&self.request(audience, asked)).ok())
    }

    /// The same for a player that is `on` a dCDN or the fallback. It may have `left` one by itself.
    pub(crate) fn steer(
        &self,
        audience: usize,
        asked: SimulatedRequest,
        on: Answer,
        left: Option<usize>,
        is_dwelling: bool,
        rng: &mut Rng,
    ) -> Answer {
        let name = |dcdn: Option<usize>| dcdn.map_or(FALLBACK, |at| &self.scenario.dcdns[at].name);
        let request =
            self.request(audience, asked).current(name(on.dcdn)).may_return(on.lacks_room);
        let failover = Failover {
            left: &[name(left)][..usize::from(left.is_some())],
            is_new: left.is_some(),
            pathways: None,
            is_dwelling,
        };
        let decision = self.snapshot(rng).decide_after(&request, failover).ok();
        if decision.is_some_and(|it| it.reason() == Reason::OnFallback) {
            on
        } else {
            self.answer(decision)
        }
    }

    /// Where a player goes by itself when its dCDN fails: the next in its steering manifest.
    pub(crate) fn next_pathway(
        &self,
        audience: usize,
        asked: SimulatedRequest,
        failed: usize,
    ) -> Option<usize> {
        let request = self.request(audience, asked).current(&self.scenario.dcdns[failed].name);
        let ranking = self.routers[0].snapshot.preview(&request).ok()?.ranking();
        ranking.into_iter().filter_map(|name| self.index_of(name)).find(|&at| at != failed)
    }

    pub(crate) fn keep_every_viewer(&self) -> bool {
        self.routers.iter().all(|router| router.snapshot.keeps_every_viewer())
    }

    /// One for each router, one for all of them, or none when nothing changes.
    pub(crate) fn set_quality(&mut self, steerings: Vec<QualitySteering>) {
        let steerings = Vec::from_iter(steerings.into_iter().map(Arc::new));
        for (router, steering) in self.routers.iter_mut().zip(steerings.iter().cycle()) {
            router.controller.set_quality(steering.clone());
        }
    }

    /// How many of some newcomers of a region the busiest router would send to each dCDN.
    pub(crate) fn preview(&self, region: usize, seed: u64, newcomers: u64) -> Vec<f64> {
        let (mut counts, mut rng) = (vec![0.0; self.scenario.dcdns.len()], Rng::with_seed(seed));
        for _ in 0..newcomers {
            let client = Ipv4Addr::from(first_address_of(region) | rng.u32(..1 << 24)).into();
            let request = self.request(0, SimulatedRequest { client, session_key: None, host: 0 });
            let answer = self.answer(self.routers[0].snapshot.preview(&request).ok());
            answer.dcdn.into_iter().for_each(|at| counts[at] += 1.0);
        }
        counts
    }

    /// The router to which a request comes.
    pub(crate) fn draw(&self, rng: &mut Rng) -> usize {
        self.traffic.draw(rng)
    }

    fn snapshot(&self, rng: &mut Rng) -> &Snapshot {
        &self.routers[self.draw(rng)].snapshot
    }

    fn request(&self, audience: usize, asked: SimulatedRequest) -> Request<'_> {
        let mode = self.scenario.services[audience].audience.mode;
        let request = Request::new(mode, asked.client, &self.hosts[audience][asked.host]);
        asked.session_key.map_or(request, |key| request.session_key(key.to_le_bytes()))
    }

    fn answer(&self, decision: Option<Decision<'_>>) -> Answer {
        Answer {
            dcdn: decision.and_then(|it| self.index_of(it.dcdn()?)),
            lacks_room: decision.is_some_and(|it| it.reason().is_transient()),
        }
    }

    fn index_of(&self, name: &str) -> Option<usize> {
        self.scenario.dcdns.iter().position(|dcdn| dcdn.name == name)
    }

    fn start(&self, now: f64) -> Result<Router, ScenarioError> {
        let mut controller = Controller::new(self.tables()?, self.weights.clone(), time(now));
        controller.set_overrides(self.scenario.overrides.clone());
        let spec = &self.scenario.routers;
        let link = spec.fleet.then(|| {
            controller.update_fleet(FleetUpdate::joining(spec.count));
            FleetLink::new(spec.count)
        });
        Ok(Router { snapshot: controller.tick(time(now)), controller, link, has_polled: false })
    }

    /// Counters are part of the tables, so each router needs its own.
    fn tables(&self) -> Result<Arc<Tables>, ScenarioError> {
        // A thread with counters of its own decides faster, and few runs go on at once.
        let threads = if self.scenario.routers.count > 8 { 0 } else { 16 };
        let scopes = OverrideScopes::of(&*self.scenario.overrides);
        let routes = RouteMap::new(&self.services, &scopes, &[]).map_err(failure)?;
        Tables::link_with(routes.into(), self.services.clone(), self.compiled.clone(), threads)
            .map(Arc::new)
            .map_err(failure)
    }
}

/// Audiences of the same name are one service.
fn services(scenario: &Scenario) -> Result<Vec<ServicePolicy>, ScenarioError> {
    let (mut services, mut index_of_host) = (Vec::<ServicePolicy>::new(), HashMap::new());
    let fallback = "fallback.invalid".parse().map_err(failure)?;
    for spec in &scenario.services {
        for hosts in spec.host_names().chunks(spec.hosts) {
            let at = *index_of_host.entry(hosts[0].clone()).or_insert_with(|| {
                services.push(ServicePolicy::new(hosts.to_vec(), Clone::clone(&fallback)));
                services.len() - 1
            });
            let service = &mut services[at];
            service.hints.extend(spec.hint.iter().map(|(limit_type, hint)| hint.of(limit_type)));
            service.quality =
                if scenario.has_quality() { QualityMode::Steer } else { QualityMode::Off };
            service.steering_ttl =
                spec.audience.steering.map_or(service.steering_ttl, |every| time(every.0));
            if spec.audience.mode == Mode::Dns {
                service.dns_ttl = time(spec.audience.dns_ttl.0);
            }
        }
    }
    Ok(services)
}

fn exchange(
    link: &mut FleetLink,
    controller: &mut Controller,
    totals: &mut HashMap<String, i64>,
    now: f64,
) {
    let amounts = link.outgoing(&controller.view(time(now)), time(now));
    let after = amounts.into_iter().map(|(name, amount)| {
        let total = totals.entry(name).or_default();
        *total += amount;
        *total
    });
    link.incoming(after.collect::<Vec<_>>())
        .into_iter()
        .for_each(|news| controller.update_fleet(news));
}

fn time(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

fn failure(error: impl ToString) -> ScenarioError {
    ScenarioError(error.to_string())
}

/// How long a fault, or its end, takes to be known.
const HEALTH_CHECK_SECONDS: f64 = 5.0;
/// The nearest to [`FleetLink::INTERVAL`] that is no more often.
const TICKS_PER_EXCHANGE: u64 = 3;
/// The production control loop's ticks in a second.
pub(crate) const TICKS: u64 = 10;
