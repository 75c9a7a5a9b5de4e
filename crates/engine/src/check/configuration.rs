//! Checks a configuration, and shows how each of its limits would be measured.

use std::io;

use cdni_fci::text::quote;
use cdni_fci::{Finding, Findings};
use ucdn_billing::BillingPeriod;
use ucdn_core::units::quantity;
use ucdn_core::{DENIED_HOST, LimitView, Target, UsageSource};

use super::findings::{Checked, own_faults, start};
use super::{protection, telemetry};
use crate::background::EngineRole;
use crate::base::task::lock;
use crate::config::fronts::SteeredAnswer;
use crate::config::{Config, TelemetryKind, TelemetrySection};
use crate::engine::Engine;
use crate::state::dcdns_with_models;

/// Checks a configuration and the files that it names; with `fetch`, its URLs as well. The first
/// that is returned is about the configuration itself.
pub fn config(config: &Config, location: String, fetch: bool) -> io::Result<Vec<Checked>> {
    let unfed = config
        .settings()
        .dcdns
        .iter()
        .filter(|(_, sources)| sources.advertises && sources.advertisement.is_none());
    let unfed = unfed.map(|(policy, _)| {
        Finding::warning(format!("dcdn {}", policy.name), "it has no advertisement to poll")
            .with_cure("set advertisement, or advertises = false, unless the library supplies it")
    });
    let findings =
        unfed.chain(config.settings().findings()).chain(config.fronts().findings.clone());
    let mut checked = vec![Checked {
        location,
        findings: findings
            .chain(unpushable(config))
            .chain(unused_models(config))
            .chain(protection::findings(config))
            .chain(telemetry::findings(config))
            .collect(),
    }];
    let (local, is_partial) = config.without_urls();
    let engine =
        start(if fetch { config } else { &local }.standalone(), EngineRole::ConfigChecker)?;
    let steered = |name: &str| steered_answer(config, &engine, name);
    let zones = config.fronts().zones.iter();
    checked[0].findings.extend(zones.flat_map(|zone| zone.notes_on_steering(steered)));
    for (source, findings) in engine.0.registry.findings() {
        let is_derived = matches!(source.kind, "compile" | "references");
        checked.push(Checked {
            findings: if source.kind == "routes"
                && !fetch
                && local.settings().geo.len() < config.settings().geo.len()
            {
                Findings::default()
            } else if is_derived && is_partial && !fetch {
                own_faults(&findings, true)
            } else if source.location.ends_with("-tls") && source.kind == "certificates" {
                // Configurations with these keys have passed `--strict` before.
                findings
                    .iter()
                    .map(|it| Finding::note(&it.path, &it.message).with_cure(&it.cure))
                    .collect()
            } else {
                findings
            },
            location: if is_derived {
                format!("dcdn {}", source.location)
            } else {
                source.location
            },
        });
    }
    for dcdn in engine.status().dcdns {
        let findings = dcdn.limits.iter().map(|limit| {
            let section = limit
                .telemetry
                .as_ref()
                .and_then(|it| config.settings().telemetry(Some(&dcdn.name), &it.source));
            let is_url =
                section.is_none_or(|it| it.url.as_ref().is_none_or(|at| at.url().is_some()));
            let is_unfetched = !fetch && is_url && (section.is_some() || is_partial);
            on_limit(limit, matched(&engine, &dcdn.name, limit), section, is_unfetched)
        });
        checked.push(Checked {
            findings: findings.flatten().collect(),
            location: format!("dcdn {}", dcdn.name),
        });
    }
    for bill in engine.billing(BillingPeriod::Current).into_iter().flat_map(|it| it.dcdns) {
        let snapshot = engine.snapshot();
        let is_known =
            snapshot.0.routing.tables().dcdn(&bill.name).is_some_and(|it| it.documents().is_some());
        let warning = bill.warning.filter(|_| is_known).map(|it| Finding::warning("billing", it));
        checked.extend(warning.map(|it| Checked {
            findings: [it].into_iter().collect(),
            location: format!("dcdn {}", bill.name),
        }));
    }
    Ok(checked)
}

fn unpushable(config: &Config) -> Option<Finding> {
    let settings = config.settings();
    let of_dcdns = settings.dcdns.iter().flat_map(|(_, sources)| &sources.telemetry);
    let is_pushed =
        of_dcdns.chain(&settings.own_telemetry).any(|it| it.kind == TelemetryKind::Push);
    (is_pushed && config.fronts().listen.api_token.is_none()).then(|| {
        Finding::warning(
            "listen",
            "telemetry is pushed, but without api-token the API takes no readings",
        )
        .with_cure("set api-token, unless the library supplies them")
    })
}

/// Models are stored by the name of their dCDN. Unused ones suggest a rename only while some
/// configured dCDN has none.
fn unused_models(config: &Config) -> impl Iterator<Item = Finding> {
    let settings = config.settings();
    let stored = settings.state_dir.as_deref().map(dcdns_with_models).unwrap_or_default();
    let lacks_any = settings.dcdns.iter().any(|(policy, _)| !stored.contains(&policy.name));
    stored.into_iter().filter(move |name| lacks_any && settings.index_of(name).is_none()).map(|name| {
        let message = format!("it has models of the dCDN {}, which is not configured; a restart does not use them", quote(&name));
        Finding::note("state-dir", message)
            .with_cure("to rename a dCDN and keep its models, reload, and leave its target and advertisement as they are")
    })
}

/// `None` when DNS does not steer the name. `engine` has the advertisements that have been read.
fn steered_answer(config: &Config, engine: &Engine, name: &str) -> Option<SteeredAnswer> {
    config.fronts().zones.holding(name).filter(|zone| !zone.has_own_data(name))?;
    let (snapshot, settings) = (engine.snapshot(), config.settings());
    let tables = snapshot.0.routing.tables();
    let service = &settings.services[tables.service_of(name, None)?];
    let fallback = service.fallbacks().find(|it| it.address().is_none());
    let fallback = fallback.map(|it| format!("the fallback {}", it.host()));
    let denial = || service.denies_any().then(|| format!("{DENIED_HOST}, for denied clients"));
    let mut dcdns = settings.dcdns.iter().map(|(it, _)| it).filter(|it| service.leads_to(&it.name));
    let of_dcdn = dcdns.find_map(|policy| {
        let compiled = tables.dcdn(&policy.name)?;
        let is_name = |it: &Target| it.fixed_endpoint().is_none_or(|it| it.address().is_none());
        if policy.target.as_ref().is_some_and(is_name)
            || compiled.targets().iter().any(|it| it.address().is_none())
        {
            return Some(format!("the target of {}", policy.name));
        }
        let is_unknown = policy.advertises && compiled.documents().is_none();
        is_unknown.then(|| format!("any name that {} advertises", policy.name))
    });
    Some(
        fallback.or_else(denial).or(of_dcdn).map_or(SteeredAnswer::Addresses, SteeredAnswer::Alias),
    )
}

fn matched(engine: &Engine, dcdn: &str, limit: &LimitView) -> Option<String> {
    lock(engine.0.registry.matches.as_ref()?)
        .get(&(Some(dcdn.to_owned()), limit.telemetry.clone()?))
        .cloned()
}

/// What was understood, and a warning if the limit would not hold as it is meant to.
fn on_limit(
    limit: &LimitView,
    matched: Option<String>,
    section: Option<&TelemetrySection>,
    is_unfetched: bool,
) -> Vec<Finding> {
    let (place, level) =
        (format!("limit {}", quote(&limit.id)), |value| quantity(value, &limit.limit_type));
    let is_pushed = section.is_some_and(|it| it.kind == TelemetryKind::Push);
    let is_explained = limit.usage.is_some()
        || (matched.is_some() && limit.reading.is_none())
        || (limit.telemetry.is_some() && (is_pushed || is_unfetched));
    let unmatched = matched.as_ref().filter(|it| it.starts_with("it matches nothing")).map(|_| {
        Finding::warning(&place, "nothing matches, and empty-as-zero reads that as 0")
            .with_cure("check the name while the dCDN has traffic")
    });
    let measure = match (matched, limit.usage_source) {
        (Some(matched), _) if limit.reading.is_none() => matched + ", which has yet to give one",
        (Some(matched), _) => matched,
        (_, Some(UsageSource::Inline)) => "that is the advertisement's own figure".into(),
        (_, Some(UsageSource::OwnCount)) => "it is metered by our own count".into(),
        _ if limit.telemetry.is_some() && is_pushed => "its readings are pushed".into(),
        _ if limit.telemetry.is_some() && is_unfetched => "--fetch would read its source".into(),
        _ => "nothing gives it a reading".into(),
    };
    let [soft, hard] = [limit.soft, limit.hard].map(|it| level(it.map(|it| it as f64)));
    let note = Finding::note(
        &place,
        format!(
            "reading {}, soft {soft}, hard {hard}; {measure}",
            level(limit.reading.or(limit.usage))
        ),
    );
    let warning =
        limit.warning.as_ref().filter(|it| !is_explained || it.starts_with("the reading is"));
    [note]
        .into_iter()
        .chain(warning.map(|it| Finding::warning(&place, it)))
        .chain(unmatched)
        .collect()
}
