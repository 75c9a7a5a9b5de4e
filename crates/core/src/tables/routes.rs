//! The routes of all services, as requests read them.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use super::hosts::Host;
use crate::base::interner::Interner;
use crate::compile::RouteMap;
use crate::decide::candidates::{Candidates, Choice};
use crate::model::target::Target;
use crate::{FALLBACK, ServicePolicy};

#[derive(Debug)]
pub(crate) struct Routes {
    pub(crate) map: Arc<RouteMap>,
    /// For each class of addresses, its array of route numbers in the map.
    pub(crate) array_of_class: Vec<u32>,
    /// For each service, one that stands for no route, and then its own.
    routes: Vec<Route>,
    choices: Vec<Choice>,
    fallbacks: Vec<Target>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Route {
    choices: Range<u32>,
    fallback: u32,
}

impl Routes {
    /// Also gives where each service's begin. What services have in common is stored once, and so
    /// stays in cache.
    pub(crate) fn new(
        map: Arc<RouteMap>,
        services: &[ServicePolicy],
        dcdns: &[&str],
    ) -> (Self, Vec<u32>) {
        let places: HashMap<&str, usize> =
            dcdns.iter().copied().chain([FALLBACK]).zip(0..).collect();
        let (mut routes, mut choices, mut fallbacks) =
            (Vec::new(), Vec::new(), Interner::default());
        let (mut known_choices, mut known_routes) = (HashMap::default(), HashMap::default());
        let starts = Vec::from_iter(services.iter().map(|service| {
            let mut own = vec![Route { choices: 0..0, fallback: fallbacks.id(&service.fallback) }];
            for route in &service.routes {
                let tiers = route.prefer.iter().enumerate();
                let mut named = Vec::from_iter(tiers.flat_map(|(tier, members)| {
                    members.iter().map(move |(name, weight)| (tier, &**name, weight.to_bits()))
                }));
                named.sort_unstable();
                let stretch = known_choices.entry(named).or_insert_with_key(|named| {
                    let start = choices.len() as u32;
                    choices.extend(named.iter().filter_map(|&(tier, name, weight)| {
                        Some(Choice::new(name, *places.get(name)?, tier, f64::from_bits(weight)))
                    }));
                    start..choices.len() as u32
                });
                let fallback = fallbacks.id(route.fallback.as_ref().unwrap_or(&service.fallback));
                own.push(Route { choices: stretch.clone(), fallback });
            }
            *known_routes.entry(own).or_insert_with_key(|own| {
                routes.extend_from_slice(own);
                (routes.len() - own.len()) as u32
            })
        }));
        choices.extend([Choice::default(); Candidates::SPARE]);
        let fallbacks = fallbacks.into_vec().into_iter().map(|it| it.clone().into()).collect();
        (Self { map, array_of_class: Vec::new(), routes, choices, fallbacks }, starts)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.map.list_of_service.iter().all(|&list| list == 0)
    }

    /// The route of a host's service that holds a class of addresses; 0 for none.
    #[inline(always)]
    pub(crate) fn number(&self, class: u32, host: &Host) -> u8 {
        if host.route_list == 0 {
            return 0;
        }
        self.map.numbers.get(self.array_of_class[class as usize], host.route_list) as u8
    }

    /// How many a route has, and all from its first on. They go by tier, and then by name.
    #[inline(always)]
    pub(crate) fn choices(&self, host: &Host, number: u8) -> (usize, &[Choice]) {
        let Range { start, end } = self.route(host, number).choices;
        ((end - start) as usize, &self.choices[start as usize..])
    }

    #[inline]
    pub(crate) fn fallback(&self, host: &Host, number: u8) -> &Target {
        &self.fallbacks[self.route(host, number).fallback as usize]
    }

    #[inline(always)]
    fn route(&self, host: &Host, number: u8) -> &Route {
        &self.routes[host.routes as usize + usize::from(number)]
    }
}
