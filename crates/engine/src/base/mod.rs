//! What every part uses: time, tasks, and the means to say how it is doing.

pub(crate) mod clock;
pub(crate) mod failure;
pub(crate) mod health;
pub(crate) mod log;
pub(crate) mod task;
pub(crate) mod timestamp;
pub(crate) mod totals;
pub(crate) mod vitals;
pub(crate) mod work;
