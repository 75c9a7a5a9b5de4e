//! What operators and monitors have ordered: overrides, drains and reports of health.
//!
//! ```text
//! API, library, fleet, state folder ─► OrderBook ─► Orders (two ledgers, and the file's) ─► controller
//! ```

pub(crate) mod book;
pub(crate) mod drains;
pub(crate) mod durability;
pub(crate) mod error;
pub(crate) mod ledger;
pub(crate) mod old_drains;
pub(crate) mod reports;
pub(crate) mod standing;
pub(crate) mod status;
