//! The I/O-free core of `ucdn`: geo tables, the footprint compiler, capacity control and the
//! decision. Time is always an argument, so the daemon and the simulator drive the same code.
//!
//! ```text
//! Documents + GeoTable ─► CompiledDcdn ─► Tables ─┐
//!             readings, own counts ─► Controller ─┴─► Snapshot::decide
//! ```
//!
//! Embedders use the `ucdn` crate. Only the types that it re-exports are a stable interface.

mod batch;
mod candidates;
mod client;
mod compile;
mod contest;
mod control;
mod counters;
mod courtesy;
mod decision;
mod decision_log;
mod explain;
mod filled;
mod flow;
mod geo;
mod hash;
mod heavy;
mod hosts;
mod interner;
mod names;
mod packed;
mod policy;
mod range_map;
mod reason;
mod request;
mod snapshot;
mod stay;
mod tally;
mod target;
mod template;
mod translated;
mod trie;
pub mod units;

pub use compile::{
    Catalog, CompiledDcdn, Documents, FootprintExplanation, GeoSource, PidMap, RouteMap, Tables,
    Terms, TooComplex, names_in,
};
pub use control::{
    AccountView, Cadence, ChoiceView, Controller, DcdnState, DcdnView, FleetLink, FleetNews,
    Latest, LimitView, Memory, MemoryOfFormat1, Model, Notes, Pace, Reading, ReadingError,
    RouteView, ServiceView, Unhealthy, Usage, UsageSource, Validity, View,
};
pub use decision::Decision;
pub use decision_log::{DecisionQueue, Logged};
pub use explain::{DcdnExplanation, Explanation, Verdict};
pub use geo::{Columns, GeoOptions, GeoTable, Reach, Shrinkage};
pub use policy::{
    ContractLimit, Control, DcdnPolicy, FALLBACK, Hint, OnUnknownUsage, Requirements, RoutePolicy,
    ServicePolicy,
};
pub use reason::Reason;
pub use request::{Mode, Request};
pub use snapshot::{Snapshot, UnknownHost};
pub use stay::Switch;
pub use target::{Location, Target};
pub use trie::Trie;
