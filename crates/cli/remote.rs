//! The client of a running daemon's API, with `ucdn drain` and `ucdn undrain`.

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use reqwest::blocking::Client;
use reqwest::{Certificate, Method, Url};
use serde_json::{Value, json};
use ucdn::internal::Listen;

use crate::CommandResult;
use crate::table::printable;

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
    /// Only these prefixes, countries, subdivisions, AS numbers and regions, such as de,as64496
    #[arg(long, value_delimiter = ',', value_name = "LIST")]
    footprints: Option<Vec<String>>,
    /// For the record of events
    #[arg(long)]
    reason: Option<String>,
    #[command(flatten)]
    daemon: Remote,
}

#[derive(clap::Args)]
pub(crate) struct Remote {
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

pub(crate) fn drain(options: &DrainOptions) -> CommandResult {
    order(&options.what, "drain", "is drained", options.duration)
}

pub(crate) fn undrain(options: &UndrainOptions) -> CommandResult {
    order(options, "undrain", "is back in service", None)
}

fn order(
    what: &UndrainOptions,
    route: &str,
    done: &str,
    duration: Option<Duration>,
) -> CommandResult {
    let UndrainOptions { name, footprints, reason, daemon } = what;
    let duration = duration.map(|time| humantime::format_duration(time).to_string());
    let is_narrowed = footprints.is_some() || duration.is_some();
    if is_narrowed && daemon.status()?["drains"].is_null() {
        bail!("the daemon is of release 0.1.0, which would {route} all of {name} for good");
    }
    let body = json!({"footprints": footprints, "for": duration, "reason": reason});
    let reply = daemon.call(Method::POST, &["v1", "dcdns", name, route], &[], Some(body))?;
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

impl Remote {
    pub(crate) fn status(&self) -> anyhow::Result<Value> {
        self.call(Method::GET, &["v1", "status"], &[], None)
    }

    pub(crate) fn call(
        &self,
        method: Method,
        route: &[&str],
        query: &[(&str, Option<String>)],
        body: Option<Value>,
    ) -> anyhow::Result<Value> {
        Ok(serde_json::from_slice(&self.exchange(method, route, query, body)?).unwrap_or_default())
    }

    /// The body of the answer, whatever its type.
    pub(crate) fn exchange(
        &self,
        method: Method,
        route: &[&str],
        query: &[(&str, Option<String>)],
        body: Option<Value>,
    ) -> anyhow::Result<Vec<u8>> {
        let listen = self.config.as_deref().map(Listen::for_client).transpose();
        // A broken file is just when a daemon keeps its old one, and must still be reachable.
        let listen = match listen {
            Err(_) if self.api.is_some() => None,
            loaded => {
                loaded.map_err(|error| anyhow!("{error}; --api and --token do without the file"))?
            }
        };
        let listen = listen.unwrap_or_default();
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
        for (name, value) in query.iter().filter_map(|(name, value)| Some((name, value.as_ref()?)))
        {
            url.query_pairs_mut().append_pair(name, value);
        }

        _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let mut client = Client::builder().no_proxy().timeout(Duration::from_secs(25));
        if let Some(path) = &self.ca {
            let pem = std::fs::read(path).with_context(|| path.display().to_string())?;
            client = client.tls_certs_only(Certificate::from_pem_bundle(&pem)?);
        } else if url.scheme() == "http" {
            client = client.tls_certs_only([]);
        }
        let configured = || {
            listen.api_token.as_ref().map(|token| token.reveal().map_err(|cause| anyhow!(cause)))
        };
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
        let (status, body) = (response.status(), response.bytes()?);
        if !status.is_success() {
            let problem: Value = serde_json::from_slice(&body).unwrap_or_default();
            bail!("{origin} answers {status}: {}", printable(text(&problem["detail"])));
        }
        Ok(body.into())
    }
}

pub(crate) fn unsaved_drains(reply: &Value) -> impl Iterator<Item = String> {
    list(&reply["unsaved_drains"]).iter().map(|it| {
        let what = if it["drained"] == true { "drain" } else { "undrain" };
        not_yet_saved(it, format!("{what} of {}", text(&it["dcdn"])))
    })
}

pub(crate) fn unsaved_overrides(unsaved: &Value) -> impl Iterator<Item = String> {
    list(unsaved).iter().map(|it| {
        let what = if it["lifted"] == true { "end of the override" } else { "override" };
        not_yet_saved(it, format!("{what} {}", text(&it["name"])))
    })
}

fn not_yet_saved(order: &Value, what: String) -> String {
    let risk =
        if order["place"] == "fleet" { "other routers lack" } else { "a restart would lose" };
    let cause = order["cause"].as_str().unwrap_or("it is being written");
    format!("warning: {risk} the {what}, until it can be saved: {cause}")
}

pub(crate) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

pub(crate) fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}
