//! Rewrites a single-CDN HLS multivariant playlist or DASH MPD for content steering. It does no I/O.
//!
//! A manifest is parsed once, and then written for each viewer with that viewer's pathways. All text
//! that steering does not concern stays as it is.
//!
//! ```
//! use ucdn_manifest::{Manifest, Pathway, Source, Steering};
//!
//! let playlist = b"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=900000\nhigh.m3u8\n";
//! let url = "https://packager.example.net/live/main.m3u8";
//! let source = Source { url, path: "/live/main.m3u8", bases: &["https://packager.example.net"] };
//! let manifest = Manifest::parse(playlist, &source)?;
//! assert_eq!(manifest.directory(), "/live/");
//!
//! let pathways = [
//!     Pathway { id: "east", directory_url: "https://cdn.east.example/live/" },
//!     Pathway { id: "west", directory_url: "https://cdn.west.example/live/?token=t" },
//! ];
//! let url = "https://video.example.com/steering";
//! let text = manifest.write(&Steering { pathways: &pathways, url, refresh_url: "" });
//! assert!(text.ends_with("\nhttps://cdn.west.example/live/high.m3u8?token=t\n"));
//! # Ok::<(), ucdn_manifest::Unsteerable>(())
//! ```
//!
//! This crate serves the `ucdn` command. Its Rust interface is not stable.

mod dash;
mod hls;
mod manifest;
mod source;
mod template;
mod unsteerable;

pub use manifest::Manifest;
pub use source::Source;
pub use template::{Format, Pathway, Steering};
pub use unsteerable::{MOST_BYTES, Unsteerable};
