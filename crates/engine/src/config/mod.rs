//! The configuration, from a TOML file or built in code. Both pass through the same checks.

mod builder;
mod dcdn;
mod file;
mod fleet;
mod footprints;
mod geo;
mod headers;
mod health;
mod hint;
mod location;
mod partner_auth;
mod redis_url;
mod selector;
mod service;
mod telemetry;
mod text;
mod values;

pub use builder::{ConfigBuilder, Dcdn, Service};
pub(crate) use dcdn::Sources;
pub use file::Config;
pub(crate) use fleet::FleetSection;
pub(crate) use footprints::{plain_value, union_of};
pub(crate) use geo::GeoSection;
pub(crate) use headers::Headers;
pub(crate) use health::HealthSection;
pub(crate) use location::{Location, check_transport};
pub(crate) use partner_auth::Auth;
pub use partner_auth::Tls;
use redis_url::RedisUrl;
pub(crate) use selector::{Selector, any_name, is_in_name, selector};
pub(crate) use telemetry::{Kind, TelemetrySection};
pub use text::{ConfigError, ConfigText};
pub use values::{Secret, Span, all_distinct, ensure};
