//! Notices routers that see other limits for a dCDN, and so keep budgets of their own.
//!
//! Each router keeps changing a field that is named for the dCDN and for its limits as that router
//! sees them. Another field of the same dCDN that goes on changing is somebody else's.

use std::collections::BTreeMap;
use std::time::Duration;

use cdni_fci::{Finding, Findings};
use redis::{RedisResult, cmd};
use ucdn_core::ControlView;

use super::connection::{KEY_LIFE, RedisConnection};
use crate::base::clock;

#[derive(Default)]
pub(super) struct Agreement {
    foreign: BTreeMap<String, PeerDigest>,
    due: Duration,
}

struct PeerDigest {
    value: String,
    changed_at: Duration,
    /// How often it has changed without a long pause. For a moment after each new advertisement,
    /// routers differ as a matter of course.
    changes: u32,
}

impl Agreement {
    /// `None` when it is not yet time to look again.
    pub(super) async fn check(
        &mut self,
        connection: &mut RedisConnection,
        view: &ControlView,
    ) -> RedisResult<Option<Findings>> {
        let (now, key) = (clock::now(), connection.key("limits/2"));
        if now < self.due {
            return Ok(None);
        }
        let ours: BTreeMap<&str, String> = view
            .limit_digests()
            .map(|(dcdn, digest)| (dcdn, format!("{dcdn}/{digest:016x}")))
            .collect();
        let pause = PAUSE.max(PAUSE_PER_DCDN * ours.len() as u32);
        self.due = now + pause;
        let mut commands = redis::pipe();
        if !ours.is_empty() {
            let mark = fastrand::u16(..);
            commands.hset_multiple(&key, &Vec::from_iter(ours.values().map(|field| (field, mark))));
            commands.expire(&key, KEY_LIFE);
        }
        let shared: BTreeMap<String, String> =
            cmd("HGETALL").arg(&key).query_async(&mut connection.redis).await?;
        let (mut before, mut differing) = (std::mem::take(&mut self.foreign), BTreeMap::new());
        for (field, value) in shared {
            let dcdn = field.rsplit_once('/').map_or("", |(dcdn, _)| dcdn);
            let Some((&dcdn, _)) = ours.get_key_value(dcdn).filter(|(_, own)| **own != field)
            else {
                continue;
            };
            let sighting = match before.remove(&field) {
                Some(known) if known.value != value => {
                    PeerDigest { value, changed_at: now, changes: known.changes + 1 }
                }
                Some(known) => known,
                None => PeerDigest { value, changed_at: now, changes: 0 },
            };
            if now > sighting.changed_at + 3 * pause {
                commands.hdel(&key, field);
                continue;
            }
            differing.extend((sighting.changes >= 2).then(|| (dcdn, warning(dcdn))));
            self.foreign.insert(field, sighting);
        }
        connection.write(&commands).await?;
        Ok(Some(differing.into_values().collect()))
    }
}

fn warning(dcdn: &str) -> Finding {
    let message = "another router sees different limits or footprints, and shares no budget with this one where they differ";
    Finding::warning(format!("dcdn {dcdn}"), message)
        .with_cure("give every router the same advertisement")
}

const PAUSE: Duration = Duration::from_secs(1);
const PAUSE_PER_DCDN: Duration = Duration::from_millis(50);
