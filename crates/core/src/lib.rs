//! The I/O-free core of `ucdn`: geo tables, the footprint compiler, capacity control and the
//! decision. Time is always an argument, so the daemon and the simulator drive the same code.
//!
//! ```text
//! Documents + GeoTable ─► CompiledDcdn ─► Tables ─┐
//!             readings, own counts ─► Controller ─┴─► Snapshot::decide
//! ```
//!
//! Embedders use the `ucdn` crate. Only the types that it re-exports are a stable interface.

mod address;
mod base;
mod compile;
mod control;
mod decide;
mod geo;
mod model;
mod tables;

pub use address::trie::Trie;
pub use compile::{
    Catalog, CohortMap, CompiledDcdn, Documents, FootprintExplanation, GeoSource, LimitValues,
    PidMap, RouteMap, TooComplex, names_in,
};
pub use control::{
    AccountView, BucketTiming, Cadence, ChoiceView, ControlView, Controller, DcdnExplanation,
    DcdnState, DcdnView, DryRun, DryRunLimit, DryRunMove, Egress, EgressPart, Explanation,
    FleetLink, FleetUpdate, HandedShares, Latest, LearnedRates, LearnedState, LimitFall, LimitView,
    Model, ModelsOfFormat1, Proposal, Reading, ReadingError, RouteView, ServiceView, StoredFleet,
    Unhealthy, Usage, UsageSource, Validity, Verdict,
};
pub use control::{
    Activity, CohortQuality, OutsideScore, Playback, QualityEstimator, QualitySignal, QualityState,
    QualityView, ReportOutcome, SharedReport, ViewerReport,
};
pub use decide::decision::Decision;
pub use decide::log::{DecisionQueue, LoggedDecision};
pub use decide::place::Failover;
pub use decide::quality::{Demotion, QualitySteering};
pub use decide::snapshot::{Snapshot, UnknownHost};
pub use decide::weights::Weights;
pub use geo::{Columns, GeoOptions, GeoTable, Reach, Shrinkage};
pub use model::client_group::{ClientGroup, GroupMember};
pub use model::overrides::{Action, LimitChange, Override, OverrideScopes};
pub use model::plain_values::PlainValues;
pub use model::policy::{
    ContractLimit, Control, DENIED_HOST, DcdnPolicy, FALLBACK, Hint, OnUnknownUsage, PriceRegion,
    Requirements, RoutePolicy, ServicePolicy,
};
pub use model::preferences::{DcdnPreference, Preferences, Tiers};
pub use model::quality::{Cohort, DcdnId, QualityMode, dwell_time};
pub use model::reason::Reason;
pub use model::request::{Mode, Request};
pub use model::target::{Location, Target};
pub use model::template::NameBuffer;
pub use model::units;
pub use tables::link::Tables;
pub use tables::resolved_path::resolved_path;
