//! Advertisements, footprints, geo data and telemetry: each is a task that keeps one current.

mod allowance;
pub(crate) mod file;
pub(crate) mod geo;
pub(crate) mod partner;
pub(crate) mod telemetry;
pub(crate) mod watch;
