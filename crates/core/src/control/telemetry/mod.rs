//! The readings that dCDNs report, and which of them are fit to learn from.

pub(crate) mod reading;
pub(crate) mod readings;
pub(crate) mod sample;
pub(crate) mod screening;
