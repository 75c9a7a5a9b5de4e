//! Finds a request's host, without regard to case, port or final dot.

use foldhash::HashMap;

use crate::ServicePolicy;
use crate::flow::Layout;

#[derive(Debug)]
pub(crate) struct Host {
    pub(crate) name: String,
    pub(crate) service: usize,
    /// Where its service is counted.
    pub(crate) column: usize,
    /// Hosts that every dCDN treats alike share a view.
    pub(crate) view: usize,
    /// The dCDNs that its service may not use.
    pub(crate) barred: DcdnSet,
    /// Requests that arrive at a fallback must not be delegated again (RFC 8804 §3).
    pub(crate) is_fallback: bool,
}

/// A bit for each dCDN, by its place in the tables.
#[derive(Clone, Debug, Default)]
pub(crate) struct DcdnSet(Box<[u64]>);

#[derive(Debug)]
pub(crate) struct Hosts(HashMap<Box<[u8]>, Host>);

impl DcdnSet {
    fn barred_by(service: &ServicePolicy, dcdns: &[&str]) -> Self {
        let word = |names: &[&str]| {
            names.iter().rev().fold(0, |word, name| word << 1 | u64::from(!service.may_use(name)))
        };
        service
            .dcdns
            .as_ref()
            .map_or_else(Self::default, |_| Self(dcdns.chunks(64).map(word).collect()))
    }

    #[inline]
    pub(crate) fn contains(&self, dcdn: u16) -> bool {
        self.0.get(usize::from(dcdn / 64)).is_some_and(|word| word >> (dcdn % 64) & 1 == 1)
    }
}

impl Hosts {
    /// `views` has one entry for each host of each service, in order.
    pub(crate) fn new(
        services: &[ServicePolicy],
        dcdns: &[&str],
        views: &[usize],
        layout: &Layout,
    ) -> Self {
        let mut hosts = HashMap::default();
        let mut views = views.iter().copied();
        let new = |name: &str, service: usize, view| Host {
            name: name.into(),
            service,
            column: layout.column_of(service),
            view,
            barred: DcdnSet::barred_by(&services[service], dcdns),
            is_fallback: false,
        };
        for (service, policy) in services.iter().enumerate() {
            for (name, view) in policy.hosts.iter().zip(&mut views) {
                hosts.insert(name.as_bytes().into(), new(name, service, view));
            }
        }
        for (service, policy) in services.iter().enumerate() {
            let name = policy.fallback.host();
            hosts.entry(name.as_bytes().into()).or_insert(new(name, service, 0)).is_fallback = true;
        }
        Self(hosts)
    }

    #[inline]
    pub(crate) fn find(&self, host: &str) -> Option<&Host> {
        self.0.get(host.as_bytes()).or_else(|| self.find_normalised(host))
    }

    fn find_normalised(&self, host: &str) -> Option<&Host> {
        let host = match host.rsplit_once(':') {
            Some((name, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => name,
            _ => host,
        };
        let host = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(host);
        let host = host.strip_suffix('.').unwrap_or(host).as_bytes();
        let mut buffer = [0; 253];
        let lower = buffer.get_mut(..host.len())?;
        lower.copy_from_slice(host);
        lower.make_ascii_lowercase();
        self.0.get(&*lower)
    }
}
