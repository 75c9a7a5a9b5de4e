//! Shares counts, pushed readings, polls of vendors, overrides, reports of health, evidence of quality, the meters
//! and learned models with other routers through Redis.
//!
//! Redis is never on the request path, and holds nothing that the routers cannot put back.
//! `docs/fleet.md` lists the keys.

mod agreement;
mod billing;
mod connection;
mod member;
mod models;
mod orders;
mod polls;
mod quality;
mod readings;
mod steering_key;
mod stream;

pub(crate) use member::{Fleet, FleetMember};
pub(crate) use polls::{PollAccess, SharedPoll, SharedPolls};
pub(crate) use readings::Outbox;
