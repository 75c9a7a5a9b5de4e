//! `ucdn token`

use std::io::{self, Write};
use std::net::IpAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use anyhow::{Context, anyhow};
use cdni_fci::text::quote;
use ucdn::{Config, internal};
use ucdn_token::{Grant, Signing, TokenError, TokenScheme, Viewer};

use crate::CommandResult;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Print a URL with a token for its directory
    Sign {
        #[command(flatten)]
        subject: Subject,
        /// Cover the file alone
        #[arg(long)]
        file: bool,
        /// How long it lasts, such as 10m [default: the configured lifetime]
        #[arg(long, value_parser = crate::parse_time)]
        lifetime: Option<Duration>,
    },
    /// Say whether a URL's token holds, and what it covers. It fails if the token would be refused
    Explain(Subject),
}

#[derive(clap::Args)]
pub(crate) struct Subject {
    /// The URL as a viewer would ask for it, or with --dcdn as that dCDN would get it
    url: String,
    /// The configuration file
    #[arg(short, long, env = "UCDN_CONFIG", value_name = "FILE")]
    config: PathBuf,
    /// Use the `sign` of this dCDN, or with `fallback` the `fallback-sign`, in place of the service's `verify`
    #[arg(long)]
    dcdn: Option<String>,
    /// The viewer's address, for a token that is bound to one, or a template with {client}
    #[arg(long, default_value = "127.0.0.1", value_name = "IP")]
    client: IpAddr,
    /// Take this for the time, such as 2027-01-15T08:00:00Z [default: now]
    #[arg(long, value_parser = humantime::parse_rfc3339_weak, value_name = "TIME")]
    at: Option<SystemTime>,
}

/// A URL in its parts, and who asks for it.
struct Asked<'a> {
    origin: &'a str,
    target: &'a str,
    viewer: Viewer,
}

pub(crate) fn run(command: &Command) -> CommandResult {
    match command {
        Command::Sign { subject, file, lifetime } => subject.with_scheme(|scheme, asked| {
            let grant = if *file { Grant::default() } else { Grant::everything() };
            let signing = Signing {
                target: asked.target,
                grant: &grant,
                viewer: asked.viewer,
                is_for_segments: false,
            };
            let expires = lifetime.map(|it| asked.viewer.now.saturating_add(it.as_secs()));
            writeln!(io::stdout(), "{}", scheme.sign_until(asked.origin, &signing, expires)?.url)?;
            Ok(ExitCode::SUCCESS)
        }),
        Command::Explain(subject) => subject.with_scheme(explain),
    }
}

impl Subject {
    fn with_scheme(
        &self,
        work: impl Fn(&TokenScheme, &Asked<'_>) -> CommandResult,
    ) -> CommandResult {
        // A fragment is never sent.
        let url = self.url.trim().split('#').next().unwrap_or_default();
        let (_, rest) =
            url.split_once("://").context("the URL must begin with https:// or http://")?;
        let (host, target) = rest.split_at(rest.find('/').context("the URL has no path")?);
        let now = self
            .at
            .unwrap_or_else(SystemTime::now)
            .duration_since(SystemTime::UNIX_EPOCH)?
            .as_secs();
        let asked = Asked {
            origin: &url[..url.len() - target.len()],
            target,
            viewer: Viewer { client: self.client, now },
        };

        let engine = internal::start_without_urls(&Config::load_with_fronts(&self.config)?)?;
        let snapshot = engine.snapshot();
        let work_with = |service| {
            internal::with_token_scheme(&snapshot, service, self.dcdn.as_deref(), |it| {
                work(it, &asked)
            })
        };
        match &self.dcdn {
            Some(name) => {
                let has_host =
                    |&at: &usize| name != "fallback" || internal::has_fallback(&snapshot, at, host);
                let mut services = (0..snapshot.config().fronts().services.len()).filter(has_host);
                services
                    .find_map(work_with)
                    .ok_or_else(|| anyhow!("no service signs this URL for {}", quote(name)))?
            }
            None => {
                let service = snapshot.service_for(host, target);
                let service = service
                    .context("no service has this host and path; for a dCDN's URL, add --dcdn")?;
                work_with(service).context("its service verifies no token")?
            }
        }
    }
}

fn explain(scheme: &TokenScheme, asked: &Asked<'_>) -> CommandResult {
    let mut out = io::stdout().lock();
    let read = scheme.read(asked.origin, asked.target, asked.viewer);
    let refusal: Option<TokenError> =
        read.as_ref().map_or_else(|it| Some(*it), |(_, grant)| grant.check(asked.viewer).err());
    match refusal {
        None => writeln!(out, "valid")?,
        Some(error) => writeln!(out, "refused ({}): {error}", error.cause().as_str())?,
    }
    if let Ok((target, grant)) = read {
        let covers = match (&grant.directory, &grant.pattern) {
            (Some(directory), _) => format!("everything under {}", quote(directory)),
            (None, Some(pattern)) => format!("the paths that match {}", quote(pattern)),
            (None, None) => "this file, but not all of its directory".into(),
        };
        writeln!(out, "  path     {}\n  covers   {covers}", quote(&target))?;
        writeln!(out, "  from     {}", grant.not_before.map_or("any time".into(), time))?;
        writeln!(out, "  until    {}", grant.expires.map_or("for ever".into(), time))?;
        writeln!(
            out,
            "  clients  {}",
            grant.clients.map_or("all".into(), |it| it.trunc().to_string())
        )?;
    }
    Ok(if refusal.is_none() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn time(seconds: u64) -> String {
    const END_OF_9999: u64 = 253_402_300_799;
    humantime::format_rfc3339_seconds(
        SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.min(END_OF_9999)),
    )
    .to_string()
}
