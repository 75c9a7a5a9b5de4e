//! `verify`, `sign` and `fallback-sign`. They are always read, but their keys are loaded only on
//! request, so a program that only decides can share the daemon's file.

#[cfg(feature = "tokens")]
mod loaded;
mod sections;

#[cfg(feature = "tokens")]
pub(crate) use self::loaded::{Scheme, ServiceTokens, Tokens};
pub(crate) use self::sections::{ServiceTokenSections, TokenSection, TokenSections, Verify};
