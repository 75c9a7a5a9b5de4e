//! `[[service.route]]`

use std::collections::{HashMap, HashSet};

use cdni_fci::text::{nearest, quote};
use cdni_fci::{Endpoint, Finding, Footprint};
use serde::Deserialize;
use toml::Value;
use ucdn_core::{FALLBACK, RoutePolicy, ServicePolicy, Tiers};

use super::regions::{Regions, label};
use super::values::{all_distinct, ensure};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RouteSection {
    footprints: Option<Vec<Value>>,
    prefer: Option<Value>,
    #[serde(default)]
    deny: bool,
    fallback: Option<Endpoint>,
}

/// Checks the routes of one service after another.
pub(super) struct RouteChecker<'a> {
    dcdns: &'a [String],
    regions: &'a Regions,
    /// Thousands of services repeat the same few lists.
    known: HashMap<Vec<String>, Vec<Vec<Footprint>>>,
}

impl<'a> RouteChecker<'a> {
    pub(super) fn new(dcdns: &'a [String], regions: &'a Regions) -> Self {
        Self { dcdns, regions, known: HashMap::new() }
    }

    pub(super) fn check(
        &mut self,
        routes: Vec<RouteSection>,
        service: &ServicePolicy,
    ) -> Result<(Vec<RoutePolicy>, Vec<Tiers>), String> {
        ensure(routes.len() <= MOST_ROUTES, || {
            format!("there are more than {MOST_ROUTES} routes")
        })?;
        let lists = Vec::from_iter(routes.iter().map(|it| format!("{:?}", it.footprints)));
        if !self.known.contains_key(&lists) {
            self.known.insert(lists.clone(), self.footprints(&routes)?);
        }
        let checked = routes.into_iter().zip(self.known[&lists].clone()).zip(1..).map(
            |((route, footprints), number)| {
                let prefer = match (&route.prefer, route.deny) {
                    (Some(prefer), false) => {
                        self.tiers(prefer, service).map_err(|it| format!("prefer: {it}"))
                    }
                    (None, true) if route.fallback.is_none() => Ok(Tiers::new()),
                    (None, false) => Err("missing key `prefer`; set it, or deny = true".into()),
                    (_, true) => Err("a route that denies has no prefer and no fallback".into()),
                };
                let prefer = prefer.map_err(|fault| format!("route {number}: {fault}"))?;
                let label = label(&route.footprints.unwrap_or_default());
                Ok((
                    RoutePolicy { footprints, label, fallback: route.fallback, denies: route.deny },
                    prefer,
                ))
            },
        );
        checked.collect()
    }

    pub(super) fn check_name(&self, name: &str) -> Result<(), String> {
        check_dcdn_name(name, self.dcdns.iter().map(String::as_str))
    }

    /// What only geo data can show to be hidden is found when the routes are compiled.
    fn footprints(&self, routes: &[RouteSection]) -> Result<Vec<Vec<Footprint>>, String> {
        let (mut all, mut taken) = (Vec::<Vec<Footprint>>::new(), HashSet::new());
        for (route, number) in routes.iter().zip(1..) {
            let at_fault = |fault: String| format!("route {number}: {fault}");
            if let Some(earlier) = all.iter().position(Vec::is_empty) {
                let cause = format!(
                    "it is hidden by route {}, which has no footprints and so holds every client",
                    earlier + 1
                );
                return Err(at_fault(cause + "; move that one last"));
            }
            let list = route.footprints.as_deref();
            all.push(list.map_or(Ok(Vec::new()), |it| self.regions.read(it)).map_err(at_fault)?);
            let values =
                self.regions.expand(list.into_iter().flatten().filter_map(Value::as_str))?;
            let before = taken.len();
            taken.extend(values.iter().map(|it| it.trim().to_ascii_lowercase()));
            ensure(values.is_empty() || taken.len() > before, || {
                at_fault("it is hidden, since earlier routes have all of its footprints; move it before them".into())
            })?;
        }
        Ok(all)
    }

    fn tiers(&self, prefer: &Value, service: &ServicePolicy) -> Result<Tiers, String> {
        let tiers = read_tiers(prefer)?;
        for (name, _) in tiers.iter().flatten().filter(|(name, _)| name != FALLBACK) {
            self.check_name(name)?;
            ensure(service.may_use(name), || {
                format!("{name} is not among the service's dcdns; add it there")
            })?;
        }
        Ok(tiers)
    }
}

pub(super) fn check_dcdn_name<'a>(
    name: &str,
    known: impl Iterator<Item = &'a str> + Clone,
) -> Result<(), String> {
    ensure(known.clone().any(|it| it == name), || {
        let cure = match nearest(name, known) {
            Some(meant) => format!("did you mean \"{meant}\"?"),
            None => "add a [[dcdn]] of that name".into(),
        };
        format!("no dCDN is named {}; {cure}", quote(name))
    })
}

/// A `prefer`, whose names have yet to be checked.
pub(super) fn read_tiers(prefer: &Value) -> Result<Tiers, String> {
    let prefer = prefer.as_array().ok_or("it is a list of tiers; put [ and ] around it")?;
    ensure(!prefer.is_empty(), || "the list is empty; name a dCDN, or \"fallback\"".into())?;
    let tiers: Vec<_> = prefer.iter().map(tier).collect::<Result<_, _>>()?;
    all_distinct(tiers.iter().flatten().map(|(name, _)| name), "name").map(|()| tiers)
}

fn tier(written: &Value) -> Result<Vec<(String, f64)>, String> {
    let weighed = |(name, weight): (&String, &Value)| {
        let number = weight.as_float().or(weight.as_integer().map(|it| it as f64));
        match number.filter(|it| (1e-6..=1e9).contains(it)) {
            Some(weight) => Ok((name.clone(), weight)),
            None if weight.is_table() => {
                Err(format!("a name with a dot needs quotes, at {}", quote(name)))
            }
            None => Err(format!(
                "the weight of {} must be a number above 0 and at most 1e9; to send it nothing, leave it out or put it in a later tier",
                quote(name)
            )),
        }
    };
    match written {
        Value::String(name) => Ok(vec![(name.clone(), 1.0)]),
        Value::Table(weights) if !weights.is_empty() => weights.iter().map(weighed).collect(),
        _ => Err("a tier is a name, or names with weights such as { big = 70, east = 30 }".into()),
    }
}

/// The fallback turns nobody away.
pub(super) fn unreached_tiers(routes: &[Tiers], number: usize) -> impl Iterator<Item = Finding> {
    routes.iter().zip(1..).filter_map(move |(tiers, route_number): (_, usize)| {
        let (_, earlier) = tiers.split_last()?;
        earlier.iter().flatten().find(|(name, _)| name == FALLBACK)?;
        let place = format!("service {number}, route {route_number}");
        let finding = Finding::warning(
            place,
            "the tiers after the fallback get no new viewer, since it takes everybody",
        );
        Some(finding.with_cure("put the fallback in the last tier"))
    })
}

const MOST_ROUTES: usize = 255;
