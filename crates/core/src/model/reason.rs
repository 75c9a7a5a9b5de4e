//! Why a request went where it did.

use std::fmt;

use serde::{Serialize, Serializer};

/// The reason for a decision, shared by the API, logs and metrics.
///
/// When several dCDNs refuse a request, the reason is that of the one that came nearest to
/// taking it, which is the first in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// A dCDN takes it.
    Delegated,
    /// The dCDN takes only a share of the keys, and not this one.
    SoftLimit,
    /// Usage is at or above a hard limit.
    HardLimit,
    /// A limit has no fresh reading, or could not be read.
    UsageUnknown,
    /// The advertisement is no longer valid.
    Expired,
    /// The operator has drained the dCDN.
    Drained,
    /// No dCDN offers to serve this client and host.
    NoCoverage,
    /// The host is a fallback, and those are never delegated.
    FallbackHost,
    /// The target fails its health check.
    Unhealthy,
    /// The viewer is on the fallback already, and is left there.
    OnFallback,
    /// The service's route gives this key to the fallback.
    Routed,
    /// The client must not be served. Its target is `denied.invalid`, which never resolves, so a
    /// router that does not know this reason serves nothing either.
    Denied,
    /// The dCDN's quality is poor for this client, so it ranks behind others. Only an explanation has
    /// this reason, since quality sends nobody to the fallback.
    Degraded,
}

impl Reason {
    /// Every reason.
    pub const ALL: &[Self] = &[
        Self::Delegated,
        Self::SoftLimit,
        Self::HardLimit,
        Self::UsageUnknown,
        Self::Expired,
        Self::Drained,
        Self::NoCoverage,
        Self::FallbackHost,
        Self::Unhealthy,
        Self::OnFallback,
        Self::Routed,
        Self::Denied,
        Self::Degraded,
    ];

    /// Whether a viewer who is sent to the fallback for it can expect a dCDN to have room later.
    pub fn is_transient(self) -> bool {
        self.is_capacity_limit() || matches!(self, Self::Drained | Self::Unhealthy | Self::Expired)
    }

    pub(crate) fn is_capacity_limit(self) -> bool {
        matches!(self, Self::SoftLimit | Self::HardLimit | Self::UsageUnknown)
    }

    /// Its name, such as `soft-limit`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Delegated => "delegated",
            Self::SoftLimit => "soft-limit",
            Self::HardLimit => "hard-limit",
            Self::UsageUnknown => "usage-unknown",
            Self::Expired => "expired",
            Self::Drained => "drained",
            Self::NoCoverage => "no-coverage",
            Self::FallbackHost => "fallback-host",
            Self::Unhealthy => "unhealthy",
            Self::OnFallback => "on-fallback",
            Self::Routed => "routed",
            Self::Denied => "denied",
            Self::Degraded => "degraded",
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl Serialize for Reason {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}
