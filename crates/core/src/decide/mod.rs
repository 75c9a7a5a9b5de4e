//! The request path: from a request and a snapshot to a decision, without lock, allocation or clock.

pub(crate) mod batch;
pub(crate) mod candidates;
pub(crate) mod contest;
pub(crate) mod decision;
pub(crate) mod heavy_keys;
pub(crate) mod log;
pub(crate) mod snapshot;
pub(crate) mod sticky;
