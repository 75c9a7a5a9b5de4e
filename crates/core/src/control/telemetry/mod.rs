//! The readings that dCDNs report.

pub(crate) mod reading;
pub(crate) mod readings;
