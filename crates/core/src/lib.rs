//! The I/O-free core of `ucdn`: geo tables, the footprint compiler, capacity control and the
//! decision. Time is always an argument, so the daemon and the simulator drive the same code.
//!
//! ```text
//! Documents + GeoTable ─► CompiledDcdn ─► Tables ─┐
//!             readings, own counts ─► Controller ─┴─► Snapshot::decide
//! ```
//!
//! Embedders use the `ucdn` crate. Only the types that it re-exports are a stable interface.

mod compile;
mod control;
mod counters;
mod decision;
mod explain;
mod flow;
mod geo;
mod hash;
mod heavy;
mod hosts;
mod interner;
mod policy;
mod range_map;
mod reason;
mod request;
mod snapshot;
mod stay;
mod target;
mod translated;
mod trie;
pub mod units;

pub use compile::{
    Catalog, CompiledDcdn, Documents, FootprintExplanation, GeoSource, PidMap, Tables, Terms,
    TooComplex, names_in,
};
pub use control::{
    AccountView, Cadence, Controller, DcdnState, DcdnView, FleetLink, FleetNews, Latest, LimitView,
    Memory, MemoryOfFormat1, Model, Notes, Pace, Reading, ReadingError, Unhealthy, Usage,
    UsageSource, Validity, View,
};
pub use decision::Decision;
pub use explain::{DcdnExplanation, Explanation, Verdict};
pub use geo::{Columns, GeoOptions, GeoTable, Reach, Shrinkage};
pub use policy::{Control, DcdnPolicy, Hint, OnUnknownUsage, Requirements, ServicePolicy};
pub use reason::Reason;
pub use request::{Mode, Request};
pub use snapshot::{Snapshot, UnknownHost};
pub use stay::Switch;
pub use target::Location;
pub use trie::Trie;
