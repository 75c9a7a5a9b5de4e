//! The request path: from a request and a snapshot to a decision, without lock, allocation or clock.
//!
//! ```text
//! Request ─► lookup (host, class, route, overrides, quality, cost) ─► select ─► count ─► Decision
//! ```

pub(crate) mod allowance;
mod batch;
pub(crate) mod cost;
mod count;
pub(crate) mod decision;
mod demote;
pub(crate) mod gate;
pub(crate) mod heavy_keys;
pub(crate) mod log;
mod pathways;
pub(crate) mod place;
pub(crate) mod quality;
pub(crate) mod recent;
pub(crate) mod rules;
pub(crate) mod select;
mod single;
pub(crate) mod snapshot;
pub(crate) mod weights;
