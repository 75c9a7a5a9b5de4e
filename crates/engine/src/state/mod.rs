//! What outlives this process: the folder on disk, and the fleet. Each reads views, and sends events.

pub(crate) mod documents;
pub(crate) mod drains;
pub(crate) mod fleet;
pub(crate) mod folder;
mod models;
pub(crate) mod saver;
