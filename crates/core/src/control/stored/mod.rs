//! What has been learned, in the forms in which it outlives the process.

pub(crate) mod handover;
pub(crate) mod models;
pub(crate) mod state;
