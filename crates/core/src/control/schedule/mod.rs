//! Bounds the work of a tick, however many limits there are.

pub(crate) mod active_set;
pub(crate) mod scheduler;
pub(crate) mod turn;
