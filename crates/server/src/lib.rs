//! The network fronts of `ucdn`: the JSON API and status page, the HTTP redirector with content
//! steering, and authoritative DNS. Each is a thin layer over [`ucdn::Snapshot::decide`].
//!
//! This crate serves the `ucdn` command. Its routes are stable; its Rust interface is not.

mod api;
mod connections;
mod daemon;
mod dns;
mod http;
mod site;
mod tally;

pub use daemon::{Addresses, Daemon, StartError};

/// The parsers that face the network, without a socket, for fuzzing.
#[doc(hidden)]
pub mod fuzzing {
    pub use crate::dns::answer_packet;
    pub use crate::http::client_from_headers;
}
