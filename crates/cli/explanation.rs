//! An explanation in lines, each of which says whose it is.

use std::io::Write;

use anyhow::ensure;
use cdni_fci::text::quote;
use ucdn::{DcdnExplanation, Explanation, LimitView};

use crate::table::printable;
use crate::units::{percent, quantity};

#[derive(clap::Args)]
pub(crate) struct Detail {
    /// Print all about these dCDNs, and nothing about the others
    #[arg(long, value_delimiter = ',', value_name = "NAME")]
    dcdn: Vec<String>,
    /// Print every limit and footprint, and not only a screenful
    #[arg(long)]
    all: bool,
}

impl Detail {
    pub(crate) fn write(
        &self,
        out: &mut impl Write,
        explanation: &Explanation,
    ) -> anyhow::Result<()> {
        let Explanation {
            client,
            service,
            route,
            applied_override,
            if_steered,
            dcdn,
            target,
            location,
            reason,
            scope,
            dcdns,
            ..
        } = explanation;
        for name in &self.dcdn {
            ensure!(dcdns.iter().any(|it| it.name == *name), "no dCDN is named {}", quote(name));
        }
        let (dcdn, place) =
            (dcdn.as_deref().unwrap_or("the fallback"), location.as_ref().unwrap_or(target));
        writeln!(out, "{client} goes to {dcdn}, {place} ({reason}), like all of {scope}")?;
        route.iter().try_for_each(|number| {
            writeln!(out, "  service {service}: route {number} holds the client")
        })?;
        applied_override
            .iter()
            .try_for_each(|name| writeln!(out, "  the override {name} applies"))?;
        if_steered.iter().try_for_each(|name| {
            writeln!(out, "  with quality = \"steer\" it would go to {name}")
        })?;

        let mut wanted = Vec::from_iter(
            dcdns.iter().filter(|it| self.dcdn.is_empty() || self.dcdn.contains(&it.name)),
        );
        let mut lines = Vec::from_iter(wanted.iter().copied().flat_map(in_full));
        if lines.len() > SCREENFUL && !self.all && self.dcdn.is_empty() {
            wanted.sort_by_key(|it| {
                ["chosen", "refused", "outranked", "not-candidate"]
                    .iter()
                    .position(|word| *word == it.verdict.as_str())
            });
            let is_alike = |a: &&DcdnExplanation, b: &&DcdnExplanation| {
                a.share.or(b.share).is_none() && a.detail == b.detail
            };
            lines = wanted.chunk_by(is_alike).take(SCREENFUL).map(in_brief).collect();
            lines.push(format!("that is {} dCDNs in brief; see --dcdn NAME or --all", dcdns.len()));
        }
        Ok(lines.iter().try_for_each(|line| writeln!(out, "{}", printable(line)))?)
    }
}

fn verdict(dcdn: &DcdnExplanation) -> String {
    format!("  {}: {}: {}", dcdn.name, dcdn.verdict.as_str(), dcdn.detail)
}

/// Several are no candidates, for one cause.
fn in_brief(alike: &[&DcdnExplanation]) -> String {
    let dcdn = alike[0];
    if alike.len() > 1 {
        let names = Vec::from_iter(alike.iter().map(|it| &*it.name)).join(", ");
        return format!("  {names}: {}: {}", dcdn.verdict.as_str(), dcdn.detail);
    }
    let tightest =
        dcdn.limits.iter().filter(|it| it.share < 1.0).min_by(|a, b| a.share.total_cmp(&b.share));
    verdict(dcdn) + &tightest.map(|it| format!("; {}", of_limit(it))).unwrap_or_default()
}

fn in_full(dcdn: &DcdnExplanation) -> Vec<String> {
    let (mut lines, name) = (vec![verdict(dcdn)], &dcdn.name);
    lines.extend(dcdn.limits.iter().map(|it| format!("    {name}: {}", of_limit(it))));
    for footprint in &dcdn.footprints {
        let verdict = if footprint.covers { "covers" } else { "does not cover" };
        lines.push(format!(
            "    {name}: {} at {} {verdict} the client",
            footprint.capability, footprint.path
        ));
        lines.extend(footprint.steps.iter().map(|step| format!("      {name}: {step}")));
    }
    lines
}

fn of_limit(limit: &LimitView) -> String {
    let level = |value: Option<f64>| quantity(value, &limit.limit_type);
    let [soft, hard] = [limit.soft, limit.hard].map(|value| level(value.map(|it| it as f64)));
    let reason = limit.reason.map(|reason| format!(" ({reason})")).unwrap_or_default();
    let (id, usage, share) = (limit.id.escape_debug(), level(limit.usage), percent(limit.share));
    format!("limit {id}: usage {usage}, soft {soft}, hard {hard}; admits {share}{reason}")
}

const SCREENFUL: usize = 36;
