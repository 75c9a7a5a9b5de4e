//! `ucdn decide` and `ucdn explain`

use std::io::{self, Write};
use std::process::ExitCode;

use ucdn::{Request, Scheme};

use crate::explanation::Detail;
use crate::offline::OfflineEngine;
use crate::{CommandResult, addresses, complain, write_json_line};

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    offline: OfflineEngine,
    /// http or https
    #[arg(long, default_value = "https")]
    scheme: Scheme,
    /// The path and query
    #[arg(long, default_value = "/")]
    path: String,
    /// The session key
    #[arg(long, default_value = "", hide_default_value = true)]
    key: String,
    /// The dCDN that the viewer is already on, or fallback
    #[arg(long, default_value = "", hide_default_value = true, value_name = "DCDN")]
    current: String,
    /// With --current fallback: the viewer may be moved to a dCDN that has room to spare
    #[arg(long, requires = "current")]
    may_return: bool,
    /// Print a line of JSON for each address
    #[arg(long)]
    json: bool,
    /// Client addresses; read from standard input when none is given
    #[arg(value_name = "IP")]
    clients: Vec<String>,
}

#[derive(clap::Args)]
pub(crate) struct ExplainOptions {
    #[command(flatten)]
    pub(crate) question: Options,
    #[command(flatten)]
    pub(crate) detail: Detail,
}

/// With a `detail`, it explains.
pub(crate) fn run(options: &Options, detail: Option<&Detail>) -> CommandResult {
    let (engine, host) = options.offline.start(&options.path)?;
    let snapshot = engine.snapshot();
    let clients: Box<dyn Iterator<Item = _>> = match &options.clients[..] {
        [] => Box::new(addresses::read(io::stdin().lock())?),
        given => Box::new(given.iter().map(|text| Ok(addresses::parse(text)))),
    };
    let (mut out, mut status) = (io::stdout().lock(), ExitCode::SUCCESS);
    for client in clients {
        let Ok(client) = client?.inspect_err(|cause| complain(cause)) else {
            status = ExitCode::FAILURE;
            continue;
        };
        let request = Request::new(options.offline.mode(), client, &host);
        let request = request
            .scheme(options.scheme)
            .path(&options.path)
            .session_key(&options.key)
            .current(&options.current)
            .may_return(options.may_return);
        match (detail, options.json) {
            (None, true) => write_json_line(&mut out, &snapshot.preview(&request)?)?,
            (Some(_), true) => write_json_line(&mut out, &engine.explain(&request)?)?,
            (Some(detail), false) => detail.write(&mut out, &engine.explain(&request)?)?,
            (None, false) => {
                let decision = snapshot.preview(&request)?;
                let place =
                    decision.location().map_or(decision.target().to_owned(), |url| url.to_string());
                let (dcdn, reason) = (decision.dcdn().unwrap_or("fallback"), decision.reason());
                writeln!(
                    out,
                    "{}\t{dcdn}\t{place}\t{reason}\t{}",
                    decision.client(),
                    decision.scope()
                )?;
            }
        }
    }
    Ok(status)
}
