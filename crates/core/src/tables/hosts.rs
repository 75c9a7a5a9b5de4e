//! Finds a request's service by its host, without regard to case, port or final dot, and by its path.

use std::sync::Arc;

use super::host_map::HostMap;
use super::resolved_path;
use super::service_counters::ServiceRows;
use crate::model::template::{RequestedHost, Template, is_plain};

/// One host of one service.
#[derive(Clone, Debug, Default)]
pub(crate) struct Host {
    /// As it is listed: a wildcard has its `*`.
    pub(crate) name: Box<str>,
    pub(crate) service: u32,
    /// Where its service is counted for the limits, and for the operator.
    pub(crate) group: u32,
    pub(crate) rows: ServiceRows,
    /// Hosts that every dCDN treats alike share a profile.
    pub(crate) profile: u32,
    /// Services whose routes have the same footprints share a list in the route map.
    pub(crate) route_list: u32,
    /// Where the fallbacks of its service and of that one's routes begin.
    pub(crate) first_fallback: u32,
    pub(crate) is_listed: bool,
    /// Requests that arrive at a fallback must not be delegated again (RFC 8804 §3).
    pub(crate) is_fallback: bool,
    /// It is a fallback, or makes no name in some dCDN's target.
    pub(crate) is_undelegated: bool,
    /// Some of its requests are denied.
    pub(crate) may_deny: bool,
    /// All are: it stands for the paths that a CDN could resolve to another service's.
    pub(crate) is_denied: bool,
    /// Its service, or that of a wildcard above it, has tokens or denies some clients.
    pub(crate) is_protected: bool,
    pub(crate) exceptions: Option<Box<Exceptions>>,
}

/// The hosts under a wildcard that are not treated like the others.
#[derive(Clone, Debug)]
pub(crate) struct Exceptions {
    /// Those that some dCDN's advertisement names, in full.
    named: HostMap<Host>,
    too_long: Host,
}

/// The services of one name.
#[derive(Debug, Default)]
struct PathTable {
    plain: Option<Host>,
    /// The longest first, each without its first slash.
    by_path: Vec<(Box<str>, Host)>,
    /// Where a token or a denial depends on the path, the host for paths with dot segments.
    denied: Option<Box<Host>>,
}

#[derive(Debug, Default)]
pub(crate) struct Hosts {
    exact: HostMap<PathTable>,
    /// By all that follows the `*`.
    wildcards: HostMap<PathTable>,
    /// Of those, the longest first.
    suffix_lengths: Vec<usize>,
    templates: Vec<Arc<Template>>,
    /// A host of this length fits them all.
    safe_length: usize,
}

impl Host {
    #[inline]
    pub(crate) fn service(&self) -> usize {
        self.service as usize
    }

    #[inline]
    pub(crate) fn group(&self) -> usize {
        self.group as usize
    }

    /// `written` is what found it.
    #[inline]
    pub(crate) fn requested<'a>(&'a self, written: &'a str) -> RequestedHost<'a> {
        let Some(rest) = self.name.strip_prefix('*') else {
            return RequestedHost::exactly(&self.name);
        };
        let name = bare(written);
        RequestedHost {
            label: name.get(..name.len().saturating_sub(rest.len())).unwrap_or_default(),
            rest,
        }
    }

    /// As it is without a route, unless routes deny: a viewer must not escape that by its host.
    fn undelegated(self) -> Self {
        Self {
            is_undelegated: true,
            route_list: if self.may_deny { self.route_list } else { 0 },
            ..self
        }
    }

    fn denied(&self) -> Self {
        let deny = |host: &Self| Self {
            may_deny: true,
            is_denied: true,
            exceptions: None,
            ..host.clone().undelegated()
        };
        let exceptions = self
            .exceptions
            .as_ref()
            .map(|it| Exceptions { named: HostMap::default(), too_long: deny(&it.too_long) });
        Self { exceptions: exceptions.map(Box::new), ..deny(self) }
    }
}

impl Hosts {
    pub(crate) fn new(templates: Vec<Arc<Template>>) -> Self {
        let safe_length = templates.iter().map(|it| it.safe_length()).min().unwrap_or(usize::MAX);
        Self { templates, safe_length, ..Self::default() }
    }

    /// `named` are the hosts under a wildcard that have profiles of their own.
    pub(crate) fn add(&mut self, mut host: Host, paths: &[String], named: &[(&str, u32)]) {
        let services = match host.name.strip_prefix('*') {
            Some(suffix) => {
                let mut exceptions =
                    Exceptions { named: HostMap::default(), too_long: host.clone().undelegated() };
                for &(name, profile) in named {
                    *exceptions.named.entry(name) = Host { profile, ..host.clone() };
                }
                host.exceptions = Some(Box::new(exceptions));
                if let Err(at) = self.suffix_lengths.binary_search_by(|it| suffix.len().cmp(it)) {
                    self.suffix_lengths.insert(at, suffix.len());
                }
                self.wildcards.entry(suffix)
            }
            None => {
                if !self.templates.iter().all(|it| it.fits(RequestedHost::exactly(&host.name))) {
                    host = host.undelegated();
                }
                self.exact.entry(&host.name)
            }
        };
        if host.is_protected {
            services.denied.get_or_insert_with(|| Box::new(host.denied()));
        }
        let prefixes = paths.iter().map(|path| path.strip_prefix('/').unwrap_or(path));
        services.by_path.extend(prefixes.map(|prefix| (prefix.into(), host.clone())));
        services.by_path.sort_by_key(|(prefix, _)| std::cmp::Reverse(prefix.len()));
        if paths.is_empty() {
            services.plain = Some(host);
        }
    }

    /// After every listed host has been added.
    pub(crate) fn add_fallback(&mut self, host: Host) {
        let services = self.exact.entry(&host.name);
        let plain = services.plain.get_or_insert(Host { is_listed: false, ..host });
        for host in services.by_path.iter_mut().map(|(_, host)| host).chain([plain]) {
            *host = Host { is_fallback: true, ..host.clone().undelegated() };
        }
    }

    #[inline(always)]
    pub(crate) fn find(&self, host: &str, path: Option<&str>) -> Option<&Host> {
        let exact = self.exact.get(host.as_bytes()).and_then(|services| services.service(path));
        exact.or_else(|| self.find_otherwise(host, path))
    }

    #[inline(never)]
    fn find_otherwise(&self, host: &str, path: Option<&str>) -> Option<&Host> {
        self.find_by_wildcard(host, path).or_else(|| self.find_normalised(host, path))
    }

    #[cold]
    fn find_normalised(&self, host: &str, path: Option<&str>) -> Option<&Host> {
        let (host, mut buffer) = (bare(host).as_bytes(), [0; LONGEST_NAME]);
        let lower = buffer.get_mut(..host.len())?;
        lower.copy_from_slice(host);
        lower.make_ascii_lowercase();
        let exact = self.exact.get(lower).and_then(|services| services.service(path));
        exact.or_else(|| self.find_by_wildcard(str::from_utf8(lower).ok()?, path))
    }

    /// Only plain labels in lower case match, so nothing else of a viewer's reaches a target.
    #[inline]
    fn find_by_wildcard(&self, name: &str, path: Option<&str>) -> Option<&Host> {
        let (label, host) = self.suffix_lengths.iter().find_map(|&length| {
            let (label, suffix) = name.as_bytes().split_at(name.len().checked_sub(length)?);
            let services = suffix.starts_with(b".").then(|| self.wildcards.get(suffix))??;
            Some((label, services.service(path)?))
        })?;
        if name.len() > LONGEST_NAME || !is_plain(label) {
            return None;
        }
        let exceptions = host.exceptions.as_deref()?;
        if name.len() > self.safe_length
            && !self.templates.iter().all(|it| it.fits(host.requested(name)))
        {
            return Some(&exceptions.too_long);
        }
        Some(exceptions.named.get(name.as_bytes()).unwrap_or(host))
    }
}

impl PathTable {
    #[inline(always)]
    fn service(&self, path: Option<&str>) -> Option<&Host> {
        match path.filter(|_| !self.by_path.is_empty()) {
            Some(path) => self.service_at(path),
            None => self.plain.as_ref(),
        }
    }

    fn service_at(&self, path: &str) -> Option<&Host> {
        let path = path.strip_prefix('/').unwrap_or(path);
        let as_written = self.first_that(|prefix| path.starts_with(prefix));
        let Some(denied) = &self.denied else { return as_written };
        // CDNs differ in how they resolve these.
        if resolved_path::has_dot_segment(path) {
            return Some(denied);
        }
        let as_resolved = self.first_that(|prefix| resolved_path::starts_with(path, prefix));
        as_resolved.filter(|it| it.is_protected).or(as_written)
    }

    fn first_that(&self, has_prefix: impl Fn(&str) -> bool) -> Option<&Host> {
        let by_path = self.by_path.iter().find(|(prefix, _)| has_prefix(prefix));
        by_path.map(|(_, host)| host).or(self.plain.as_ref())
    }
}

/// Without port, brackets or final dot.
#[inline]
fn bare(host: &str) -> &str {
    if host.ends_with(|c: char| c.is_ascii_alphabetic()) {
        return host;
    }
    let host = match host.rsplit_once(':') {
        Some((name, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => name,
        _ => host,
    };
    let host = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(host);
    host.strip_suffix('.').unwrap_or(host)
}

const LONGEST_NAME: usize = 253;
