//! The places other than the chosen one at which a request's content is: what a manifest lists.

use cdni_fci::Scheme;

use super::decision::Decision;
use crate::{FALLBACK, Location, Target};

impl<'a> Decision<'a> {
    /// The fallback and every dCDN that is a candidate, each with its URL. The chosen one is first,
    /// and those that do not admit the key now follow the fallback. Empty in DNS mode.
    #[doc(hidden)]
    pub fn pathways(&self) -> Vec<(&'a str, Location<'a>)> {
        let (tables, Some(scheme)) = (&*self.snapshot.tables, self.request.kind.scheme()) else {
            return Vec::new();
        };
        let dcdns = self.candidates().iter().filter(|it| tables.layout.is_of_dcdn(it.destination));
        let mut all = Vec::from_iter(dcdns.map(|it| {
            let target = &tables.destinations[it.destination as usize].target;
            ((!it.admits, it.rank), tables.dcdn_name(it.destination), target)
        }));
        all.push((
            (false, u64::MAX),
            FALLBACK,
            tables.routes.fallback(self.lookup.host, self.lookup.route),
        ));
        all.sort_by_key(|&(order, name, _)| (name != self.dcdn().unwrap_or(FALLBACK), order));
        all.into_iter().map(|(_, name, target)| (name, self.location_at(target, scheme))).collect()
    }

    /// The URL that the request has at any target.
    #[doc(hidden)]
    pub fn location_at<'t>(&self, target: &'t Target, scheme: Scheme) -> Location<'t>
    where
        'a: 't,
    {
        Location { target, request_scheme: scheme, host: self.requested(), path: self.request.path }
    }

    /// The number and the fallback of the route, where that is not the service's fallback.
    #[doc(hidden)]
    pub fn route_fallback(&self) -> Option<(usize, &'a cdni_fci::Endpoint)> {
        let (service, number) =
            (&self.snapshot.tables.services[self.lookup.host.service()], self.route()?);
        let own = service.routes[number - 1].fallback.as_ref()?;
        (*own != service.fallback).then_some((number, own))
    }
}
