//! Advertisements, footprints, geo data, telemetry and health: each is a task that keeps one current.

mod document;
pub(crate) mod file;
mod follow_limit;
pub(crate) mod geo;
mod health;
pub(crate) mod keys;
pub(crate) mod partner;
mod shrinking;
pub(crate) mod telemetry;
pub(crate) mod watch;
