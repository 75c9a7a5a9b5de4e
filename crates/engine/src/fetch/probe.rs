//! One health probe. Where it goes may be a partner's choice, so it carries no credentials, follows
//! no redirect, reads no body, and keeps out of our own networks.

use std::error::Error;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use tokio::sync::Semaphore;
use url::{Host, Url};

use super::body::describe;
use super::tls;
use crate::base::work::blocking;
use crate::config::{HealthSection, Tls};

pub(crate) struct Prober {
    client: Result<reqwest::Client, String>,
    guard: Guard,
    timeout: Duration,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum ProbeFault {
    /// It says nothing about the target's health.
    #[error(
        "it is not probed, since {0} is not a public address; list it in health.allow-addresses"
    )]
    Forbidden(IpAddr),
    #[error("{0}")]
    Failed(String),
}

/// It judges the very addresses that are connected to, so a name cannot change in between.
#[derive(Clone)]
struct Guard {
    /// `None` for the operator's own URL, which may lead anywhere.
    allowed: Option<Arc<[IpNet]>>,
    /// A look-up cannot be cancelled, and those that hang must not pile up.
    lookups: Arc<Semaphore>,
}

impl Prober {
    pub(crate) fn new(section: &HealthSection, tls: &Tls) -> Self {
        let allowed = section.leads_to_targets().then(|| section.allow_addresses.clone().into());
        let guard = Guard { allowed, lookups: Arc::new(Semaphore::new(8)) };
        // A connection that was kept would say nothing about taking new ones.
        let build = |it: reqwest::ClientBuilder| {
            it.dns_resolver(guard.clone()).pool_max_idle_per_host(0).build().map_err(describe)
        };
        Self { client: tls::builder(tls, false).and_then(build), guard, timeout: section.timeout() }
    }

    /// Any 2xx passes.
    pub(crate) async fn probe(&self, url: Url) -> Result<(), ProbeFault> {
        match url.host() {
            Some(Host::Ipv4(address)) => self.guard.admit(address.into())?,
            Some(Host::Ipv6(address)) => self.guard.admit(address.into())?,
            _ => {}
        }
        let client = self.client.as_ref().map_err(|cause| ProbeFault::Failed(cause.clone()))?;
        match tokio::time::timeout(self.timeout, client.get(url).send()).await {
            Ok(Ok(response)) if response.status().is_success() => Ok(()),
            Ok(Ok(response)) => {
                Err(ProbeFault::Failed(format!("HTTP status {}", response.status())))
            }
            Ok(Err(error)) => {
                let mut causes = std::iter::successors(error.source(), |&cause| cause.source());
                let forbidden =
                    causes.find_map(|cause| cause.downcast_ref::<ProbeFault>().cloned());
                Err(forbidden.unwrap_or_else(|| ProbeFault::Failed(describe(error))))
            }
            Err(_) => Err(ProbeFault::Failed(format!("no answer within {:?}", self.timeout))),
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

impl Resolve for Guard {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = self.clone();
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
