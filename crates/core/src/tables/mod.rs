//! Links the compiled dCDNs and routes into the tables that requests read. They change only with
//! the documents or the shape of the configuration.

pub(crate) mod counters;
pub(crate) mod flows;
pub(crate) mod host_map;
pub(crate) mod hosts;
pub(crate) mod link;
pub(crate) mod offers;
pub(crate) mod price_regions;
pub(crate) mod resolved_path;
pub(crate) mod routes;
pub(crate) mod service_counters;
pub(crate) mod target_cache;
