//! The question: who is asking, for which host, and how.

use std::net::IpAddr;

use cdni_fci::Scheme;
use serde::{Deserialize, Serialize};

use crate::address::client::Client;
use crate::base::hash;

/// How the client will be sent on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Mode {
    /// By an HTTP redirect.
    #[default]
    Http,
    /// By a DNS answer.
    Dns,
}

/// One request to route.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub(crate) client: Client,
    pub(crate) host: &'a str,
    pub(crate) kind: RequestKind,
    pub(crate) path: &'a str,
    session: Option<u64>,
    pub(crate) current: Option<&'a str>,
    pub(crate) may_return: bool,
}

impl<'a> Request<'a> {
    /// An HTTP request, for `https://host/` until told otherwise.
    #[inline]
    pub fn http(client: IpAddr, host: &'a str) -> Self {
        Self {
            client: client.into(),
            host,
            kind: RequestKind::Https,
            path: "/",
            session: None,
            current: None,
            may_return: false,
        }
    }

    /// A DNS query. `client` is the EDNS client subnet, or else the resolver's address.
    #[inline]
    pub fn dns(client: IpAddr, host: &'a str) -> Self {
        Self { kind: RequestKind::Dns, ..Self::http(client, host) }
    }

    /// A request in either mode.
    #[inline]
    pub fn new(mode: Mode, client: IpAddr, host: &'a str) -> Self {
        match mode {
            Mode::Http => Self::http(client, host),
            Mode::Dns => Self::dns(client, host),
        }
    }

    /// The scheme by which an HTTP request came.
    #[inline]
    pub fn scheme(mut self, scheme: Scheme) -> Self {
        if self.kind != RequestKind::Dns {
            self.kind = if scheme == Scheme::Http { RequestKind::Http } else { RequestKind::Https };
        }
        self
    }

    /// The path and query of an HTTP request, as they came.
    #[inline]
    pub fn path(self, path: &'a str) -> Self {
        Self { path, ..self }
    }

    /// Keeps an HTTP session on one dCDN whatever its address. An empty key is no key.
    #[inline]
    pub fn session_key(self, key: impl AsRef<[u8]>) -> Self {
        let key = key.as_ref();
        let counts = !key.is_empty() && self.kind != RequestKind::Dns;
        Self { session: counts.then(|| hash::bytes(key)), ..self }
    }

    /// The dCDN that this viewer is already on, or `fallback`. It stays there unless that has
    /// failed, is drained or is over a hard limit, and is not counted as a new admission. An empty
    /// name is none, and a DNS query has none.
    #[inline]
    pub fn current(self, dcdn: &'a str) -> Self {
        Self {
            current: Some(dcdn).filter(|_| !dcdn.is_empty() && self.kind != RequestKind::Dns),
            ..self
        }
    }

    /// Lets a viewer whose [`current`](Self::current) is `fallback` be moved to a dCDN that has room
    /// to spare. Only some of those who ask are, so it should ask again from time to time.
    #[inline]
    pub fn may_return(self, may_return: bool) -> Self {
        Self { may_return, ..self }
    }

    /// The client, the scheme (none for a DNS query), the host and the path.
    #[doc(hidden)]
    #[inline]
    pub fn parts(&self) -> (IpAddr, Option<Scheme>, &'a str, &'a str) {
        (self.client.address(), self.kind.scheme(), self.host, self.path)
    }

    /// A request that is placed as one with this key was.
    pub(crate) fn replayed(client: IpAddr, host: &'a str, kind: RequestKind, key: u64) -> Self {
        Self { kind, session: Some(key), ..Self::http(client, host) }
    }

    /// The path, where that may choose the service.
    #[inline]
    pub(crate) fn routed_path(&self) -> Option<&'a str> {
        (self.kind != RequestKind::Dns).then_some(self.path)
    }

    /// Whether that is plain without reading any text: they borrow the same.
    #[inline]
    pub(crate) fn has_service_of(&self, other: &Self) -> bool {
        std::ptr::eq(self.host, other.host)
            && std::ptr::eq(self.path, other.path)
            && self.kind == other.kind
    }

    /// How many leading bits of the address go into the key.
    #[inline]
    pub(crate) fn key_bits(&self) -> u8 {
        if self.session.is_some() { 0 } else { self.address_bits() }
    }

    /// How many leading bits of the address stand for one client, or one resolver.
    #[inline]
    pub(crate) fn address_bits(&self) -> u8 {
        match (self.kind, self.client.ipv4()) {
            (RequestKind::Dns, Some(_)) => 24,
            (RequestKind::Dns, None) => 48,
            (_, Some(_)) => 32,
            (_, None) => 64,
        }
    }

    #[inline]
    pub(crate) fn key(&self) -> u64 {
        self.session.unwrap_or_else(|| self.address_key())
    }

    #[inline]
    pub(crate) fn address_key(&self) -> u64 {
        let bits = self.address_bits();
        hash::mix(match self.client.ipv4() {
            Some(address) => u64::from(address >> (32 - bits)),
            None => !(self.client.high >> (64 - bits)),
        })
    }
}

/// The kinds of request that an advertisement can tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RequestKind {
    Http,
    Https,
    Dns,
}

impl RequestKind {
    pub(crate) const ALL: [Self; 3] = [Self::Http, Self::Https, Self::Dns];

    pub(crate) fn mode(self) -> Mode {
        if self == Self::Dns { Mode::Dns } else { Mode::Http }
    }

    pub(crate) fn scheme(self) -> Option<Scheme> {
        match self {
            Self::Http => Some(Scheme::Http),
            Self::Https => Some(Scheme::Https),
            Self::Dns => None,
        }
    }
}
