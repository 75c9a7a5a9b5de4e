//! The configuration, from a TOML file or built in code. Both pass through the same checks.

mod billing;
mod builder;
mod changes;
mod dcdn;
mod decision_log;
mod file;
mod fleet;
mod footprints;
pub(crate) mod fronts;
mod geo;
mod headers;
mod health;
mod hint;
mod limit;
mod location;
mod overrides;
mod partner_auth;
mod quality;
mod redis_url;
mod regions;
mod rotating;
mod route;
mod selector;
mod service;
mod telemetry;
mod text;
mod tokens;
mod values;

pub(crate) use billing::BilledMetrics;
pub use builder::{ConfigBuilder, Dcdn, Limit, Route, Service};
pub(crate) use dcdn::{ContractMetric, Sources};
pub(crate) use decision_log::DecisionLogSection;
pub use file::Config;
pub(crate) use file::Settings;
pub(crate) use fleet::FleetSection;
pub(crate) use footprints::{plain_value, union_of};
pub(crate) use geo::GeoSection;
pub(crate) use headers::Headers;
pub(crate) use health::HealthSection;
pub(crate) use location::{SourceLocation, check_transport, is_loopback};
pub use overrides::Override;
pub(crate) use overrides::{MOST_OVERRIDES, Span, Time, check_text, parse_time};
pub(crate) use partner_auth::Auth;
pub(crate) use partner_auth::Tls;
use redis_url::RedisUrl;
pub(crate) use rotating::{FollowedKeys, Rotating, Secrets};
pub(crate) use selector::{Selector, any_name, is_in_name, selector};
#[cfg(feature = "vendors")]
pub(crate) use telemetry::{AwsAuth, EdgeGridAuth, Measure, SourceAuth, Vendor};
pub(crate) use telemetry::{
    BucketUnit, SeriesLayout, TelemetryKind, TelemetrySection, TimeMark, with_times,
};
pub use text::ConfigError;
use text::ConfigText;
pub(crate) use text::with_suggestion;
#[cfg(feature = "tokens")]
pub(crate) use tokens::{Scheme, ServiceTokens, Tokens};
pub(crate) use values::{ConfigDuration, Secret, all_distinct, ensure};
