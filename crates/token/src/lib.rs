//! Verifies and signs the URL tokens of CDNs. It does no I/O, and the time is an argument.
//!
//! ```text
//! the viewer's URL ─► TokenScheme::verify ─► Grant ─► TokenScheme::sign ─► a CDN's URL
//! ```
//!
//! A [`Grant`] says which paths the viewer's token covers, whatever its kind. A token that is signed
//! from it never covers more.
//!
//! ```
//! use ucdn_token::{Keys, Kind, Signing, Terms, TokenScheme, Viewer};
//!
//! let akamai = |key: &str| {
//!     let keys = Keys { secret: vec![key.into()], ..Keys::default() };
//!     TokenScheme::new(&Kind::Akamai(Default::default()), &keys, Terms::default())
//! };
//! let viewer = Viewer { client: "192.0.2.7".parse()?, now: 1_900_000_000 };
//! let target = "/live/a.m3u8?__token__=exp=2000000000~acl=/live/*\
//!     ~hmac=a34d1ea702b1306fd47d6e1d9d7a270a1619b1fc2a85969adf5e28d6718c7f29";
//! let (target, grant) =
//!     akamai("00112233445566778899aabbccddeeff")?.verify("https://video.example.com", target, viewer)?;
//!
//! let signing = Signing { target: &target, grant: &grant, viewer, is_for_segments: false };
//! let signed = akamai("c0ffee")?.sign("https://cdn.east.example/acme", &signing)?;
//! assert!(signed.url.contains("~acl=/acme/live/*~"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Embedders use the `ucdn` crate. Only the types that it re-exports are a stable interface.

mod crypto;
mod encoding;
mod glob;
mod grant;
mod kinds;
mod refusal;
mod replay;
mod scheme;
mod settings;
mod target;

pub use grant::{Grant, Viewer};
pub use kinds::Kind;
pub use refusal::{TokenCause, TokenError};
pub use replay::UsedTokens;
pub use scheme::{MOST_URL_BYTES, Signed, Signing, TokenScheme};
pub use settings::{Coverage, Keys, Placement, Scope, Terms};
pub use target::directories;
