//! Overrides: what the operator orders for a time, on top of the configuration.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use cdni_fci::{Endpoint, Footprint};

use super::units::parse_quantity;
use crate::base::interner::Interner;
use crate::{DcdnPolicy, PriceRegion, Tiers};

/// One order. Its times are on the controller's clock.
#[derive(Clone, Debug, PartialEq)]
pub struct Override {
    /// What explanations call it.
    pub name: Arc<str>,
    /// When it became known.
    pub ordered_at: Duration,
    /// When it begins.
    pub from: Duration,
    /// `None` lasts until it is removed.
    pub until: Option<Duration>,
    /// By name; `None` is all of them.
    pub services: Option<Vec<String>>,
    /// Empty is everywhere.
    pub footprints: Vec<Footprint>,
    /// What it does.
    pub action: Action,
}

/// What an override does.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Its clients are not served.
    Deny,
    /// This dCDN gets none of its clients, and loses those who are watching.
    Drain(String),
    /// The same for a fault that a monitor reports.
    Unhealthy {
        /// Its name.
        dcdn: String,
        /// `None` is all of its targets.
        target: Option<Endpoint>,
    },
    /// Some sessions go to one dCDN, or to the fallback.
    Pin {
        /// Its name.
        dcdn: String,
        /// As requests give them.
        session_keys: Vec<String>,
    },
    /// These tiers come before the configured ones.
    Prefer {
        /// Best first.
        tiers: Tiers,
        /// The time over which it takes hold of ever more keys.
        ramp: Duration,
        /// Whether viewers who are watching follow too.
        moves_viewers: bool,
    },
    /// A limit has other levels.
    Limit(LimitChange),
    /// What each viewer who comes now costs, by limit type. They may stay until it ends.
    Audience(Vec<(String, f64)>),
}

/// New levels for a limit.
#[derive(Clone, Debug, PartialEq)]
pub struct LimitChange {
    /// The name of its dCDN.
    pub dcdn: String,
    /// As status shows it.
    pub id: String,
    /// A number, or text with a unit. The limit's type gives that its meaning.
    pub hard: Option<String>,
    /// Without it, soft keeps its ratio to hard.
    pub soft: Option<String>,
}

/// What the tables must tell apart for some overrides, and for prices. Nothing else about an override
/// needs a link.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OverrideScopes {
    pub(crate) areas: Vec<OverrideArea>,
    /// Those that a denial names. Their paths are judged as a CDN could resolve them.
    pub(crate) denied_services: BTreeSet<String>,
}

/// The footprints of an override.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct OverrideArea {
    pub(crate) footprints: Vec<Footprint>,
    /// If so, what cannot be evaluated holds everybody; otherwise nobody.
    pub(crate) restricts: bool,
}

impl Override {
    /// For every service and client, from a time on.
    pub fn new(name: &str, from: Duration, action: Action) -> Self {
        Self {
            name: name.into(),
            ordered_at: from,
            from,
            until: None,
            services: None,
            footprints: Vec::new(),
            action,
        }
    }

    /// Whether it has begun and not ended.
    pub fn is_active(&self, now: Duration) -> bool {
        self.from <= now && self.until.is_none_or(|until| now < until)
    }

    /// Of two that conflict, the greater wins: the one that began last.
    pub(crate) fn precedence(&self) -> (Duration, Duration, &str) {
        (self.from, self.ordered_at, &self.name)
    }

    pub(crate) fn is_for_service(&self, name: &str) -> bool {
        self.services.as_ref().is_none_or(|names| names.iter().any(|it| it == name))
    }

    /// The dCDN that it drains for every service and client.
    pub(crate) fn wholly_drained(&self) -> Option<&str> {
        match &self.action {
            Action::Drain(dcdn) if self.services.is_none() && self.footprints.is_empty() => {
                Some(dcdn)
            }
            _ => None,
        }
    }

    pub(crate) fn area(&self) -> Option<OverrideArea> {
        let restricts = !matches!(self.action, Action::Pin { .. } | Action::Prefer { .. });
        (!self.footprints.is_empty())
            .then(|| OverrideArea { footprints: self.footprints.clone(), restricts })
    }
}

impl LimitChange {
    /// Hard and soft for a limit of some type, whose levels are otherwise `usual`.
    pub fn levels(
        &self,
        limit_type: &str,
        usual: (u64, Option<u64>),
    ) -> Result<(u64, Option<u64>), String> {
        let read = |key: &str, text: &Option<String>| {
            let level = text.as_ref().map(|text| match parse_quantity(text, limit_type) {
                Ok(level) if (0.0..1e19).contains(&level) => Ok(level.round() as u64),
                Ok(_) => Err(format!("{key} must be from 0 to 1e19")),
                Err(fault) => Err(format!("{key}: {fault}")),
            });
            level.transpose()
        };
        let hard = read("hard", &self.hard)?.unwrap_or(usual.0);
        match read("soft", &self.soft)? {
            Some(soft) if soft >= hard => Err("soft must be below hard".into()),
            Some(soft) => Ok((hard, Some(soft))),
            None => {
                let ratio = usual.1.map(|soft| soft as f64 / usual.0.max(1) as f64);
                Ok((
                    hard,
                    ratio.map(|it| (it * hard as f64).round() as u64).filter(|&it| it < hard),
                ))
            }
        }
    }
}

impl OverrideScopes {
    /// Those of these overrides, whether or not they have begun.
    pub fn of<'a>(overrides: impl IntoIterator<Item = &'a Override>) -> Self {
        let (mut areas, mut denied_services) = (Interner::default(), BTreeSet::new());
        for it in overrides {
            it.area().into_iter().for_each(|area| _ = areas.id(area));
            if it.action == Action::Deny {
                denied_services.extend(it.services.iter().flatten().cloned());
            }
        }
        Self { areas: areas.into_vec(), denied_services }
    }

    /// The same, with the price regions of these dCDNs.
    pub fn with_price_regions<'a>(
        mut self,
        dcdns: impl IntoIterator<Item = &'a DcdnPolicy>,
    ) -> Self {
        for area in dcdns.into_iter().flat_map(|it| &it.price_regions).map(PriceRegion::area) {
            if !self.areas.contains(&area) {
                self.areas.push(area);
            }
        }
        self
    }
}

impl PriceRegion {
    pub(crate) fn area(&self) -> OverrideArea {
        OverrideArea { footprints: self.footprints.clone(), restricts: false }
    }
}
