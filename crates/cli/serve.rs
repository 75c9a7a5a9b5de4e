//! `ucdn serve`

use std::path::PathBuf;
use std::process::ExitCode;

use tokio::signal::unix::{SignalKind, signal};
use ucdn_server::{Daemon, Settings};

use crate::Outcome;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The configuration file. SIGHUP reads it again
    #[arg(short, long, env = "UCDN_CONFIG", value_name = "FILE")]
    config: PathBuf,
    /// Write logs as JSON lines
    #[arg(long)]
    log_json: bool,
}

pub(crate) fn run(options: &Options) -> Outcome {
    crate::logging::start("info", options.log_json);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    // Before anything listens, so that no signal finds its default action in place.
    let [hangup, terminate, interrupt] =
        [SignalKind::hangup(), SignalKind::terminate(), SignalKind::interrupt()]
            .map(|kind| runtime.block_on(async { signal(kind) }));
    let (mut hangup, mut terminate, mut interrupt) = (hangup?, terminate?, interrupt?);

    let daemon = Daemon::start(Settings::load(&options.config)?, Some(&options.config))?;
    let addresses = daemon.addresses();
    let shown = |address: Option<_>| address.map(tracing::field::display);
    tracing::info!(api = %addresses.api, http = shown(addresses.http), dns = shown(addresses.dns), "listening");
    runtime.block_on(async {
        loop {
            tokio::select! {
                _ = hangup.recv() => daemon.reload_in_background(),
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
            }
        }
    });
    tracing::info!("finishing open requests and saving state");
    drop(daemon);
    Ok(ExitCode::SUCCESS)
}
