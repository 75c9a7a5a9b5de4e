//! `[[override]]`, as in a configuration, but with times that count from the start of the run.

use std::time::Duration;

use cdni_fci::Area;
use serde::Deserialize;
use ucdn_core::{Action, FALLBACK, Override};

use super::audience::ServiceSpec;
use super::dcdn::DcdnSpec;
use super::regions::area_of;
use super::values::{Seconds, need};

#[derive(Deserialize)]
pub(super) struct OverrideSpec {
    pub(super) name: String,
    #[serde(default)]
    from: Seconds,
    until: Option<Seconds>,
    #[serde(rename = "for")]
    duration: Option<Seconds>,
    services: Option<Vec<String>>,
    /// In place of footprints.
    regions: Option<Vec<usize>>,
    #[serde(flatten)]
    action: toml::Table,
}

impl OverrideSpec {
    /// Every override is known from the start.
    pub(super) fn read(
        &self,
        services: &[ServiceSpec],
        dcdns: &[DcdnSpec],
    ) -> Result<Override, String> {
        need(self.until.is_none() || self.duration.is_none(), "give until or for, not both")?;
        let until = self.until.map(|it| it.0).or(self.duration.map(|it| self.from.0 + it.0));
        need(until.is_none_or(|until| until > self.from.0), "it must end after it begins")?;
        need(
            !self.action.contains_key("footprints"),
            "a scenario has regions in place of footprints",
        )?;
        let action = ucdn::internal::read_action(self.action.clone())?;
        let is_narrowed = self.services.is_some() || self.regions.is_some();
        need(
            !is_narrowed || !matches!(action, Action::Limit(_)),
            "a limit takes no services or regions",
        )?;
        check_names(&action, dcdns)?;
        Ok(Override {
            ordered_at: Duration::ZERO,
            until: until.map(Duration::from_secs_f64),
            services: self
                .services
                .as_deref()
                .map(|names| first_hosts(names, services))
                .transpose()?,
            footprints: Vec::from_iter(
                self.area(services[0].audience.regions.len())?.map(Into::into),
            ),
            ..Override::new(&self.name, Duration::from_secs_f64(self.from.0), action)
        })
    }

    fn area(&self, count: usize) -> Result<Option<Area>, String> {
        let Some(regions) = &self.regions else { return Ok(None) };
        let is_valid = !regions.is_empty() && regions.iter().all(|&at| at < count);
        need(is_valid, "regions are numbered from 0, as in audience.regions")?;
        Ok(Some(area_of(regions)))
    }
}

/// The controller knows each copy by its first host.
fn first_hosts(names: &[String], services: &[ServiceSpec]) -> Result<Vec<String>, String> {
    need(!names.is_empty(), "services is empty; leave it out for all of them")?;
    let mut all = Vec::new();
    for name in names {
        let spec = services.iter().find(|it| it.name == *name);
        let spec = spec.ok_or_else(|| format!("no service is named {name:?}"))?;
        all.extend(spec.host_names().into_iter().step_by(spec.hosts));
    }
    Ok(all)
}

fn check_names(action: &Action, dcdns: &[DcdnSpec]) -> Result<(), String> {
    let dcdn = |name: &str| {
        dcdns.iter().find(|it| it.name == name).ok_or_else(|| format!("no dCDN is named {name:?}"))
    };
    match action {
        Action::Drain(name) => dcdn(name).map(drop),
        Action::Prefer { tiers, .. } => tiers
            .iter()
            .flatten()
            .filter(|it| it.0 != FALLBACK)
            .try_for_each(|it| dcdn(&it.0).map(drop)),
        Action::Limit(change) => {
            let limit =
                dcdn(&change.dcdn)?.limits.iter().find(|it| it.id.as_ref() == Some(&change.id));
            let limit = limit.ok_or_else(|| {
                format!("{} has no limit with the id {:?}", change.dcdn, change.id)
            })?;
            need(limit.limit_change.is_none(), "its limit has a limit-change too")?;
            let (hard, _) = change.levels(&limit.limit_type, limit.written_levels())?;
            need(hard > 0, "hard must be above 0; drain the dCDN instead")?;
            need(
                limit.contract || hard as f64 <= limit.hard,
                "it cannot lift an advertised limit; see contract",
            )
        }
        Action::Audience(_) => Ok(()),
        _ => Err("a scenario has no pin or deny".into()),
    }
}
