//! The overrides in force, as requests read them.
//!
//! A snapshot holds them beside its weights. They are made anew when one begins or ends, or the
//! tables change; a ramp advances with the snapshot's time alone.

use std::ops::Range;
use std::sync::Arc;

use cdni_fci::Endpoint;
use foldhash::{HashMap, HashSet};

use super::gate::{ALL_KEYS, Gate};
use super::weights::{TierList, Weights};
use crate::base::hash::{self, Draw};
use crate::{Action, Override, Reason, Tables, Tiers};

#[derive(Debug, Default)]
pub(crate) struct Rules {
    /// Denials, then pins, then splits, then the rest. Of each kind, the one that began last is first.
    all: Vec<Rule>,
    /// Each rule is listed once for a request: by cohort if it has footprints, or else by service.
    general: Vec<u32>,
    of_service: HashMap<u32, Vec<u32>>,
    of_cohort: Vec<Vec<u32>>,
}

#[derive(Debug)]
pub(crate) struct Rule {
    pub(crate) name: Arc<str>,
    /// In order; `None` is all of them.
    services: Option<Vec<u32>>,
    pub(crate) has_footprints: bool,
    pub(crate) effect: Effect,
}

#[derive(Debug)]
pub(crate) enum Effect {
    Deny,
    Split(Split),
    /// These destinations have this gate, which admits nobody.
    Close(Vec<Range<u32>>, Gate),
    /// These destinations rank behind all others.
    Demote(Vec<Range<u32>>),
}

#[derive(Debug)]
pub(crate) struct Split {
    pub(crate) tiers: Tiers,
    /// In place of the configured list of each route.
    pub(super) lists: Vec<TierList>,
    keys: Keys,
    pub(super) moves_viewers: bool,
}

#[derive(Debug)]
enum Keys {
    /// Ever more of them, from one time until another.
    Ramp {
        from: f64,
        until: f64,
        salt: u64,
    },
    Pinned(HashSet<u64>),
}

/// What the rules come to for one request.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Ruling {
    cohort: u32,
    /// The denial or the split that applies, from 1; 0 for none.
    rule: u16,
    /// Some candidate may be closed or demoted.
    pub(super) adjusts_candidates: bool,
    /// Clients nearby may get other tiers for their keys.
    pub(super) is_ramping: bool,
}

/// The rules that hold one client of one service.
#[derive(Clone, Copy)]
pub(crate) struct ClientRules<'a> {
    rules: &'a Rules,
    service: u32,
    cohort: u32,
}

/// A dCDN, by index, and the target of its that has never passed a probe; `None` is all of them.
pub(crate) type UnprovenTarget<'a> = (usize, Option<&'a Endpoint>);

impl Rules {
    /// `None` when there are none. An override whose footprints the tables lack has to wait for them.
    pub(crate) fn new<'a>(
        overrides: impl IntoIterator<Item = &'a Override>,
        unproven: &[UnprovenTarget<'_>],
        tables: &Tables,
        weights: &Weights,
    ) -> Option<Arc<Self>> {
        let mut overrides = Vec::from_iter(overrides);
        overrides.sort_by_key(|it| (kind(&it.action), std::cmp::Reverse(it.precedence())));
        let (mut rules, map) = (Self::default(), tables.route_map());
        let has_services = overrides.iter().any(|it| it.services.is_some());
        let named = tables.services.iter().filter(|_| has_services).map(|it| it.name());
        let index_of_service: HashMap<String, u32> = named.zip(0..).collect();
        let mut of_area = vec![Vec::new(); map.area_count()];
        for it in overrides {
            let Some(effect) = Effect::of(it, tables, weights) else { continue };
            let services = it.services.as_ref().map(|names| {
                let mut indexes = Vec::from_iter(
                    names.iter().flat_map(|name| index_of_service.get(name).copied()),
                );
                indexes.sort_unstable();
                indexes
            });
            let (index, area) = (rules.all.len() as u32, it.area().map(|area| map.index_of(&area)));
            match (area, &services) {
                (Some(None), _) => continue,
                (Some(Some(area)), _) => of_area[area].push(index),
                (None, Some(services)) => services
                    .iter()
                    .for_each(|&at| rules.of_service.entry(at).or_default().push(index)),
                (None, None) => rules.general.push(index),
            }
            let (name, has_footprints) = (it.name.clone(), area.is_some());
            rules.all.push(Rule { name, services, has_footprints, effect });
        }
        if !unproven.is_empty() {
            let ranges = unproven.iter().flat_map(|&(dcdn, it)| destinations(tables, dcdn, it));
            let effect = Effect::Demote(ranges.collect());
            rules.general.push(rules.all.len() as u32);
            rules.all.push(Rule { name: "".into(), services: None, has_footprints: false, effect });
        }
        let of_areas = |areas: &Vec<u32>| {
            areas.iter().flat_map(|&area| &of_area[area as usize]).copied().collect()
        };
        rules.of_cohort = map.areas_of_cohort.iter().map(of_areas).collect();
        (!rules.all.is_empty()).then(|| Arc::new(rules))
    }

    /// `key` is the request's, and `now` the snapshot's.
    #[inline(never)]
    pub(super) fn ruling(&self, service: u32, cohort: u32, key: u64, now: f64) -> Ruling {
        let (mut ruling, mut first) = (Ruling { cohort, ..Ruling::default() }, u32::MAX);
        self.for_client(service, ruling).indexes().for_each(|index| {
            match &self.all[index as usize].effect {
                Effect::Deny => first = first.min(index),
                Effect::Split(split) if index < first => {
                    ruling.is_ramping |= split.is_ramping(now);
                    first = if split.holds(key, now) { index } else { first };
                }
                Effect::Split(_) => {}
                Effect::Close(..) | Effect::Demote(_) => ruling.adjusts_candidates = true,
            }
        });
        Ruling { rule: u16::try_from(first.wrapping_add(1)).unwrap_or(0), ..ruling }
    }

    /// The denial or the split of a ruling.
    #[inline]
    pub(crate) fn applied(&self, ruling: Ruling) -> Option<&Rule> {
        self.all.get(usize::from(ruling.rule).wrapping_sub(1))
    }

    #[inline]
    pub(crate) fn for_client(&self, service: u32, ruling: Ruling) -> ClientRules<'_> {
        ClientRules { rules: self, service, cohort: ruling.cohort }
    }

    /// Those that hold some clients of a service, in order of precedence.
    pub(crate) fn of_service(&self, service: u32) -> impl Iterator<Item = &Rule> {
        self.all
            .iter()
            .filter(move |it| it.is_for(service) && !matches!(it.effect, Effect::Demote(_)))
    }

    /// Those of the overrides, in order of precedence.
    pub(crate) fn names(&self) -> Vec<Arc<str>> {
        let ordered = self.all.iter().filter(|it| !matches!(it.effect, Effect::Demote(_)));
        ordered.map(|it| it.name.clone()).collect()
    }

    /// Whether a viewer who is watching may be told to go.
    pub(super) fn may_move_viewers(&self) -> bool {
        self.all.iter().any(|it| match &it.effect {
            Effect::Split(split) => split.moves_viewers,
            Effect::Deny | Effect::Close(..) => true,
            Effect::Demote(_) => false,
        })
    }
}

impl<'a> ClientRules<'a> {
    /// The rule that closes a destination, with its gate; and whether it is demoted.
    #[inline(never)]
    pub(crate) fn adjustment(self, destination: u32) -> (Option<(&'a Rule, &'a Gate)>, bool) {
        let holds = |ranges: &[Range<u32>]| ranges.iter().any(|it| it.contains(&destination));
        let (mut closure, mut is_unproven) = (None, false);
        self.indexes().map(|index| &self.rules.all[index as usize]).for_each(|rule| {
            match &rule.effect {
                Effect::Close(ranges, gate) if holds(ranges) => {
                    closure = closure.or(Some((rule, gate)))
                }
                Effect::Demote(ranges) => is_unproven |= holds(ranges),
                _ => {}
            }
        });
        (closure, is_unproven)
    }

    #[inline]
    fn indexes(self) -> impl Iterator<Item = u32> {
        let Self { rules, service, cohort } = self;
        let of_cohort = rules.of_cohort[cohort as usize].iter();
        let of_cohort = of_cohort.filter(move |&&at| rules.all[at as usize].is_for(service));
        let of_service = rules.of_service.get(&service).into_iter().flatten();
        rules.general.iter().chain(of_service).chain(of_cohort).copied()
    }
}

impl Rule {
    #[inline]
    pub(crate) fn split(&self) -> Option<&Split> {
        if let Effect::Split(split) = &self.effect { Some(split) } else { None }
    }

    #[inline]
    fn is_for(&self, service: u32) -> bool {
        self.services.as_ref().is_none_or(|it| it.binary_search(&service).is_ok())
    }
}

impl Effect {
    /// `None` for an override that only capacity control acts on, or whose dCDN has gone.
    fn of(order: &Override, tables: &Tables, weights: &Weights) -> Option<Self> {
        let close = |dcdn: &str, target, reason| {
            let dcdn = tables.dcdns.iter().position(|it| it.policy.name == dcdn)?;
            Some(Self::Close(destinations(tables, dcdn, target), Gate::closed(reason)))
        };
        let split = |tiers: Tiers, keys, moves_viewers| {
            Some(Self::Split(Split { lists: weights.led_by(&tiers), tiers, keys, moves_viewers }))
        };
        match &order.action {
            Action::Deny => Some(Self::Deny),
            Action::Drain(dcdn) => close(dcdn, None, Reason::Drained),
            Action::Unhealthy { dcdn, target } => close(dcdn, target.as_ref(), Reason::Unhealthy),
            Action::Pin { dcdn, session_keys } => {
                let keys = session_keys.iter().map(|it| hash::bytes(it.as_bytes())).collect();
                split(vec![vec![(dcdn.clone(), 1.0)]], Keys::Pinned(keys), true)
            }
            Action::Prefer { tiers, ramp, moves_viewers } => {
                let [from, until] = [order.from, order.from + *ramp].map(|it| it.as_secs_f64());
                // It must be unrelated to the salt of a dCDN of the same name.
                let salt = hash::mix(hash::bytes(order.name.as_bytes()));
                split(tiers.clone(), Keys::Ramp { from, until, salt }, *moves_viewers)
            }
            Action::Limit(_) | Action::Audience(_) => None,
        }
    }
}

impl Split {
    #[inline]
    pub(crate) fn is_pin(&self) -> bool {
        matches!(self.keys, Keys::Pinned(_))
    }

    #[inline]
    pub(crate) fn is_ramping(&self, now: f64) -> bool {
        matches!(self.keys, Keys::Ramp { until, .. } if now < until)
    }

    /// A key that a ramp has taken hold of stays with it, so each changes tiers once.
    #[inline]
    fn holds(&self, key: u64, now: f64) -> bool {
        match self.keys {
            Keys::Ramp { until, .. } if now >= until => true,
            Keys::Ramp { from, until, salt } => Draw::new(key, salt)
                .is_under(((now - from) / (until - from) * ALL_KEYS as f64) as u64),
            Keys::Pinned(ref keys) => keys.contains(&key),
        }
    }
}

fn kind(action: &Action) -> u8 {
    match action {
        Action::Deny => 0,
        Action::Pin { .. } => 1,
        Action::Prefer { .. } => 2,
        Action::Drain(_) => 3,
        _ => 4,
    }
}

/// Those of a dCDN, or of one of its targets.
fn destinations(tables: &Tables, dcdn: usize, target: Option<&Endpoint>) -> Vec<Range<u32>> {
    let [first, end] =
        [dcdn, dcdn + 1].map(|at| tables.destinations.partition_point(|it| it.dcdn < at) as u32);
    let Some(target) = target else { return Vec::from_iter(std::iter::once(first..end)) };
    let own =
        (first..end).filter(|&at| tables.destinations[at as usize].target.form.host == *target);
    own.map(|at| at..at + 1).collect()
}
