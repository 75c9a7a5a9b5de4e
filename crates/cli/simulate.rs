//! `ucdn simulate`

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Mutex;

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;
use ucdn_sim::{Control, Outcome as Run, Scenario};

use crate::table::Table;
use crate::units::percent;
use crate::{Outcome, write_json_line};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The scenario file
    scenario: PathBuf,
    /// The rules to compare
    #[arg(long, value_enum, value_delimiter = ',', default_values = ["threshold", "ramp", "predictive"])]
    control: Vec<Rule>,
    /// How many runs for each rule. The table shows the worst of each figure
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=1000))]
    seeds: u64,
    /// The first seed
    #[arg(long, default_value_t = 1)]
    seed: u32,
    /// Take the demand from a CSV file of times and requests per second
    #[arg(long, value_name = "FILE")]
    demand: Option<PathBuf>,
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

pub(crate) fn run(options: &Options) -> Outcome {
    let mut scenario = Scenario::load(&options.scenario)?;
    options.demand.iter().try_for_each(|csv| scenario.use_demand(csv))?;
    let runs = run_all(&scenario, options)?;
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
        write!(out, "{}{seeds}\n{}", crate::table::printable(&scenario.title), table(&by_rule))?;
    }
    let named = |path: &Path| path.display().to_string();
    if let Some(path) = &options.csv {
        write_csv(path, &firsts).with_context(|| named(path))?;
    }
    if let Some(path) = &options.svg {
        std::fs::write(path, ucdn_sim::chart(&scenario.title, &firsts)?)
            .with_context(|| named(path))?;
    }
    Ok(ExitCode::SUCCESS)
}

/// Every seed of the first rule, then of the next. The runs share the cores.
fn run_all(scenario: &Scenario, options: &Options) -> anyhow::Result<Vec<Run>> {
    let first_seed = u64::from(options.seed);
    let controls = options.control.iter().map(|rule| match rule {
        Rule::Threshold => Control::Threshold,
        Rule::Ramp => Control::Ramp,
        Rule::Predictive => Control::Predictive,
    });
    let jobs: Vec<_> = controls
        .flat_map(|control| {
            (first_seed..first_seed + options.seeds).map(move |seed| (control, seed))
        })
        .collect();
    let style = ProgressStyle::with_template("simulating {bar:40} {percent}%, {eta} left")?;
    let progress = ProgressBar::new(jobs.len() as u64 * scenario.seconds()).with_style(style);
    let mut results: Vec<_> = jobs.iter().map(|_| None).collect();
    let queue = Mutex::new(jobs.iter().zip(&mut results));
    let work = || {
        while let Some((&(control, seed), result)) =
            queue.lock().ok().and_then(|mut queue| queue.next())
        {
            let mut run = ucdn_sim::run(scenario, control, seed, |seconds| progress.inc(seconds));
            run.iter_mut().filter(|_| seed != first_seed).for_each(|run| run.traces.clear());
            *result = Some(run);
        }
    };
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(work)));
    progress.finish_and_clear();
    Ok(results.into_iter().flatten().collect::<Result<_, _>>()?)
}

fn table(by_rule: &[&[Run]]) -> Table<4> {
    let mut table = Table::new(["RULE", "PEAK / HARD", "SECONDS OVER HARD", "FILL"]);
    for runs in by_rule {
        let peak = runs.iter().map(|run| run.peak_over_hard).fold(0.0, f64::max);
        let over = runs.iter().map(|run| run.seconds_over_hard).max().unwrap_or(0);
        let fill =
            runs.iter().filter_map(|run| run.fill).reduce(f64::min).map_or("-".into(), percent);
        table.add([runs[0].control.to_string(), format!("{peak:.2}"), over.to_string(), fill]);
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
        "rule", "dcdn", "limit", "second", "demand", "usage", "soft", "hard", "admitted",
    ])?;
    for (run, trace) in runs.iter().flat_map(|run| run.traces.iter().map(move |trace| (run, trace)))
    {
        let (dcdn, limit) = (as_text(&trace.dcdn), as_text(&trace.limit));
        for (point, second) in trace.points.iter().zip(1u32..) {
            writer.serialize((run.control, &dcdn, &limit, second, point))?;
        }
    }
    Ok(writer.flush()?)
}
