//! What outlives this process: the folder on disk, and the fleet.

pub(crate) mod fleet;
pub(crate) mod folder;
pub(crate) mod saver;
