//! The types that cross the boundary. Their layout is fixed; later releases use `reserved`.

use std::ffi::c_char;
use std::fmt::{self, Write};

/// An HTTP request that came over TLS.
pub const UCDN_HTTPS: u32 = 0;
/// An HTTP request that came in the clear.
pub const UCDN_HTTP: u32 = 1;
/// A DNS query.
pub const UCDN_DNS: u32 = 2;

/// How a call went. Later releases may add failures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub enum Status {
    /// Success.
    Ok = 0,
    /// An argument is NULL, not UTF-8, or out of range.
    InvalidArgument = 1,
    /// No service has this host.
    UnknownHost = 2,
    /// No dCDN has this name.
    UnknownDcdn = 3,
    /// The dCDN advertises no such source and metric.
    UnknownMetric = 4,
    /// The URL or the JSON does not fit.
    BufferTooSmall = 5,
    /// The configuration cannot be used.
    BadConfig = 6,
    /// A fault in the library.
    Internal = 7,
    /// The dCDN has no such target.
    UnknownTarget = 8,
    /// The token is missing or bad. Answer 403.
    TokenRefused = 9,
    /// The override is not understood in full, or cannot be carried out.
    BadOverride = 10,
    /// No override has this name.
    UnknownOverride = 11,
    /// The order is in force here, but has yet to reach the state folder or the fleet. It is tried again.
    NotYetSaved = 12,
}

/// Why a request goes where it does. Every reason but the first and `DENIED` means the fallback.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub enum Reason {
    /// A dCDN takes it.
    Delegated = 0,
    /// The dCDN takes only a share of the keys, and not this one.
    SoftLimit = 1,
    /// Usage is at or above a hard limit.
    HardLimit = 2,
    /// A limit has no fresh reading, or could not be read.
    UsageUnknown = 3,
    /// The advertisement is no longer valid.
    Expired = 4,
    /// The operator has drained the dCDN.
    Drained = 5,
    /// No dCDN offers to serve this client and host.
    NoCoverage = 6,
    /// The host is a fallback, and those are never delegated.
    FallbackHost = 7,
    /// The target fails its health check.
    Unhealthy = 8,
    /// The viewer is on the fallback already, and is left there.
    OnFallback = 9,
    /// The service's route gives this key to the fallback.
    Routed = 10,
    /// The client must not be served. The target is `denied.invalid`, which never resolves.
    Denied = 11,
}

/// One request. Zero it first; `address` and `host` are all that must be set.
#[repr(C)]
pub struct Request {
    /// The client, in network byte order.
    pub address: *const u8,
    /// 4 or 16.
    pub address_length: usize,
    /// The host that it asked for.
    pub host: *const c_char,
    /// The path and query; NULL for `/`.
    pub path: *const c_char,
    /// Keeps a session on one dCDN whatever its address; may be NULL.
    pub session_key: *const u8,
    /// Its length.
    pub session_key_length: usize,
    /// `UCDN_HTTPS`, `UCDN_HTTP` or `UCDN_DNS`.
    pub kind: u32,
    /// Must be zero.
    pub reserved: [u64; 2],
    /// 1 lets a viewer whose `current` is `fallback` be moved to a dCDN that has room; otherwise 0.
    pub may_return: u64,
    /// The dCDN that this viewer is already on, or `fallback`; may be NULL.
    pub current: *const c_char,
}

/// Where a request goes. It holds no pointers, so it stays valid for as long as it is kept.
#[repr(C)]
pub struct Decision {
    /// Why.
    pub reason: Reason,
    /// The length of a prefix in which every address gets this answer: the ECS scope. An
    /// IPv4-mapped address counts as IPv4.
    pub scope: u8,
    /// The chosen dCDN; empty for the fallback.
    pub dcdn: [c_char; 65],
    /// The host to send the client to; in HTTP mode, with the port if there is one.
    pub target: [c_char; 262],
    /// The length of the URL without its NUL; 0 in DNS mode.
    pub location_length: usize,
    /// Zero.
    pub reserved: [u64; 4],
}

impl Decision {
    pub(crate) fn new(decision: &ucdn::Decision<'_>, location_length: usize) -> Self {
        let reason = match decision.reason() {
            ucdn::Reason::Delegated => Reason::Delegated,
            ucdn::Reason::SoftLimit => Reason::SoftLimit,
            ucdn::Reason::HardLimit => Reason::HardLimit,
            ucdn::Reason::UsageUnknown => Reason::UsageUnknown,
            ucdn::Reason::Expired => Reason::Expired,
            ucdn::Reason::Drained => Reason::Drained,
            ucdn::Reason::FallbackHost => Reason::FallbackHost,
            ucdn::Reason::Unhealthy => Reason::Unhealthy,
            ucdn::Reason::OnFallback => Reason::OnFallback,
            ucdn::Reason::Routed => Reason::Routed,
            ucdn::Reason::Denied => Reason::Denied,
            _ => Reason::NoCoverage,
        };
        let mut target = Field::new();
        _ = decision.write_target(&mut target);
        let mut dcdn = Field::new();
        _ = dcdn.write_str(decision.dcdn().unwrap_or_default());
        Self {
            reason,
            scope: decision.scope().prefix_len(),
            dcdn: dcdn.text,
            target: target.text,
            location_length,
            reserved: [0; 4],
        }
    }
}

/// Text that always ends in a NUL.
struct Field<const N: usize> {
    text: [c_char; N],
    length: usize,
}

impl<const N: usize> Field<N> {
    fn new() -> Self {
        Self { text: [0; N], length: 0 }
    }
}

impl<const N: usize> Write for Field<N> {
    fn write_str(&mut self, more: &str) -> fmt::Result {
        let room =
            self.text[..N - 1].get_mut(self.length..self.length + more.len()).ok_or(fmt::Error)?;
        room.iter_mut().zip(more.bytes()).for_each(|(slot, byte)| *slot = byte as c_char);
        self.length += more.len();
        Ok(())
    }
}
