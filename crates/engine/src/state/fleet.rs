//! Shares counts, pushed readings, drains and learned models with other routers through Redis.
//!
//! Redis is never on the request path, and holds nothing that the routers cannot put back.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use redis::RedisResult;
use redis::aio::MultiplexedConnection;
use tokio::sync::watch;
use ucdn_core::{FleetLink, Memory, MemoryOfFormat1};

use crate::FleetStatus;
use crate::base::clock;
use crate::base::task::jittered;
use crate::config::FleetSection;
use crate::control::hub::{Drain, Hub, State};
use crate::control::push::Taken;
use crate::state::folder::Store;
use crate::state::saver;

/// The last pushed reading of each metric, whichever router it was pushed to.
#[derive(Default)]
pub(crate) struct Outbox(BTreeMap<String, Taken>);

impl Outbox {
    pub(crate) fn add(&mut self, reading: Taken) {
        self.0.insert(field(&reading), reading);
    }
}

pub(crate) struct Member {
    hub: Arc<Hub>,
    store: Option<Arc<Store>>,
    section: FleetSection,
    link: FleetLink,
    models_due: Duration,
}

impl Member {
    pub(crate) fn new(hub: &Arc<Hub>, store: Option<Arc<Store>>, section: &FleetSection) -> Self {
        let link = FleetLink::new(section.routers, &mut hub.state().controller);
        Self { hub: hub.clone(), store, section: section.clone(), link, models_due: Duration::ZERO }
    }

    /// `tried` turns true once the router has its part of the budgets, or cannot get it.
    pub(crate) async fn run(mut self, tried: watch::Sender<bool>) {
        let address =
            self.section.client().map(|client| client.get_connection_info().addr().to_string());
        let health = self.hub.register.add(None, "fleet", address.unwrap_or_default());
        let mut connection = None;
        loop {
            let exchange = tokio::time::timeout(TIMEOUT, self.exchange(&mut connection)).await;
            let outcome = exchange.unwrap_or_else(|_| Err("Redis does not answer".into()));
            let pause = match outcome {
                Ok(()) => {
                    health.succeed();
                    FleetLink::INTERVAL
                }
                Err(cause) => {
                    health.fail(format!("{cause}; carrying on with our last part of each budget"));
                    self.link.lost(&mut self.hub.state().controller);
                    connection = None;
                    jittered(Duration::from_secs(1), 0.5, 1.0)
                }
            };
            if connection.is_none() || self.link.is_in_touch() {
                tried.send_replace(true);
            }
            let routers = self.link.routers().round() as u32;
            self.hub.state().fleet = Some(FleetStatus { connected: connection.is_some(), routers });
            tokio::time::sleep(pause).await;
        }
    }

    async fn exchange(
        &mut self,
        connection: &mut Option<MultiplexedConnection>,
    ) -> Result<(), String> {
        let redis = match connection {
            Some(redis) => redis,
            None => {
                let opened = self.section.client()?.get_multiplexed_async_connection().await;
                connection.insert(opened.map_err(|error| format!("cannot connect: {error}"))?)
            }
        };
        let all = async {
            // Models first, since hearing the counts ends a limit's wait for one.
            self.exchange_models(redis).await?;
            self.exchange_counts(redis).await?;
            self.exchange_facts(redis).await
        };
        all.await.map_err(|error| error.to_string())
    }

    async fn exchange_counts(&mut self, redis: &mut MultiplexedConnection) -> RedisResult<()> {
        let amounts = self.link.outgoing(&self.hub.state().controller, clock::now());
        let keys: Vec<String> = amounts.iter().map(|(name, _)| self.key(name)).collect();
        let mut commands = redis::pipe();
        for (key, (_, amount)) in keys.iter().zip(&amounts).filter(|(_, (_, amount))| *amount > 0) {
            commands.incr(key, amount).ignore().expire(key, KEY_LIFE).ignore();
        }
        let (totals,): (Vec<Option<i64>>,) =
            commands.cmd("MGET").arg(&keys).query_async(redis).await?;
        let totals =
            amounts.iter().zip(totals).map(|((name, _), total)| (&**name, total.unwrap_or(0)));
        self.link.incoming(totals, &mut self.hub.state().controller);
        Ok(())
    }

    /// Of each drain and each reading, the later of ours and the shared one goes to both.
    async fn exchange_facts(&mut self, redis: &mut MultiplexedConnection) -> RedisResult<()> {
        let (drains_key, readings_key) = (self.key("drains"), self.key("readings"));
        let mut read = redis::pipe();
        let (drains, readings) =
            read.hgetall(&drains_key).hgetall(&readings_key).query_async(redis).await?;
        let (drains, readings): (BTreeMap<String, Drain>, BTreeMap<String, Taken>) =
            (decoded(drains), decoded(readings));

        let mut write = redis::pipe();
        let drains_changed = {
            let mut state = self.hub.state();
            for (name, ours) in &state.drains {
                if drains.get(name).is_none_or(|shared| shared.at < ours.at) {
                    write.hset(&drains_key, name, encoded(ours));
                }
            }
            let oldest = clock::now().as_secs_f64() - KEY_LIFE as f64;
            state.outbox.0.retain(|_, reading| reading.received > oldest);
            for (name, ours) in &state.outbox.0 {
                if readings.get(name).is_none_or(|shared| shared.received < ours.received) {
                    write.hset(&readings_key, name, encoded(ours));
                }
            }
            for (name, shared) in readings {
                if shared.received <= oldest {
                    write.hdel(&readings_key, name);
                } else if state
                    .outbox
                    .0
                    .get(&name)
                    .is_none_or(|ours| ours.received < shared.received)
                {
                    _ = state.take(&shared);
                    state.outbox.add(shared);
                }
            }
            adopt_drains(&mut state, drains)
        };
        if let Some(store) = self.store.clone().filter(|_| drains_changed) {
            let hub = self.hub.clone();
            tokio::task::spawn_blocking(move || saver::save_drains(&hub, &store));
        }
        if write.is_empty() { Ok(()) } else { write.query_async(redis).await }
    }

    /// One router at a time shares its models, so that a new one need not learn from nothing.
    async fn exchange_models(&mut self, redis: &mut MultiplexedConnection) -> RedisResult<()> {
        if clock::now() < self.models_due && !self.hub.state().controller.is_joining() {
            return Ok(());
        }
        let (models_key, turn_key) = (self.key("models/2"), self.key("models/2/turn"));
        self.borrow_models::<Memory>(redis, &models_key).await?;
        // A router of an earlier release may be the only one that has learned anything.
        self.borrow_models::<MemoryOfFormat1>(redis, &self.key("models/1")).await?;
        if !self.link.is_in_touch() {
            return Ok(());
        }
        self.models_due = clock::now() + jittered(MODEL_INTERVAL, 0.5, 1.0);
        if self.hub.state().controller.has_learned() {
            let mut claim = redis::cmd("SET");
            claim.arg(&turn_key).arg(1).arg("NX").arg("PX").arg(MODEL_INTERVAL.as_millis() as u64);
            if claim.query_async::<Option<String>>(redis).await?.is_some() {
                let models = self.hub.state().controller.memory();
                redis::cmd("SETEX")
                    .arg(&models_key)
                    .arg(KEY_LIFE)
                    .arg(encoded(&models))
                    .exec_async(redis)
                    .await?;
            }
        }
        Ok(())
    }

    async fn borrow_models<Format: serde::de::DeserializeOwned + Into<Memory>>(
        &self,
        redis: &mut MultiplexedConnection,
        key: &str,
    ) -> RedisResult<()> {
        if !self.hub.state().controller.is_learning() {
            return Ok(());
        }
        let shared: Option<Vec<u8>> = redis::cmd("GET").arg(key).query_async(redis).await?;
        if let Some(shared) = shared.and_then(|json| serde_json::from_slice::<Format>(&json).ok()) {
            let mut shared = shared.into();
            self.hub.state().controller.recall(&mut shared, clock::now());
        }
        Ok(())
    }

    fn key(&self, name: &str) -> String {
        format!("{}:{name}", self.section.name)
    }
}

/// Returns whether anything changed.
fn adopt_drains(state: &mut State, shared: BTreeMap<String, Drain>) -> bool {
    let before = state.drains.clone();
    let is_later =
        |(name, drain): &(String, Drain)| before.get(name).is_none_or(|ours| ours.at < drain.at);
    state.drains.extend(shared.into_iter().filter(is_later));
    state.apply_drains();
    state.drains != before
}

fn field(reading: &Taken) -> String {
    encoded(&(&reading.dcdn, &reading.source, &reading.metric))
}

fn encoded(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

/// What cannot be read is passed over: it may come from a later release.
fn decoded<T: serde::de::DeserializeOwned>(
    fields: BTreeMap<String, Vec<u8>>,
) -> BTreeMap<String, T> {
    fields
        .into_iter()
        .filter_map(|(name, json)| Some((name, serde_json::from_slice(&json).ok()?)))
        .collect()
}

const TIMEOUT: Duration = Duration::from_secs(2);
const MODEL_INTERVAL: Duration = Duration::from_secs(2);
/// Seconds after which what nobody renews is dropped.
const KEY_LIFE: i64 = 86_400;
