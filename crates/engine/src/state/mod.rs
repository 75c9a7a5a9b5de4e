//! What outlives this process: the folder on disk, and the fleet. Each reads views, and sends events.

pub(crate) mod billing;
pub(crate) mod documents;
pub(crate) mod fleet;
pub(crate) mod folder;
pub(crate) mod handover;
mod journal;
mod models;
pub(crate) mod overrides;
pub(crate) mod saver;
pub(crate) mod steering_keys;

pub(crate) use models::dcdns_with_models;
