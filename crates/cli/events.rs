//! `ucdn events`

use std::io::{self, Write};
use std::process::ExitCode;

use reqwest::Method;

use crate::overrides::moment;
use crate::remote::{Remote, list, text};
use crate::table::printable;
use crate::{CommandResult, write_json_line};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// From this moment, such as 2026-12-26T18:00:00Z, or so long ago, such as 2h
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Up to this moment, or so long ago
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Only these of start, override, reload, health, limit, eviction, quality and billing
    #[arg(long, value_name = "LIST")]
    kind: Option<String>,
    /// Only about these dCDNs
    #[arg(long, value_name = "LIST")]
    dcdn: Option<String>,
    /// Only the latest so many [default: 1000, or all with --since]
    #[arg(long, value_name = "COUNT")]
    limit: Option<usize>,
    /// Print a line of JSON for each
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    daemon: Remote,
}

pub(crate) fn run(options: &Options) -> CommandResult {
    let Options { since, until, kind, dcdn, limit, json, daemon } = options;
    let limit = &limit.map(|it| it.to_string());
    let query =
        [("since", since), ("until", until), ("kind", kind), ("dcdn", dcdn), ("limit", limit)];
    let events = daemon.call(
        Method::GET,
        &["v1", "events"],
        &query.map(|(key, it)| (key, it.clone())),
        None,
    )?;
    let (events, mut out) = (list(&events), io::stdout().lock());
    let width =
        events.iter().map(|it| text(&it["actor"]).chars().count()).max().unwrap_or(0).min(24);
    for event in events {
        if *json {
            write_json_line(&mut out, event)?;
            continue;
        }
        let [kind, actor, summary] = ["kind", "actor", "summary"].map(|key| text(&event[key]));
        let reason = event["reason"].as_str().map(|it| format!(": {it}")).unwrap_or_default();
        let line =
            format!("{}  {kind:8}  {actor:width$}  {summary}{reason}", moment(&event["time"]));
        writeln!(out, "{}", printable(&line))?;
        list(&event["changes"])
            .iter()
            .try_for_each(|it| writeln!(out, "    {}", printable(text(it))))?;
    }
    Ok(ExitCode::SUCCESS)
}
