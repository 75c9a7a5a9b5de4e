//! Billing beside the control loop: readings come through a queue, and weights leave as an event.

mod feed;
pub(crate) mod figure;
pub(crate) mod inbox;
pub(super) mod metrics;
mod planning;
pub(crate) mod worker;
