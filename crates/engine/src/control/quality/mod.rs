//! Quality steering beside the control loop: reports come through a queue, and demotions leave as an event.

pub(crate) mod assessor;
mod changes;
pub(crate) mod inbox;
pub(super) mod metrics;
pub(crate) mod score;
pub(crate) mod status;
