//! `ucdn simulate`

mod jobs;
mod months;
mod quality;
mod worlds;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::json;
use ucdn_sim::{Control, Family, Month, Outcome as Run, QualityRule, Rules, Scenario};

use self::jobs::{Job, run_all};
use crate::table::Table;
use crate::units::percent;
use crate::{CommandResult, write_json_line};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The scenario file
    #[arg(required_unless_present_any = ["worlds", "contracts"], conflicts_with_all = ["count", "write"])]
    scenario: Option<PathBuf>,
    /// Draw random worlds of these families instead, one for each seed
    #[arg(long, value_name = "FAMILY", value_delimiter = ',', value_parser = one_of(Family::ALL, Family::as_str),
        conflicts_with_all = ["scenario", "seeds", "demand", "csv", "svg"])]
    worlds: Vec<Family>,
    /// Draw random contracts instead, and compare a month's bills. With --demand, on stretches of that curve
    #[arg(long, conflicts_with_all = ["scenario", "worlds", "seeds", "control", "quality", "csv", "svg"])]
    contracts: bool,
    /// How many worlds of each family, or how many months
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..=10_000))]
    count: u64,
    /// Write each world into this folder as the scenario file FAMILY-SEED.toml
    #[arg(long, value_name = "FOLDER")]
    write: Option<PathBuf>,
    /// The rules to compare [default: all for a scenario; predictive for worlds, and with [quality]]
    #[arg(long, value_enum, value_delimiter = ',')]
    control: Vec<Rule>,
    /// The same for quality, where viewers report it [default: all]
    #[arg(long, value_name = "RULE", value_delimiter = ',',
        value_parser = one_of(QualityRule::ALL, QualityRule::as_str))]
    quality: Vec<QualityRule>,
    /// How many runs for each rule. The table shows the worst of each figure
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=1000))]
    seeds: u64,
    /// The first seed
    #[arg(long, default_value_t = 1)]
    seed: u32,
    /// Take the demand from a CSV file of times and new viewers per second. For a month, only its shape counts
    #[arg(long, value_name = "FILE")]
    demand: Option<PathBuf>,
    /// The column of that file that holds the rate, by its name or its number from 1
    #[arg(long, value_name = "COLUMN", requires = "demand")]
    demand_column: Option<String>,
    /// Write every limit's course in the first run of each rule as CSV
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Draw it as SVG
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Print the figures of every run as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Rule {
    Threshold,
    Ramp,
    Predictive,
}

impl Options {
    fn controls(&self, by_default: &[Control]) -> Vec<Control> {
        let control = |rule: &Rule| match rule {
            Rule::Threshold => Control::Threshold,
            Rule::Ramp => Control::Ramp,
            Rule::Predictive => Control::Predictive,
        };
        if self.control.is_empty() {
            by_default.to_vec()
        } else {
            self.control.iter().map(control).collect()
        }
    }

    /// Each rule for capacity with each for quality, where there is any.
    fn rules(&self, controls: &[Control], has_quality: bool) -> anyhow::Result<Vec<Rules>> {
        if !has_quality {
            anyhow::ensure!(
                self.quality.is_empty(),
                "--quality needs viewers who report it: a scenario with [quality], or a family such as slow-isp"
            );
            return Ok(self.controls(controls).into_iter().map(Rules::from).collect());
        }
        let qualities = if self.quality.is_empty() { QualityRule::ALL } else { &self.quality };
        let with = |control| qualities.iter().map(move |&quality| Rules { control, quality });
        Ok(self.controls(&[Control::Predictive]).into_iter().flat_map(with).collect())
    }
}

fn one_of<T: Copy + Send + Sync>(
    all: &'static [T],
    name_of: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(all.iter().copied().map(name_of))
        .try_map(move |name| all.iter().copied().find(|&it| name_of(it) == name).ok_or("unknown"))
}

pub(crate) fn run(options: &Options) -> CommandResult {
    match &options.scenario {
        Some(path) if Month::is_at(path) => months::run_scenario(path, options)?,
        Some(path) => run_scenario(path, options)?,
        None if options.contracts => months::run_contracts(options)?,
        None => worlds::run(options)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn run_scenario(path: &Path, options: &Options) -> anyhow::Result<()> {
    let mut scenario = Scenario::load(path)?;
    options
        .demand
        .iter()
        .try_for_each(|csv| scenario.use_demand(csv, options.demand_column.as_deref()))?;
    scenario.findings().iter().for_each(|it| crate::complain(format!("{}: {it}", it.severity)));
    let (scenario, first) = (&scenario, u64::from(options.seed));
    let controls = [Control::Threshold, Control::Ramp, Control::Predictive];
    let jobs = options.rules(&controls, scenario.has_quality())?.into_iter().flat_map(|rules| {
        let seeds = first..first + options.seeds;
        seeds.map(move |seed| Job { scenario, rules, seed, is_traced: seed == first })
    });
    let runs = run_all(&jobs.collect::<Vec<_>>())?;
    let by_rule: Vec<&[Run]> = runs.chunks(options.seeds as usize).collect();
    let firsts: Vec<&Run> = by_rule.iter().map(|runs| &runs[0]).collect();

    let mut out = io::stdout().lock();
    if options.json {
        write_json_line(&mut out, &json!({"title": scenario.title, "runs": runs}))?;
    } else {
        let seeds = if options.seeds > 1 {
            format!(", worst of {} seeds", options.seeds)
        } else {
            String::new()
        };
        let title =
            if scenario.title.is_empty() { &path.display().to_string() } else { &scenario.title };
        write!(out, "{}{seeds}\n{}", crate::table::printable(title), table(&by_rule))?;
        if scenario.has_quality() {
            write!(out, "\n{}", quality::table([("-", &by_rule[..])]))?;
        }
        if firsts[0].traces.len() > 1 {
            write!(out, "\n{}", peaks(&by_rule))?;
        }
        if matches!(&firsts[0].audiences[..], [_, _, ..])
            || firsts.iter().any(|run| run.audiences[0].moved > 0)
        {
            write!(out, "\n{}", audiences(&firsts))?;
        }
    }
    let named = |path: &Path| path.display().to_string();
    if let Some(path) = &options.csv {
        write_csv(path, &firsts).with_context(|| named(path))?;
    }
    if let Some(path) = &options.svg {
        std::fs::write(path, ucdn_sim::chart(&scenario.title, &firsts)?)
            .with_context(|| named(path))?;
    }
    Ok(())
}

/// Writes a random scenario, if there is a folder for it.
fn write_world(folder: Option<&Path>, family: &str, seed: u64, text: &str) -> anyhow::Result<()> {
    let Some(folder) = folder else { return Ok(()) };
    let path = folder.join(format!("{family}-{seed}.toml"));
    let written = std::fs::create_dir_all(folder).and_then(|()| std::fs::write(&path, text));
    written.with_context(|| path.display().to_string())
}

fn table(by_rule: &[&[Run]]) -> Table<4> {
    let mut table = Table::new(["RULE", "PEAK / HARD", "SECONDS OVER HARD", "FILL"]);
    for runs in by_rule {
        let peak = runs.iter().map(|run| run.peak_over_hard).fold(0.0, f64::max);
        let over = runs.iter().map(|run| run.seconds_over_hard).max().unwrap_or(0);
        let fill =
            runs.iter().filter_map(|run| run.fill).reduce(f64::min).map_or("-".into(), percent);
        table.add([runs[0].rule_name(), format!("{peak:.2}"), over.to_string(), fill]);
    }
    table
}

fn peaks(by_rule: &[&[Run]]) -> Table<2> {
    let mut table = Table::new(["RULE", "PEAK AT"]);
    let by_peak = |a: &&Run, b: &&Run| a.peak_over_hard.total_cmp(&b.peak_over_hard);
    for worst in by_rule.iter().filter_map(|runs| runs.iter().max_by(by_peak)) {
        table.add([worst.rule_name(), worst.peak_at.clone()]);
    }
    table
}

/// What became of the viewers in the first run of each rule.
fn audiences(runs: &[&Run]) -> Table<6> {
    let mut table = Table::new(["RULE", "SERVICE", "MODE", "DELEGATED", "MOVED", "MOST MOVES"]);
    for (run, audience) in runs.iter().flat_map(|run| run.audiences.iter().map(move |it| (run, it)))
    {
        let of_all = |count: u64| percent(count as f64 / audience.viewers.max(1) as f64);
        table.add([
            run.rule_name(),
            audience.service.clone(),
            if audience.mode == ucdn::Mode::Dns { "dns" } else { "http" }.into(),
            of_all(audience.delegated),
            of_all(audience.moved),
            audience.most_moves.to_string(),
        ]);
    }
    table
}

fn write_csv(path: &Path, runs: &[&Run]) -> csv::Result<()> {
    // A spreadsheet would run a name that begins like a formula.
    let as_text = |name: &str| {
        if name.starts_with(['=', '+', '-', '@', '\t', '\r']) {
            format!("'{name}")
        } else {
            name.to_owned()
        }
    };
    let mut writer = csv::WriterBuilder::new().has_headers(false).from_path(path)?;
    writer.write_record([
        "rule", "dcdn", "limit", "second", "demand", "usage", "soft", "hard", "admitted", "offered",
    ])?;
    for (run, trace) in runs.iter().flat_map(|run| run.traces.iter().map(move |trace| (run, trace)))
    {
        let (dcdn, limit) = (as_text(&trace.dcdn), as_text(&trace.limit));
        for (point, second) in trace.points.iter().zip(1u32..) {
            writer.serialize((run.rule_name(), &dcdn, &limit, second, point))?;
        }
    }
    Ok(writer.flush()?)
}
