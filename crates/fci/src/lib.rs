//! The wire objects of the CDNI Footprint and Capabilities Interface (FCI).
//!
//! Reads advertisements (RFC 8008, 8804, 9241, 9388, 9808), named footprints and ALTO resources,
//! checks them, and writes advertisements back in the standard form. Nothing here does I/O.
//!
//! Readers are tolerant and say what they tolerated. A fault costs the smallest part that holds
//! it and becomes a [`Finding`]; only a document that is unusable as a whole is an error.
//!
//! ```
//! use cdni_fci::Advertisement;
//!
//! let parsed = Advertisement::parse(br#"{"capabilities": [{
//!     "capability-type": "FCI.CapacityLimits",
//!     "capability-value": {"limits": [{"limit-type": "egress"}]}
//! }]}"#)?;
//! let finding = &parsed.findings[0];
//! assert_eq!(finding.path, "$.capabilities[0].capability-value.limits[0]");
//! assert_eq!(finding.reference, "RFC 9808 §2.2.1");
//! # Ok::<(), cdni_fci::Finding>(())
//! ```

mod advertisement;
pub mod alto;
mod alto_meta;
mod capability;
mod country;
mod encoding;
mod endpoint;
mod expression;
mod finding;
mod footprint;
mod json;
mod limit;
mod named;
mod quoting;
mod serialise;
mod target;
mod telemetry;
pub mod text;
mod values;

pub use advertisement::Advertisement;
pub use capability::{Capability, CapabilityValue};
pub use country::{Continent, Country, Subdivision};
pub use endpoint::Endpoint;
pub use expression::{Comparison, Condition, Expression};
pub use finding::{Finding, Findings, Parsed, Severity};
pub use footprint::{Area, Attribute, Footprint, FootprintSource, SourceKind};
pub use limit::{CapacityLimit, LIMIT_TYPES, MetricRef};
pub use named::{NamedFootprint, NamedFootprints, Namespace};
pub use target::{HttpTarget, RedirectTarget, Scheme};
pub use telemetry::{Metric, TelemetrySource};
pub use values::{Prefix, ValueError, parse_asn};
