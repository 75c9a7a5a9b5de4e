//! What one request tells us about one viewer.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::base::hash;
use crate::{Cohort, CohortMap, DcdnId, Request};

/// A player's word, and where we have sent it. It is plain data, so a request can queue it without allocating.
#[derive(Clone, Copy, Debug)]
pub struct ViewerReport {
    client: IpAddr,
    contents: Contents,
}

/// A report as routers pass it on: hashes stand in for the address.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SharedReport {
    pub(super) cohort: Cohort,
    pub(super) address: u64,
    pub(super) prefix: u64,
    pub(super) contents: Contents,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Contents {
    pub(super) viewer: u64,
    /// Its key in decisions, if it asks whether to stay.
    pub(super) key: Option<u64>,
    /// The dCDN that the report says it is about.
    pub(super) served_by: Option<DcdnId>,
    /// Our answer.
    pub(super) sent_to: Option<DcdnId>,
    /// Seconds until its next report is due.
    pub(super) interval: f32,
    /// Of its stream, in bits per second; 0 if that is not known.
    pub(super) lowest_bitrate: f32,
    pub(super) playback: Option<Playback>,
}

/// How a viewer is doing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Playback {
    /// Bits per second.
    pub throughput: Option<f64>,
    /// Playback has stalled or failed since its last report.
    pub has_stalled: bool,
    /// What it is doing, if it says.
    pub activity: Option<Activity>,
    /// How often it has stalled since it began.
    pub stalls: Option<u64>,
    /// By the player's clock, to tell a late report.
    pub time: Option<u64>,
}

/// What a player is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Activity {
    /// It is starting or seeking.
    Loading,
    /// It waits for its buffer to fill. That is a stall, unless it was loading.
    Buffering,
    /// It plays.
    Playing,
}

impl ViewerReport {
    /// `session` tells the viewers at one address apart: see [`session_id`](Self::session_id).
    /// Its next report is due in `interval` seconds.
    pub fn new(client: IpAddr, session: u64, interval: f64) -> Self {
        let viewer = hash::mix(session ^ address_key(client));
        let (key, served_by, sent_to, playback, lowest_bitrate) = Default::default();
        let interval = interval as f32;
        Self {
            client,
            contents: Contents {
                viewer,
                key,
                served_by,
                sent_to,
                interval,
                lowest_bitrate,
                playback,
            },
        }
    }

    /// A CMCD `sid` or a session key as a number, which is the same on every router.
    pub fn session_id(session: impl AsRef<[u8]>) -> u64 {
        hash::bytes(session.as_ref())
    }

    /// What it says, and of which dCDN. Without one it is of the dCDN that we last sent it to.
    pub fn says(mut self, playback: Playback, served_by: Option<DcdnId>) -> Self {
        (self.contents.playback, self.contents.served_by) = (Some(playback), served_by);
        self
    }

    /// Where we send it now: a dCDN or the fallback.
    pub fn sent_to(mut self, name: &str) -> Self {
        self.contents.sent_to = Some(DcdnId::of(name));
        self
    }

    /// It asks with this session key whether to stay, so it can be moved.
    pub fn steered_by(mut self, session_key: impl AsRef<[u8]>) -> Self {
        self.contents.key = Some(Request::http(self.client, "").session_key(session_key).key());
        self
    }

    /// The bits per second of its stream's lowest rendition.
    pub fn lowest_bitrate(mut self, bits: f64) -> Self {
        self.contents.lowest_bitrate = bits as f32;
        self
    }

    pub(super) fn located(self, cohorts: &CohortMap) -> SharedReport {
        SharedReport {
            cohort: cohorts.cohort(self.client),
            address: address_key(self.client),
            prefix: Request::dns(self.client, "").address_key(),
            contents: self.contents,
        }
    }
}

impl Contents {
    pub(super) fn activity(&self) -> Option<Activity> {
        self.playback?.activity
    }
}

impl SharedReport {
    /// What all routers of a fleet together pass on.
    pub const MOST_PER_SECOND: usize = 10_000;
}

fn address_key(client: IpAddr) -> u64 {
    Request::http(client, "").address_key()
}
