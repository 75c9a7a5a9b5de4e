//! The route, the cohort and the fallback of each request.

use std::sync::Arc;

use cdni_fci::Endpoint;
use foldhash::HashMap;

use super::hosts::Host;
use crate::base::interner::Interner;
use crate::{DENIED_HOST, RouteMap, ServicePolicy, Target};

#[derive(Debug)]
pub(crate) struct Routes {
    pub(super) map: Arc<RouteMap>,
    /// For each class of addresses, its array of route numbers in the map.
    pub(super) array_of_class: Vec<u32>,
    pub(super) cohort_of_class: Vec<u32>,
    /// For each service, the index of its own fallback, and then that of each route's.
    fallback_of_route: Vec<u32>,
    /// The first is that of the routes that deny.
    fallbacks: Vec<Target>,
}

impl Routes {
    /// Also gives where each service's fallbacks begin. Services with the same share them.
    pub(super) fn new(map: Arc<RouteMap>, services: &[ServicePolicy]) -> (Self, Vec<u32>) {
        let denied: Endpoint = DENIED_HOST.parse().expect("it is a host name");
        let (mut fallback_of_route, mut fallbacks) = (Vec::new(), Interner::starting_with(&denied));
        let mut known = HashMap::default();
        let starts = Vec::from_iter(services.iter().map(|service| {
            let routes = service.routes.iter().map(|route| match route.denies {
                true => &denied,
                false => route.fallback.as_ref().unwrap_or(&service.fallback),
            });
            let own = Vec::from_iter(
                [&service.fallback].into_iter().chain(routes).map(|it| fallbacks.id(it)),
            );
            *known.entry(own).or_insert_with_key(|own| {
                fallback_of_route.extend(own);
                (fallback_of_route.len() - own.len()) as u32
            })
        }));
        let fallbacks = fallbacks.into_vec().into_iter().map(|it| it.clone().into()).collect();
        let (array_of_class, cohort_of_class) = Default::default();
        (Self { map, array_of_class, cohort_of_class, fallback_of_route, fallbacks }, starts)
    }

    /// The route of a host's service that holds a class of addresses; 0 for none.
    #[inline(always)]
    pub(crate) fn number(&self, class: u32, host: &Host) -> u8 {
        if host.route_list == 0 {
            return 0;
        }
        self.map.numbers.get(self.array_of_class[class as usize], host.route_list) as u8
    }

    #[inline(always)]
    pub(crate) fn cohort(&self, class: u32) -> u32 {
        self.cohort_of_class[class as usize]
    }

    #[inline]
    pub(crate) fn denied(&self) -> &Target {
        &self.fallbacks[0]
    }

    #[inline]
    pub(crate) fn fallback(&self, host: &Host, number: u8) -> &Target {
        &self.fallbacks[self.index_of_fallback(host, number)]
    }

    /// Whether a route denies its clients, or the request is denied for its path.
    #[inline]
    pub(crate) fn denies(&self, host: &Host, number: u8) -> bool {
        host.may_deny && self.index_of_fallback(host, number) == 0
    }

    #[inline]
    fn index_of_fallback(&self, host: &Host, number: u8) -> usize {
        let of_route = self.fallback_of_route[host.first_fallback as usize + usize::from(number)];
        if host.is_denied { 0 } else { of_route as usize }
    }
}
