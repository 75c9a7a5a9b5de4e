//! The plain data that every stage shares: what the operator configures, and what a request asks.

pub(crate) mod client_group;
pub(crate) mod overrides;
pub(crate) mod plain_values;
pub(crate) mod policy;
pub(crate) mod preferences;
pub(crate) mod quality;
pub(crate) mod reason;
pub(crate) mod request;
pub(crate) mod target;
pub(crate) mod template;
pub mod units;
