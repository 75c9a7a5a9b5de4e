//! One daemon replacing another.
//!
//! ```text
//! successor                              incumbent
//!   connects           ◄─ its sockets, and what works for it
//!   loads everything   ─► TAKE           stops writing the state folder
//!                      ◄─ models, readings, drains, health and shares
//!   starts its fronts  ─► SERVING        stops accepting, and finishes its requests
//!                      ◄─ what it is told meanwhile
//! ```
//!
//! Until `SERVING`, an incumbent whose successor goes away carries on as if nothing had happened.

mod channel;
mod incumbent;
mod successor;

pub(crate) use channel::{Channel, Door};
pub(crate) use incumbent::Incumbent;
pub use successor::ReplaceError;
pub(crate) use successor::Successor;
