//! This router's task in the fleet: a round of every exchange, four times a second.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use redis::RedisResult;
use tokio::sync::watch;
use tokio::time::Instant;
use ucdn_core::{FleetLink, FleetUpdate};

use super::agreement::Agreement;
use super::billing::SharedBilling;
use super::connection::{FleetError, KEY_LIFE, RedisConnection, ServerFinder};
use super::models::SharedModels;
use super::orders::SharedOrders;
use super::polls::SharedPolls;
use super::quality::QualityRelay;
use super::readings::{Outbox, Relay};
use super::steering_key;
use crate::base::clock;
use crate::base::source_health::{SourceHealth, SourceRegistry};
use crate::base::task::jittered;
use crate::base::watchdog::{Component, Heartbeat};
use crate::config::FleetSection;
use crate::control::billing::worker::BillingWorker;
use crate::control::event::Event;
use crate::control::handle::ControlHandle;
use crate::control::orders::book::Provenance;
use crate::control::orders::durability::Durability;
use crate::control::orders::standing::Orders;
use crate::control::view::{EngineView, FleetStatus};
use crate::state::steering_keys::SteeringKeys;

/// What a member shares with the rest of the engine.
#[derive(Clone)]
pub(crate) struct Fleet {
    pub(crate) control: ControlHandle,
    pub(crate) durability: Arc<Durability>,
    pub(crate) outbox: Arc<Outbox>,
    pub(crate) polls: Arc<SharedPolls>,
    pub(crate) steering_keys: Arc<SteeringKeys>,
    pub(crate) billing: Arc<BillingWorker>,
}

pub(crate) struct FleetMember {
    fleet: Fleet,
    health: Arc<SourceHealth>,
    heartbeat: Arc<Heartbeat>,
    finder: ServerFinder,
    link: FleetLink,
    relay: Relay,
    quality_relay: QualityRelay,
    shared_orders: SharedOrders,
    shared_models: SharedModels,
    shared_billing: SharedBilling,
    agreement: Agreement,
    /// The totals whose life has been renewed in this hour.
    renewed: (u64, HashSet<String>),
    /// When it next looks for keys that Redis has evicted.
    eviction_check: Instant,
}

impl Fleet {
    /// Gives the router every budget whole again.
    pub(crate) fn leave(&self) {
        self.control.send(Event::FleetUpdate(FleetUpdate::leaving()));
        self.control.send(Event::FleetStatus(None));
        self.durability.fleet.close();
        self.polls.leave();
        self.steering_keys.awaits_fleet.store(false, Ordering::Relaxed);
    }
}

impl FleetMember {
    pub(crate) fn join(fleet: Fleet, registry: &SourceRegistry, section: &FleetSection) -> Self {
        fleet.control.send(Event::FleetUpdate(FleetUpdate::joining(section.routers)));
        fleet.steering_keys.awaits_fleet.store(true, Ordering::Relaxed);
        fleet.durability.fleet.open(Default::default());
        fleet.polls.join(section.routers);
        let seeds = section.url().map(|url| url.seeds).unwrap_or_default();
        let addresses: Vec<_> = seeds.iter().map(|seed| seed.addr().to_string()).collect();
        Self {
            fleet,
            health: registry.add(None, "fleet", addresses.join(",")),
            heartbeat: registry.watchdog.heartbeat(Component::Fleet),
            finder: ServerFinder::new(section),
            link: FleetLink::new(section.routers),
            relay: Relay::new(),
            quality_relay: QualityRelay::new(),
            shared_orders: SharedOrders::default(),
            shared_models: SharedModels::default(),
            shared_billing: SharedBilling::default(),
            agreement: Agreement::default(),
            renewed: Default::default(),
            eviction_check: Instant::now(),
        }
    }

    /// `tried` turns true once the router has its part of the budgets, or cannot get it.
    pub(crate) async fn run(mut self, tried: watch::Sender<bool>) {
        let (mut connection, control) = (None, self.fleet.control.clone());
        control.ask(Event::Show).await;
        loop {
            let (started, orders) = (Instant::now(), control.last_view().facts.orders.clone());
            let outcome =
                tokio::time::timeout(LONGEST_ROUND, self.round(&mut connection, &orders)).await;
            let outcome = outcome.unwrap_or(Err(FleetError::Silent));
            self.fleet.durability.fleet.note_attempt(orders.overrides, outcome.as_ref().copied());
            let pause = match outcome {
                Ok(()) => {
                    self.health.succeed();
                    FleetLink::INTERVAL
                }
                Err(cause) => {
                    self.disconnect(&cause);
                    connection = None;
                    jittered(Duration::from_secs(1), 0.5, 1.0)
                }
            };
            let remembered =
                connection.is_none().then(|| control.last_view().control.stored_fleet().routers());
            let routers = (self.link.routers().round() as u32).max(remembered.unwrap_or(0));
            self.fleet.polls.follow(connection.as_ref(), routers);
            control.send(Event::FleetStatus(Some(FleetStatus {
                connected: connection.is_some(),
                routers,
            })));
            if connection.is_none() || self.link.is_in_touch() {
                tried.send_replace(true);
            }
            self.fleet.billing.has_tried_fleet.store(true, Ordering::Relaxed);
            self.heartbeat.beat();
            _ = tokio::time::timeout(pause, self.fleet.durability.fleet.refresh_now.notified())
                .await;
            // Counts over less than a tick say nothing of a rate.
            tokio::time::sleep_until(started + SHORTEST_ROUND).await;
        }
    }

    fn disconnect(&mut self, cause: &FleetError) {
        self.health.fail(format!("{cause}; carrying on with our last part of each budget"));
        self.fleet.control.send(Event::FleetUpdate(self.link.lost()));
        // Redis may come back empty.
        self.relay.start_over();
        self.quality_relay.start_over();
        self.shared_orders.start_over();
        (self.shared_models, self.shared_billing, self.agreement, self.renewed) =
            Default::default();
    }

    async fn round(
        &mut self,
        connection: &mut Option<RedisConnection>,
        orders: &Orders,
    ) -> Result<(), FleetError> {
        let connection = match connection {
            Some(connection) => connection,
            None => connection.insert(self.finder.find().await?),
        };
        let Fleet { control, outbox, steering_keys, .. } = self.fleet.clone();
        // Unless Redis evicts it, the key changes only with a loss that also puts us out of touch.
        if !self.link.is_in_touch() {
            steering_key::exchange(connection, &steering_keys, true).await?;
        } else if Instant::now() >= self.eviction_check {
            self.eviction_check = Instant::now() + EVICTION_CHECK_INTERVAL;
            steering_key::exchange(connection, &steering_keys, false).await?;
            self.shared_orders.check_for_eviction(connection).await?;
        }
        let view = control.last_view();
        // A model taken up before the others' counts are heard would miss their admissions meanwhile.
        if let Some(update) = self.exchange_counts(connection, &view).await? {
            // Models go first, since a limit stops waiting for its model when it gets the update.
            if let Some(memory) =
                self.shared_models.exchange(connection, &view.control, &self.link).await?
            {
                control.send(Event::Lent(memory));
            }
            control.send(Event::FleetUpdate(update));
        }
        let has_0_1_routers = self.link.has_routers_before_0_1_2();
        if has_0_1_routers {
            steering_keys.note_unsigned();
        }
        let news = self
            .shared_orders
            .exchange(connection, orders, &view.published.config, has_0_1_routers)
            .await?;
        if news != Orders::default() {
            control.send(Event::RelayedOrders(news, Provenance::Live));
            // The next round must start from a view that has them.
            control.ask(Event::Show).await;
        }
        let (routers, has_older) = (self.link.routers(), self.link.has_older_routers());
        let readings = self.relay.exchange(connection, &outbox, routers, has_older).await?;
        if !readings.is_empty() {
            control.send(Event::Relayed(readings));
        }
        if view.published.config.settings().quality.is_on() {
            self.quality_relay.exchange(connection, control.quality_inbox(), routers).await?;
        }
        if view.published.config.settings().billing.is_on() {
            self.shared_billing.exchange(connection, &self.fleet.billing, routers).await?;
        }
        if let Some(mut findings) = self.agreement.check(connection, &view.control).await? {
            findings.extend(connection.warning.clone());
            self.health.warn(findings);
        }
        Ok(())
    }

    async fn exchange_counts(
        &mut self,
        connection: &mut RedisConnection,
        view: &EngineView,
    ) -> RedisResult<Option<FleetUpdate>> {
        let (now, mut commands) = (clock::now(), redis::pipe());
        if self.renewed.0 != now.as_secs() / 3600 {
            self.renewed = (now.as_secs() / 3600, HashSet::new());
        }
        let amounts = self.link.outgoing(&view.control, now);
        let (mut added, mut only_read) = (Vec::new(), Vec::new());
        for (name, amount) in &amounts {
            let key = connection.key(name);
            if *amount == 0 {
                only_read.push(key);
                continue;
            }
            commands.incr(&key, amount);
            added.extend(self.renewed.1.insert(key.clone()).then_some(key));
        }
        added.iter().for_each(|key| _ = commands.expire(key, KEY_LIFE).ignore());
        let redis = &mut connection.redis;
        let after: Vec<i64> =
            if commands.is_empty() { Vec::new() } else { commands.query_async(redis).await? };
        let read: Vec<Option<i64>> = match only_read.is_empty() {
            true => Vec::new(),
            false => redis::cmd("MGET").arg(only_read).query_async(redis).await?,
        };
        let (mut after, mut read) = (after.into_iter(), read.into_iter());
        let totals = amounts
            .iter()
            .map(|(_, amount)| if *amount == 0 { read.next().flatten() } else { after.next() });
        Ok(self.link.incoming(totals.map(Option::unwrap_or_default)))
    }
}

const SHORTEST_ROUND: Duration = Duration::from_millis(100);
const LONGEST_ROUND: Duration = Duration::from_secs(30);
const EVICTION_CHECK_INTERVAL: Duration = Duration::from_secs(5);
