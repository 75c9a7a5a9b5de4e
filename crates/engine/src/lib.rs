//! Chooses the downstream CDN (dCDN) for each request of an upstream CDN, without pushing any of
//! them past the limits that it advertises (IETF CDNI: RFC 8008, 8804, 9241, 9388 and 9808).
//!
//! An [`Engine`] polls advertisements and telemetry in the background. A [`Snapshot`] decides
//! without a lock, an allocation, a clock or I/O.
//!
//! ```
//! use ucdn::{Config, Dcdn, Engine, Request, Service};
//!
//! let config = Config::builder()
//!     .service(Service::new(["video.example.com"], "edge.example.net"))
//!     .dcdn(Dcdn::new("east").target("cdn.east.example"))
//!     .build()?; // or Config::load("ucdn.toml")?
//! let engine = Engine::start(config)?;
//! engine.advertise("east", r#"{"capabilities": [{
//!     "capability-type": "FCI.DeliveryProtocol",
//!     "capability-value": {"delivery-protocols": ["https/1.1"]},
//!     "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ["192.0.2.0/24"]}]
//! }]}"#)?;
//!
//! let snapshot = engine.snapshot();
//! let decision = snapshot.decide(&Request::http("192.0.2.7".parse()?, "video.example.com"))?;
//! assert_eq!(decision.target(), "cdn.east.example");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The feature `tokens` adds `Snapshot::verify`, which checks a viewer's token and signs the dCDN's.
//!
//! Logs go to `tracing` and metrics to `metrics`; install a subscriber and a recorder to see them.

mod background;
mod base;
mod billing;
mod check;
mod compile;
mod config;
mod control;
mod engine;
mod fetch;
#[doc(hidden)]
pub mod internal;
mod orders;
mod quality;
mod reader;
mod sources;
mod state;
mod steering;
mod supervisor;
#[cfg(feature = "tokens")]
mod tokens;
mod upgrade;

pub use base::source_health::SourceStatus;
pub use cdni_fci::{Endpoint, Finding, Findings, Scheme, Severity};
pub use config::{Config, ConfigBuilder, ConfigError, Dcdn, Limit, Override, Route, Service};
pub use control::billing::figure::BilledVolume;
pub use control::decision_log::DecisionLogStatus;
pub use control::orders::drains::{DrainError, DrainOrder, DrainStatus, UnknownDcdn};
pub use control::orders::durability::{UnsavedDrain, UnsavedOverride};
pub use control::orders::error::OrderError;
pub use control::orders::reports::HealthReport;
pub use control::orders::status::OverrideStatus;
pub use control::push::{Reading, ReportError};
pub use control::quality::score::{QualityError, QualityScore};
pub use control::quality::status::{DcdnQuality, QualityStatus};
pub use control::record::events::{EventKind, RecordedEvent};
pub use control::status::Status;
pub use control::target_health::{HealthError, TargetStatus};
pub use control::usage::{UsageReport, UsageTotal};
pub use control::view::FleetStatus;
pub use engine::{AdvertiseError, Engine, ReloadError, Snapshot};
pub use ipnet::IpNet;
pub use orders::Operator;
pub use reader::Reader;
#[cfg(feature = "tokens")]
pub use tokens::{VerifiedRequest, VerifyError};
pub use ucdn_billing::{
    BillingPeriod, BillingStatus, CostSteering, DcdnBill, GroupShares, MemberShare, MeterState,
    RegionBill,
};
pub use ucdn_core::{
    AccountView, ChoiceView, CohortQuality, DcdnExplanation, DcdnState, DcdnView, Decision, DryRun,
    DryRunLimit, DryRunMove, Explanation, FootprintExplanation, LimitFall, LimitView, Location,
    Mode, QualityMode, QualitySignal, QualityState, Reason, Request, RouteView, ServiceView,
    UnknownHost, UsageSource, Verdict,
};
#[cfg(feature = "tokens")]
pub use ucdn_token::{TokenCause, TokenError};
