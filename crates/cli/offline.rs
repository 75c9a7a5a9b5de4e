//! The short-lived engine behind `decide`, `explain`, `manifest` and `bench`.

use std::path::PathBuf;

use anyhow::{anyhow, bail};
use cdni_fci::text::quote;
use ucdn::Config;
use ucdn::{Engine, Mode, Request};

#[derive(clap::Args)]
pub(crate) struct OfflineEngine {
    /// The configuration file
    #[arg(short, long, env = "UCDN_CONFIG", value_name = "FILE")]
    config: PathBuf,
    /// The host that is asked for [default: the first one]
    #[arg(long)]
    host: Option<String>,
    /// How clients are sent on
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    mode: ModeName,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum ModeName {
    #[default]
    Http,
    Dns,
}

impl OfflineEngine {
    pub(crate) fn start(&self, path: &str) -> anyhow::Result<(Engine, String)> {
        start(Config::load_with_fronts(&self.config)?, self.host.clone(), self.mode(), path)
    }

    pub(crate) fn mode(&self) -> Mode {
        match self.mode {
            ModeName::Http => Mode::Http,
            ModeName::Dns => Mode::Dns,
        }
    }
}

/// An engine that has tried every source once, and touches neither the state nor the fleet,
/// with the host to ask it for.
pub(crate) fn start(
    config: Config,
    host: Option<String>,
    mode: Mode,
    path: &str,
) -> anyhow::Result<(Engine, String)> {
    crate::logging::start("warn", false);
    let config = config.standalone();
    let engine = Engine::start(config.clone())?;
    engine.wait_until_ready();
    let first = || config.hosts().next().unwrap_or_default().replacen('*', "example", 1);
    let host = &host.unwrap_or_else(first);
    engine.snapshot().preview(&Request::new(mode, [0; 4].into(), host).path(path)).map_err(
        |_| {
            let services = engine.status().services.into_iter();
            let known: Vec<String> = services.map(|it| it.name).take(10).collect();
            anyhow!(
                "no service has the host {} with this path and mode; there are {}",
                quote(host),
                known.join(", ")
            )
        },
    )?;
    // A dCDN that is down is part of the answer, but without our own data every answer is suspect.
    let sources = engine.status().sources;
    if let Some(geo) = sources.iter().find(|source| source.kind == "geo" && source.error.is_some())
    {
        bail!("the geo data {} cannot be used", geo.location);
    }
    Ok((engine, host.to_owned()))
}
