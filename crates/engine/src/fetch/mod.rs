//! HTTP as a client: of partners, of health checks and of a service's origin.

mod body;
mod challenge;
mod credentials;
mod error_response;
mod fetcher;
mod freshness;
mod login;
mod origin;
mod probe;
mod tls;

pub(crate) use self::body::too_large;
pub(crate) use self::fetcher::{FetchPolicy, Fetched, Fetcher, is_about_the_body};
pub(crate) use self::freshness::{Freshness, Lifetimes};
pub use self::origin::{Caching, ManifestOrigin, OriginFault, OriginResponse};
pub(crate) use self::probe::{ProbeFault, Prober};
pub(crate) use crate::base::failure::Failure;
