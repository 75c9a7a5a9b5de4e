//! The `ucdn` command.

mod addresses;
mod bench;
mod billing;
mod check;
mod decide;
mod demo;
mod events;
mod explanation;
mod heap;
mod invocation;
mod logging;
mod manifest;
mod offline;
mod overrides;
mod remote;
mod serve;
mod signals;
mod simulate;
mod status;
mod successors;
mod table;
mod token;
mod units;

use std::io::{self, Write};
use std::process::ExitCode;

use cdni_fci::text::printable_json;
use clap::{CommandFactory, Parser, Subcommand};

/// Chooses the downstream CDN for each request, within the limits that it advertises.
#[derive(Parser)]
#[command(name = "ucdn", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the daemon against simulated dCDNs and an audience, on loopback, with no set-up
    Demo(demo::Options),
    /// Run the daemon
    Serve(serve::Options),
    /// Fetch everything once, and say where addresses would go
    Decide(decide::Options),
    /// Say why each dCDN is taken or passed over, limit by limit
    Explain(decide::ExplainOptions),
    /// Check an advertisement, a related document or a configuration
    Check(check::Options),
    /// Show a playlist or an MPD as a viewer would get it, with a pathway for each CDN
    Manifest(manifest::Options),
    /// Sign a URL, or explain its token
    #[command(subcommand)]
    Token(token::Command),
    /// Run a scenario on simulated time, and compare the control rules
    Simulate(simulate::Options),
    /// Measure decision speed on your own configuration
    Bench(bench::Options),
    /// Show a running daemon's dCDNs and limits
    Status(status::Options),
    /// Stop delegating to a dCDN, or to some of its footprints
    Drain(remote::DrainOptions),
    /// End a drain
    Undrain(remote::UndrainOptions),
    /// Set, list and lift overrides: splits, drains, limits, pins and announced audiences
    #[command(subcommand)]
    Override(overrides::Command),
    /// Show what has changed in a running daemon: when, why and by whom
    Events(events::Options),
    /// Show each dCDN's volume and bill, or set its meter to the vendor's figure
    Billing(billing::Options),
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write a manual page for each command
    ManualPages {
        /// The folder
        folder: std::path::PathBuf,
    },
}

fn main() -> ExitCode {
    heap::return_large_buffers();
    let outcome = match Arguments::parse().command {
        Command::Demo(options) => demo::run(&options),
        Command::Serve(options) => serve::run(options),
        Command::Decide(options) => decide::run(&options, None),
        Command::Explain(options) => decide::run(&options.question, Some(&options.detail)),
        Command::Check(options) => check::run(options),
        Command::Manifest(options) => manifest::run(&options),
        Command::Token(command) => token::run(&command),
        Command::Simulate(options) => simulate::run(&options),
        Command::Bench(options) => bench::run(&options),
        Command::Status(options) => status::run(&options),
        Command::Drain(options) => remote::drain(&options),
        Command::Undrain(options) => remote::undrain(&options),
        Command::Override(command) => overrides::run(&command),
        Command::Events(options) => events::run(&options),
        Command::Billing(options) => billing::run(&options),
        Command::Completions { shell } => completions(shell),
        Command::ManualPages { folder } => manual_pages(&folder),
    };
    logging::flush();
    outcome.unwrap_or_else(|error| {
        // A reader such as `head` has seen all that it wants.
        if error
            .downcast_ref::<io::Error>()
            .is_some_and(|it| it.kind() == io::ErrorKind::BrokenPipe)
        {
            return ExitCode::SUCCESS;
        }
        complain(format_args!("{error:#}"));
        ExitCode::FAILURE
    })
}

type CommandResult = anyhow::Result<ExitCode>;

fn completions(shell: clap_complete::Shell) -> CommandResult {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "ucdn", &mut script);
    io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}

fn manual_pages(folder: &std::path::Path) -> CommandResult {
    let mut ucdn = Arguments::command().disable_help_subcommand(true);
    ucdn.build();
    let written = std::fs::create_dir_all(folder).and_then(|()| {
        let commands = ucdn.get_subcommands().flat_map(|it| it.get_subcommands().chain([it]));
        commands.chain([&ucdn]).try_for_each(|command| {
            let page = clap_mangen::Man::new(command.clone().after_long_help(WHERE_TO_READ_ON));
            page.source(concat!("ucdn ", env!("CARGO_PKG_VERSION"))).generate_to(folder).map(drop)
        })
    });
    written.map_err(|error| anyhow::anyhow!("{}: {error}", folder.display()))?;
    Ok(ExitCode::SUCCESS)
}

const WHERE_TO_READ_ON: &str = "The Debian package reads /etc/ucdn/ucdn.toml, and has the whole manual \
    in /usr/share/doc/ucdn. ucdn(1) lists the commands.";

fn complain(message: impl std::fmt::Display) {
    _ = writeln!(io::stderr(), "ucdn: {message}");
}

fn write_json_line(out: &mut impl Write, value: &impl serde::Serialize) -> io::Result<()> {
    writeln!(out, "{}", printable_json(serde_json::to_string(value)?))
}

/// `90s`, `5m`, or plain seconds.
fn parse_time(text: &str) -> Result<std::time::Duration, humantime::DurationError> {
    humantime::parse_duration(text)
        .or_else(|error| humantime::parse_duration(&format!("{text}s")).map_err(|_| error))
}
