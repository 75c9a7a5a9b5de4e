//! `ucdn check`

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use serde::Serialize;
use ucdn::Config;
use ucdn::internal::{Checked, RelatedDocuments, check_config, check_document};
use ucdn::{Finding, Severity};
use ucdn_sim::{Month, Scenario};

use crate::{CommandResult, write_json_line};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("subject").required(true).args(["document", "config"]))]
pub(crate) struct Options {
    /// An advertisement or ALTO directory; or a file of named footprints, a network map, geo data or a scenario
    #[arg(value_name = "FILE|URL")]
    document: Option<String>,
    /// Check this configuration and the files that it names; implied by a FILE that ends in .toml
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Fetch and check a configuration's URLs too
    #[arg(long)]
    fetch: bool,
    /// Read the advertisement with these named footprints
    #[arg(long, value_name = "FILE|URL", conflicts_with = "config")]
    named_footprints: Option<String>,
    /// Read the advertisement with this ALTO network map
    #[arg(long, value_name = "FILE|URL", conflicts_with = "config")]
    network_map: Option<String>,
    /// Read the advertisement with this geo data; may be repeated
    #[arg(long, value_name = "FILE|URL", conflicts_with = "config")]
    geo: Vec<String>,
    /// What each column of a table of geo data holds, such as start,end,-,country
    #[arg(
        long,
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_name = "LIST",
        conflicts_with = "config"
    )]
    columns: Option<Vec<String>>,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct CheckReport<'a> {
    ok: bool,
    errors: usize,
    warnings: usize,
    /// Counted, but too many to list.
    omitted: usize,
    findings: Vec<Located<'a>>,
}

#[derive(Serialize)]
struct Located<'a> {
    document: &'a str,
    #[serde(flatten)]
    finding: &'a Finding,
}

pub(crate) fn run(options: Options) -> CommandResult {
    let Options { named_footprints, network_map, geo, columns, .. } = options;
    let named_as_config = options.document.iter().map(Path::new).find(|it| is_config(it));
    let checked = match options.config.as_deref().or(named_as_config) {
        Some(path) if Scenario::is_at(path) || Month::is_at(path) => scenario(path),
        Some(path) => configuration(path, options.fetch)?,
        None => check_document(
            &options.document.unwrap_or_default(),
            &RelatedDocuments { named_footprints, network_map, geo, columns },
        )?,
    };
    let report = CheckReport::of(&checked, options.strict);
    let mut out = io::stdout().lock();
    if options.json {
        write_json_line(&mut out, &report)?;
    } else {
        report.write(&mut out)?;
    }
    Ok(if report.ok { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn configuration(path: &Path, fetch: bool) -> io::Result<Vec<Checked>> {
    let location = path.display().to_string();
    match Config::load_with_fronts(path) {
        Ok(config) => check_config(&config, location, fetch),
        Err(error) => {
            let findings = [error.into_finding(&location)].into_iter().collect();
            Ok(vec![Checked { location, findings }])
        }
    }
}

fn scenario(path: &Path) -> Vec<Checked> {
    let location = path.display().to_string();
    let loaded = match Month::is_at(path) {
        true => Month::load(path)
            .map(|it| it.notes().into_iter().map(|note| Finding::note("demand", note)).collect()),
        false => Scenario::load(path).map(|it| it.findings().into_iter().collect()),
    };
    let findings = match loaded {
        Ok(findings) => findings,
        Err(error) => {
            [Finding::error("$", error.to_string().replacen(&format!("{location}: "), "", 1))]
                .into_iter()
                .collect()
        }
    };
    vec![Checked { location, findings }]
}

fn is_config(path: &Path) -> bool {
    path.extension().is_some_and(|it| it == "toml") && path.is_file()
}

impl<'a> CheckReport<'a> {
    fn of(checked: &'a [Checked], is_strict: bool) -> Self {
        let count = |severity| checked.iter().map(|it| it.findings.count(severity)).sum();
        let (errors, warnings) = (count(Severity::Error), count(Severity::Warning));
        let findings = checked.iter().flat_map(|it| {
            it.findings.iter().map(|finding| Located { document: &it.location, finding })
        });
        Self {
            ok: errors == 0 && (warnings == 0 || !is_strict),
            errors,
            warnings,
            omitted: checked.iter().map(|it| it.findings.omitted()).sum(),
            findings: findings.collect(),
        }
    }

    fn write(&self, out: &mut impl Write) -> io::Result<()> {
        for Located { document, finding } in &self.findings {
            writeln!(out, "{document}: {}: {finding}", finding.severity)?;
        }
        let plural = |count, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let omitted = if self.omitted > 0 {
            format!(" ({} not listed)", self.omitted)
        } else {
            String::new()
        };
        writeln!(
            out,
            "{}, {}{omitted}",
            plural(self.errors, "error"),
            plural(self.warnings, "warning")
        )
    }
}
