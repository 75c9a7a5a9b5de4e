//! The control loop, which owns the controller. Events go in; a snapshot and a view come out.

pub(crate) mod billing;
mod change_log;
pub(crate) mod control_loop;
pub(crate) mod decision_log;
pub(crate) mod event;
pub(crate) mod handle;
mod intake;
pub(crate) mod log_writer;
pub(crate) mod observer;
pub(crate) mod orders;
pub(crate) mod push;
pub(crate) mod quality;
pub(crate) mod record;
pub(crate) mod status;
mod status_metrics;
pub(crate) mod target_health;
pub(crate) mod usage;
pub(crate) mod view;
