//! `ucdn status`, `ucdn drain` and `ucdn undrain`: clients of a running daemon's API.

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use reqwest::blocking::Client;
use reqwest::{Certificate, Method, Url};
use serde_json::{Value, json};
use ucdn_server::Settings;

use crate::table::{Table, printable};
use crate::units::{percent, quantity, time};
use crate::{Outcome, write_json_line};

#[derive(clap::Args)]
pub(crate) struct StatusOptions {
    #[command(flatten)]
    daemon: Remote,
    /// Print the whole status as JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(crate) struct DrainOptions {
    #[command(flatten)]
    what: UndrainOptions,
    /// End it after this long, such as 30m
    #[arg(long = "for", value_parser = crate::parse_time, value_name = "TIME")]
    duration: Option<Duration>,
}

#[derive(clap::Args)]
pub(crate) struct UndrainOptions {
    /// The dCDN
    name: String,
    /// Only these prefixes, countries, subdivisions and AS numbers, such as de,as64496
    #[arg(long, value_delimiter = ',', value_name = "LIST")]
    footprints: Option<Vec<String>>,
    #[command(flatten)]
    daemon: Remote,
}

#[derive(clap::Args)]
struct Remote {
    /// The daemon's configuration, for its address and token
    #[arg(short, long, env = "UCDN_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// The daemon's API [default: from --config, or else http://127.0.0.1:8470]
    #[arg(long, env = "UCDN_API", value_name = "URL")]
    api: Option<String>,
    /// The API token [default: from --config]
    #[arg(long, env = "UCDN_API_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Trust this PEM certificate for the API
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
}

pub(crate) fn drain(options: &DrainOptions) -> Outcome {
    order(&options.what, "drain", "is drained", options.duration)
}

pub(crate) fn undrain(options: &UndrainOptions) -> Outcome {
    order(options, "undrain", "is back in service", None)
}

fn order(what: &UndrainOptions, route: &str, done: &str, duration: Option<Duration>) -> Outcome {
    let UndrainOptions { name, footprints, daemon } = what;
    let duration = duration.map(|time| humantime::format_duration(time).to_string());
    let is_narrowed = footprints.is_some() || duration.is_some();
    if is_narrowed && daemon.call(Method::GET, &["v1", "status"], None)?["drains"].is_null() {
        bail!("the daemon is of release 0.1.0, which would {route} all of {name} for good");
    }
    let body = json!({"footprints": footprints, "for": duration});
    let reply = daemon.call(Method::POST, &["v1", "dcdns", name, route], Some(body))?;
    let place =
        footprints.as_ref().map(|list| format!(" in {}", list.join(", "))).unwrap_or_default();
    writeln!(
        io::stdout(),
        "{name} {done}{place}{}",
        duration.map(|it| format!(" for {it}")).unwrap_or_default()
    )?;
    unsaved_drains(&reply).for_each(|note| crate::complain(printable(&note)));
    Ok(ExitCode::SUCCESS)
}

pub(crate) fn status(options: &StatusOptions) -> Outcome {
    let status = options.daemon.call(Method::GET, &["v1", "status"], None)?;
    let mut out = io::stdout().lock();
    if options.json {
        write_json_line(&mut out, &status)?;
    } else {
        write!(out, "{}", limits_table(&status))?;
        notes(&status).iter().try_for_each(|note| writeln!(out, "{}", printable(note)))?;
    }
    Ok(ExitCode::SUCCESS)
}

impl Remote {
    fn call(&self, method: Method, route: &[&str], body: Option<Value>) -> anyhow::Result<Value> {
        let config = self.config.as_ref().map(Settings::load).transpose();
        // A broken file is just when a daemon keeps its old one, and must still be reachable.
        let config = match config {
            Err(_) if self.api.is_some() => None,
            loaded => {
                loaded.map_err(|error| anyhow!("{error}; --api and --token do without the file"))?
            }
        };
        let listen = config.map(|it| it.listen).unwrap_or_default();
        let ip = Some(listen.api.ip())
            .filter(|ip| !ip.is_unspecified())
            .unwrap_or(Ipv4Addr::LOCALHOST.into());
        let scheme = if listen.api_tls.is_some() { "https" } else { "http" };
        let mut url: Url = match &self.api {
            Some(api) if api.contains("://") => api.parse(),
            Some(api) => format!("{scheme}://{api}").parse(),
            None => format!("{scheme}://{}", SocketAddr::new(ip, listen.api.port())).parse(),
        }
        .context("--api is not a URL")?;
        let origin = url.origin().ascii_serialization();
        url.path_segments_mut()
            .map_err(|()| anyhow!("--api is not a URL"))?
            .pop_if_empty()
            .extend(route);

        _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let mut client = Client::builder().no_proxy().timeout(Duration::from_secs(25));
        if let Some(path) = &self.ca {
            let pem = std::fs::read(path).with_context(|| path.display().to_string())?;
            client = client.tls_certs_only(Certificate::from_pem_bundle(&pem)?);
        } else if url.scheme() == "http" {
            client = client.tls_certs_only([]);
        }
        let configured =
            || listen.api_token.map(|token| token.reveal().map_err(|cause| anyhow!(cause)));
        let token = self.token.clone().map(Ok).or_else(configured).transpose()?;
        let request = token
            .iter()
            .fold(client.build()?.request(method, url), |it, token| it.bearer_auth(token));
        let request = body.iter().fold(request, |it, body| it.body(body.to_string()));
        let response = request.send().map_err(|error| {
            anyhow!(
                "cannot reach the daemon at {origin}: {}",
                anyhow::Error::from(error).root_cause()
            )
        })?;
        let status = response.status();
        let body: Value = serde_json::from_slice(&response.bytes()?).unwrap_or_default();
        if !status.is_success() {
            bail!("{origin} answers {status}: {}", printable(text(&body["detail"])));
        }
        Ok(body)
    }
}

fn limits_table(status: &Value) -> Table<12> {
    let mut table = Table::new([
        "DCDN", "STATE", "VALID", "RATE", "LIMIT", "USAGE", "AGE", "FORECAST", "SETPOINT", "SOFT",
        "HARD", "ADMITS",
    ]);
    for dcdn in list(&status["dcdns"]) {
        let mut about = [
            text(&dcdn["name"]).to_owned(),
            text(&dcdn["state"]).to_owned(),
            time(dcdn["valid_for"].as_f64()),
            quantity(dcdn["delegated_rate"].as_f64(), "requests"),
        ];
        let limits = list(&dcdn["limits"]);
        for limit in limits.iter().chain(limits.is_empty().then_some(&Value::Null)) {
            let level = |name: &str| quantity(limit[name].as_f64(), text(&limit["type"]));
            let mut admits = limit["share"].as_f64().map_or("-".into(), percent);
            if limit["binding"] == true {
                admits += &format!(" {}", text(&limit["reason"]));
            }
            let [name, state, valid, rate] = std::mem::take(&mut about);
            let (id, age) =
                (limit["id"].as_str().unwrap_or("-").to_owned(), time(limit["age"].as_f64()));
            let [usage, forecast, setpoint, soft, hard] =
                ["usage", "forecast", "setpoint", "soft", "hard"].map(level);
            table.add([
                name, state, valid, rate, id, usage, age, forecast, setpoint, soft, hard, admits,
            ]);
        }
    }
    table
}

fn notes(status: &Value) -> Vec<String> {
    let mut notes = Vec::new();
    notes.extend((status["ready"] != true).then(|| "the daemon is not ready".to_owned()));
    notes.extend(
        list(&status["stalled"]).iter().map(|part| format!("error: stalled: {}", text(part))),
    );
    notes.extend((status["probes_in_doubt"] == true).then(|| {
        "error: EVERY HEALTH PROBE FAILS; our own network is the likelier cause, so routing goes on".to_owned()
    }));
    notes.extend(list(&status["health"]).iter().filter(|it| it["healthy"] == false).map(|it| {
        let target = it["target"].as_str().unwrap_or("every target");
        format!("unhealthy: {}: {target}: {}", text(&it["dcdn"]), text(&it["cause"]))
    }));
    notes.extend(list(&status["drains"]).iter().map(|it| {
        let ends = it["ends_in"].as_f64().map(|left| format!(", for another {}", time(Some(left))));
        format!(
            "drained: {}: {}{}",
            text(&it["dcdn"]),
            it["footprint"].as_str().unwrap_or("everywhere"),
            ends.unwrap_or_default()
        )
    }));
    notes.extend(unsaved_drains(status));
    let fallbacks =
        status["fallbacks"].as_object().into_iter().flatten().filter(|(_, count)| *count != 0);
    notes.extend(
        fallbacks.map(|(reason, count)| {
            format!("fallback: {} for {reason}", quantity(count.as_f64(), ""))
        }),
    );
    notes.extend(
        (status["fleet"]["connected"] == true)
            .then(|| format!("fleet: {} routers", status["fleet"]["routers"])),
    );
    notes.extend(status["reload_error"].as_str().map(|cause| format!("error: reload: {cause}")));
    for source in list(&status["sources"]) {
        let place = [&source["dcdn"], &source["kind"], &source["location"]].map(text).join(" ");
        notes.extend(
            source["error"].as_str().map(|cause| format!("error: {}: {cause}", place.trim())),
        );
        notes.extend(
            list(&source["warnings"])
                .iter()
                .map(|it| format!("warning: {}: {}", place.trim(), text(it))),
        );
    }
    for dcdn in list(&status["dcdns"]) {
        for limit in list(&dcdn["limits"]) {
            let place = format!("{} {}", text(&dcdn["name"]), text(&limit["id"]));
            notes.extend(
                limit["warning"].as_str().map(|warning| format!("warning: {place}: {warning}")),
            );
            notes.extend(limit["suspect"].as_str().map(|why| {
                format!("suspect: {place}: {why}, so it runs on its last trusted model")
            }));
            let heavy =
                limit["heavy_share"].as_f64().filter(|&it| Some(it) < limit["share"].as_f64());
            notes.extend(heavy.map(|share| {
                format!(
                    "note: {place}: admits {} of hot addresses and large resolvers",
                    percent(share)
                )
            }));
        }
    }
    notes
}

fn unsaved_drains(reply: &Value) -> impl Iterator<Item = String> {
    list(&reply["unsaved_drains"]).iter().map(|drain| {
        let what = if drain["drained"] == true { "drain" } else { "undrain" };
        let risk =
            if drain["place"] == "fleet" { "other routers lack" } else { "a restart would lose" };
        let cause = drain["cause"].as_str().unwrap_or("it is being written");
        format!(
            "warning: {risk} the {what} of {}, until it can be saved: {cause}",
            text(&drain["dcdn"])
        )
    })
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}
