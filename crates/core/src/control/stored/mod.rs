//! What has been learned, in the forms in which it outlives the process.

mod account;
mod bank;
mod format_1;
pub(crate) mod handover;
mod history;
pub(crate) mod model;
pub(crate) mod models;
pub(crate) mod state;
