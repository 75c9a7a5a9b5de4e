//! The answer: where a request goes, and why.

use std::net::IpAddr;

use cdni_fci::Endpoint;
use ipnet::IpNet;
use serde::ser::{Serialize, SerializeStruct, Serializer};

use super::gate::ALL_KEYS;
use super::select::{Candidate, Candidates, select};
use super::snapshot::{Lookup, Snapshot, UnknownHost};
use crate::model::template::{NameBuffer, RequestedHost};
use crate::tables::target_cache::TargetCache;
use crate::{FALLBACK, Location, Reason, Request, Target};

/// The destination that won, or why the request goes to the fallback.
pub(super) type Placement = Result<u32, Reason>;

/// Where one request goes. It borrows from its snapshot, and works out only what is asked of it.
///
/// It serialises as `client`, `dcdn`, `target`, `location`, `reason` and `scope`.
#[derive(Clone, Copy)]
pub struct Decision<'a> {
    pub(crate) snapshot: &'a Snapshot,
    pub(crate) request: Request<'a>,
    pub(crate) lookup: Lookup<'a>,
    pub(super) outcome: Placement,
}

impl<'a> Decision<'a> {
    #[inline(always)]
    pub(super) fn of(
        snapshot: &'a Snapshot,
        request: &Request<'a>,
        placed: Option<(Lookup<'a>, Placement)>,
    ) -> Result<Self, UnknownHost> {
        let (lookup, outcome) = placed.ok_or(UnknownHost)?;
        Ok(Self { snapshot, request: *request, lookup, outcome })
    }

    /// The client, with an IPv4-mapped address written as IPv4.
    #[inline]
    pub fn client(&self) -> IpAddr {
        self.request.client.address()
    }

    /// The name of the chosen dCDN; `None` for the fallback.
    #[inline]
    pub fn dcdn(&self) -> Option<&'a str> {
        Some(self.snapshot.tables.dcdn_name(self.outcome.ok()?))
    }

    /// Why it goes there.
    #[inline]
    pub fn reason(&self) -> Reason {
        self.outcome.err().unwrap_or(Reason::Delegated)
    }

    /// The number, from 1, of the service's route that holds the client.
    #[inline]
    pub fn route(&self) -> Option<usize> {
        Some(usize::from(self.lookup.route)).filter(|&number| number > 0)
    }

    /// Writes [`target`](Self::target), and never allocates.
    #[inline]
    pub fn write_target(&self, out: &mut impl std::fmt::Write) -> std::fmt::Result {
        self.listed_target().write_host(self.requested(), self.request.kind.scheme().is_some(), out)
    }

    /// The host to send the client to. In HTTP mode it has the port, if there is one.
    ///
    /// A host made from `{host}` or `{label}` is allocated when it is first asked for.
    #[inline]
    pub fn target(&self) -> &'a str {
        let target = self.full_target();
        if self.request.kind.scheme().is_some() {
            &target.authority
        } else {
            target.form.host.host()
        }
    }

    /// The target, if it is an IP address rather than a name. It never allocates.
    #[inline]
    pub fn target_address(&self) -> Option<IpAddr> {
        self.listed_target().fixed_endpoint()?.address()
    }

    /// The target in its parts.
    #[inline]
    pub fn endpoint(&self) -> &'a Endpoint {
        &self.full_target().form.host
    }

    /// The URL to redirect to; `None` in DNS mode.
    #[inline]
    pub fn location(&self) -> Option<Location<'a>> {
        Some(Location {
            target: self.listed_target(),
            request_scheme: self.request.kind.scheme()?,
            host: self.requested(),
            path: self.request.path,
        })
    }

    /// A prefix in which every address gets this answer: the widest block with the same
    /// candidates, but no wider than the key when the key decides among them.
    pub fn scope(&self) -> IpNet {
        let block = self.snapshot.tables.trie.scope(self.client());
        let key_bits = match () {
            () if self.singles_out_heavy_keys() => self.request.address_bits(),
            () if self.request.current.is_some() || self.depends_on_key() => {
                self.request.key_bits()
            }
            () => 0,
        };
        let length = key_bits.max(self.quality_bits()).max(block.prefix_len());
        IpNet::new(self.client(), length).map_or(block, |net| net.trunc())
    }

    /// The chosen dCDN, and then every other that admits the key, best first: where the request
    /// would go without it. This allocates.
    pub fn ranking(&self) -> Vec<&'a str> {
        let tables = &self.snapshot.tables;
        let ranked = self.candidates().ranking().into_iter().map(|it| it.destination);
        let names =
            ranked.filter(|&it| tables.layout.is_of_dcdn(it)).map(|it| tables.dcdn_name(it));
        let others =
            names.filter(|&name| ![self.dcdn(), self.request.current].contains(&Some(name)));
        self.dcdn().into_iter().chain(others).collect()
    }

    /// The best candidate that a limit kept from having the request.
    pub(super) fn bound_by(&self) -> Option<Candidate<'a>> {
        if self.request.current == Some(self.dcdn().unwrap_or(FALLBACK)) {
            return None;
        }
        let is_by_limit = |reason: Reason| {
            reason.is_capacity_limit() && self.outcome.err().is_none_or(|given| given == reason)
        };
        let mut best = None::<Candidate<'a>>;
        select(self.candidates(), |_| true).for_each_refusal(self.candidates(), |it| {
            if is_by_limit(it.gate.refusal) && best.is_none_or(|best| it.rank < best.rank) {
                best = Some(it);
            }
        });
        best
    }

    /// How many leading bits of the address quality steering goes by.
    fn quality_bits(&self) -> u8 {
        let Some(quality) = self.snapshot.quality_for(&self.lookup) else { return 0 };
        let of_key = quality.of_client(self.request.client).map(|_| self.request.key_bits());
        let of_cohort =
            quality.depends_on_cohort().then(|| quality.cohorts.scope_length(self.client()));
        of_key.max(of_cohort).unwrap_or(0)
    }

    fn depends_on_key(&self) -> bool {
        if self.lookup.ruling.is_ramping || self.candidates().iter().any(|it| it.is_unproven()) {
            return true;
        }
        let mut open = self.candidates().iter().filter(|it| it.gate.threshold() > 0);
        open.next().is_some_and(|first| {
            let is_beside = |other: Candidate<'_>| {
                other.tier() == first.tier() && other.destination != first.destination
            };
            let is_fallback = !self.snapshot.tables.layout.is_of_dcdn(first.destination);
            // Even one that is closed changes the reason, for the keys that it would have won.
            first.gate.threshold() < ALL_KEYS
                || open.next().is_some_and(is_beside)
                || (is_fallback && self.candidates().iter().any(is_beside))
        })
    }

    /// Whether some address nearby may get another answer for being heavy, or for not being so.
    fn singles_out_heavy_keys(&self) -> bool {
        let differs = |it: Candidate<'_>| {
            let first_flow = |is_heavy| self.snapshot.first_flow(self.lookup.host, is_heavy);
            let [light, heavy] = [false, true].map(|is_heavy| {
                &self.snapshot.gates[first_flow(is_heavy) + it.destination as usize]
            });
            light.threshold() != heavy.threshold()
                || (heavy.threshold() > 0 && heavy.room.is_finite())
        };
        !self.snapshot.heavy.is_empty() && self.candidates().iter().any(differs)
    }

    pub(crate) fn candidates(&self) -> Candidates<'a> {
        self.snapshot.candidates(&self.lookup)
    }

    #[inline]
    pub(crate) fn requested(&self) -> RequestedHost<'a> {
        self.lookup.host.requested(self.request.host)
    }

    #[inline]
    fn listed_target(&self) -> &'a Target {
        let tables = &self.snapshot.tables;
        match self.outcome {
            Ok(destination) => &tables.destinations[destination as usize].target,
            Err(Reason::Denied) => tables.routes.denied(),
            Err(_) => tables.routes.fallback(self.lookup.host, self.lookup.route),
        }
    }

    #[inline(always)]
    fn full_target(&self) -> &'a Target {
        let target = self.listed_target();
        if target.template.is_none() {
            target
        } else {
            target_cache(self.snapshot, target, self.requested())
        }
    }
}

/// Viewers may make up any number of hosts, so most of those are kept only as long as the snapshot.
#[inline(never)]
fn target_cache<'a>(
    snapshot: &'a Snapshot,
    target: &'a Target,
    requested: RequestedHost<'_>,
) -> &'a Target {
    let mut name = NameBuffer::default();
    if target.host_pattern().is_none() || target.write_host(requested, true, &mut name).is_err() {
        return target;
    }
    let (name, make) = (name.as_str(), || target.for_host(requested));
    let lasting = snapshot.tables.target_cache.get(name, TargetCache::LASTING_DEPTH, make);
    lasting.or_else(|| snapshot.target_cache.get(name, 64, make)).unwrap_or(target)
}

impl Serialize for Decision<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut object = serializer.serialize_struct("Decision", 6)?;
        object.serialize_field("client", &self.client())?;
        object.serialize_field("dcdn", &self.dcdn())?;
        let mut target = NameBuffer::default();
        _ = self.write_target(&mut target);
        object.serialize_field("target", target.as_str())?;
        object.serialize_field("location", &self.location())?;
        object.serialize_field("reason", &self.reason())?;
        object.serialize_field("scope", &self.scope())?;
        object.end()
    }
}

impl std::fmt::Debug for Decision<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Decision")
            .field("dcdn", &self.dcdn())
            .field("target", &self.target())
            .field("reason", &self.reason())
            .finish_non_exhaustive()
    }
}
