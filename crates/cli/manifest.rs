//! `ucdn manifest`

use std::io::{self, Read, Write};
use std::net::IpAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, anyhow};
use cdni_fci::text::is_unprintable;
use ucdn::{Config, Mode, Request, Scheme};

use crate::{CommandResult, offline};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// An HLS multivariant playlist or a DASH MPD; - for standard input
    file: PathBuf,
    /// The configuration file [default: an example with the dCDNs east and west]
    #[arg(short, long, env = "UCDN_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// The host that is asked for [default: the first one]
    #[arg(long)]
    host: Option<String>,
    /// The path that is asked for [default: / and the file's name]
    #[arg(long)]
    path: Option<String>,
    /// The URL that the file is from, if that is not at the service's origin
    #[arg(long)]
    url: Option<String>,
    /// The viewer's address
    #[arg(long, default_value = "192.0.2.7", value_name = "IP")]
    client: IpAddr,
    /// http or https
    #[arg(long, default_value = "https")]
    scheme: Scheme,
}

pub(crate) fn run(options: &Options) -> CommandResult {
    let name = options.file.display().to_string();
    let bytes = read(options).context(name.clone())?;
    let of_url = options
        .url
        .as_deref()
        .map(reqwest::Url::parse)
        .transpose()
        .context("--url is not a URL")?;
    let of_file = || format!("/{}", options.file.file_name().unwrap_or_default().display());
    let path = options.path.clone().or(of_url.map(|it| it.path().into())).unwrap_or_else(of_file);
    anyhow::ensure!(
        path.starts_with('/') && !path.contains('?'),
        "--path begins with a slash, and has no query"
    );
    let config = match &options.config {
        Some(file) => Config::load_with_fronts(file)?,
        None => Config::from_toml_with_fronts(EXAMPLE)?,
    };
    let (engine, host) = offline::start(config, options.host.clone(), Mode::Http, &path)?;
    let request = Request::http(options.client, &host).scheme(options.scheme).path(&path);
    let text =
        ucdn_server::preview_manifest(&engine.snapshot(), &request, &bytes, options.url.as_deref())
            .map_err(|cause| anyhow!("{name} would be redirected, not steered: {cause}"))?;
    // A terminal must not obey what a manifest holds.
    let is_harmful = |it: char| {
        is_unprintable(it) && !"\t\r\n".contains(it) && io::IsTerminal::is_terminal(&io::stdout())
    };
    io::stdout().write_all(text.replace(is_harmful, "\u{fffd}").as_bytes())?;
    Ok(ExitCode::SUCCESS)
}

/// One byte more than a manifest may have is enough to refuse it.
fn read(options: &Options) -> io::Result<Vec<u8>> {
    let input: Box<dyn Read> = match options.file.to_str() {
        Some("-") => Box::new(io::stdin()),
        _ => Box::new(std::fs::File::open(&options.file)?),
    };
    let mut bytes = Vec::new();
    input.take(ucdn_manifest::MOST_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

const EXAMPLE: &str = r#"
    service = [{ hosts = ["video.example.com"], fallback = "edge.example.net" }]
    dcdn = [
        { name = "east", advertises = false, target = "cdn.east.example" },
        { name = "west", advertises = false, target = "cdn.west.example", priority = 2 },
    ]
"#;
