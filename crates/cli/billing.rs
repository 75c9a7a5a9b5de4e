//! `ucdn billing`

use std::io::{self, Write};
use std::process::ExitCode;

use reqwest::Method;
use serde_json::{Value, json};

use crate::remote::{Remote, list, text};
use crate::table::{Table, printable};
use crate::units::{money, percent, volume};
use crate::{CommandResult, write_json_line};

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(crate) struct Options {
    #[command(subcommand)]
    command: Option<Command>,
    /// Show the period before the present one
    #[arg(long)]
    previous: bool,
    /// Print CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    daemon: Remote,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Set a dCDN's meter to the vendor's own figure
    Set {
        /// The dCDN
        name: String,
        /// Its volume since the period began, with a unit, such as "1.2 PB" or "900 TiB"
        volume: String,
        /// The moment up to which that counts, such as 2026-12-14T00:00:00Z [default: now]
        #[arg(long, value_name = "TIME")]
        at: Option<String>,
        /// The part of it in one price region, such as "asia=80 TB"; repeat it for others
        #[arg(long, value_parser = |text: &str| crate::overrides::pair(text, '=', "\"asia=80 TB\""), value_name = "NAME=VOLUME")]
        region: Vec<(String, String)>,
        /// For the record of events
        #[arg(long)]
        reason: Option<String>,
        #[command(flatten)]
        daemon: Remote,
    },
    /// Remove the vendor's figure, so that the meter uses only its own readings
    Clear {
        /// The dCDN
        name: String,
        /// Remove the figure of the previous period
        #[arg(long)]
        previous: bool,
        /// For the record of events
        #[arg(long)]
        reason: Option<String>,
        #[command(flatten)]
        daemon: Remote,
    },
}

pub(crate) fn run(options: &Options) -> CommandResult {
    let period = |previous: bool| ("period", previous.then(|| "previous".to_owned()));
    let mut out = io::stdout().lock();
    match &options.command {
        Some(Command::Set { name, volume, at, region, reason, daemon }) => {
            let regions = Value::from_iter(region.iter().cloned());
            let is_distinct = regions.as_object().is_some_and(|it| it.len() == region.len());
            anyhow::ensure!(is_distinct, "--region names one price region twice");
            let body = json!({"volume": volume, "at": at, "regions": regions, "reason": reason});
            daemon.call(Method::PUT, &["v1", "billing", name], &[], Some(body))?;
            writeln!(out, "the meter of {name} goes on from {volume}")?;
        }
        Some(Command::Clear { name, previous, reason, daemon }) => {
            let query = [period(*previous), ("reason", reason.clone())];
            daemon.call(Method::DELETE, &["v1", "billing", name], &query, None)?;
            writeln!(out, "the volume of {name} is the meter's own again")?;
        }
        None => {
            let query =
                [period(options.previous), ("format", options.csv.then(|| "csv".to_owned()))];
            let body = options.daemon.exchange(Method::GET, &["v1", "billing"], &query, None)?;
            match (options.csv, options.json) {
                (true, _) => out.write_all(&body)?,
                (_, true) => write_json_line(&mut out, &serde_json::from_slice::<Value>(&body)?)?,
                _ => write_report(&mut out, &serde_json::from_slice(&body)?)?,
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn write_report(out: &mut impl Write, status: &Value) -> io::Result<()> {
    let bytes = |value: &Value| value.as_f64().map_or("-".into(), volume);
    let mut bills = Table::new([
        "DCDN",
        "PERIOD",
        "VOLUME",
        "METER",
        "COMMIT",
        "FORECAST",
        "COST",
        "FORECAST COST",
    ]);
    for bill in list(&status["dcdns"]) {
        let day = |key: &str| text(&bill[key]).split('T').next().unwrap_or_default();
        bills.add([
            text(&bill["name"]).into(),
            format!("{} to {}", day("period_start"), day("period_end")),
            bytes(&bill["bytes"]),
            text(&bill["meter"]).into(),
            bytes(&bill["commit_bytes"]),
            bytes(&bill["forecast_bytes"]),
            amount(status, &bill["cost"]),
            amount(status, &bill["forecast_cost"]),
        ]);
    }
    writeln!(out, "{bills}{}", printable(&summary(status)))?;
    let details = list(&status["dcdns"]).iter().flat_map(|bill| {
        let name = text(&bill["name"]);
        let estimated = bill["estimated_seconds"].as_u64().filter(|&it| it > 0).map(|seconds| {
            let time = humantime::format_duration(std::time::Duration::from_secs(seconds));
            format!(
                "note: {name}: {} is estimated, for {time} without readings",
                bytes(&bill["estimated_bytes"])
            )
        });
        let held = bill["held"]
            .as_str()
            .map(|why| format!("note: {name} keeps its configured share, since {why}"));
        estimated.into_iter().chain(held)
    });
    warnings(status).chain(details).try_for_each(|it| writeln!(out, "{}", printable(&it)))?;
    if list(&status["groups"]).is_empty() {
        return Ok(());
    }
    let mut shares =
        Table::new(["DEMAND", "TIER", "DCDN", "PRICE REGION", "CONFIGURED", "SHARE", "TARGET"]);
    let part = |value: &Value| value.as_f64().map_or(String::new(), percent);
    for group in list(&status["groups"]) {
        for (at, it) in list(&group["members"]).iter().enumerate() {
            let demand = if at == 0 { part(&group["demand"]) } else { String::new() };
            let [configured, share, target] =
                ["configured", "share", "target"].map(|key| part(&it[key]));
            shares.add([
                demand,
                it["tier"].to_string(),
                text(&it["dcdn"]).into(),
                text(&it["region"]).into(),
                configured,
                share,
                target,
            ]);
        }
    }
    write!(out, "\n{shares}")
}

/// The bills together, in a line.
pub(crate) fn summary(status: &Value) -> String {
    let [cost, forecast, saved, forecast_saved] =
        ["cost", "forecast_cost", "saved", "forecast_saved"]
            .map(|key| amount(status, &status[key]));
    let saving = match text(&status["steering"]) {
        "steering" => {
            format!("; steering has saved {saved}, and is forecast to save {forecast_saved}")
        }
        _ if status["saved"] != 0.0 => format!("; steering has saved {saved}"),
        "waiting" => "; the configured weights are in force".into(),
        _ => String::new(),
    };
    format!("bill: {cost} so far, {forecast} forecast{saving}")
}

pub(crate) fn warnings(status: &Value) -> impl Iterator<Item = String> {
    list(&status["dcdns"]).iter().flat_map(|bill| {
        let [unused, commit] = ["unused_commit_bytes", "commit_bytes"].map(|key| volume(bill[key].as_f64().unwrap_or(0.0)));
        let faults = [
            (bill["commit_at_risk"] == true).then(|| format!("{unused} of its commit of {commit} is forecast to go unused")),
            (bill["meter"] == "partial").then(|| {
                "its meter began after the period did; `ucdn billing set` gives it the vendor's latest figure".into()
            }),
            bill["warning"].as_str().map(String::from).or_else(|| {
                (bill["readings_overdue"] == true).then(|| "its meter has no current egress reading".into())
            }),
        ];
        faults.into_iter().flatten().map(|fault| format!("warning: {}: {fault}", text(&bill["name"])))
    })
}

fn amount(status: &Value, value: &Value) -> String {
    money(value.as_f64().unwrap_or(0.0), status["currency"].as_str())
}
