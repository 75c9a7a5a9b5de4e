//! What CDNs bill, and the weights that keep the bill low. It does no I/O, and the time is an argument,
//! so the daemon and the simulator drive the same code.
//!
//! ```text
//! readings ─► Integrator ─► BillingState ─┐                 ┌─► BillingStatus
//!                     Terms, Conditions ──┴─► Assessment ───┴─► Plan ─► weights
//! ```
//!
//! Volumes are in bytes, rates in bytes per second, and times in seconds since the Unix epoch.
//! Embedders use the `ucdn` crate. Only the types that it re-exports are a stable interface.

mod assessment;
mod attribution;
mod conditions;
mod contract;
mod demand;
mod digest;
mod meter;
mod period_volume;
mod plan;
mod state;
mod status;

pub use assessment::Assessment;
pub use attribution::Attribution;
pub use conditions::{Audience, Conditions, DcdnCondition};
pub use contract::cycle::{BillingCycle, Period};
pub use contract::section::{BillingSection, RegionSection, SteeringSection, parse_volume};
pub use contract::tariff::{Band, Region, Tariff};
pub use contract::{Contract, Terms};
pub use meter::figures::VendorFigure;
pub use meter::integrator::{Integrator, Interval};
pub use plan::Plan;
pub use state::{BillingState, Page};
pub use status::{
    BillingPeriod, BillingStatus, CostSteering, DcdnBill, GroupShares, MemberShare, MeterState,
    RegionBill,
};

const HOUR: f64 = 3600.0;
const DAY: f64 = 24.0 * HOUR;
