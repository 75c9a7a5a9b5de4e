//! A Redis stream to which every router adds batches, and from which each reads those of all.

use redis::RedisResult;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::connection::RedisConnection;

pub(super) struct Stream {
    name: &'static str,
    entries_per_router: f64,
    /// Seconds after its last entry.
    life: i64,
    /// The last that has been read; `None` on a new connection.
    last_entry: Option<String>,
}

impl Stream {
    pub(super) fn new(name: &'static str, entries_per_router: f64, life: i64) -> Self {
        Self { name, entries_per_router, life, last_entry: None }
    }

    pub(super) fn start_over(&mut self) {
        self.last_entry = None;
    }

    /// Adds any batch of ours, and returns those that are new, ours too. One that cannot be read is left out.
    pub(super) async fn exchange<T: DeserializeOwned>(
        &mut self,
        connection: &mut RedisConnection,
        ours: Option<impl Serialize>,
        routers: f64,
    ) -> RedisResult<Vec<T>> {
        let (key, mut commands) = (connection.key(self.name), redis::pipe());
        if let Some(ours) = ours {
            let batch = postcard::to_allocvec(&ours).unwrap_or_default();
            let length = (self.entries_per_router * routers) as u64;
            commands
                .cmd("XADD")
                .arg(&key)
                .arg("MAXLEN")
                .arg(length)
                .arg("*")
                .arg("r")
                .arg(batch)
                .ignore();
            commands.expire(&key, self.life).ignore();
        }
        commands
            .cmd("XREAD")
            .arg("STREAMS")
            .arg(&key)
            .arg(self.last_entry.as_deref().unwrap_or("0"));
        let (read,): (redis::Value,) = commands.query_async(&mut connection.redis).await?;
        let decode = |(id, batch): (String, Vec<u8>)| {
            self.last_entry = Some(id);
            postcard::from_bytes(&batch).ok()
        };
        Ok(entries(read).into_iter().filter_map(decode).collect())
    }
}

/// The id and the one value of each entry in the reply about one stream, in either protocol.
fn entries(reply: redis::Value) -> Vec<(String, Vec<u8>)> {
    use redis::Value::{Array, Map};
    let list = match reply {
        Map(mut streams) => streams.pop().map(|(_, list)| list),
        Array(mut streams) => streams.pop().and_then(|stream| stream.into_sequence().ok()?.pop()),
        _ => None,
    };
    let entry = |entry| {
        let (id, mut fields): (String, Vec<Vec<u8>>) = redis::from_redis_value(entry).ok()?;
        Some((id, fields.pop()?))
    };
    list.and_then(|list| list.into_sequence().ok())
        .into_iter()
        .flatten()
        .filter_map(entry)
        .collect()
}
