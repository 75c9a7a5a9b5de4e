//! From documents to tables in service.
//!
//! ```text
//!                ┌─ terms and validity, at once ───────────────┐
//! documents ─► CompileQueue (one for each dCDN) ─► compile ─► Linker ─► control
//! ```
//!
//! Everything is built aside and installed in one step, and what is refused leaves the tables in
//! service.

mod attempt;
mod handle;
mod inputs;
mod linker;
mod queue;

pub(crate) use handle::Compiler;
pub(crate) use inputs::{CompileError, Geo, empty_tables};
pub(crate) use queue::Completion;
