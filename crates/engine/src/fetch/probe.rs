//! One health probe. Where it goes may be a partner's choice, so it carries no credentials, follows
//! no redirect, reads little of the body, and keeps out of our own networks.

use std::error::Error;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::sync::Arc;

use cdni_fci::text::quote;
use ipnet::IpNet;
use reqwest::Response;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use rustls::RootCertStore;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};
use url::{Host, Url};

use super::body::describe;
use super::tls;
use crate::base::work::blocking;
use crate::config::{HealthSection, Tls};

pub(crate) struct Prober {
    section: HealthSection,
    roots: Arc<RootCertStore>,
    guard: Guard,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum ProbeFault {
    /// It says nothing about the target's health.
    #[error(
        "it is not probed, since {0} is not a public address; list it in health.allow-addresses"
    )]
    Forbidden(IpAddr),
    /// Nothing came back, so the fault may be in our own network.
    #[error("{0}")]
    Unanswered(String),
    #[error("{0}")]
    WrongAnswer(String),
}

/// It judges the very addresses that are connected to, so a name cannot change in between.
#[derive(Clone)]
struct Guard {
    /// `None` for the operator's own URL, which may lead anywhere.
    allowed: Option<Arc<[IpNet]>>,
    /// A look-up cannot be cancelled, and those that hang must not pile up.
    lookups: Arc<Semaphore>,
}

/// Resolves any name as the host of the probe's URL.
struct Edge {
    guard: Guard,
    host: Host,
}

impl Prober {
    pub(crate) fn new(section: &HealthSection, tls: &Tls) -> Self {
        let allowed = section.leads_to_targets().then(|| section.allow_addresses.clone().into());
        let guard = Guard { allowed, lookups: Arc::new(Semaphore::new(8)) };
        // A viewer does not trust the authority of a partner's API, and the edges have no need of it.
        let roots = tls::system_roots(Some(tls).filter(|_| !section.is_for_edges()));
        Self { section: section.clone(), roots, guard }
    }

    pub(crate) async fn probe(&self, url: Url) -> Result<(), ProbeFault> {
        let (timeout, started) = (self.section.timeout(), Instant::now());
        let Ok(response) = timeout_at(started + timeout, self.send(url)).await else {
            return Err(ProbeFault::Unanswered(format!("no answer within {timeout:?}")));
        };
        let response = response?;
        if !self.section.passes(response.status().as_u16()) {
            return Err(ProbeFault::WrongAnswer(format!("HTTP status {}", response.status())));
        }
        let body = timeout_at(started + timeout, start_of_body(response)).await;
        let body = body.unwrap_or(Err(format!("the body did not come within {timeout:?}")));
        let (body, wanted) = (body.map_err(ProbeFault::WrongAnswer)?, self.section.body.as_ref());
        match wanted.filter(|it| !body.windows(it.len()).any(|part| part == it.as_bytes())) {
            Some(lacking) => {
                Err(ProbeFault::WrongAnswer(format!("the body does not have {}", quote(lacking))))
            }
            None => Ok(()),
        }
    }

    /// Each has a client of its own, since a connection that was kept would say nothing about taking new ones.
    async fn send(&self, mut url: Url) -> Result<Response, ProbeFault> {
        let host =
            url.host().ok_or(ProbeFault::Unanswered("the URL has no host".into()))?.to_owned();
        let edge = Edge { guard: self.guard.clone(), host };
        edge.address().map_or(Ok(()), |address| self.guard.admit(address))?;
        let asked = self.section.host.as_ref().map(|it| it.host());
        if asked.is_some() {
            url.set_host(asked)
                .map_err(|error| ProbeFault::Unanswered(format!("host: {error}")))?;
        }
        let builder = tls::builder(self.roots.clone(), None).map(|it| it.dns_resolver(edge));
        let client =
            builder.and_then(|it| it.build().map_err(describe)).map_err(ProbeFault::Unanswered)?;
        let request = asked.into_iter().fold(client.get(url), |it, name| it.header("host", name));
        request.send().await.map_err(|error| {
            let mut causes = std::iter::successors(error.source(), |&cause| cause.source());
            let forbidden = causes.find_map(|cause| cause.downcast_ref::<ProbeFault>().cloned());
            forbidden.unwrap_or_else(|| ProbeFault::Unanswered(describe(error)))
        })
    }
}

async fn start_of_body(mut response: Response) -> Result<Vec<u8>, String> {
    let mut body = Vec::new();
    while body.len() < MOST_BODY_BYTES
        && let Some(chunk) = response.chunk().await.map_err(describe)?
    {
        body.extend_from_slice(&chunk);
    }
    body.truncate(MOST_BODY_BYTES);
    Ok(body)
}

impl Edge {
    fn address(&self) -> Option<IpAddr> {
        match self.host {
            Host::Ipv4(address) => Some(address.into()),
            Host::Ipv6(address) => Some(address.into()),
            Host::Domain(_) => None,
        }
    }
}

impl Guard {
    fn admit(&self, address: IpAddr) -> Result<(), ProbeFault> {
        let address = address.to_canonical();
        let is_allowed =
            self.allowed.as_ref().is_none_or(|list| list.iter().any(|it| it.contains(&address)));
        if is_allowed || is_public(address) { Ok(()) } else { Err(ProbeFault::Forbidden(address)) }
    }
}

impl Resolve for Edge {
    fn resolve(&self, _: Name) -> Resolving {
        let (guard, name) =
            (self.guard.clone(), self.address().map_or(self.host.to_string(), |it| it.to_string()));
        Box::pin(async move {
            let turn = guard.lookups.clone().acquire_owned().await?;
            let found = blocking(move || (turn, (name.as_str(), 0).to_socket_addrs())).await?.1?;
            let (admitted, refused): (Vec<SocketAddr>, Vec<_>) =
                found.partition(|it| guard.admit(it.ip()).is_ok());
            match refused.first().filter(|_| admitted.is_empty()) {
                Some(first) => Err(ProbeFault::Forbidden(first.ip()).into()),
                None => Ok(Box::new(admitted.into_iter()) as Addrs),
            }
        })
    }
}

fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => !matches!(
            address.octets(),
            [0 | 10 | 127 | 224..=255, ..]
                | [100, 64..128, ..]
                | [169, 254, ..]
                | [172, 16..32, ..]
                | [192, 168, ..]
                | [192, 0, 0, _]
                | [198, 18 | 19, ..]
        ),
        // A gateway takes the first two to the IPv4 address within.
        IpAddr::V6(address) => match address.segments() {
            [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
                is_public(Ipv4Addr::from_bits(u32::from(high) << 16 | u32::from(low)).into())
            }
            [0x2001, 0, ..] => false,
            [first, ..] => (0x2000..0x4000).contains(&first),
        },
    }
}

const MOST_BODY_BYTES: usize = 64 << 10;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_public_and_allowed_addresses_are_admitted() {
        let guard = Guard {
            allowed: Some(["10.1.0.0/16".parse().unwrap()].into()),
            lookups: Arc::new(Semaphore::new(1)),
        };
        let admitted = |list: &'static str| {
            Vec::from_iter(list.split(' ').filter(|it| guard.admit(it.parse().unwrap()).is_ok()))
        };
        let closed = "127.0.0.1 0.0.0.0 10.2.0.1 172.31.0.1 192.168.0.1 169.254.169.254 100.100.100.200 255.255.255.255 \
            :: ::1 ::ffff:127.0.0.1 ::7f00:1 fe80::1 fd00:ec2::254 ff02::1 64:ff9b::a9fe:a9fe 2002:7f00:1:: 64:ff9b:1::1";
        assert_eq!(admitted(closed), [""; 0]);
        assert_eq!(
            admitted("192.0.2.1 172.32.0.1 10.1.2.3 ::ffff:10.1.2.3 2001:db8::1 64:ff9b::c000:201")
                .len(),
            6
        );
    }
}
