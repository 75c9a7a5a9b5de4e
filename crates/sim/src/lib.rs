//! Simulated dCDNs and audiences, for `ucdn simulate`, `ucdn demo` and the tests.
//!
//! A simulation runs the production compiler, controller and decision on simulated time, with
//! discrete requests. The controller is told only what an advertisement would tell it.
//!
//! This crate serves the `ucdn` command. The scenario format is stable; its Rust interface is not.

mod audience;
mod billing;
mod chart;
mod dcdn;
mod load;
mod outcome;
mod players;
mod quality;
mod quality_summary;
mod routers;
mod run;
mod scenario;
mod viewers;
mod worlds;

pub use billing::{MonthOutcome, MonthSummary, RuleBill, run_month};
pub use chart::chart;
pub use load::{Meter, Sessions};
pub use outcome::{AudienceOutcome, Outcome, Point, Trace};
pub use quality::{QualityOutcome, QualityRule};
pub use quality_summary::QualitySummary;
pub use run::{Rules, run};
pub use scenario::{Month, Scenario, ScenarioError, read_curve};
pub use ucdn_core::Control;
pub use worlds::{Family, RandomContracts, Summary};
