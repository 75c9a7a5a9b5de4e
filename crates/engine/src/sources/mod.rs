//! Advertisements, footprints, geo data and telemetry: each is a task that keeps one current.

pub(crate) mod partner;
pub(crate) mod telemetry;
pub(crate) mod watch;
