//! Turns what the limits allow into a share for each flow, and moves viewers off a full dCDN.

pub(crate) mod budget;
pub(crate) mod closures;
pub(crate) mod confirmed;
pub(crate) mod eviction;
pub(crate) mod headroom;
pub(crate) mod refill;
pub(crate) mod shares;
pub(crate) mod slow_start;
pub(crate) mod target_health;
