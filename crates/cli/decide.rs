//! `ucdn decide` and `ucdn explain`

use std::io::{self, Write};
use std::process::ExitCode;

use ucdn::{DcdnExplanation, Explanation, Request, Scheme};

use crate::trial::Trial;
use crate::units::{percent, quantity};
use crate::{Outcome, addresses, complain, write_json_line};

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    trial: Trial,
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
    /// Print a line of JSON for each address
    #[arg(long)]
    json: bool,
    /// Client addresses; read from standard input when none is given
    #[arg(value_name = "IP")]
    clients: Vec<String>,
}

#[derive(Clone, Copy)]
pub(crate) enum Depth {
    Decision,
    Explanation,
}

pub(crate) fn run(options: &Options, depth: Depth) -> Outcome {
    let (engine, host) = options.trial.start()?;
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
        let request = Request::new(options.trial.mode(), client, &host);
        let request = request
            .scheme(options.scheme)
            .path(&options.path)
            .session_key(&options.key)
            .current(&options.current);
        match (depth, options.json) {
            (Depth::Decision, true) => write_json_line(&mut out, &snapshot.preview(&request)?)?,
            (Depth::Explanation, true) => write_json_line(&mut out, &engine.explain(&request)?)?,
            (Depth::Explanation, false) => write_explanation(&mut out, &engine.explain(&request)?)?,
            (Depth::Decision, false) => {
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

fn write_explanation(out: &mut impl Write, explanation: &Explanation) -> io::Result<()> {
    let Explanation { client, dcdn, target, location, reason, scope, .. } = explanation;
    let (dcdn, place) =
        (dcdn.as_deref().unwrap_or("the fallback"), location.as_ref().unwrap_or(target));
    writeln!(out, "{client} goes to {dcdn}, {place} ({reason}), like all of {scope}")?;
    explanation.dcdns.iter().try_for_each(|dcdn| write_dcdn(out, dcdn))
}

fn write_dcdn(out: &mut impl Write, dcdn: &DcdnExplanation) -> io::Result<()> {
    writeln!(out, "  {}: {}: {}", dcdn.name, dcdn.verdict.as_str(), dcdn.detail)?;
    for limit in &dcdn.limits {
        let level = |value: Option<f64>| quantity(value, &limit.limit_type);
        let [soft, hard] = [limit.soft, limit.hard].map(|value| level(value.map(|it| it as f64)));
        let reason = limit.reason.map(|reason| format!(" ({reason})")).unwrap_or_default();
        let (id, usage, share) =
            (limit.id.escape_debug(), level(limit.usage), percent(limit.share));
        writeln!(
            out,
            "    limit {id}: usage {usage}, soft {soft}, hard {hard}; admits {share}{reason}"
        )?;
    }
    for footprint in &dcdn.footprints {
        let verdict = if footprint.covers { "covers" } else { "does not cover" };
        writeln!(out, "    {} at {} {verdict} the client", footprint.capability, footprint.path)?;
        footprint.steps.iter().try_for_each(|step| writeln!(out, "      {step}"))?;
    }
    Ok(())
}
