//! `ucdn status`: what needs attention, each dCDN, and traffic by service.

mod notes;
mod tables;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::ensure;
use cdni_fci::text::quote;
use serde_json::Value;

use crate::remote::{Remote, list, text};
use crate::table::printable;
use crate::{CommandResult, write_json_line};

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    daemon: Remote,
    /// Print the whole status as JSON
    #[arg(long)]
    json: bool,
    /// Print all about these dCDNs, and nothing about the others
    #[arg(long, value_delimiter = ',', value_name = "NAME")]
    dcdn: Vec<String>,
    /// Print every note, limit and service, and not only a screenful
    #[arg(long)]
    all: bool,
}

pub(crate) fn run(options: &Options) -> CommandResult {
    let (mut status, mut out) = (options.daemon.status()?, io::stdout().lock());
    if options.json {
        write_json_line(&mut out, &status)?;
        return Ok(ExitCode::SUCCESS);
    }
    narrow(&mut status, &options.dcdn)?;
    let is_whole = options.all || !options.dcdn.is_empty();
    let room = |lines| if is_whole { usize::MAX } else { lines };
    let notes = notes::all(&status);
    let (dcdns, dcdns_left) = tables::dcdns(&status, room(30));
    let (services, routes_left) = tables::services(&status, &options.dcdn, room(6));
    notes.iter().take(room(8)).try_for_each(|note| writeln!(out, "{}", printable(note)))?;
    write!(out, "{dcdns}")?;
    services.iter().try_for_each(|table| write!(out, "{table}"))?;
    if status["billing"].is_object() {
        writeln!(out, "{}", printable(&crate::billing::summary(&status["billing"])))?;
    }
    let left = [
        (notes.len().saturating_sub(room(8)), "notes"),
        (dcdns_left, "limits"),
        (routes_left, "routes"),
    ];
    let left = Vec::from_iter(
        left.iter().filter(|it| it.0 > 0).map(|(count, what)| format!("{count} {what}")),
    );
    if !left.is_empty() {
        writeln!(out, "not shown: {}; see --dcdn NAME or --all", left.join(", "))?;
    }
    Ok(ExitCode::SUCCESS)
}

/// Leaves out what is about other dCDNs.
fn narrow(status: &mut Value, names: &[String]) -> anyhow::Result<()> {
    for name in names {
        ensure!(
            list(&status["dcdns"]).iter().any(|it| it["name"] == **name),
            "no dCDN is named {}",
            quote(name)
        );
    }
    let lists = [
        ("dcdns", "name"),
        ("sources", "dcdn"),
        ("health", "dcdn"),
        ("drains", "dcdn"),
        ("quality/demoted", "dcdn"),
        ("billing/dcdns", "name"),
    ];
    for (member, owner) in lists.into_iter().filter(|_| !names.is_empty()) {
        let is_kept =
            |it: &Value| it[owner].is_null() || names.iter().any(|name| name == text(&it[owner]));
        status
            .pointer_mut(&format!("/{member}"))
            .and_then(Value::as_array_mut)
            .into_iter()
            .for_each(|all| all.retain(is_kept));
    }
    Ok(())
}
