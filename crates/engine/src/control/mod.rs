//! The controller, and what is read from it.

pub(crate) mod hub;
pub(crate) mod meters;
pub(crate) mod push;
pub(crate) mod status;
pub(crate) mod suspects;
pub(crate) mod usage;
