//! Shares learned models, so that a new router need not learn from nothing. One router at a time
//! writes those that have changed, up to a budget of bytes.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use redis::{RedisResult, cmd};
use ucdn_core::{ControlView, FleetLink, LearnedRates, LearnedState, Model, ModelsOfFormat1};

use super::connection::{KEY_LIFE, RedisConnection};
use crate::base::clock;
use crate::base::task::jittered;
use crate::base::work::by_size;

#[derive(Default)]
pub(super) struct SharedModels {
    /// When the model that we last wrote or fetched for each limit was recorded.
    shared: HashMap<Arc<str>, f64>,
    notes: LearnedRates,
    due: Duration,
    format_1_read: Option<Duration>,
    /// How many wanted models have been asked for, so that all get their turn.
    asked: usize,
}

impl SharedModels {
    /// Returns what the fleet has for the limits that want a model.
    pub(super) async fn exchange(
        &mut self,
        connection: &mut RedisConnection,
        view: &ControlView,
        link: &FleetLink,
    ) -> RedisResult<Option<LearnedState>> {
        let (hurried, patient): (Vec<_>, Vec<_>) =
            view.wanted_models().partition(|(_, is_joining)| *is_joining);
        let (now, is_joining) = (clock::now(), !hurried.is_empty());
        let is_due = now >= self.due && link.is_in_touch();
        let turn = patient.iter().cycle().skip(self.asked % patient.len().max(1));
        let turn = turn.take(if is_due { ASKED_PER_ROUND.min(patient.len()) } else { 0 });
        let wanted: Vec<_> = hurried.iter().chain(turn).map(|(key, _)| *key).collect();
        let mut memory =
            if wanted.is_empty() { None } else { Some(self.borrow(connection, &wanted).await?) };
        // A router of release 0.1 may be the only one that has learned anything.
        let pause = if is_joining { INTERVAL } else { FORMAT_1_INTERVAL };
        if let Some(memory) = memory.as_mut().filter(|it| it.models.len() < wanted.len())
            && (is_joining || link.has_older_routers())
            && self.format_1_read.is_none_or(|then| now >= then + pause)
        {
            self.format_1_read = Some(now);
            let mut older = borrow_format_1(connection).await?.models;
            older.append(&mut memory.models);
            memory.models = older;
        }
        if is_due {
            (self.due, self.asked) =
                (now + jittered(INTERVAL, 0.5, 1.0), self.asked + ASKED_PER_ROUND);
            self.lend(connection, view).await?;
        }
        Ok(memory)
    }

    async fn borrow(
        &mut self,
        connection: &mut RedisConnection,
        wanted: &[&Arc<str>],
    ) -> RedisResult<LearnedState> {
        let mut memory = LearnedState::default();
        for keys in wanted.chunks(200) {
            let names: Vec<_> =
                keys.iter().map(|key| connection.key(&format!("models/2/{key}"))).collect();
            let values: Vec<Option<Vec<u8>>> =
                cmd("MGET").arg(names).query_async(&mut connection.redis).await?;
            for (key, model) in
                keys.iter().zip(values).filter_map(|(key, value)| Some((*key, decoded(&value?)?)))
            {
                self.shared.insert(key.clone(), model.recorded_until());
                memory.models.insert(key.clone(), Arc::new(model));
            }
        }
        if !memory.models.is_empty() {
            let notes: Option<Vec<u8>> = cmd("GET")
                .arg(connection.key("notes/2"))
                .query_async(&mut connection.redis)
                .await?;
            memory.notes =
                notes.and_then(|json| serde_json::from_slice(&json).ok()).unwrap_or_default();
        }
        Ok(memory)
    }

    async fn lend(
        &mut self,
        connection: &mut RedisConnection,
        view: &ControlView,
    ) -> RedisResult<()> {
        let before = std::mem::take(&mut self.shared);
        let mut changed = Vec::new();
        for (key, model) in view.models().filter_map(|(key, model)| Some((key, model?))) {
            let shared = before.get(key).copied().unwrap_or(0.0);
            if self.shared.insert(key.clone(), shared).is_none() && shared < model.recorded_until()
            {
                changed.push((shared, key, model));
            }
        }
        let mut claim = cmd("SET");
        claim
            .arg(connection.key("models/2/turn"))
            .arg(1)
            .arg("NX")
            .arg("PX")
            .arg(INTERVAL.as_millis() as u64);
        if changed.is_empty()
            || claim.query_async::<Option<String>>(&mut connection.redis).await?.is_none()
        {
            return Ok(());
        }
        // The order is by chance among equals, so that the routers' turns add up to all of them.
        fastrand::shuffle(&mut changed);
        changed.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut commands, mut bytes) = (redis::pipe(), 0);
        let budget = (BYTES_PER_MODEL * self.shared.len()).max(LEAST_BYTES);
        for (_, key, model) in changed {
            let value = encoded(model);
            bytes += value.len();
            commands.set_ex(connection.key(&format!("models/2/{key}")), value, MODEL_LIFE);
            self.shared.insert(key.clone(), model.recorded_until());
            if bytes >= budget {
                break;
            }
        }
        let notes = view.notes();
        if notes != self.notes && fastrand::usize(..self.shared.len()) < NOTED_EACH_TURN {
            commands.set_ex(
                connection.key("notes/2"),
                serde_json::to_vec(&notes).unwrap_or_default(),
                MODEL_LIFE,
            );
            self.notes = notes;
        }
        connection.write(&commands).await
    }
}

async fn borrow_format_1(connection: &mut RedisConnection) -> RedisResult<LearnedState> {
    let json: Option<Vec<u8>> =
        cmd("GET").arg(connection.key("models/1")).query_async(&mut connection.redis).await?;
    let Some(json) = json else { return Ok(LearnedState::default()) };
    let read = by_size(json.len(), move || {
        serde_json::from_slice::<ModelsOfFormat1>(&json).map(LearnedState::from)
    });
    Ok(read.await.ok().and_then(Result::ok).unwrap_or_default())
}

fn encoded(model: &Model) -> Vec<u8> {
    [&model.recorded_until().to_le_bytes()[..], &model.to_bytes()].concat()
}

fn decoded(value: &[u8]) -> Option<Model> {
    let (time, bytes) = value.split_first_chunk()?;
    Model::from_bytes(f64::from_le_bytes(*time), bytes)
}

const INTERVAL: Duration = Duration::from_secs(2);
const FORMAT_1_INTERVAL: Duration = Duration::from_secs(30);
const ASKED_PER_ROUND: usize = 16;
/// For each turn.
const BYTES_PER_MODEL: usize = 200;
const LEAST_BYTES: usize = 20_000;
/// With more models than this, the notes on them are written in only some turns.
const NOTED_EACH_TURN: usize = 20;
/// Seconds. A model that is not changing is not written again, so it must last.
const MODEL_LIFE: u64 = 30 * KEY_LIFE as u64;
