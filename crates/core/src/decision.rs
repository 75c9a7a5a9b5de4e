//! The answer: where a request goes, and why.

use std::net::IpAddr;

use cdni_fci::Endpoint;
use ipnet::IpNet;
use serde::ser::{Serialize, SerializeStruct, Serializer};

use crate::hosts::Host;
use crate::snapshot::{Applicant, Gate, usable};
use crate::target::Target;
use crate::{Location, Reason, Request, Snapshot};

/// Where one request goes. It borrows from its snapshot, and works out only what is asked of it.
///
/// It serialises as `client`, `dcdn`, `target`, `location`, `reason` and `scope`.
#[derive(Clone, Copy)]
pub struct Decision<'a> {
    pub(crate) snapshot: &'a Snapshot,
    pub(crate) request: Request<'a>,
    pub(crate) host: &'a Host,
    pub(crate) candidates: &'a [u32],
    pub(crate) applicant: Applicant,
    /// The outlet that won, or why none did.
    pub(crate) outcome: Result<u32, Reason>,
}

impl<'a> Decision<'a> {
    /// The client, with an IPv4-mapped address written as IPv4.
    #[inline]
    pub fn client(&self) -> IpAddr {
        self.request.client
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

    /// The host to send the client to. In HTTP mode it has the port, if there is one.
    #[inline]
    pub fn target(&self) -> &'a str {
        let target = self.full_target();
        if self.request.lane.scheme().is_some() {
            &target.authority
        } else {
            target.form.host.host()
        }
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
            target: self.full_target(),
            request_scheme: self.request.lane.scheme()?,
            host: &self.host.name,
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
        IpNet::new(self.client(), key_bits.max(block.prefix_len())).map_or(block, |net| net.trunc())
    }

    /// The chosen dCDN, and then every other that admits the key, best first: where the request
    /// would go without it. This allocates.
    pub fn ranking(&self) -> Vec<&'a str> {
        let weighed =
            self.usable().map(|(place, outlet, gate)| (gate.weigh(self.applicant, place), outlet));
        let mut ranked: Vec<(u64, u32)> = weighed
            .filter_map(|((admits, rank), outlet)| admits.then_some((rank, outlet)))
            .collect();
        ranked.sort_unstable();
        let names = ranked.into_iter().map(|(_, outlet)| self.snapshot.tables.dcdn_name(outlet));
        let others =
            names.filter(|&name| ![self.dcdn(), self.request.current].contains(&Some(name)));
        self.dcdn().into_iter().chain(others).collect()
    }

    fn depends_on_key(&self) -> bool {
        let mut open = self.gates_from(self.applicant.first_flow).filter(|gate| gate.threshold > 0);
        open.next().is_some_and(|first| {
            first.threshold < Gate::OPEN || open.next().is_some_and(|next| next.tier == first.tier)
        })
    }

    /// Whether some address nearby may get another answer for being heavy, or for not being so.
    fn singles_out_heavy_keys(&self) -> bool {
        let gates = |is_heavy| self.gates_from(self.snapshot.first_flow(self.host, is_heavy));
        let differ = |(light, heavy): (&Gate, &Gate)| {
            light.threshold != heavy.threshold || (heavy.threshold > 0 && heavy.room.is_finite())
        };
        !self.snapshot.heavy.is_empty() && gates(false).zip(gates(true)).any(differ)
    }

    pub(crate) fn is_heavy(&self) -> bool {
        self.applicant.first_flow != self.snapshot.first_flow(self.host, false)
    }

    pub(crate) fn usable(&self) -> impl Iterator<Item = (usize, u32, &'a Gate)> + use<'a> {
        usable(self.host, &self.snapshot.gates[self.applicant.first_flow..], self.candidates)
    }

    fn gates_from(&self, first_flow: usize) -> impl Iterator<Item = &'a Gate> + use<'a> {
        usable(self.host, &self.snapshot.gates[first_flow..], self.candidates)
            .map(|(.., gate)| gate)
    }

    #[inline]
    fn full_target(&self) -> &'a Target {
        let tables = &self.snapshot.tables;
        match self.outcome {
            Ok(outlet) => &tables.outlets[outlet as usize].target,
            Err(_) => &tables.fallbacks[self.host.service],
        }
    }
}

impl Serialize for Decision<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut object = serializer.serialize_struct("Decision", 6)?;
        object.serialize_field("client", &self.client())?;
        object.serialize_field("dcdn", &self.dcdn())?;
        object.serialize_field("target", self.target())?;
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
