//! What an override means, and whether it can be carried out in full.

use std::time::Duration;

use cdni_fci::text::{is_unprintable, nearest, quote};
use cdni_fci::{Footprint, LIMIT_TYPES};
use toml::Value;
use ucdn_core::{Action, DcdnPolicy, FALLBACK, LimitChange, ServicePolicy};

use super::order::{AudienceCost, LimitOrder, Override, PinOrder};
use crate::config::limit::quantity;
use crate::config::regions::Regions;
use crate::config::route::{check_dcdn_name, read_tiers};
use crate::config::values::{all_distinct, ensure, ensure_positive};

impl Override {
    /// What needs no configuration to judge.
    pub(crate) fn check_form(&self) -> Result<(), String> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        let is_name = self.name.starts_with(|it: char| it.is_ascii_alphanumeric());
        ensure(
            is_name && self.name.len() <= LONGEST_NAME && self.name.bytes().all(is_plain),
            || {
                format!(
                    "a name is a letter or digit, and then up to {} more or characters of -_.",
                    LONGEST_NAME - 1
                )
            },
        )?;
        self.reason.iter().try_for_each(|it| check_text("reason", it))?;
        ensure(self.until.is_none() || self.duration.is_none(), || {
            "give until or for, not both".into()
        })?;
        ensure(self.from.zip(self.until).is_none_or(|(from, until)| from < until), || {
            "until must be after from".into()
        })?;
        for (key, span) in [("for", self.duration), ("ramp", self.ramp)] {
            ensure(
                span.is_none_or(|it| (Duration::from_millis(1)..=YEAR).contains(&it.0)),
                || format!("{key} must be more than no time and at most a year"),
            )?;
        }
        ensure(self.services.as_ref().is_none_or(|it| !it.is_empty()), || {
            "services is empty; leave it out for all of them".into()
        })?;
        let size = serde_json::to_string(self).map_err(|error| error.to_string())?.len();
        ensure(size <= MOST_BYTES, || format!("it is larger than {} KiB", MOST_BYTES >> 10))?;
        self.action().map(drop)
    }

    /// Whether the configuration has all that it names.
    pub(crate) fn check_against(
        &self,
        services: &[ServicePolicy],
        dcdns: &[&DcdnPolicy],
        regions: &Regions,
    ) -> Result<(), String> {
        self.areas(regions)?;
        let names =
            Vec::from_iter(services.iter().filter(|_| self.services.is_some()).map(|it| it.name()));
        let named = self.services.iter().flatten().map(|name| {
            let at = names.iter().position(|it| it == name).ok_or_else(|| {
                let cure = match nearest(name, names.iter().map(String::as_str)) {
                    Some(meant) => format!("did you mean \"{meant}\"?"),
                    None => "status lists their names".into(),
                };
                format!("no service is named {}; {cure}", quote(name))
            });
            at.map(|at| &services[at])
        });
        let named: Vec<_> = named.collect::<Result<_, _>>()?;
        let known = |name: &str| check_dcdn_name(name, dcdns.iter().map(|it| &*it.name));
        let usable = |name: &str| {
            if name == FALLBACK {
                return Ok(());
            }
            known(name)?;
            let barred = named.iter().find(|it| !it.may_use(name)).map(|it| it.name());
            let barred = barred.map(|it| format!("the service {it} may not use {name}"));
            let unused = services
                .iter()
                .all(|it| !it.may_use(name))
                .then(|| format!("no service may use {name}"));
            barred.or(unused).map_or(Ok(()), |fault| {
                Err(format!("{fault}; see its dcdns, and its verify if {name} signs"))
            })
        };
        match self.action()? {
            Action::Drain(dcdn) => known(&dcdn),
            Action::Pin { dcdn, .. } => usable(&dcdn),
            Action::Prefer { tiers, .. } => tiers.iter().flatten().try_for_each(|it| usable(&it.0)),
            Action::Limit(change) => {
                known(&change.dcdn)?;
                let own = dcdns.iter().filter(|it| it.name == change.dcdn);
                own.clone().try_for_each(|policy| check_contract(policy, &change))
            }
            _ => Ok(()),
        }
    }

    /// Its footprints; empty is everywhere.
    pub(crate) fn areas(&self, regions: &Regions) -> Result<Vec<Footprint>, String> {
        self.footprints.as_deref().map_or(Ok(Vec::new()), |list| regions.read(list))
    }

    pub(crate) fn action(&self) -> Result<Action, String> {
        let prefer = self.prefer.as_ref().map(|it| {
            Ok(Action::Prefer {
                tiers: read_tiers(it).map_err(|fault| format!("prefer: {fault}"))?,
                ramp: self.ramp.map_or(Duration::ZERO, |it| it.0),
                moves_viewers: self.move_viewers == Some(true),
            })
        });
        let deny = self.deny.map(|denies| {
            denies
                .then_some(Action::Deny)
                .ok_or("deny = false orders nothing; remove the override instead".into())
        });
        let actions = [
            ("prefer", prefer),
            ("drain", self.drain.clone().map(|dcdn| Ok(Action::Drain(dcdn)))),
            ("deny", deny),
            ("limit", self.limit.as_ref().map(LimitOrder::action)),
            ("pin", self.pin.as_ref().map(PinOrder::action)),
            ("audience", self.audience.as_deref().map(audience)),
        ];
        let mut given = actions.into_iter().filter_map(|(key, action)| Some((key, action?)));
        let wanted = "an override has exactly one of prefer, drain, deny, limit, pin and audience";
        let (key, action) = given.next().ok_or(wanted)?;
        if let Some((other, _)) = given.next() {
            return Err(format!("{wanted}, and this has {key} and {other}"));
        }
        ensure(key == "prefer" || (self.ramp.is_none() && self.move_viewers.is_none()), || {
            format!("ramp and move-viewers go with prefer, not with {key}")
        })?;
        ensure(key != "limit" || (self.services.is_none() && self.footprints.is_none()), || {
            "a limit holds for every service, and has its own footprints; leave out services and footprints".into()
        })?;
        let is_sized = self.audience.iter().flatten().any(|it| it.viewers.is_some());
        ensure(!is_sized || self.until.is_some() || self.duration.is_some(), || {
            "an audience with viewers needs an end; set until or for".into()
        })?;
        action
    }
}

impl LimitOrder {
    fn action(&self) -> Result<Action, String> {
        ensure(self.hard.is_some() || self.soft.is_some(), || {
            "limit: give hard, soft or both".into()
        })?;
        let text = |level: &Option<Value>| {
            level.as_ref().map(|it| it.as_str().map_or_else(|| it.to_string(), str::to_owned))
        };
        let (dcdn, id) = (self.dcdn.clone(), self.id.clone());
        Ok(Action::Limit(LimitChange { dcdn, id, hard: text(&self.hard), soft: text(&self.soft) }))
    }
}

impl PinOrder {
    fn action(&self) -> Result<Action, String> {
        let Self { dcdn, session_keys } = self.clone();
        ensure(!session_keys.is_empty() && session_keys.iter().all(|it| !it.is_empty()), || {
            "pin: session-keys needs at least one key, and none may be empty".into()
        })?;
        Ok(Action::Pin { dcdn, session_keys })
    }
}

fn audience(costs: &[AudienceCost]) -> Result<Action, String> {
    let read = |AudienceCost { limit_type, cost, viewers }: &AudienceCost| {
        ensure(
            viewers.is_none_or(|it| limit_type == "egress" && (1..=10_000_000_000).contains(&it)),
            || "viewers is from 1 to 10000000000, and goes with the limit type egress".into(),
        )?;
        ensure(LIMIT_TYPES.contains(&&**limit_type), || {
            format!("{} is no limit type; those are {}", quote(limit_type), LIMIT_TYPES.join(", "))
        })?;
        let cost = quantity(cost, limit_type)?;
        ensure_positive(cost, "cost").map(|()| (limit_type.clone(), cost))
    };
    let all = ensure(!costs.is_empty(), || "the list is empty".into())
        .and_then(|()| all_distinct(costs.iter().map(|it| &it.limit_type), "limit type"))
        .and_then(|()| costs.iter().map(read).collect());
    all.map(Action::Audience).map_err(|fault| format!("audience: {fault}"))
}

/// An advertised limit can be judged only once its advertisement has come.
fn check_contract(policy: &DcdnPolicy, change: &LimitChange) -> Result<(), String> {
    match policy.limits.iter().find(|it| it.id == change.id) {
        Some(limit) => change.levels(&limit.limit_type, (limit.hard, limit.soft)).map(drop),
        None => ensure(policy.advertises, || {
            let ids = Vec::from_iter(policy.limits.iter().take(10).map(|it| quote(&it.id)));
            let known = if ids.is_empty() { "none".into() } else { ids.join(", ") };
            format!("{} has no limit {}; it has {known}", policy.name, quote(&change.id))
        }),
    }
}

/// For a reason or an actor, which go into the log and onto terminals.
pub(crate) fn check_text(key: &str, text: &str) -> Result<(), String> {
    ensure(text.chars().count() <= LONGEST_TEXT && !text.contains(is_unprintable), || {
        format!("{key} must be one line of at most {LONGEST_TEXT} printable characters")
    })
}

/// In the file, and as many again that are set otherwise.
pub(crate) const MOST_OVERRIDES: usize = 1000;
const LONGEST_NAME: usize = 100;
const LONGEST_TEXT: usize = 500;
const MOST_BYTES: usize = 64 << 10;
const YEAR: Duration = Duration::from_secs(365 * 86_400);
