//! Finds the one server that holds the fleet's keys: a plain Redis, the master that Sentinels name,
//! or the node of a Cluster that has their slot.

use std::collections::BTreeMap;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, ConnectionAddr, ConnectionInfo, RedisError, RedisResult, Value, cmd,
};
use serde::de::DeserializeOwned;

use crate::config::FleetSection;

pub(super) struct RedisConnection {
    pub(super) redis: MultiplexedConnection,
    prefix: String,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum FleetError {
    #[error("{0}")]
    Unconfigured(String),
    #[error("cannot connect: {0}")]
    Unreachable(RedisError),
    #[error("the Sentinel knows no such master; name one, as in redis+sentinel://host/master")]
    NoMaster,
    #[error("no node of the Cluster has the slot of the fleet's keys")]
    NoNode,
    #[error("it is a replica, and takes no writes")]
    Replica,
    #[error("Redis does not answer")]
    Silent,
    #[error(transparent)]
    Refused(RedisError),
}

impl From<RedisError> for FleetError {
    fn from(error: RedisError) -> Self {
        if error.is_timeout() { Self::Silent } else { Self::Refused(error) }
    }
}

pub(super) struct ServerFinder {
    pub(super) section: FleetSection,
    /// The nodes of a Cluster, to ask when those in the URL have gone.
    nodes: Vec<RedisAddress>,
}

type RedisAddress = (String, u16);

impl RedisConnection {
    pub(super) fn key(&self, name: &str) -> String {
        format!("{}:{name}", self.prefix)
    }

    /// A hash of JSON values. What cannot be read is passed over: it may come from a later release.
    pub(super) async fn read_all<T: DeserializeOwned>(
        &mut self,
        name: &str,
    ) -> RedisResult<BTreeMap<String, T>> {
        let fields: BTreeMap<String, Vec<u8>> =
            cmd("HGETALL").arg(self.key(name)).query_async(&mut self.redis).await?;
        let read = |(name, json): (_, Vec<u8>)| Some((name, serde_json::from_slice(&json).ok()?));
        Ok(fields.into_iter().filter_map(read).collect())
    }

    pub(super) async fn write(&mut self, commands: &redis::Pipeline) -> RedisResult<()> {
        if commands.is_empty() { Ok(()) } else { commands.exec_async(&mut self.redis).await }
    }
}

impl ServerFinder {
    pub(super) fn new(section: &FleetSection) -> Self {
        Self { section: section.clone(), nodes: Vec::new() }
    }

    /// When no server leads to it, the error is that of the first.
    pub(super) async fn find(&mut self) -> Result<RedisConnection, FleetError> {
        let url = self.section.url().map_err(FleetError::Unconfigured)?;
        let nodes = url
            .seeds
            .iter()
            .take(1)
            .flat_map(|seed| self.nodes.iter().map(|node| moved(seed, node)));
        let nodes: Vec<_> = nodes.collect();
        let mut first_error = None;
        for seed in url.seeds.iter().chain(&nodes) {
            match self.ask(seed, url.master.as_deref()).await {
                Ok(connection) => return Ok(connection),
                Err(error) => _ = first_error.get_or_insert(error),
            }
        }
        Err(first_error.unwrap_or(FleetError::NoNode))
    }

    async fn ask(
        &mut self,
        seed: &ConnectionInfo,
        master: Option<&str>,
    ) -> Result<RedisConnection, FleetError> {
        let name = self.section.name.clone();
        let (mut redis, mode) = self.greet(seed).await?;
        match mode {
            RedisMode::Plain => Ok(RedisConnection { redis, prefix: name }),
            RedisMode::Replica => Err(FleetError::Replica),
            RedisMode::Sentinel => {
                let address = master_of(&mut redis, master).await?;
                Ok(RedisConnection { redis: self.open(moved(seed, &address)).await?, prefix: name })
            }
            RedisMode::Cluster => {
                // Only what stands in braces decides a key's slot.
                let has_tag = name
                    .split_once('{')
                    .and_then(|(_, rest)| rest.find('}'))
                    .is_some_and(|at| at > 0);
                let prefix = if has_tag { name } else { format!("{{{name}}}") };
                let address = self.node_of(&mut redis, &prefix).await?;
                Ok(RedisConnection { redis: self.open(moved(seed, &address)).await?, prefix })
            }
        }
    }

    /// A Sentinel has no databases, and often not its master's password.
    async fn greet(
        &self,
        seed: &ConnectionInfo,
    ) -> Result<(MultiplexedConnection, RedisMode), FleetError> {
        let refusal = match self.open(seed.clone()).await {
            Ok(mut redis) => return Ok((redis.clone(), mode_of(&mut redis).await)),
            Err(FleetError::Unreachable(error)) if error.is_io_error() => {
                return Err(FleetError::Unreachable(error));
            }
            Err(refusal) => refusal,
        };
        for settings in [seed.redis_settings().clone().set_db(0), Default::default()] {
            if let Ok(mut redis) = self.open(seed.clone().set_redis_settings(settings)).await
                && let RedisMode::Sentinel = mode_of(&mut redis).await
            {
                return Ok((redis, RedisMode::Sentinel));
            }
        }
        Err(refusal)
    }

    async fn node_of(
        &mut self,
        redis: &mut MultiplexedConnection,
        key: &str,
    ) -> Result<RedisAddress, FleetError> {
        let slot: u16 = cmd("CLUSTER").arg("KEYSLOT").arg(key).query_async(redis).await?;
        let ranges: Vec<Vec<Value>> = cmd("CLUSTER").arg("SLOTS").query_async(redis).await?;
        let address = |node: &Value| match node.as_sequence()? {
            [host, port, ..] => Some((read(host)?, read(port)?)),
            _ => None,
        };
        self.nodes = ranges.iter().flat_map(|range| range.iter().filter_map(address)).collect();
        self.nodes.sort();
        self.nodes.dedup();
        let master = ranges.iter().find_map(|range| match &range[..] {
            [first, last, master, ..] if (read(first)?..=read(last)?).contains(&slot) => {
                address(master)
            }
            _ => None,
        });
        master.ok_or(FleetError::NoNode)
    }

    async fn open(&self, info: ConnectionInfo) -> Result<MultiplexedConnection, FleetError> {
        let patience = AsyncConnectionConfig::new().set_response_timeout(Some(TIMEOUT));
        let client = self.section.client(info).map_err(FleetError::Unreachable)?;
        client
            .get_multiplexed_async_connection_with_config(&patience)
            .await
            .map_err(FleetError::Unreachable)
    }
}

enum RedisMode {
    Plain,
    Replica,
    Sentinel,
    Cluster,
}

/// One that will not say is taken to be plain.
async fn mode_of(redis: &mut MultiplexedConnection) -> RedisMode {
    let info: String = cmd("INFO").query_async(redis).await.unwrap_or_default();
    let mut modes = info.lines().filter_map(|line| Some(line.trim().split_once("_mode:")?.1));
    let mode = modes.find_map(|mode| match mode {
        "sentinel" => Some(RedisMode::Sentinel),
        "cluster" => Some(RedisMode::Cluster),
        _ => None,
    });
    mode.unwrap_or(if info.contains("slave_read_only:1") {
        RedisMode::Replica
    } else {
        RedisMode::Plain
    })
}

/// A Sentinel that watches one master needs no name for it.
async fn master_of(
    sentinel: &mut MultiplexedConnection,
    name: Option<&str>,
) -> Result<RedisAddress, FleetError> {
    let masters: Vec<BTreeMap<String, String>> =
        cmd("SENTINEL").arg("MASTERS").query_async(sentinel).await?;
    let only = masters.first().filter(|_| masters.len() == 1).and_then(|it| it.get("name"));
    let name = name.or(only.map(String::as_str)).ok_or(FleetError::NoMaster)?;
    let address: Option<RedisAddress> =
        cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(name).query_async(sentinel).await?;
    address.ok_or(FleetError::NoMaster)
}

/// The same credentials and transport at another address. An empty host is the seed's own.
fn moved(seed: &ConnectionInfo, (to_host, to_port): &RedisAddress) -> ConnectionInfo {
    let mut address = seed.addr().clone();
    if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } =
        &mut address
    {
        *port = *to_port;
        if !to_host.is_empty() {
            host.clone_from(to_host);
        }
    }
    seed.clone().set_addr(address)
}

fn read<T: redis::FromRedisValue>(value: &Value) -> Option<T> {
    T::from_redis_value_ref(value).ok()
}

const TIMEOUT: Duration = Duration::from_secs(2);
/// Seconds after which what nobody renews is dropped.
pub(super) const KEY_LIFE: i64 = 86_400;
