//! From documents to tables in service.
//!
//! ```text
//!                ┌─ terms and validity, at once ───────────────┐
//! documents ─► Lane (one for each dCDN) ─► compile ─► Linker ─► control
//! ```
//!
//! Everything is built aside and installed in one step, and what is refused leaves the tables in
//! service.

mod attempt;
mod basis;
mod handle;
mod lane;
mod linker;

pub(crate) use basis::{Drained, Geo, Refusal, empty_tables};
pub(crate) use handle::Compiler;
pub(crate) use lane::Receipt;
